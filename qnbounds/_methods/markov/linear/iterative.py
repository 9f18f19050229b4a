"""Solving with a large generator by GMRES, preconditioned by multigrid.

SciPy's GMRES watches only the 2-norm of the residual, and cannot hand back its iterate at a
deadline. A bracket depends on the residual's least and greatest entries.
"""

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from qnbounds._methods.markov.clock import require_time
from qnbounds._methods.markov.linear.aggregation import Layout
from qnbounds._methods.markov.linear.generator import Generator
from qnbounds._methods.markov.linear.multigrid import Level
from qnbounds._support.arrays import Floats
from qnbounds._support.deadline import Deadline

_BASIS_NUMBERS = 60_000_000
_BASIS_VECTORS = (12, 40)
# One run of GMRES stops at this reduction; the next starts from a freshly computed residual.
_VALUES_REDUCTION = 1e-9
_MASSES_REDUCTION = 1e-5
# Making and certifying the values costs about this many iterations.
_CLOSING_CYCLES = 2


class Iteration:
    """Holds the levels for one irreducible generator."""

    def __init__(self, generator: Generator, layout: Layout, deadline: Deadline) -> None:
        self._generator = generator
        self._cycle = Level(generator, layout, np.ones(len(generator)), deadline)
        self._cycle_seconds = 0.0
        self.cycles = 0
        self.was_cut_short = False

    def values(
        self, reward: Floats, suffices: Callable[[float, float], bool], deadline: Deadline
    ) -> Floats:
        """Return values h that bring ``reward`` + G h nearer to a constant.

        Stops early when ``suffices`` accepts that vector's least and greatest entries.
        """
        require_time(deadline, (1 + _CLOSING_CYCLES) * self._cycle_seconds)
        means: list[float] = []

        def step(vector: Floats) -> Floats:
            started = time.monotonic()
            self.cycles += 1
            image = -self._generator.times(self._cycle.values(vector)[0])
            means.append(float(image.mean()))
            self._cycle_seconds = time.monotonic() - started
            return image - means[-1]

        mean = reward.mean()
        for best in _gmres(step, reward - mean, _VALUES_REDUCTION):
            centre, residual = float(mean - best.weights @ means), best.residual()
            if suffices(centre + residual.min(), centre + residual.max()):
                break
            self.was_cut_short = deadline.remaining < (1 + _CLOSING_CYCLES) * self._cycle_seconds
            if self.was_cut_short:
                break
        return self._cycle.values(best.solution())[0]

    def stationary_law(self, gives_up: Callable[[], bool]) -> Floats:
        """Return the best law that the iteration reaches; the caller checks it."""

        def step(vector: Floats) -> Floats:
            self.cycles += 1
            return -self._generator.net_inflow(self._cycle.masses(vector))

        def masses(imbalance: Floats) -> Floats:
            if gives_up():
                return np.zeros_like(imbalance)
            *_, best = _gmres(step, imbalance, _MASSES_REDUCTION)
            return self._cycle.masses(best.solution())

        return self._generator.refined_law(self._cycle.weights, masses)


@dataclass(frozen=True, eq=False)
class _Iterate:
    """A solution and its residual, as combinations of the rows of ``basis``."""

    basis: Floats
    weights: Floats
    residual_weights: Floats

    def solution(self) -> Floats:
        return self.weights @ self.basis[:-1]

    def residual(self) -> Floats:
        return self.residual_weights @ self.basis


def _gmres(
    step: Callable[[Floats], Floats], target: Floats, reduction: float
) -> Iterator[_Iterate]:
    """Yield solutions x with an ever smaller residual ``target - step(x)``."""
    length = int(np.clip(_BASIS_NUMBERS // len(target), *_BASIS_VECTORS))
    basis = np.empty((length + 1, len(target)))
    hessenberg = np.zeros((length + 1, length))
    scale = float(np.abs(target).max()) or 1.0
    start = np.zeros(length + 1)
    start[0] = np.linalg.norm(target / scale)
    basis[0] = target / scale / (start[0] or 1.0)
    for k in range(1, length + 1):
        image = np.nan_to_num(step(basis[k - 1]), copy=False, posinf=0, neginf=0)
        hessenberg[:k, k - 1] = basis[:k] @ image
        image -= hessenberg[:k, k - 1] @ basis[:k]
        hessenberg[k, k - 1] = np.linalg.norm(image)
        basis[k] = image / (hessenberg[k, k - 1] or 1.0)
        weights = np.linalg.lstsq(hessenberg[: k + 1, :k], start[: k + 1])[0]
        left = start[: k + 1] - hessenberg[: k + 1, :k] @ weights
        yield _Iterate(basis[: k + 1], scale * weights, scale * left)
        if np.linalg.norm(left) <= reduction * start[0]:
            return
