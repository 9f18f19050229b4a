"""Linear programs with small positive semidefinite matrices besides."""

from qnbounds.solvers.conic.form import ConicAttempt
from qnbounds.solvers.conic.solver import ConicSolver

__all__ = ["ConicAttempt", "ConicSolver"]
