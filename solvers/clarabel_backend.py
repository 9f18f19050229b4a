"""Clarabel, whose regularized interior point method copes with dependent rows."""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import sparse

from qnbounds._support.arrays import Floats
from qnbounds.solvers.interface import Attempt, Limits, LinearProgram

_STATUS = {
    "Solved": "optimal",
    "AlmostSolved": "optimal",
    "MaxTime": "time limit",
    "CallbackTerminated": "time limit",
}


def stop_in_time(limits: Limits) -> Callable[[object], bool]:
    """Return a callback that stops before an iteration that would end late, and so be lost."""
    last: float | None = None

    def must_stop(_: object) -> bool:
        nonlocal last
        now = time.monotonic()
        iteration, last = now - (last or now), now
        return limits.reached or limits.deadline.remaining < iteration

    return must_stop


@dataclass(frozen=True)
class Clarabel:
    """One setting of Clarabel. A solve that ``is_brief`` is not stopped once it has begun."""

    options: Mapping[str, Any] = field(default_factory=dict)
    is_brief: bool = False

    def __call__(self, program: LinearProgram, costs: Floats, limits: Limits) -> Attempt:
        import clarabel

        settings = clarabel.DefaultSettings()
        for name, value in {"verbose": False, "max_threads": 1, **self.options}.items():
            setattr(settings, name, value)
        rows, columns = program.matrix.shape
        order = np.argsort(program.is_inequality, kind="stable")
        equalities = rows - int(program.is_inequality.sum())
        solver = clarabel.DefaultSolver(
            sparse.csc_matrix((columns, columns)),
            costs,
            sparse.csc_matrix(sparse.vstack([program.matrix[order], -sparse.eye_array(columns)])),
            np.concatenate([program.rhs[order], np.zeros(columns)]),
            [
                clarabel.ZeroConeT(equalities),
                clarabel.NonnegativeConeT(rows - equalities + columns),
            ],
            settings,
        )
        if not self.is_brief:
            solver.set_termination_callback(stop_in_time(limits))
        solution = solver.solve()
        multipliers = np.empty(rows)
        multipliers[order] = -np.array(solution.z[:rows])
        status = str(solution.status)
        return Attempt(
            _STATUS.get(status, status), solution.obj_val, multipliers, np.array(solution.x)
        )
