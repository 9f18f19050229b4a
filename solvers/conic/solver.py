"""Minimizing several costs side by side."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

from qnbounds._support.arrays import Floats
from qnbounds._support.deadline import Deadline
from qnbounds.solvers.blas_threads import single_threaded_blas
from qnbounds.solvers.conic.form import ConicAttempt
from qnbounds.solvers.conic.interior import Run
from qnbounds.solvers.conic.newton import Structure
from qnbounds.solvers.interface import Limits

# A smaller step runs mostly in Python, so a second thread would only fight for the interpreter.
_PARALLEL_FLOPS = 6e8


class Task(NamedTuple):
    """Costs to minimize over a program."""

    structure: Structure
    costs: Floats


def minimize_together(
    tasks: Sequence[Task], deadline: Deadline, wanted: Callable[[list[Run]], Sequence[bool]]
) -> list[ConicAttempt]:
    """Advance the runs in step, each for as long as ``wanted`` says so and it makes progress."""
    limits = Limits(deadline)
    runs = [Run(task.structure, task.costs, limits) for task in tasks]
    is_large = max(task.structure.flops for task in tasks) > _PARALLEL_FLOPS
    with single_threaded_blas(), ThreadPoolExecutor(len(runs)) as pool:
        try:
            while live := [
                r for r, on in zip(runs, wanted(runs), strict=True) if on and not r.status
            ]:
                list(pool.map(Run.advance, live) if is_large else map(Run.advance, live))
        finally:
            limits.cancelled.set()
    return [run.attempt() for run in runs]
