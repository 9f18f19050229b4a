"""The stationary law of a quasi-birth-death process: level b + k has the masses p R^k."""

from dataclasses import dataclass

import numpy as np

from qnbounds._methods.markov.levels.blocks import Blocks
from qnbounds._support.arrays import Floats, Ints


class Law:
    """``boundary`` has the masses by state, and ``above`` those of all higher levels by phase."""

    def __init__(self, blocks: Blocks) -> None:
        self.ratio = blocks.up @ blocks.stay
        boundary = blocks.factors.stationary_law()
        rest = np.eye(len(self.ratio)) - self.ratio
        above = np.linalg.solve(rest.T, boundary @ blocks.rising @ blocks.stay)
        mass = boundary.sum() + above.sum()
        self.boundary, self.above = boundary / mass, np.maximum(above, 0) / mass
        self.mean_excess = float(np.linalg.solve(rest.T, self.above).sum())


@dataclass(frozen=True, eq=False)
class LevelTails:
    """Has each station's jobs on the boundary, and then at level b + 1. One station's jobs grow."""

    boundary: Floats
    above: Floats
    ratio: Floats
    jobs: list[tuple[Ints, Ints]]
    growing: int

    def __call__(self, station: int, threshold: int) -> float:
        low, high = self.jobs[station]
        tail = self.boundary[low >= threshold].sum() + self.above[high >= threshold].sum()
        if station == self.growing and threshold > high.min():
            most = min(int(high.max()), threshold - 1)
            masses = self.above @ np.linalg.matrix_power(self.ratio, threshold - most)
            for jobs in range(most, int(high.min()) - 1, -1):
                tail, masses = tail + masses[high == jobs].sum(), masses @ self.ratio
        return min(float(tail), 1.0)
