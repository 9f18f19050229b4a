"""From a linear program to a certified bound on its minimum."""

from qnbounds.solvers.certificate import certify
from qnbounds.solvers.interface import Attempt, LinearProgram
from qnbounds.solvers.interior import iteration_cost
from qnbounds.solvers.ladder import Outcome, Tuning, minimize_all
from qnbounds.solvers.settings import DEFAULT_SOLVER, check_solver

__all__ = [
    "DEFAULT_SOLVER",
    "Attempt",
    "LinearProgram",
    "Outcome",
    "Tuning",
    "certify",
    "check_solver",
    "iteration_cost",
    "minimize_all",
]
