"""One conic program, ready to be solved for any costs."""

from collections.abc import Sequence

from qnbounds._support.arrays import Floats
from qnbounds.solvers.conic.clarabel_backend import solve_by_clarabel
from qnbounds.solvers.conic.form import ConicAttempt, Matrices, StandardForm
from qnbounds.solvers.conic.interior import Verdict, solve_conic
from qnbounds.solvers.conic.newton import Structure
from qnbounds.solvers.interface import Limits, LinearProgram, error_scale


class ConicSolver:
    """Holds what all solves share. Several threads may call ``minimize`` at once."""

    def __init__(self, linear: LinearProgram, matrices: Sequence[Matrices]) -> None:
        self.structure = Structure(StandardForm(linear, matrices))

    def minimize(
        self,
        costs: Floats,
        limits: Limits,
        is_enough: Verdict | None = None,
        method: str = "frontal",
    ) -> ConicAttempt:
        """Return the best multipliers found, at ``limits.tolerance`` or once ``is_enough``."""
        if method == "clarabel":
            return solve_by_clarabel(self.structure.form, costs, limits)

        def is_close(bound: float, optimum: float) -> bool:
            return optimum - bound <= limits.tolerance * error_scale(bound) < float("inf")

        return solve_conic(self.structure, costs, limits, is_enough or is_close)
