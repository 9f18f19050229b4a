"""The generator G of an irreducible chain, and the closed classes of any chain."""

import math
from collections.abc import Callable, Iterator
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from qnbounds._support.arrays import EPSILON, Floats, Ints

_MOST_REFINEMENTS = 40
# Changes in a law, summed over its states.
_SETTLED = 1e-11
_NOISE = 1e-9


class Generator:
    """G has the off-diagonal entries ``rates``, and rows that sum to zero."""

    def __init__(self, rates: sparse.csr_array) -> None:
        self.rates = rates
        self.outflow: Floats = rates @ np.ones(rates.shape[0])

    def __len__(self) -> int:
        return len(self.outflow)

    @cached_property
    def summation_error(self) -> float:
        """A bound on the rounding error of a drift, relative to the size of its terms."""
        return (int(np.diff(self.rates.indptr).max()) + 4) * EPSILON

    def times(self, values: Floats) -> Floats:
        """Return G h for the values h, quickly and with no bound on its error."""
        return np.asarray(self.rates @ values - self.outflow * values, dtype=float)

    def net_inflow(self, masses: Floats) -> Floats:
        """Return x G for the masses x, quickly and with no bound on its error."""
        return np.asarray(masses @ self.rates - self.outflow * masses, dtype=float)

    def drift(self, values: Floats) -> tuple[Floats, Floats]:
        """Return G h for the values h, and the sum of the sizes of its terms, by state.

        Each term is a rate times a difference of values, so large values do not cancel.
        """
        if not self.rates.nnz:
            return np.zeros(len(self)), np.zeros(len(self))
        starts = self.rates.indptr
        terms = values[self.rates.indices]
        terms -= np.repeat(values, np.diff(starts))
        terms *= self.rates.data
        drift = np.add.reduceat(terms, starts[:-1])
        return drift, np.add.reduceat(np.abs(terms, out=terms), starts[:-1])

    def refined_law(self, guess: Floats, masses: Callable[[Floats], Floats]) -> Floats:
        """Improve a guess at the stationary law; ``masses`` nearly cancels an imbalance."""
        law, change = guess / float(guess.sum()), math.inf
        for _ in range(_MOST_REFINEMENTS):
            refined = np.maximum(law + masses(self._imbalance(law)), 0)
            refined /= refined.sum()
            before, change, law = change, float(np.abs(refined - law).sum()), refined
            if not change > _SETTLED or before <= change < _NOISE:
                break
        return law

    def _imbalance(self, law: Floats) -> Floats:
        """Return the flow into each state less the flow out, summed in extended precision."""
        rates, precise = self.rates.astype(np.longdouble), law.astype(np.longdouble)
        outflow = rates @ np.ones_like(precise)
        return np.asarray(rates.T @ precise - outflow * precise, dtype=float)


def closed_classes(rates: sparse.csr_array) -> Iterator[tuple[Ints, Generator]]:
    """Yield the states and generator of each class that the chain never leaves."""
    count, class_of = connected_components(rates, connection="strong")
    if count == 1:
        yield np.arange(len(class_of)), Generator(rates)
        return
    sources = np.repeat(class_of, np.diff(rates.indptr))
    is_closed = np.ones(count, dtype=bool)
    is_closed[sources[sources != class_of[rates.indices]]] = False
    recurrent = np.flatnonzero(is_closed[class_of])
    recurrent = recurrent[np.argsort(class_of[recurrent], kind="stable")]
    blocks = rates[recurrent][:, recurrent]
    starts = np.flatnonzero(np.diff(class_of[recurrent], prepend=-1, append=-1))
    for start, end in pairwise(starts.tolist()):
        yield recurrent[start:end], Generator(blocks[start:end, start:end])
