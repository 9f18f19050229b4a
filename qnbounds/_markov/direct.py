"""Solving with a generator by sparse LU."""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from qnbounds._arrays import Floats
from qnbounds._markov.generator import Generator

# Each state leaks this share of its outflow. That makes -G a nonsingular M-matrix, which needs
# no pivoting and no state to be pinned; refinement removes the error that the leak causes.
_LEAK = 2.0**-44
_MOST_REFINEMENTS = 30


class Factorization:
    """The LU factors of an irreducible generator."""

    def __init__(self, generator: Generator) -> None:
        self._generator = generator
        diagonal = generator.outflow * (1 + _LEAK) if len(generator) > 1 else np.ones(1)
        self._factors = splu(
            (sparse.diags_array(diagonal) - generator.rates).tocsc(),
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0,
            options={"SymmetricMode": True},
        )

    @cached_property
    def law(self) -> Floats:
        """The stationary law, by inverse iteration on the balance equations' residual."""
        law = self._factors.solve(np.ones(len(self._generator)), trans="T")
        law /= law.sum()
        for _ in range(_MOST_REFINEMENTS):
            refined = np.maximum(law + self._factors.solve(self._generator.imbalance(law), "T"), 0)
            refined /= refined.sum()
            change, law = np.abs(refined - law).sum(), refined
            if change < 1e-14:
                break
        return np.asarray(law, dtype=float)

    def correction(self, reward: Floats) -> Floats:
        """Return values h for which ``reward`` + G h is nearly constant."""
        values = self._factors.solve(reward - self.law @ reward)
        return np.asarray(values - self.law @ values, dtype=float)
