"""Back ends that run in a child process, so that the time limit and Ctrl-C always hold.

HiGHS and Clarabel cannot be stopped inside a factorization, Clarabel's set-up holds Python's lock,
and Pyomo redirects the output of its whole process.
"""

from dataclasses import dataclass, fields
from functools import partial

from scipy import sparse

from qnbounds._support.arrays import Bools, Floats, Ints
from qnbounds._support.child import ChildDied, ChildTimedOut
from qnbounds._support.deadline import Deadline
from qnbounds._support.stoppable import run_stoppable
from qnbounds.solvers.interface import Attempt, Backend, Limits, LinearProgram

# How long to wait, past the deadline, for a solver to hand in what it has.
GRACE_SECONDS = 0.25


@dataclass(frozen=True, eq=False)
class _Rows:
    """A program without what only its formulation needs."""

    matrix: sparse.csr_array
    magnitude: sparse.csr_array
    rhs: Floats
    is_inequality: Bools
    group_of: Ints
    group_is_full: Bools
    elimination_orders: tuple[Ints, ...]


@dataclass(frozen=True)
class Isolated:
    """A back end in a child process. With ``whole`` it gets the program's Pyomo view too."""

    backend: Backend
    whole: bool = False

    def __call__(self, program: LinearProgram, costs: Floats, limits: Limits) -> Attempt:
        if not self.whole:
            program = _Rows(*(getattr(program, field.name) for field in fields(_Rows)))
        solve = partial(_solve, self.backend, program, costs, limits.deadline, limits.tolerance)
        late = Deadline(limits.deadline.end + GRACE_SECONDS * 0.8)
        try:
            return run_stoppable(solve, lambda: limits.cancelled.is_set() or late.passed)
        except ChildTimedOut:
            return Attempt("time limit")
        except ChildDied as death:
            return Attempt(str(death))


def _solve(
    backend: Backend, program: LinearProgram, costs: Floats, deadline: Deadline, tolerance: float
) -> Attempt:
    """The monotonic clock is that of the machine, so a deadline means the same in the child."""
    return backend(program, costs, Limits(deadline, tolerance=tolerance))
