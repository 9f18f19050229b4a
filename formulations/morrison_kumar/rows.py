"""The row families. Each row says that a sum of terms is 0."""

from collections.abc import Iterator, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from qnbounds._support.arrays import Ints
from qnbounds.formulations.builder import Terms
from qnbounds.formulations.morrison_kumar.cells import Cells
from qnbounds.formulations.morrison_kumar.columns import Columns, Monomials
from qnbounds.formulations.morrison_kumar.layout import TIME
from qnbounds.formulations.morrison_kumar.levels import BlockPlan, RegionMap
from qnbounds.formulations.morrison_kumar.model import BufferModel, Move

_MONOMIAL = ("1", "x_i", "x_i x_j")
_INDICES = ((), ("i",), ("i", "j"))


class Family(NamedTuple):
    """The arguments of ``ProgramBuilder.add_rows``."""

    name: str
    description: str
    index_names: tuple[str, ...]
    terms: list[Terms]


def balance_rows(columns: Columns, degrees: Sequence[int]) -> list[Family]:
    """Return all families, with regions and links for the monomials of these degrees."""
    return [
        *(global_drift(columns, degree) for degree in (1, 2)),
        *(region_drift(columns, degree) for degree in degrees),
        *(links(columns, degree) for degree in degrees),
    ]


def global_drift(columns: Columns, degree: int) -> Family:
    """For each monomial f, the sum over moves of rate * E[f(x + e) - f(x); it can happen] is 0.

    The shift e takes one job from the source of the move to its target.
    """
    terms = [
        _terms(part, (), part.changes(degree, move), move.rate)
        for move, part in _enabled(columns, columns.layout.plan.home)
        if move.source != move.target
    ]
    description = f"the mean of {_MONOMIAL[degree]} does not drift"
    return Family(f"drift{degree}", description, _INDICES[degree], terms)


def region_drift(columns: Columns, degree: int) -> Family:
    """For each region r and monomial f, the mean of 1{rho = r} f(x) does not drift.

    A move within a region adds rate * E[f(x + e) - f(x)] to its row. One that crosses takes
    rate * E[f(x)] from the row of the old region, and adds rate * E[f(x + e)] to the new one's.
    """
    model = columns.layout.model
    terms = []
    for index, regions in enumerate(columns.layout.plan.maps):
        for move, part in _enabled(columns, regions.read_in):
            old = _region(model, regions, part.cells)
            new = _region(model, regions, _moved(part.cells, move))
            crosses = old != new
            if crosses.any():
                going, rate = part[crosses], move.rate
                terms.append(_terms(going, (index, old[crosses]), going.values(degree), -rate))
                terms.append(_terms(going, (index, new[crosses]), going.values(degree, move), rate))
            if degree and move.source != move.target and not crosses.all():
                staying = part[~crosses]
                changes = staying.changes(degree, move)
                terms.append(_terms(staying, (index, old[~crosses]), changes, move.rate))
    description = f"the mean of {_MONOMIAL[degree]} on a region does not drift"
    return Family(f"region{degree}", description, ("map", "region", *_INDICES[degree]), terms)


def links(columns: Columns, degree: int) -> Family:
    """For each cell of a parent block and monomial f, E[f; cell] is the same in a child block."""
    model, plan = columns.layout.model, columns.layout.plan
    terms = []
    for child, parent in plan.links:
        # The parent has the clocks of the stations whose action it shows.
        acting = [s for s, detail in plan.blocks[parent].items() if detail.action]
        clocks = [TIME, *(buffer + 1 for s in acting for buffer in model.stations[s])]
        shared = np.isin(columns.clock, clocks) if model.instant else True
        for block, sign in ((child, 1.0), (parent, -1.0)):
            part = columns[np.flatnonzero((columns.block == block) & shared)]
            cell = _enclosing_cell(model, plan.blocks[parent], part.cells)
            terms.append(_terms(part, (child, parent, part.clock, cell), part.values(degree), sign))
    description = f"two blocks agree on the mean of {_MONOMIAL[degree]} in a cell"
    index_names = ("child", "parent", "clock", "cell", *_INDICES[degree])
    return Family(f"link{degree}", description, index_names, terms)


def _terms(part: Columns, keys: Sequence[ArrayLike], monomials: Monomials, factor: float) -> Terms:
    """Return ``factor`` times the values, in the rows that ``keys`` and the monomials label."""
    indices, table = monomials
    column, monomial = np.nonzero(table)
    values = factor * table[column, monomial]
    labels = [np.asarray(key)[column] if np.ndim(key) else key for key in keys]
    labels += [index[monomial] for index in indices]
    inexactness = part.layout.model.inexactness
    magnitudes = None if inexactness == 1 else inexactness * np.abs(values)
    return Terms(labels, part.position[column], values, magnitudes)


def _enabled(columns: Columns, read_in: Sequence[int]) -> Iterator[tuple[Move, Columns]]:
    """Yield each move with the columns, in its station's block, on which it can happen."""
    model, cells = columns.layout.model, columns.layout.cells

    @cache
    def on_clock(block: int, clock: int) -> Columns:
        return columns[(columns.block == block) & (columns.clock == clock)]

    for move in model.moves:
        clock = move.source + 1 if move.source in model.instant else TIME
        part = on_clock(read_in[model.station_of[move.source]], clock)
        in_phase = cells.phase[part.cell, move.source] == move.phase
        yield move, part[cells.served[part.cell, move.source] & in_phase]


def _moved(cells: Cells, move: Move) -> Cells:
    base, phase = cells.base.copy(), cells.phase.copy()
    base[:, move.source] -= 1
    base[:, move.target] += 1
    phase[:, move.source] = move.next_phase
    return Cells(base, cells.free, cells.served, phase)


def _region(model: BufferModel, regions: RegionMap, cells: Cells) -> Ints:
    """Return a number for the region of each cell. The base tells it for the whole cell."""
    occupied = cells.base > 0
    code = occupied[:, list(regions.face)] @ (1 << np.arange(len(regions.face)))
    for station in regions.labels:
        here = occupied[:, list(model.stations[station])]
        highest = here.argmax(axis=1) + 1 if model.is_ordered[station] else 1
        code = code * (here.shape[1] + 1) + here.any(axis=1) * highest
    return _with_phases(model, code, cells, regions.phases)


def _enclosing_cell(model: BufferModel, parent: BlockPlan, cells: Cells) -> Ints:
    """Return a number for the cell of the parent block that holds each cell."""
    code = np.zeros(len(cells), dtype=np.int64)
    for station, detail in parent.items():
        buffers = list(model.stations[station])
        served = cells.served[:, buffers]
        if detail.action:
            code = code * (len(buffers) + 1) + served @ np.arange(1, len(buffers) + 1)
            code = code * max(model.phases) + (served * cells.phase[:, buffers]).sum(axis=1)
        if detail.last:
            code = code * 2 + (served & (cells.base[:, buffers] > 1)).any(axis=1)
        code = _with_phases(model, code, cells, detail.phases)
    return code


def _with_phases(model: BufferModel, code: Ints, cells: Cells, buffers: Sequence[int]) -> Ints:
    for buffer in buffers:
        code = code * model.phases[buffer] + cells.phase[:, buffer]
    return code
