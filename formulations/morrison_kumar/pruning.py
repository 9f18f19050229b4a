"""Removing the cells that have probability 0 at every population.

The variables are non-negative, so a row whose terms all have one sign forces each of them to 0.
Only signs are read, so rounding plays no part. This finds virtual stations: buffers at different
stations that are never served at once.
"""

from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy import sparse

from qnbounds._support.arrays import Bools
from qnbounds.formulations.builder import label
from qnbounds.formulations.morrison_kumar.columns import Columns, cone_columns
from qnbounds.formulations.morrison_kumar.layout import Layout, full_layout
from qnbounds.formulations.morrison_kumar.model import BufferModel
from qnbounds.formulations.morrison_kumar.rows import balance_rows


@lru_cache(maxsize=8)  # a sweep over populations asks again and again
def pruned_layout(model: BufferModel, level: str) -> Layout:
    """Return the cells of a level that can occur with at least one job in the network."""
    layout = full_layout(model, level)
    holds_jobs = np.asarray((layout.cells.free | (layout.cells.base > 0)).any(axis=1))
    columns = cone_columns(layout[holds_jobs])
    live = _live_columns(columns)
    rays = columns[live & (columns.mass == 0)]
    free = np.zeros_like(columns.layout.cells.free)
    free[rays.cell, rays.first] = True
    narrowed = replace(columns.layout, cells=replace(columns.layout.cells, free=free))
    return narrowed[live[columns.mass == 1]]


def _live_columns(columns: Columns) -> Bools:
    gains, losses = _signs(columns)
    touches = (gains + losses).T.tocsr()
    base_of = np.flatnonzero(columns.mass)[columns.cell]
    live = np.ones(len(columns), dtype=bool)
    while True:
        one_sided = (gains @ live) != (losses @ live)
        if not one_sided.any():
            return live
        live &= ~(touches @ one_sided)
        live &= live[base_of]


def _signs(columns: Columns) -> list["sparse.csr_array[np.bool_]"]:
    """Return where the rows have positive terms, and where they have negative ones."""
    rows, places, signs = [np.zeros(0, np.int64)], [np.zeros(0, np.int64)], [np.zeros(0, bool)]
    count = 0
    for family in balance_rows(columns, degrees=(0, 1)):
        if family.terms:
            parts = [np.broadcast_arrays(t.columns, t.values, *t.keys) for t in family.terms]
            column, value, *keys = map(np.concatenate, zip(*parts, strict=True))
            index, row = label(keys)
            rows.append(row + count)
            places.append(column)
            signs.append(value > 0)
            count += len(index)
    row, column, positive = map(np.concatenate, (rows, places, signs))
    return [
        sparse.csr_array((side[side], (row[side], column[side])), shape=(count, len(columns)))
        for side in (positive, ~positive)
    ]
