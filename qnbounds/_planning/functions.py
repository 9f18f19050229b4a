"""Sweeps over populations and parameters, and verdicts on a target."""

import time
from collections.abc import Hashable, Iterable
from concurrent.futures import Executor

from qnbounds._model.validate import Graph
from qnbounds._planning.cases import Populations, Vary, cases_of, without_overloaded
from qnbounds._planning.results import Sweep, TargetCheck
from qnbounds._planning.running import run_cases
from qnbounds._planning.solving import checked_settings
from qnbounds._planning.target import Limits, parse_target
from qnbounds._results.bounds import DEFAULT_GAP, DEFAULT_TIME_LIMIT
from qnbounds._support.atomic import PathLike
from qnbounds.solvers import DEFAULT_SOLVER


def sweep(
    G: Graph,
    populations: Populations = None,
    *,
    vary: Vary = None,
    reference: Hashable = None,
    gap: float = DEFAULT_GAP,
    time_limit: float = DEFAULT_TIME_LIMIT,
    measures: Iterable[object] | None = None,
    solver: str = DEFAULT_SOLVER,
    formulation: str | None = None,
    level: str | None = None,
    grid: str | None = None,
    executor: Executor | None = None,
    path: PathLike | None = None,
    progress: bool = True,
) -> Sweep:
    """Run ``bounds`` at every combination of ``populations`` and the values in ``vary``.

    ``vary`` holds values for parameters, named as in ``changed``. With neither, the sweep follows
    the model's own what-if. An overloaded point is noted as such, and not solved.
    ``time_limit`` is for each point. A ``formulation``, ``level`` or ``grid`` forces that program.
    ``executor`` is any ``concurrent.futures.Executor`` or Dask client. Results are appended to the
    file ``path`` as they finish, and a later call with that file solves only what it lacks.
    The progress bar shows only in a terminal.

    >>> import qnbounds as qb
    >>> for result in qb.sweep(qb.cycle([1, 2]), [1, 3]):
    ...     print(result.population, result.throughput)
    1 [0.333333, 0.333334]
    3 [0.466666, 0.466667]
    >>> qb.sweep(qb.cycle({"cpu": 1, "disk": 2}), 3, vary={"disk.servers": [1, 2]}).points
    [{'disk.servers': 1, 'population': 3}, {'disk.servers': 2, 'population': 3}]
    """
    started, cases = time.monotonic(), cases_of(G, populations, reference, vary)
    if not cases[0].changes or cases[0].is_stored:
        cases = without_overloaded(cases)
    program = {"formulation": formulation, "level": level, "grid": grid}
    settings = checked_settings(cases, gap, time_limit, measures, solver, (), **program)
    results = run_cases(cases, settings, executor, path, progress)
    return Sweep(cases, results, time.monotonic() - started)


def check_target(
    G: Graph,
    populations: Populations = None,
    *,
    vary: Vary = None,
    response_time: Limits = None,
    throughput: Limits = None,
    loss: Limits = None,
    reference: Hashable = None,
    gap: float | None = None,
    time_limit: float = DEFAULT_TIME_LIMIT,
    measures: Iterable[object] | None = None,
    solver: str = DEFAULT_SOLVER,
    formulation: str | None = None,
    level: str | None = None,
    grid: str | None = None,
    executor: Executor | None = None,
    path: PathLike | None = None,
    progress: bool = True,
) -> TargetCheck:
    """Say at which points of a sweep a target is proven met, proven missed or undecided.

    The target is a greatest mean ``response_time``, a least ``throughput``, a greatest ``loss``,
    or several of them. With several chains, a number applies to each, and
    ``{reference node: limit}`` to those named. An overloaded model misses every target.

    Each point is judged on its own bracket, which is narrowed only until it clears the limit.
    Give ``gap`` to narrow every bracket that far as well. The rest is as in ``sweep``.

    >>> import qnbounds as qb
    >>> check = qb.check_target(qb.cycle([1, 2]), range(1, 7), response_time=9, throughput=0.4)
    >>> check.met, check.missed, check.undecided
    ([2, 3, 4], [1, 5, 6], [])
    """
    started, cases = time.monotonic(), cases_of(G, populations, reference, vary)
    target = parse_target(cases[0].network, response_time, throughput, loss)
    program = {"formulation": formulation, "level": level, "grid": grid}
    settings = checked_settings(cases, gap, time_limit, measures, solver, target, **program)
    results = run_cases(cases, settings, executor, path, progress)
    return TargetCheck(cases, results, target, time.monotonic() - started)
