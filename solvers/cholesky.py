"""Multifrontal Cholesky factors of A diag(d) A', in an order that the caller suggests.

Rows with the same number form a front, and fronts are eliminated in increasing order. Any order
gives the same factor up to rounding; a good one leaves all the work to a few calls of dense BLAS.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.linalg import blas

from qnbounds._support.arrays import Floats, Ints, expand
from qnbounds.solvers.dense import eliminate

# What passing one entry to a parent, and the Python of one front, cost in units of arithmetic.
_FLOPS_PER_ENTRY = 100
_FLOPS_PER_FRONT = 4e6
_STRIP_ENTRIES = 30_000
# Beyond this many products of two entries of a column, they are formed anew for each d.
MOST_STORED_PRODUCTS = 1.2e7


@dataclass(frozen=True)
class _Front:
    """The rows ``pivots``, and the later rows that are coupled to them when their turn comes."""

    pivots: slice
    boundary: Ints
    parent: int

    @property
    def size(self) -> int:
        return int(self.pivots.stop - self.pivots.start)

    def positions(self, rows: Ints) -> Ints:
        """Return where the given rows stand among the pivots and then the boundary."""
        beyond = self.size + np.searchsorted(self.boundary, rows)
        return np.where(rows < self.pivots.stop, rows - self.pivots.start, beyond)


class Layout:
    """The order of the rows and the shape of the factor, which depend on A's pattern alone."""

    def __init__(self, matrix: sparse.csr_array, row_front: Ints) -> None:
        self.order = np.argsort(row_front, kind="stable")
        self.matrix = matrix[self.order]
        self._columns = self.matrix.tocsc()
        self._columns.sort_indices()
        self._front_of = np.unique(row_front[self.order], return_inverse=True)[1]
        self.fronts = self._analyse()
        size = np.array([front.size for front in self.fronts], dtype=float)
        width = np.array([len(front.boundary) for front in self.fronts], dtype=float)
        counts = np.diff(self._columns.indptr).astype(float)
        self.products = float(counts @ (counts + 1)) / 2
        self.entries = float(size @ (size + width))
        is_stored = self.products <= MOST_STORED_PRODUCTS
        assembling = 64 * (self.products if is_stored else min(self.products, self.entries))
        self.bytes = 24 * self.entries + 24 * float((size + width).max() ** 2) + assembling
        self.flops = float(
            size @ (size**2 / 3 + (size + width) * width)
            + _FLOPS_PER_ENTRY * (width @ width + self.entries + self.products)
            + _FLOPS_PER_FRONT * len(size)
        )

    def _analyse(self) -> list[_Front]:
        columns, count = self._columns, int(self._front_of[-1]) + 1
        # A column's first front holds all of its rows, and passes them on to the later ones.
        column_of, _ = expand(np.diff(columns.indptr))
        first = self._front_of[columns.indices[columns.indptr[column_of]]]
        shape = count, len(self.order)
        touched = sparse.csr_array((np.ones(columns.nnz), (first, columns.indices)), shape=shape)
        coupled = [[part] for part in np.split(touched.indices, touched.indptr[1:-1])]
        fronts = []
        cuts = np.searchsorted(self._front_of, np.arange(count + 1)).tolist()
        for parts, (start, end) in zip(coupled, pairwise(cuts), strict=True):
            rows = np.unique(np.concatenate(parts)).astype(np.int64)
            boundary = rows[rows >= end]
            parent = int(self._front_of[boundary[0]]) if len(boundary) else -1
            if len(boundary):
                coupled[parent].append(boundary)
            fronts.append(_Front(slice(start, end), boundary, parent))
        return fronts

    def assembler(self) -> Callable[[Floats], Floats]:
        """Return a function from d to the storage that holds the fronts' pivot columns."""
        if self.products > MOST_STORED_PRODUCTS:
            return self._multiply
        columns = self._columns
        counts = np.diff(columns.indptr).astype(np.int64)
        lower, offset = expand(expand(counts)[1] + 1)
        upper = lower - offset
        row_of = columns.indices.astype(np.int64)
        places = self.places(row_of[lower], row_of[upper])
        pointers = np.r_[0, np.cumsum(counts * (counts + 1) // 2)]
        weights = columns.data[lower] * columns.data[upper]
        spread = sparse.csc_array((weights, places, pointers), (int(self.entries), len(counts)))
        return lambda scaling: spread @ scaling

    def _multiply(self, scaling: Floats) -> Floats:
        scaled = self.matrix @ sparse.diags_array(scaling)
        lower = sparse.tril(scaled @ self._columns.T, format="coo")
        storage = np.zeros(int(self.entries))
        storage[self.places(lower.row.astype(np.int64), lower.col.astype(np.int64))] = lower.data
        return storage

    def places(self, row: Ints, column: Ints) -> Ints:
        """Return where the entries with row >= column are stored: by front, column and row."""
        total = len(self.order)
        members = [np.r_[front.pivots, front.boundary] for front in self.fronts]
        height = np.array([len(rows) for rows in members])
        front, position = expand(height)
        listed = front * total + np.concatenate(members)
        column_start = np.cumsum(height[self._front_of]) - height[self._front_of]
        found = np.searchsorted(listed, self._front_of[column] * total + row)
        places: Ints = column_start[column] + position[found]
        return places


class Factor:
    """The factor L of the matrix whose pivot columns are in ``storage``.

    ``checkpoint`` is called between fronts, so that the caller can stop the work by raising.
    """

    def __init__(self, layout: Layout, storage: Floats, checkpoint: Callable[[], None]) -> None:
        self._parts: list[tuple[slice, Ints, Floats, Floats]] = []
        waiting: dict[int, Floats] = {}
        start = 0
        for number, front in enumerate(layout.fronts):
            checkpoint()
            size, height = front.size, front.size + len(front.boundary)
            panel = storage[start : start + size * height].reshape((height, size), order="F")
            start += size * height
            if number in waiting:
                passed = waiting.pop(number)
                panel -= passed[:, :size]
                update = passed[size:, size:]
            else:
                update = np.zeros((height - size, height - size), order="F")
            eliminate(panel, update)
            if front.parent >= 0:
                pass_on(update, front, layout.fronts[front.parent], waiting)
            self._parts.append(
                (front.pivots, front.boundary, np.asfortranarray(panel[:size]), panel[size:])
            )

    def solve(self, rhs: Floats) -> Floats:
        """Return the solution of L L' x = rhs."""
        x = rhs.copy()
        for pivots, boundary, diagonal, below in self._parts:
            x[boundary] -= below @ blas.dtrsv(diagonal, x[pivots], lower=1, overwrite_x=1)
        for pivots, boundary, diagonal, below in reversed(self._parts):
            x[pivots] = blas.dtrsv(diagonal, x[pivots] - x[boundary] @ below, lower=1, trans=1)
        return x


def pass_on(update: Floats, front: _Front, parent: _Front, waiting: dict[int, Floats]) -> None:
    """Add what a front subtracts from later rows to the square of its parent."""
    height = parent.size + len(parent.boundary)
    if front.parent not in waiting:
        waiting[front.parent] = np.zeros((height, height), order="F")
    square, positions = waiting[front.parent].ravel("F"), parent.positions(front.boundary)
    # Strips of the lower triangle are half the work, and stay in the cache.
    strip = max(_STRIP_ENTRIES // len(positions), 1)
    for first in range(0, len(positions), strip):
        places = (positions[first : first + strip, None] * height) + positions[first:]
        np.add.at(square, places.ravel(), update[first:, first : first + strip].ravel("F"))
