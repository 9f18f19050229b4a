"""Solving the cases of a sweep, here or on an executor, and keeping what is finished."""

import time
from bisect import bisect_right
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
from qnbounds._results.bracket import Bracket
from qnbounds._results.ledger import Ledger
from qnbounds._support.atomic import PathLike
from qnbounds._support.errors import ModelError
from qnbounds._support.journal import Record, open_journal
from qnbounds._support.parallel import as_finished, check_executor
from qnbounds._support.progress_bar import counting

Results = dict[str, Bounds]
Finish = Callable[[Case, Record], None]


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

            for wave in _to_solve(cases, settings, results, finish, is_serial=executor is None):
                missing = [case for case in wave if case.key not in results]
                with closing(as_finished(partial(solve_case, settings), missing, executor)) as done:
                    for case, record in done:
                        finish(case, record)
    return [results[case.key] for case in cases]


def solve_case(settings: Settings, case: Case) -> Record:
    """Return the snapshot of one case."""
    return snapshot(*narrowed(settings, case))


def _to_solve(
    cases: Sequence[Case], settings: Settings, results: Results, finish: Finish, *, is_serial: bool
) -> Iterator[Sequence[Case]]:
    """Yield the cases to solve next. Those that solved neighbours settle are finished here."""
    by_model: dict[int, list[Case]] = {}
    for case in cases:  # the populations of one model share its nodes
        by_model.setdefault(id(case.network.nodes), []).append(case)
    lines = [
        sorted(line, key=lambda case: case.network.population)
        for line in by_model.values()
        if len(line) >= LEAST_POINTS and _is_worth_inferring(line[0], settings)
    ]
    if is_serial and settings.gap:
        for line in lines:
            yield from _climbing(line, settings, results, finish)
    else:
        yield from _in_waves(lines, settings, results, finish)
    yield cases
    for line in lines:  # a point that was solved early gains from the later ones
        neighbours = _solved_of(line, results)
        for case in line:
            results[case.key]._ledger.record(
                THROUGHPUT, neighbours.throughput(case.network.population)
            )


def _climbing(
    line: Sequence[Case], settings: Settings, results: Results, finish: Finish
) -> Iterator[Sequence[Case]]:
    """Go up the populations one solve at a time, in steps as long as the gap allows."""
    populations, solved = [case.network.population for case in line], dict[int, Bracket]()
    neighbours = Neighbours(solved)
    for place, case in enumerate(line):
        while case.key not in results:
            if record := _inferred(case, neighbours, settings):
                finish(case, record)
                break
            reach = neighbours.farthest_useful(populations[place], settings.gap or 0)
            chosen = line[max(bisect_right(populations, reach) - 1, place)]
            yield [chosen]
            solved[chosen.network.population] = results[chosen.key]._peek(THROUGHPUT)
            neighbours = Neighbours(solved)


def _in_waves(
    lines: Sequence[Sequence[Case]], settings: Settings, results: Results, finish: Finish
) -> Iterator[Sequence[Case]]:
    """Go from coarse to fine, with many cases at a time for an executor to share out."""
    for parts in zip_longest(*map(waves, lines), fillvalue=()):
        for line, part in zip(lines, parts, strict=True):
            neighbours = _solved_of(line, results)
            for case in part:
                if case.key not in results and (record := _inferred(case, neighbours, settings)):
                    finish(case, record)
        yield list(chain.from_iterable(parts))


def _solved_of(line: Sequence[Case], results: Results) -> Neighbours:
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
