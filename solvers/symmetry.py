"""A smaller program with the same optimum, in which interchangeable columns are one.

Identical stations give such columns. They are found by colour refinement (Grohe, Kersting,
Mladenov and Selman, "Dimension Reduction via Colour Refinement"), here with equations taken up to
their sign. Multipliers are spread back over the whole program and certified there, so a wrong
guess of symmetry costs width, never validity.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from qnbounds._support.arrays import Bools, Floats, Ints
from qnbounds.solvers.interface import Attempt, Backend, Limits, LinearProgram
from qnbounds.solvers.interior import iteration_cost

# Sums of these wrap around, so they do not depend on the order of their terms.
_Hashes = NDArray[np.uint64]

_LEAST_NONZEROS = 5_000
_MOST_SHARE = 0.75
_MOST_ROUNDS = 20
# Identical stations differ by the rounding of their visit ratios.
_SAME = 1e-12
# What certifying on the whole program adds to an iteration, in units of arithmetic.
_FLOPS_PER_NONZERO = 300


@dataclass(frozen=True, eq=False)
class Folded:
    """A ``LinearProgram`` whose point u and multipliers v stand for those of a larger one.

    These are ``column_spread @ u`` and ``row_spread @ v``.
    """

    matrix: sparse.csr_array
    magnitude: sparse.csr_array
    rhs: Floats
    is_inequality: Bools
    group_of: Ints
    group_is_full: Bools
    elimination_orders: tuple[Ints, ...]
    row_spread: sparse.csr_array
    column_spread: sparse.csr_array

    def through(self, backend: Backend) -> Backend:
        """Return a back end for the larger program that gives ``backend`` this one."""

        def solve(_: LinearProgram, costs: Floats, limits: Limits) -> Attempt:
            inner = replace(limits, offer=lambda v: limits.offer(self.row_spread @ v))
            found = backend(self, costs @ self.column_spread, inner)
            return replace(
                found,
                multipliers=_spread(self.row_spread, found.multipliers),
                point=_spread(self.column_spread, found.point),
            )

        return solve


def fold(program: LinearProgram, costs: Sequence[Floats]) -> Folded | None:
    """Return the folded program for all of ``costs``, or None if it would not be much smaller."""
    if program.matrix.nnz < _LEAST_NONZEROS:
        return None
    weights = np.bincount(program.group_of, abs(program.matrix).sum(axis=0)).astype(float)
    if _levels(weights).max() > _MOST_SHARE * len(weights):  # most programs stop at this cheap test
        return None
    colours = _colours(program, costs)
    return _quotient(program, *colours) if colours else None


def folded_iteration_cost(program: LinearProgram, costs: Floats) -> float:
    """Return ``iteration_cost`` for the program that the solvers get."""
    folded = fold(program, [costs])
    if folded is None:
        return iteration_cost(program)
    return iteration_cost(folded) + _FLOPS_PER_NONZERO * program.matrix.nnz


def _colours(program: LinearProgram, costs: Sequence[Floats]) -> tuple[Ints, Ints, Ints] | None:
    """Return the colours of rows, columns and groups, once no neighbour tells a class apart.

    A row's sign turns it into its class's row. It has the colour 0 if its terms cancel.
    """
    whole = program.matrix
    matrix = sparse.csr_array((_hashed(whole.data), whole.indices, whole.indptr), whole.shape)
    rhs, is_equation = _hashed(program.rhs), ~program.is_inequality
    groups, columns = program.group_is_full.astype(np.int64), np.zeros_like(program.group_of)
    for each in costs:
        columns = _classes(_random(columns, 0) + _hashed(each))
    for _ in range(_MOST_ROUNDS):
        column_hashes = _random(columns, 1)
        sums = (matrix @ column_hashes + rhs).view(np.int64)
        signs = np.where(is_equation, np.sign(sums), 1)
        rows = signs * (_classes((signs * sums + ~is_equation).view(np.uint64)) + 1)
        group_hashes = _random(groups, 2)
        np.add.at(group_hashes, program.group_of, column_hashes)
        groups = _classes(group_hashes)
        row_hashes = _random(np.abs(rows), 3) * signs.view(np.uint64)
        finer = _classes(column_hashes + row_hashes @ matrix + _random(groups, 4)[program.group_of])
        if finer.max() > _MOST_SHARE * len(columns):
            return None
        if finer.max() == columns.max():
            return rows, columns, groups
        columns = finer
    return None


def _quotient(program: LinearProgram, rows: Ints, columns: Ints, groups: Ints) -> Folded:
    """Keep one row of each colour. A new column is the sum of its colour within one group."""
    kept = np.flatnonzero(rows)
    _, first, row_class = np.unique(np.abs(rows[kept]), return_index=True, return_inverse=True)
    leaders = kept[first]
    shares = np.sign(rows[kept] * rows[leaders][row_class]) / np.bincount(row_class)[row_class]
    group_of = groups[program.group_of[np.unique(columns, return_index=True)[1]]]
    per_group = np.bincount(columns) / np.bincount(groups)[group_of]
    spread = sparse.csr_array((1 / per_group[columns], (np.arange(len(columns)), columns)))
    orders = tuple(np.full(len(leaders), order.max()) for order in program.elimination_orders)
    for earliest, order in zip(orders, program.elimination_orders, strict=True):
        np.minimum.at(earliest, row_class, order[kept])
    return Folded(
        matrix=(program.matrix[leaders] @ spread).sorted_indices(),
        magnitude=program.magnitude[leaders] @ spread,
        rhs=program.rhs[leaders],
        is_inequality=program.is_inequality[leaders],
        group_of=group_of,
        group_is_full=program.group_is_full[np.unique(groups, return_index=True)[1]],
        elimination_orders=orders,
        row_spread=sparse.csr_array((shares, (kept, row_class)), (len(rows), len(leaders))),
        column_spread=spread,
    )


def _spread(matrix: sparse.csr_array, values: Floats | None) -> Floats | None:
    return None if values is None else matrix @ values


def _levels(sizes: Floats) -> Ints:
    """Number non-negative values, so that those that differ by rounding get the same number."""
    distinct, place = np.unique(sizes, return_inverse=True)
    return np.cumsum(np.r_[False, np.diff(distinct) > _SAME * distinct[1:]])[place]


def _hashed(values: Floats) -> _Hashes:
    """Return hashes that change sign with their values."""
    return _random(_levels(np.abs(values)), 5) * np.sign(values).astype(np.int64).view(np.uint64)


def _random(labels: Ints, seed: int) -> _Hashes:
    """Return a random number for each label. Each use has its own seed, so that none cancel."""
    table: _Hashes = np.random.default_rng(seed).integers(2**64, size=labels.max() + 1, dtype="u8")
    return table[labels]


def _classes(hashes: _Hashes) -> Ints:
    return np.unique(hashes, return_inverse=True)[1]
