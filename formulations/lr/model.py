"""The network as the arrays that the row families read."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from qnbounds._support.arrays import Bools, Floats, Ints, expand, first_largest, stationary_law


class Moves(NamedTuple):
    """Phase transitions at unit speed. ``hidden`` rates complete no service."""

    target: Ints
    hidden: Floats
    completing: Floats


@dataclass(frozen=True, eq=False)
class Model:
    """Stations with positive service times, and at least one job.

    ``speeds[i]`` lists the speed of station i with 0, 1, ..., C_i jobs. A delay has one phase, and
    the speeds (0, 1) stand for its speed per job.
    """

    D0: tuple[Floats, ...]
    D1: tuple[Floats, ...]
    speeds: tuple[Floats, ...]
    is_delay: Bools
    routing: Floats
    population: int

    @property
    def stations(self) -> int:
        return len(self.D0)

    @cached_property
    def phases(self) -> Ints:
        return np.array([len(rates) for rates in self.D0])

    @cached_property
    def last_cell(self) -> Ints:
        return np.array([len(speeds) - 1 for speeds in self.speeds])

    def speed(self, station: Ints, cell: Ints) -> Floats:
        first = np.cumsum(self.last_cell + 1) - (self.last_cell + 1)
        return np.concatenate(self.speeds)[first[station] + cell]

    @cached_property
    def main_phase(self) -> Ints:
        """The phase of each station that is left most often."""
        pairs = zip(self.D0, self.D1, strict=True)
        return np.array([first_largest(stationary_law(a + b) * -a.diagonal()) for a, b in pairs])

    @cached_property
    def elsewhere(self) -> Floats:
        """1 - routing[m, i], as a sum, so that it keeps its digits when it is small."""
        return self.routing @ (1 - np.eye(self.stations))

    def state(self, station: Ints, phase: Ints) -> Ints:
        """Number the pairs (station, phase) consecutively."""
        return (np.cumsum(self.phases) - self.phases)[station] + phase

    def moves_from(self, station: Ints, phase: Ints) -> tuple[Ints, Moves]:
        """Return every transition out of each given phase, with the position of that phase."""
        counts, moves = self._moves
        state = self.state(station, phase)
        owner, offset = expand(counts[state])
        chosen = (np.cumsum(counts) - counts)[state[owner]] + offset
        return owner, Moves(moves.target[chosen], moves.hidden[chosen], moves.completing[chosen])

    @cached_property
    def moves_per_phase(self) -> Floats:
        return np.bincount(expand(self.phases)[0], self._moves[0]) / self.phases

    @cached_property
    def _moves(self) -> tuple[Ints, Moves]:
        parts = []
        for D0, D1 in zip(self.D0, self.D1, strict=True):
            hidden = np.maximum(D0, 0)
            exists = hidden + D1 > 0
            parts.append((exists.sum(axis=1), exists.nonzero()[1], hidden[exists], D1[exists]))
        counts, *moves = map(np.concatenate, zip(*parts, strict=True))
        return counts, Moves(*moves)
