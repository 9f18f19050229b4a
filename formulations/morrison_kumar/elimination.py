"""Orders in which a sparse factorization should eliminate the rows."""

import numpy as np
from scipy import sparse

from qnbounds._support.arrays import Bools, Ints
from qnbounds.formulations.builder import label
from qnbounds.formulations.morrison_kumar.columns import Columns
from qnbounds.formulations.program import Program

_DENSE_ROWS = 400
_MOST_REGIONS = 2500
# A neighbour whose degree is within this factor joins the front: fewer, larger fronts are faster.
_NEARLY_EQUAL = 1.15


def elimination_orders(program: Program, columns: Columns) -> tuple[Ints, ...]:
    """Return candidates, each of which gives every row the number of its front."""
    if program.rows <= _DENSE_ROWS:
        return ()
    dense = np.zeros(program.rows, dtype=np.int64)
    return dense, _by_buffer(program, columns) if columns.layout.plan.links else _by_region(program)


def _by_buffer(program: Program, columns: Columns) -> Ints:
    """Most links touch only columns with their spare jobs in one buffer. Those go first."""
    several = columns.layout.model.buffers
    buffer_of = np.pad(columns.first, (0, program.columns - len(columns)), constant_values=several)
    buffers, starts = buffer_of[program.matrix.indices], program.matrix.indptr[:-1]
    least, most = np.minimum.reduceat(buffers, starts), np.maximum.reduceat(buffers, starts)
    return np.where(least == most, least, several)


def _by_region(program: Program) -> Ints:
    """Keep the rows of a region together. A region meets only those that one move reaches."""
    codes, region = label([program.row_index("region")])
    if len(codes) > _MOST_REGIONS:
        return np.zeros_like(region)
    members = sparse.csr_array((np.ones(program.rows), (region, np.arange(program.rows))))
    touched = members @ abs(program.matrix)
    return _minimum_degree((touched @ touched.T).toarray() > 0, np.bincount(region))[region]


def _minimum_degree(meets: Bools, rows: Ints) -> Ints:
    """Return the front of each region, given which share a column, and their ``rows``."""
    left = rows.astype(float)
    degree = meets @ left
    front = np.zeros(len(rows), dtype=np.int64)
    while left.any():
        pivot = np.argmin(np.where(left > 0, degree, np.inf))
        near = np.flatnonzero(meets[pivot] & (left > 0))
        joined = near[(meets[near] | meets[pivot]) @ left <= _NEARLY_EQUAL * degree[pivot]]
        front[joined], left[joined] = front.max() + 1, 0
        coupled = meets[joined].any(axis=0) & (left > 0)
        meets[coupled] |= coupled
        degree[coupled] = meets[coupled] @ left
    return front
