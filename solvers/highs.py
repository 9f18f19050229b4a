"""HiGHS, given the arrays directly."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from qnbounds._support.arrays import Floats
from qnbounds.solvers.interface import Attempt, Limits, LinearProgram

_STATUS = {
    "kOptimal": "optimal",
    "kTimeLimit": "time limit",
    "kInterrupt": "time limit",
}
_ALWAYS: dict[str, Any] = {"small_matrix_value": 1e-12}


def silent_highs() -> Any:
    """Return a ``highspy.Highs`` that prints nothing, not even the banner of its constructor."""
    import highspy

    class Silent(highspy.Highs):
        def enableCallbacks(self) -> None:
            self.setOptionValue("output_flag", False)
            super().enableCallbacks()  # type: ignore[no-untyped-call]

    highs = Silent()  # type: ignore[no-untyped-call]
    highs.setOptionValue("output_flag", False)
    return highs


@dataclass(frozen=True)
class Highs:
    """One setting of HiGHS. ``slack`` widens every row, which keeps the multipliers small."""

    options: Mapping[str, Any] = field(default_factory=dict)
    slack: float = 0.0

    def __call__(self, program: LinearProgram, costs: Floats, limits: Limits) -> Attempt:
        import highspy

        highs = silent_highs()
        options = {**_ALWAYS, **self.options, "time_limit": limits.deadline.remaining}
        for name, value in options.items():
            if highs.setOptionValue(name, value) == highspy.HighsStatus.kError:
                return Attempt(f"HiGHS refused the option {name}={value}")
        if self._pass_model(highs, program, costs) == highspy.HighsStatus.kError:
            return Attempt("HiGHS refused the program")

        def interrupt_if_cancelled(event: Any) -> None:
            if limits.reached:
                event.interrupt()

        highs.cbSimplexInterrupt.subscribe(interrupt_if_cancelled)
        highs.cbIpmInterrupt.subscribe(interrupt_if_cancelled)
        highs.run()
        status, solution = highs.getModelStatus(), highs.getSolution()
        point = np.array(solution.col_value) if solution.value_valid else None
        return Attempt(
            _STATUS.get(status.name) or highs.modelStatusToString(status).lower(),
            None if point is None else float(costs @ point),
            np.array(solution.row_dual) if solution.dual_valid else None,
            point,
        )

    def _pass_model(self, highs: Any, program: LinearProgram, costs: Floats) -> Any:
        import highspy

        matrix = program.matrix
        rows, columns = matrix.shape
        return highs.passModel(
            columns,
            rows,
            matrix.nnz,
            int(highspy.MatrixFormat.kRowwise),
            int(highspy.ObjSense.kMinimize),
            0.0,
            costs,
            np.zeros(columns),
            np.full(columns, math.inf),
            np.where(program.is_inequality, -math.inf, program.rhs - self.slack),
            program.rhs + self.slack,
            matrix.indptr.astype(np.int32),
            matrix.indices.astype(np.int32),
            matrix.data,
            np.zeros(columns, dtype=np.int32),
        )
