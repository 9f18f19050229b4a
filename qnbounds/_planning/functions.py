"""Sweeps over populations, and verdicts on a target."""

from collections.abc import Hashable, Iterable
from concurrent.futures import Executor

from qnbounds._model.validate import Graph
from qnbounds._planning.cases import Populations, cases_of
from qnbounds._planning.results import Sweep, TargetCheck
from qnbounds._planning.running import checked_settings, run_cases
from qnbounds._planning.target import Limits, parse_target
from qnbounds._results.bounds import DEFAULT_GAP, DEFAULT_TIME_LIMIT
from qnbounds._support.atomic import PathLike
from qnbounds.solvers import DEFAULT_SOLVER


def sweep(
    G: Graph,
    populations: Populations = None,
    *,
    reference: Hashable = None,
    gap: float = DEFAULT_GAP,
    time_limit: float = DEFAULT_TIME_LIMIT,
    measures: Iterable[object] | None = None,
    solver: str = DEFAULT_SOLVER,
    level: str | None = None,
    grid: str | None = None,
    executor: Executor | None = None,
    path: PathLike | None = None,
    progress: bool = True,
) -> Sweep:
    """Run ``bounds`` at each of ``populations``; by default, at each step of the model's what-if.

    ``time_limit`` is for each population. A ``level`` or ``grid`` forces that linear program.
    ``executor`` is any ``concurrent.futures.Executor`` or Dask client. Results are appended to the
    file ``path`` as they finish, and a later call with that file solves only what it lacks.
    The progress bar shows only in a terminal.

    >>> import qnbounds as qb
    >>> for result in qb.sweep(qb.cycle([1, 2]), [1, 3]):
    ...     print(result.population, result.throughput)
    1 [0.333333, 0.333334]
    3 [0.466666, 0.466667]
    """
    cases = cases_of(G, populations, reference)
    settings = checked_settings(cases[0], gap, time_limit, measures, solver, level, grid)
    return Sweep(cases, run_cases(cases, settings, executor, path, progress))


def check_target(
    G: Graph,
    populations: Populations = None,
    *,
    response_time: Limits = None,
    throughput: Limits = None,
    reference: Hashable = None,
    gap: float | None = None,
    time_limit: float = DEFAULT_TIME_LIMIT,
    measures: Iterable[object] | None = None,
    solver: str = DEFAULT_SOLVER,
    level: str | None = None,
    grid: str | None = None,
    executor: Executor | None = None,
    path: PathLike | None = None,
    progress: bool = True,
) -> TargetCheck:
    """Say at which populations a target is proven met, proven missed or undecided.

    The target is a greatest mean ``response_time``, a least ``throughput``, or both. With several
    chains, a number applies to each, and ``{reference node: limit}`` to those named.

    Each population is judged on its own bracket, which is narrowed only until it clears the limit.
    Give ``gap`` to narrow every bracket that far as well. The rest is as in ``sweep``.

    >>> import qnbounds as qb
    >>> check = qb.check_target(qb.cycle([1, 2]), range(1, 7), response_time=9, throughput=0.4)
    >>> check.met, check.missed, check.undecided
    ([2, 3, 4], [1, 5, 6], [])
    """
    cases = cases_of(G, populations, reference)
    target = parse_target(cases[0].network, response_time, throughput)
    settings = checked_settings(cases[0], gap, time_limit, measures, solver, level, grid, target)
    return TargetCheck(cases, run_cases(cases, settings, executor, path, progress), target)
