"""Cells: sets of states and actions, and the cuts that make them.

A cell holds the states x = base + y, with y >= 0 and y = 0 outside its free buffers. It may also
fix the buffer that a station serves, and the phases of some buffers.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qnbounds._support.arrays import Bools, Ints, expand
from qnbounds.formulations.morrison_kumar.model import BufferModel

UNKNOWN_PHASE = -1


@dataclass(frozen=True, eq=False)
class Cells:
    """Arrays with one row per cell and one column per buffer."""

    base: NDArray[np.int8]
    free: Bools
    served: Bools
    phase: NDArray[np.int16]

    @classmethod
    def whole(cls, phases: Sequence[int]) -> "Cells":
        """Return the one cell that holds everything."""
        shape = 1, len(phases)
        phase = np.where(np.array([phases]) > 1, UNKNOWN_PHASE, 0).astype(np.int16)
        return cls(np.zeros(shape, np.int8), np.ones(shape, bool), np.zeros(shape, bool), phase)

    @classmethod
    def stack(cls, parts: Sequence["Cells"]) -> "Cells":
        return cls(*map(np.concatenate, zip(*(part.arrays for part in parts), strict=True)))

    @property
    def arrays(self) -> tuple[NDArray[Any], ...]:
        return self.base, self.free, self.served, self.phase

    def __len__(self) -> int:
        return len(self.base)

    def __getitem__(self, chosen: Ints | Bools) -> "Cells":
        """Return a copy of some cells."""
        return Cells(self.base[chosen], self.free[chosen], self.served[chosen], self.phase[chosen])


class Detail(NamedTuple):
    """What a block of cells tells about one station."""

    face: bool = False  # which of its buffers are empty
    action: bool = False  # the buffer in service, and its phase
    last: bool = False  # whether that buffer is down to its last job
    following: bool = False  # if so, the first other buffer that holds a job
    phases: tuple[int, ...] = ()  # the phases of these buffers, served or not


def station_cells(model: BufferModel, station: int, detail: Detail) -> Cells:
    """Return the cells of one station. Their columns follow ``model.stations[station]``."""
    buffers = model.stations[station]
    phases = [model.phases[buffer] for buffer in buffers]
    places = range(len(buffers))
    cells = Cells.whole(phases)
    for k in places if detail.face else ():
        cells = _split(cells, k, cells.free[:, k])
    if detail.action:
        cells = Cells.stack(list(_actions(cells, model.is_ordered[station])))
    for k in places if detail.last else ():
        cells = _split(cells, k, cells.served[:, k])
    for k in places if detail.following else ():
        lone_job = (cells.base.sum(axis=1) == 1) & ~(cells.served & cells.free).any(axis=1)
        cells = _split(cells, k, lone_job & cells.free[:, k])
    for k in places:
        if phases[k] > 1:
            cells = _fix_phase(
                cells, k, phases[k], cells.served[:, k] | (buffers[k] in detail.phases)
            )
    return cells


def combine(model: BufferModel, parts: dict[int, Cells]) -> Cells:
    """Return every combination of one cell from each of some stations."""
    count = math.prod(len(part) for part in parts.values())
    cells = Cells.whole(model.phases)[np.zeros(count, dtype=np.int64)]
    rest = np.arange(count)
    for station, part in parts.items():
        rest, choice = np.divmod(rest, len(part))
        for target, source in zip(cells.arrays, part[choice].arrays, strict=True):
            target[:, list(model.stations[station])] = source
    return cells


def _split(cells: Cells, k: int, chosen: Bools) -> Cells:
    """Cut the chosen cells, where buffer k is free, into x_k = base_k and x_k > base_k."""
    exact, above = cells[chosen], cells[chosen]
    exact.free[:, k] = False
    above.base[:, k] += 1
    return Cells.stack([cells[~chosen], exact, above])


def _actions(cells: Cells, is_ordered: bool) -> Iterator[Cells]:
    """Yield the part of the cells in which each buffer is served, and then the idle part."""
    width = cells.base.shape[1]
    for k in range(width):
        above = k if is_ordered else 0
        can_hold = cells.free[:, k] | (cells.base[:, k] > 0)
        part = cells[can_hold & ~cells.base[:, :above].any(axis=1)]
        part.free[:, :above] = False
        part.base[:, k] = np.maximum(part.base[:, k], 1)
        part.served[:, k] = True
        yield part
    idle = cells[cells.base.sum(axis=1) == 0]
    idle.free[:] = False
    yield idle


def _fix_phase(cells: Cells, k: int, phases: int, chosen: Bools) -> Cells:
    owner, phase = expand(np.where(chosen, phases, 1))
    copies = cells[owner]
    copies.phase[:, k] = np.where(chosen[owner], phase, UNKNOWN_PHASE)
    return copies
