"""The programs behind throughput curves, which hold for every population at once.

On the cone columns z let A z = 0 be the balance rows, u mark the bottleneck's busy columns, t
count a column's jobs, and h be t on one block and 0 elsewhere. With N jobs and U = X / X*,
sum z u mass = U, sum z u t = N U and sum z h = N. So if, on every column,

    R = side * (u t + v u mass - alpha h) - A'w >= 0,

then side * (U (N + v) - alpha N) >= 0: a lower curve for side = 1, an upper one for side = -1.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from qnbounds._support.arrays import EPSILON, Floats, Ints
from qnbounds.formulations.builder import ProgramBuilder, Terms, label
from qnbounds.formulations.morrison_kumar.columns import cone_columns
from qnbounds.formulations.morrison_kumar.layout import Layout
from qnbounds.formulations.morrison_kumar.rows import balance_rows
from qnbounds.formulations.program import Objective, Program

_ROUNDINGS_PER_COEFFICIENT = 64


@dataclass(frozen=True, eq=False)
class CurveProgram:
    """``program`` has the rows A z = 0, sum z u mass = 0 and sum z h = 1, in that order.

    Its multipliers are w, -side * v and side * alpha. ``extent`` is mass + t, whose sum over the
    columns of a ``group`` is at most 1 + N.
    """

    program: Program
    busy_jobs: Floats
    jobs: Floats
    extent: Floats
    group: Ints

    def limit_problem(self, side: int) -> tuple[Program, Floats]:
        """Return the rows and costs whose best multipliers give the best alpha."""
        return self.program, side * self.busy_jobs

    def offset_problem(self, side: int, alpha: float) -> tuple[Program, Floats]:
        """Return the rows and costs whose best multipliers give the best v for this alpha."""
        whole = self.program
        rhs = np.zeros(whole.rows - 1)
        rhs[-1] = whole.row_scale[-2]
        program = replace(
            whole,
            matrix=whole.matrix[:-1],
            magnitude=whole.magnitude[:-1],
            rhs=rhs,
            is_inequality=whole.is_inequality[:-1],
            row_scale=whole.row_scale[:-1],
            families=whole.families[:-1],
        )
        return program, side * (self.busy_jobs - alpha * self.jobs)

    def certify(self, side: int, multipliers: Floats, alpha: float | None) -> tuple[float, float]:
        """Return a proven (alpha, v) from any multipliers of either problem.

        ``alpha`` is that of the offset problem, or None for the limit problem. Where R falls
        short of 0 by at most eps * extent in a group, 2 N eps covers the group.
        """
        program = self.program
        y = multipliers
        if alpha is not None:
            y = np.append(y, side * alpha / program.row_scale[-1])
        roundings = np.bincount(program.magnitude.indices, minlength=program.columns)
        size = self.busy_jobs + program.magnitude.T @ np.abs(y)
        allowance = (roundings + _ROUNDINGS_PER_COEFFICIENT) * EPSILON * size
        shortfall = allowance - (side * self.busy_jobs - program.matrix.T @ y)
        if not np.isfinite(shortfall).all():
            return -side * math.inf, 0.0
        worst = np.zeros(self.group.max() + 1)
        np.maximum.at(worst, self.group, shortfall / self.extent)
        offset, signed_alpha = y[-2:] * program.row_scale[-2:]
        loss = 2 * math.fsum(worst)
        signed_alpha -= loss + 8 * EPSILON * (loss + abs(signed_alpha))
        return side * float(signed_alpha), -side * float(offset) + 0.0


def curve_program(layout: Layout, level: str) -> CurveProgram:
    """Return the curve program of a pruned layout. It reads first moments only."""
    model = layout.model
    columns = cone_columns(layout)
    builder = ProgramBuilder()
    index = {"column": columns.position}
    builder.add_table("z", "mass of a cell, or its jobs above the base", index, grouped_by=[])
    for family in balance_rows(columns, degrees=(0, 1)):
        builder.add_rows(*family)
    held = columns.jobs(list(range(model.buffers)))
    busy, jobs = columns.busy(model.bottleneck), held * columns.at_home(model.bottleneck)
    busy_mass = Terms([0], columns.position, busy * columns.mass)
    builder.add_rows("busy", "the bottleneck's busy probability", ["row"], [busy_mass])
    builder.add_rows("jobs", "the population", ["row"], [Terms([0], columns.position, jobs)], rhs=1)
    objective = Objective(busy * held, model.bottleneck_rate)
    program = builder.build(lambda _: objective, {"formulation": "curves", "level": level})
    _, group = label([columns.block, columns.clock])
    return CurveProgram(program, busy * held, jobs, columns.mass + held, group)
