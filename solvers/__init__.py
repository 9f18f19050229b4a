"""From a linear program to a certified bound on its minimum."""

from qnbounds.solvers.certificate import certify
from qnbounds.solvers.interface import Attempt, LinearProgram
from qnbounds.solvers.ladder import Outcome, Tuning, minimize_all
from qnbounds.solvers.settings import DEFAULT_SOLVER, check_solver
from qnbounds.solvers.symmetry import folded_iteration_cost

__all__ = [
    "DEFAULT_SOLVER",
    "Attempt",
    "LinearProgram",
    "Outcome",
    "Tuning",
    "certify",
    "check_solver",
    "folded_iteration_cost",
    "minimize_all",
]
