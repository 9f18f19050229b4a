"""The cells of all blocks of a level. None of this depends on the population."""

from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from qnbounds._support.arrays import Bools, Ints
from qnbounds.formulations.morrison_kumar.cells import Cells, combine, station_cells
from qnbounds.formulations.morrison_kumar.levels import Plan, plan_level
from qnbounds.formulations.morrison_kumar.model import BufferModel

TIME = 0


@dataclass(frozen=True, eq=False)
class Layout:
    """Cells, each with its block, its number in the block and its clock.

    A cell on the clock ``TIME`` is weighed by the time spent in it. No time is spent serving an
    instant buffer l, so such a cell is on the clock l + 1, and is weighed by the rate at which l
    completes there, over the greatest possible rate. Cells on ``TIME`` come first.
    """

    model: BufferModel
    plan: Plan
    cells: Cells
    block: Ints
    number: Ints
    clock: Ints

    def __getitem__(self, chosen: Ints | Bools) -> "Layout":
        return replace(
            self,
            cells=self.cells[chosen],
            block=self.block[chosen],
            number=self.number[chosen],
            clock=self.clock[chosen],
        )


def full_layout(model: BufferModel, level: str) -> Layout:
    """Return every cell of a level."""
    plan = plan_level(model, level)
    cells_of = cache(partial(station_cells, model))
    blocks = [
        combine(model, {station: cells_of(station, detail) for station, detail in block.items()})
        for block in plan.blocks
    ]
    cells = Cells.stack(blocks)
    block = np.repeat(np.arange(len(blocks)), [len(part) for part in blocks])
    number = np.concatenate([np.arange(len(part)) for part in blocks])
    instant = np.array(model.instant, dtype=np.int64)
    passing = cells.served[:, instant]
    place, cell = np.nonzero(np.vstack([~passing.any(axis=1), passing.T]))
    clock = np.concatenate([[TIME], instant + 1])[place]
    return Layout(model, plan, cells[cell], block[cell], number[cell], clock)
