"""Attempts in turn, until the certificate agrees with a solver's objective or time is up."""

import math
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from qnbounds._support.arrays import Floats
from qnbounds._support.deadline import Deadline
from qnbounds.solvers.blas_threads import single_threaded_blas
from qnbounds.solvers.certificate import certify, usable
from qnbounds.solvers.interface import Attempt, Backend, Limits, LinearProgram, error_scale
from qnbounds.solvers.interior import iteration_cost
from qnbounds.solvers.isolation import GRACE_SECONDS
from qnbounds.solvers.settings import SETTINGS, rough, rungs
from qnbounds.solvers.symmetry import fold

__all__ = ["SETTINGS", "Outcome", "Tuning", "minimize_all"]

# A certificate that is further than this from every solver's objective is reported as a failure.
_FAILURE_LOSS = 1e-3
# Smaller solves run mostly in Python, so a second thread would only fight for the interpreter.
_PARALLEL_NONZEROS = 15_000
# A second solver takes too long on a large program to be worth a loss below this.
_LARGE_NONZEROS, _LARGE_LOSS = 50_000, 3e-5
_THREADED_COST = 2e10


@dataclass(frozen=True)
class Tuning:
    """How hard to try.

    Certificate and objective agree within the relative ``tolerance``. ``order`` names the
    ``SETTINGS`` to try in place of the usual ones. All solves stop once ``is_enough`` accepts the
    best certificates so far, which it gets in the order of the costs.
    """

    tolerance: float = 2e-6
    order: tuple[str, ...] = ()
    is_enough: Callable[[list[float]], bool] | None = None


@dataclass(eq=False)
class Outcome:
    """The best certificate of all attempts, and the optimum that a solver claimed."""

    certified: float
    multipliers: Floats
    objective: float | None = None
    point: Floats | None = None
    timed_out: bool = True
    failed: bool = False

    @property
    def loss(self) -> float:
        """The relative distance of the certificate from the claimed optimum."""
        return self.distance(self.objective)

    def distance(self, objective: float | None) -> float:
        if objective is None or not math.isfinite(objective):
            return math.inf
        return abs(objective - self.certified) / error_scale(objective)


def minimize_all(
    program: LinearProgram,
    costs: Sequence[Floats],
    solver: str,
    deadline: Deadline,
    tuning: Tuning,
) -> list[Outcome]:
    """Return a certified lower bound on the minimum for each cost vector, two at a time.

    All but brief solves run in threads, so that a stuck one holds up neither Ctrl-C nor a deadline.
    """
    is_pyomo = solver.startswith("pyomo:")
    folded = None if is_pyomo or deadline.passed else fold(program, costs)
    given = folded or program
    attempts = rungs(given, solver, tuning.order, tuning.tolerance)
    backends = [folded.through(attempt) if folded else attempt for attempt in attempts]
    ladder = _Ladder(program, costs, tuning)
    if is_pyomo:  # one child serves both sides, since a second would import Pyomo again
        for side in range(len(costs)):
            ladder.climb(side, backends, deadline.share(1 / (len(costs) - side)))
        return ladder.outcomes
    if attempts[0] is rough:  # it ends within moments, so waking a thread would be a large part
        first = [backends.pop(0)]
        unsettled = [ladder.climb(side, first, deadline) for side in range(len(costs))]
        if not any(unsettled) or ladder.cancelled.is_set():
            return [replace(o, timed_out=False, failed=False) for o in ladder.outcomes]
    workers = 1 if given.matrix.nnz < _PARALLEL_NONZEROS else 2
    pool = ThreadPoolExecutor(workers)
    try:
        with nullcontext() if _wants_all_cores(given, costs) else single_threaded_blas():
            running = [pool.submit(ladder.climb, k, backends, deadline) for k in range(len(costs))]
            late = Deadline(deadline.end + GRACE_SECONDS)
            while wait(running, timeout=min(late.remaining, 0.2)).not_done and not late.passed:
                pass
        for finished in filter(Future.done, running):
            finished.result()
        return [replace(outcome) for outcome in ladder.outcomes]
    finally:
        ladder.cancelled.set()
        pool.shutdown(wait=False)


def _wants_all_cores(program: LinearProgram, costs: Sequence[Floats]) -> bool:
    """Whether this is a lone solve with fronts that are large enough for threads in BLAS."""
    is_lone = len(costs) == 1 and bool(program.elimination_orders)
    could_be = len(program.rhs) ** 3 > _THREADED_COST  # saves the analysis of a small one
    return is_lone and could_be and iteration_cost(program) > _THREADED_COST


class _Ladder:
    def __init__(self, program: LinearProgram, costs: Sequence[Floats], tuning: Tuning) -> None:
        self._program, self._costs, self._tuning = program, costs, tuning
        self.cancelled = threading.Event()
        self.outcomes = [Outcome(certify(program, c, None), usable(program, None)) for c in costs]

    def climb(self, side: int, backends: Sequence[Backend], deadline: Deadline) -> bool:
        """Make attempts on one side, and return whether it needs more."""
        outcome, tolerance = self.outcomes[side], self._tuning.tolerance
        limits = Limits(deadline, self.cancelled, tolerance / 4, partial(self._offer, side))
        if self._program.matrix.nnz >= _LARGE_NONZEROS:
            tolerance = max(tolerance, _LARGE_LOSS)
        for backend in backends:
            if limits.reached or outcome.loss <= tolerance:
                break
            try:
                attempt = backend(self._program, self._costs[side], limits)
            except Exception as error:  # whatever a solver does, the next may do better
                attempt = Attempt(repr(error))
            self._offer(side, attempt.multipliers)
            if attempt.status == "optimal" and outcome.distance(attempt.objective) < outcome.loss:
                is_sound = attempt.point is not None and np.isfinite(attempt.point).all()
                outcome.objective = attempt.objective
                outcome.point = attempt.point if is_sound else None
        is_short = outcome.loss > tolerance and not self.cancelled.is_set()
        outcome.timed_out = is_short and deadline.passed
        outcome.failed = is_short and outcome.loss > max(_FAILURE_LOSS, 10 * tolerance)
        return is_short

    def _offer(self, side: int, multipliers: Floats | None) -> None:
        outcome = self.outcomes[side]
        certified = certify(self._program, self._costs[side], multipliers)
        if certified > outcome.certified:
            outcome.multipliers, outcome.certified = usable(self._program, multipliers), certified
            is_enough = self._tuning.is_enough
            if is_enough and is_enough([each.certified for each in self.outcomes]):
                self.cancelled.set()
