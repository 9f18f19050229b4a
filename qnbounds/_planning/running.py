"""Solving the cases of a sweep, here or on an executor, and keeping what is finished."""

import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from contextlib import closing
from functools import partial
from itertools import chain, zip_longest

from qnbounds._methods.productform.applicability import why_not_product_form
from qnbounds._model.measures import THROUGHPUT
from qnbounds._planning.cases import Case
from qnbounds._planning.neighbours import LEAST_POINTS, Neighbours, throughput_never_falls, waves
from qnbounds._planning.snapshot import restore, snapshot
from qnbounds._planning.solving import Settings, narrowed
from qnbounds._results.bounds import Bounds
from qnbounds._results.ledger import Ledger
from qnbounds._support.atomic import PathLike
from qnbounds._support.errors import ModelError
from qnbounds._support.journal import Record, open_journal
from qnbounds._support.parallel import as_finished, check_executor
from qnbounds._support.progress_bar import counting


def run_cases(
    cases: Sequence[Case],
    settings: Settings,
    executor: Executor | None,
    path: PathLike | None,
    progress: bool,
) -> list[Bounds]:
    """Return a result for each case, solving only those that the journal lacks."""
    executor = check_executor(executor)
    with open_journal(path, "sweep", {} if path is None else settings.as_work(cases)) as kept:
        results = {
            case.key: _restore_kept(case, kept.results[case.key], settings, path)
            for case in cases
            if case.key in kept.results
        }
        with counting(len(cases), len(results), enabled=progress) as advance:

            def finish(case: Case, record: Record) -> None:
                if path is not None:
                    kept.append(case.key, record)
                results[case.key] = restore(case.network, record, settings.gap, settings.measures)
                advance()

            for wave in _in_waves(cases, settings, results, finish):
                missing = [case for case in wave if case.key not in results]
                with closing(as_finished(partial(solve_case, settings), missing, executor)) as done:
                    for case, record in done:
                        finish(case, record)
    return [results[case.key] for case in cases]


def solve_case(settings: Settings, case: Case) -> Record:
    """Return the snapshot of one case."""
    return snapshot(*narrowed(settings, case))


def _in_waves(
    cases: Sequence[Case],
    settings: Settings,
    results: dict[str, Bounds],
    finish: Callable[[Case, Record], None],
) -> Iterator[Sequence[Case]]:
    """Yield the cases to solve next. Those that their solved neighbours settle are finished here.

    The waves do not depend on the order in which results arrive, so nor do the brackets.
    """
    by_model: dict[int, list[Case]] = {}
    for case in cases:  # the populations of one model share its nodes
        by_model.setdefault(id(case.network.nodes), []).append(case)
    lines = [
        sorted(line, key=lambda case: case.network.population)
        for line in by_model.values()
        if len(line) >= LEAST_POINTS and _is_worth_inferring(line[0], settings)
    ]
    for parts in zip_longest(*map(waves, lines), fillvalue=()):
        for line, part in zip(lines, parts, strict=True):
            neighbours = _solved_of(line, results)
            for case in part:
                if case.key not in results and (record := _inferred(case, neighbours, settings)):
                    finish(case, record)
        yield list(chain.from_iterable(parts))
    yield cases
    for line in lines:  # a point of an early wave gains from the later ones
        neighbours = _solved_of(line, results)
        for case in line:
            results[case.key]._ledger.record(
                THROUGHPUT, neighbours.throughput(case.network.population)
            )


def _solved_of(line: Sequence[Case], results: dict[str, Bounds]) -> Neighbours:
    solved = (case for case in line if case.key in results)
    return Neighbours(
        {case.network.population: results[case.key]._peek(THROUGHPUT) for case in solved}
    )


def _is_worth_inferring(case: Case, settings: Settings) -> bool:
    """Product form is exact at no cost, and invented routing must be noted on each result."""
    network = case.network
    if settings.program or network.invented_routing or not why_not_product_form(network):
        return False
    return throughput_never_falls(network)


def _inferred(case: Case, neighbours: Neighbours, settings: Settings) -> Record | None:
    started, ledger = time.monotonic(), Ledger(case.network)
    alone = ledger[THROUGHPUT]
    ledger.record(THROUGHPUT, neighbours.throughput(case.network.population))
    # With no gain from the neighbours, the methods get their turn: an exact answer may be cheap.
    if ledger[THROUGHPUT] == alone or not settings.is_met_by(ledger):
        return None
    return snapshot(ledger, time.monotonic() - started)


def _restore_kept(case: Case, record: Record, settings: Settings, path: PathLike | None) -> Bounds:
    try:
        return restore(case.network, record, settings.gap, settings.measures)
    except (LookupError, TypeError, ValueError, OverflowError):
        raise ModelError(
            f"the result with key {case.key!r} in {str(path)!r} is damaged; delete that line, and "
            "the next run will compute it again"
        ) from None
