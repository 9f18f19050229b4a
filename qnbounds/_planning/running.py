"""Solving the cases of a sweep, here or on an executor, and keeping what is finished."""

import math
import time
from collections.abc import Iterable, Sequence
from concurrent.futures import Executor
from contextlib import closing
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Any

from qnbounds._methods.programs import bounds_by_program
from qnbounds._methods.select import bound_network
from qnbounds._model.measures import Measure, parse_measures
from qnbounds._planning.cases import Case, model_fingerprint
from qnbounds._planning.snapshot import restore, snapshot
from qnbounds._planning.target import UNDECIDED, Condition, narrow_to_verdict, verdict
from qnbounds._results.bounds import DEFAULT_GAP, Bounds
from qnbounds._results.ledger import TIME_LIMIT_NOTE, Ledger
from qnbounds._support.atomic import PathLike
from qnbounds._support.deadline import Deadline
from qnbounds._support.errors import ModelError, NotApplicable, check_number
from qnbounds._support.journal import Record, open_journal
from qnbounds._support.parallel import as_finished, check_executor
from qnbounds._support.progress_bar import counting


@dataclass(frozen=True)
class Settings:
    """All that a result depends on, besides its case. No ``gap`` leaves it to the method."""

    gap: float | None
    time_limit: float
    measures: tuple[Measure, ...]
    solver: str
    level: str | None
    grid: str | None
    target: tuple[Condition, ...]


def checked_settings(
    case: Case,
    gap: float | None,
    time_limit: float,
    measures: Iterable[object] | None,
    solver: str,
    level: str | None,
    grid: str | None,
    target: tuple[Condition, ...] = (),
) -> Settings:
    """Return the settings, or refuse them before a journal records them or a worker starts."""
    settings = Settings(
        None if gap is None else check_number("gap", gap, infinite=True),
        check_number("time_limit", time_limit, infinite=True),
        tuple(parse_measures(case.network, measures)),
        solver,
        level,
        grid,
        target,
    )
    _bounds(replace(settings, measures=()), case)  # with no measures it only checks
    return settings


def run_cases(
    cases: Sequence[Case],
    settings: Settings,
    executor: Executor | None,
    path: PathLike | None,
    progress: bool,
) -> list[Bounds]:
    """Return a result for each case, solving only those that the journal lacks."""
    executor = check_executor(executor)
    with open_journal(path, "sweep", _work(cases, settings)) as kept:
        results = {
            case.key: _restore_kept(case, kept.results[case.key], settings, path)
            for case in cases
            if case.key in kept.results
        }
        missing = [case for case in cases if case.key not in results]
        finishing = as_finished(partial(solve_case, settings), missing, executor)
        with (
            counting(len(cases), len(results), enabled=progress) as advance,
            closing(finishing),
        ):
            for case, record in finishing:
                kept.append(case.key, record)
                results[case.key] = restore(case.network, record, settings.gap, settings.measures)
                advance()
    return [results[case.key] for case in cases]


def solve_case(settings: Settings, case: Case) -> Record:
    """Return the snapshot of one case."""
    return snapshot(*_narrowed(settings, case, for_proof=False))


def prove_case(settings: Settings, case: Case) -> Bounds:
    """Return the result of one case from linear programs alone, with their multipliers."""
    ledger, seconds = _narrowed(settings, case, for_proof=True)
    result = restore(case.network, snapshot(ledger, seconds), settings.gap, settings.measures)
    result._ledger.evidence = ledger.evidence
    return result


def _narrowed(settings: Settings, case: Case, *, for_proof: bool) -> tuple[Ledger, float]:
    """Narrow a case to the gap, and then until it has a verdict. Also return the seconds spent."""
    started, deadline = time.monotonic(), Deadline.after(settings.time_limit)
    try:
        result = _bounds(settings, case, for_proof=for_proof)
    except NotApplicable as refusal:
        where = ", ".join(f"{name} = {value}" for name, value in case.coordinates.items())
        raise type(refusal)(f"at {where}: {refusal}" if where else refusal) from None
    # A method that is stopped in mid-work has not yet stored its multipliers.
    narrow_to_verdict(
        result._ledger, result._methods, settings.target, deadline, interrupt=not for_proof
    )
    is_decided = settings.target and verdict(settings.target, result._ledger) != UNDECIDED
    if is_decided and result.gap_reached and result.timed_out:  # the limit cost nothing
        result._ledger.notes.remove(TIME_LIMIT_NOTE)
    return result._ledger, time.monotonic() - started


def _bounds(settings: Settings, case: Case, *, for_proof: bool = False) -> Bounds:
    measures = settings.measures
    if settings.target and settings.gap is None:  # the target alone decides how far to go
        measures = tuple(measure for measure in measures if measure.kind != "throughput")
    options: dict[str, Any] = {
        "time_limit": settings.time_limit,
        "measures": measures,
        "solver": settings.solver,
        "progress": for_proof,
    }
    if settings.gap is not None:
        options["gap"] = settings.gap
    elif for_proof and settings.level is None:  # Morrison-Kumar climbs its levels only with a gap
        options["gap"] = DEFAULT_GAP
    if settings.level is None and settings.grid is None and not for_proof:
        return bound_network(case.network, **options)
    program = {"level": settings.level, "grid": settings.grid}
    return bounds_by_program(case.graph, case.population, **program, **options)


def _work(cases: Sequence[Case], settings: Settings) -> Record:
    """Describe the work for the journal, whose numbers must be finite."""
    work = {k: "inf" if value == math.inf else value for k, value in asdict(settings).items()}
    return {"model": model_fingerprint(cases)} | work


def _restore_kept(case: Case, record: Record, settings: Settings, path: PathLike | None) -> Bounds:
    try:
        return restore(case.network, record, settings.gap, settings.measures)
    except (LookupError, TypeError, ValueError, OverflowError):
        raise ModelError(
            f"the result with key {case.key!r} in {str(path)!r} is damaged; delete that line, and "
            "the next run will compute it again"
        ) from None
