"""The program for one population, and its objectives."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from qnbounds._support.arrays import Floats, Ints
from qnbounds.formulations.builder import ProgramBuilder, Terms
from qnbounds.formulations.morrison_kumar.columns import Columns, population_columns
from qnbounds.formulations.morrison_kumar.elimination import elimination_orders
from qnbounds.formulations.morrison_kumar.layout import TIME, Layout, full_layout
from qnbounds.formulations.morrison_kumar.rows import balance_rows
from qnbounds.formulations.morrison_kumar.tails import add_tails
from qnbounds.formulations.program import Objective, Program


@dataclass(frozen=True, eq=False)
class Objectives:
    """The objective of a measure in the model's own numbers.

    A measure is ("throughput",), ("busy", station), ("jobs", buffers), ("tail", station, x) or
    ("always",), the probability 1.
    """

    columns: Columns
    population: int
    width: int
    tails: Mapping[tuple[int, int], Ints]

    def __call__(self, measure: tuple[Any, ...]) -> Objective:
        model = self.columns.layout.model
        match measure:
            case ("throughput",):
                return self._padded(self.columns.busy(model.bottleneck), model.bottleneck_rate)
            case ("always",):
                return self._padded(self.columns.at_home(model.bottleneck).astype(float), 1)
            case ("busy", station):
                return self._padded(self.columns.busy(station), 1)
            case ("jobs", buffers):
                scale = max(self.population, 1)
                jobs = self.columns.jobs(list(buffers)) * self.columns.at_home(model.bottleneck)
                return self._padded(jobs / scale, scale)
        weights = np.zeros(self.width)
        weights[self.tails[measure[1], measure[2]]] = 1
        return Objective(weights, 1.0)

    def _padded(self, weights: Floats, scale: float) -> Objective:
        return Objective(np.pad(weights, (0, self.width - len(weights))), float(scale))


def population_program(
    layout: Layout, population: int, tails: Sequence[tuple[int, int]], recipe: Mapping[str, Any]
) -> Program:
    """Return the program for N jobs, with variables for each (station, x) of ``tails``."""
    if population == 0:  # pruning assumes a job
        layout = full_layout(layout.model, "quadratic")
    columns = population_columns(layout, population)
    builder = ProgramBuilder()
    timed = columns[columns.clock == TIME]
    builder.add_table(
        "z",
        "probability of a cell, with the jobs above its base in buffers i and j",
        _index(timed),
        grouped_by=["block"],
    )
    passing = columns[columns.clock != TIME]
    builder.add_table(
        "flow",
        "as z, for the completions of the buffer that takes no time",
        {"buffer": passing.clock - 1} | _index(passing),
        grouped_by=["buffer", "block"],
        full=False,
    )
    total = Terms([timed.block], timed.position, 1.0)
    builder.add_rows(
        "total", "the cells of a block hold all probability", ["block"], [total], rhs=1
    )
    for family in balance_rows(columns, degrees=[layout.plan.degree]):
        builder.add_rows(*family)
    tail_columns = add_tails(builder, columns, tails)
    program = builder.build(Objectives(columns, population, builder.columns, tail_columns), recipe)
    return replace(program, elimination_orders=elimination_orders(program, columns))


def _index(columns: Columns) -> dict[str, Ints]:
    number = columns.layout.number[columns.cell]
    return {"block": columns.block, "cell": number, "i": columns.first, "j": columns.second}
