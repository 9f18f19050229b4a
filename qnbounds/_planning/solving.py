"""What is asked of each case of a sweep, and the solving of one."""

import math
import time
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

from qnbounds._methods.productform.applicability import why_not_product_form
from qnbounds._methods.programs import bounds_by_program
from qnbounds._methods.select import bound_network
from qnbounds._model.measures import Measure, parse_measures, throughputs
from qnbounds._model.network import Network
from qnbounds._planning.cases import Case, located, model_of
from qnbounds._planning.snapshot import restore, snapshot
from qnbounds._planning.target import UNDECIDED, Condition, narrow_to_verdict, quantities, verdict
from qnbounds._results.bounds import DEFAULT_GAP, Bounds
from qnbounds._results.bracket import Source, proven
from qnbounds._results.ledger import Ledger
from qnbounds._support.deadline import Deadline
from qnbounds._support.errors import check_number
from qnbounds._support.journal import Record
from qnbounds.solvers import check_solver


@dataclass(frozen=True)
class Settings:
    """All that a result depends on, besides its case. No ``gap`` leaves it to the method.

    ``program`` holds what the caller chose of ``formulation``, ``level`` and ``grid``.
    """

    gap: float | None
    time_limit: float
    measures: tuple[Measure, ...]
    solver: str
    program: Mapping[str, str]
    target: tuple[Condition, ...]

    def to_narrow(self, network: Network) -> list[Measure]:
        """Return the measures to bring within the gap. A target alone needs no default ones."""
        if self.gap is not None or not self.target:
            return list(self.measures)
        usual = [*throughputs(network), *parse_measures(network, None)]
        return [measure for measure in self.measures if measure not in usual]

    def is_met_by(self, ledger: Ledger) -> bool:
        """Whether nothing is left to solve."""
        gap = DEFAULT_GAP if self.gap is None else self.gap
        is_narrow = all(ledger.is_tight(m, gap) for m in self.to_narrow(ledger.network))
        return is_narrow and verdict(self.target, ledger) != UNDECIDED

    def as_work(self, cases: Sequence[Case]) -> Record:
        """Describe the work for the journal, whose numbers must be finite."""
        network = cases[0].network
        measures, usual = list(self.measures), parse_measures(network, None)
        # Files of product-form models call the default measures throughputs, whatever the chain.
        if measures[: len(usual)] == usual and not why_not_product_form(network):
            measures = list(dict.fromkeys(throughputs(network) + measures[len(usual) :]))
        work: Record = {"model": model_of(cases), **asdict(self), "measures": measures}
        work |= {"level": None, "grid": None, **work.pop("program")}
        return {key: "inf" if value == math.inf else value for key, value in work.items()}


def checked_settings(
    cases: Sequence[Case],
    gap: float | None,
    time_limit: float,
    measures: Iterable[object] | None,
    solver: str,
    target: tuple[Condition, ...] = (),
    **program: str | None,
) -> Settings:
    """Return the settings, or refuse them before a journal records them or a worker starts."""
    check_solver(solver)
    # The default measures include a loss if any of the cases has one.
    networks = (case.network for case in cases if "loss" in quantities([case.network]))
    settings = Settings(
        None if gap is None else check_number("gap", gap, infinite=True),
        check_number("time_limit", time_limit, infinite=True),
        tuple(parse_measures(next(networks, cases[0].network), measures)),
        solver,
        {name: value for name, value in program.items() if value is not None},
        target,
    )
    if settings.program and (stable := next((c for c in cases if not c.overload), None)):
        bounds_of(settings, stable, [])  # with no measures it only checks
    return settings


def prove_case(settings: Settings, case: Case) -> Bounds:
    """Return the result of one case from programs alone, with their multipliers."""
    ledger, seconds = narrowed(settings, case, for_proof=True)
    result = restore(case.network, snapshot(ledger, seconds), settings.gap, settings.measures)
    result._ledger.evidence = ledger.evidence
    return result


def narrowed(settings: Settings, case: Case, *, for_proof: bool = False) -> tuple[Ledger, float]:
    """Narrow a case to the gap, and then until it has a verdict. Also return the seconds spent."""
    started, deadline = time.monotonic(), Deadline.after(settings.time_limit)
    if case.overload and not for_proof:
        return _overloaded(case), time.monotonic() - started
    with located(case.coordinates):
        measures = settings.to_narrow(case.network)
        result = bounds_of(settings, case, measures, for_proof=for_proof, progress=for_proof)
        ledger = result._ledger
        # A method that is stopped in mid-work has not yet stored its multipliers.
        narrow_to_verdict(
            ledger, result._methods, settings.target, deadline, interrupt=not for_proof
        )
    if settings.target and verdict(settings.target, ledger) != UNDECIDED and result.gap_reached:
        ledger.forget_time_limit()
    return ledger, time.monotonic() - started


def bounds_of(
    settings: Settings,
    case: Case,
    measures: Sequence[Measure],
    *,
    for_proof: bool = False,
    progress: bool = False,
) -> Bounds:
    """Return a result that can go on solving, from any method or from the chosen program."""
    options: dict[str, Any] = {
        "time_limit": settings.time_limit,
        "measures": measures,
        "solver": settings.solver,
        "progress": progress,
    }
    if settings.gap is not None:
        options["gap"] = settings.gap
    elif for_proof and "level" not in settings.program:  # levels are climbed only towards a gap
        options["gap"] = DEFAULT_GAP
    if not (settings.program or for_proof):
        return bound_network(case.network, **options)
    options.update(settings.program)
    return bounds_by_program(case.network, **options)


def _overloaded(case: Case) -> Ledger:
    """A queue grows for ever. With one open chain, it is that chain's jobs that pile up."""
    ledger = Ledger(case.network)
    opened = [index for index, chain in enumerate(case.network.chains) if chain.is_open]
    if len(opened) == 1:
        ledger.record(Measure("jobs", opened[0]), proven(math.inf, math.inf, Source("overload"), 0))
    # Without the load, which differs from point to point, the notes of a sweep add up.
    cause = "".join(str(case.overload).partition(" is overloaded")[:2])
    ledger.note(f"There is no steady state: {cause}.")
    return ledger
