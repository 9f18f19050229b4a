"""The size of a level, counted without building it."""

import math
from functools import cache, lru_cache
from typing import NamedTuple

from qnbounds.formulations.morrison_kumar.cells import Detail, station_cells
from qnbounds.formulations.morrison_kumar.levels import BlockPlan, plan_level
from qnbounds.formulations.morrison_kumar.model import BufferModel

# A station with more cells than this is not even listed.
_MOST_STATION_ENTRIES = 4_000_000
# Nor is a plan with more blocks than this. It takes 100 buffers, so the columns are millions.
_MOST_BLOCKS = 10_000


class Size(NamedTuple):
    """The columns before pruning at a large population, and an estimate of the terms in the rows.

    Both are infinite for a level that is too large to count. ``batches`` counts the moves and
    links whose terms are made one at a time.
    """

    columns: float
    terms: float
    batches: int


class _Tally(NamedTuple):
    """A number of cells, and the mean and variance of their number of free buffers."""

    cells: float
    mean: float
    variance: float


@lru_cache(maxsize=32)
def count_size(model: BufferModel, level: str) -> Size:
    """Return the size of a level. A block's cells are a product over its stations."""

    @cache
    def tally(station: int, detail: Detail) -> _Tally:
        if _too_many_cells(model, station, detail):
            return _Tally(math.inf, 1, 0)
        free = station_cells(model, station, detail).free.sum(axis=1)
        return _Tally(len(free), float(free.mean()), float(free.var()))

    def block_columns(block: BlockPlan) -> float:
        parts = [tally(*item) for item in block.items()]
        untouched = model.buffers - sum(len(model.stations[station]) for station in block)
        mean = untouched + sum(part.mean for part in parts)
        variance = sum(part.variance for part in parts)
        per_cell = mean if plan.degree == 1 else (variance + mean**2 + mean) / 2
        return math.prod(float(part.cells) for part in parts) * per_cell

    if _too_many_blocks(model, level):
        return Size(math.inf, math.inf, 0)
    plan = plan_level(model, level)
    copies = max(len({model.station_of[buffer] for buffer in model.instant}), 1)
    columns = copies * sum(map(block_columns, plan.blocks))
    # Each station in a block has its moves, and each move meets the monomials of the column.
    stations = max(len(block) for block in plan.blocks)
    occupied = min(model.buffers, (model.buffers / 2 if "faces" in level else stations) + 2)
    moves = max(len(model.moves) / sum(model.phases), 1)
    terms = columns * stations * moves * (2 * occupied + occupied**plan.degree)
    return Size(round(columns, 0), terms, len(model.moves) * (1 + len(plan.maps)) + len(plan.links))


def _too_many_blocks(model: BufferModel, level: str) -> bool:
    stations, phased = len(model.stations), sum(phases > 1 for phases in model.phases)
    blocks = {"quadratic": stations * phased, "pairs": stations**2 // 2}
    return blocks.get(level, 1) > _MOST_BLOCKS


def _too_many_cells(model: BufferModel, station: int, detail: Detail) -> bool:
    width = len(model.stations[station])
    phases = math.prod(model.phases[buffer] for buffer in detail.phases)
    served = max(model.phases[buffer] for buffer in model.stations[station])
    phases *= 1 if detail.last else served
    shapes = width * (2**width if detail.face else width if detail.following else 1)
    return bool(phases * shapes * width > _MOST_STATION_ENTRIES)
