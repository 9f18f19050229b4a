"""Linear programs with small positive semidefinite matrices besides."""

from qnbounds.solvers.conic.clarabel_backend import solve_by_clarabel
from qnbounds.solvers.conic.form import ConicAttempt, StandardForm
from qnbounds.solvers.conic.interior import Run
from qnbounds.solvers.conic.newton import Structure
from qnbounds.solvers.conic.solver import Task, minimize_together

__all__ = [
    "ConicAttempt",
    "Run",
    "StandardForm",
    "Structure",
    "Task",
    "minimize_together",
    "solve_by_clarabel",
]
