"""Solving with a generator by sparse LU."""

from typing import Protocol, cast

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from qnbounds._methods.markov.linear.generator import Generator
from qnbounds._support.arrays import Floats

# Each state leaks this share of its outflow. That makes -G a nonsingular M-matrix, which needs
# no pivoting and no state to be pinned; refinement removes the error that the leak causes.
_LEAK = 2.0**-44
# Each flush cuts the leak's effect on a rare state by up to 13 digits.
_MOST_FLUSHES = 30


class Solve(Protocol):
    """SuperLU's solve with a matrix, or for ``trans="T"`` with its transpose."""

    def __call__(self, rhs: Floats, trans: str = "N") -> Floats: ...


class Factorization:
    """The LU factors of an irreducible generator, and its stationary law."""

    def __init__(self, generator: Generator) -> None:
        diagonal = generator.outflow * (1 + _LEAK) if len(generator) > 1 else np.ones(1)
        matrix = (sparse.diags_array(diagonal) - generator.rates).tocsc()
        self._solve = cast(Solve, splu(matrix, permc_spec="COLAMD", diag_pivot_thresh=0).solve)
        self._generator, self._diagonal = generator, diagonal
        self.law = generator.refined_law(self._flush(diagonal), self._flush)

    def stationary_law(self) -> Floats:
        """Return the law, with the leading digits of its tiny probabilities right too."""
        law = self.law
        for _ in range(_MOST_FLUSHES):
            before, law = law, self._flush(law * self._diagonal)
            law /= law.sum()
            if np.allclose(law, before, rtol=1e-3, atol=1e-300):
                break
        return self._generator.refined_law(law, self._flush)

    def values(self, reward: Floats) -> Floats:
        """Return values h for which ``reward`` + G h is nearly constant."""
        centred = reward - self.law @ reward
        # The solve would magnify the rounding error of that mean by 1 / leak.
        values = self._solve(centred - self.law @ centred)
        return np.asarray(values - self.law @ values, dtype=float)

    def masses(self, imbalance: Floats) -> Floats:
        """Return masses x of sum zero for which ``imbalance`` + x G is nearly zero."""
        masses = self._flush(imbalance)
        return masses - self.law * float(masses.sum())

    def _flush(self, inflow: Floats) -> Floats:
        return self._solve(inflow, "T")
