"""The generator G of an irreducible chain, and the closed classes of any chain."""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from qnbounds._arrays import EPSILON, Floats, Ints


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

    def imbalance(self, law: Floats) -> Floats:
        """Return the flow into each state less the flow out, summed in extended precision."""
        rates, precise = self.rates.astype(np.longdouble), law.astype(np.longdouble)
        outflow = rates @ np.ones_like(precise)
        return np.asarray(rates.T @ precise - outflow * precise, dtype=float)


def closed_classes(rates: sparse.csr_array) -> list[tuple[Ints, Generator]]:
    """Return the states and generator of each class that the chain never leaves."""
    count, class_of = connected_components(rates, connection="strong")
    if count == 1:
        return [(np.arange(len(class_of)), Generator(rates))]
    sources = np.repeat(class_of, np.diff(rates.indptr))
    is_closed = np.ones(count, dtype=bool)
    is_closed[sources[sources != class_of[rates.indices]]] = False
    recurrent = np.flatnonzero(is_closed[class_of])
    recurrent = recurrent[np.argsort(class_of[recurrent], kind="stable")]
    # A closed class has no entry outside its own block, so the blocks can be cut out by rows.
    ends = np.append(np.flatnonzero(np.diff(class_of[recurrent])) + 1, len(recurrent))
    blocks = rates[recurrent][:, recurrent]
    spans = [slice(start, end) for start, end in zip([0, *ends[:-1]], ends, strict=True)]
    return [(recurrent[span], Generator(blocks[span, span])) for span in spans]
