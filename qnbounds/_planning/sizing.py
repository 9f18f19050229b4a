"""Searching one parameter for the place where a target goes from met to missed."""

import time
from collections.abc import Callable, Hashable, Sequence
from typing import Any

from qnbounds._model.parameters import Parameter, find_parameter
from qnbounds._model.validate import Graph, Population
from qnbounds._planning.cases import Case, cases_with, value_text
from qnbounds._planning.results import TargetCheck
from qnbounds._planning.running import run_cases
from qnbounds._planning.search import Finding, Search
from qnbounds._planning.simulating import require_simulation, simulated
from qnbounds._planning.solving import checked_settings
from qnbounds._planning.tables import verdict_rows
from qnbounds._planning.target import MET, MISSED, UNDECIDED, Condition, Limits, parse_target
from qnbounds._results.bounds import DEFAULT_TIME_LIMIT, Bounds
from qnbounds._results.saving import Records
from qnbounds._support.errors import ModelError, check_count, check_number, shown
from qnbounds._support.progress_bar import counting
from qnbounds._support.tables import Table
from qnbounds.solvers import DEFAULT_SOLVER

DEFAULT_TOLERANCE = 0.005

_NOT_NUMBERS = ("speeds", "discipline", "modulation", "when_full")
_NEARLY_NOTHING = 1e-6
_SIMULATION_PRECISION, _SIMULATION_SECONDS = 0.01, 5.0


class Sizing(Records):
    """The two closest values found at which a target is proven ``met`` and proven ``missed``.

    Either is None if no value that was tried has that verdict. Nothing is proven of the values
    that were not tried. ``undecided`` lists those tried in vain, ``check`` is the ``TargetCheck``
    of all that were tried, and ``estimate`` is the last value that meets the target in a
    simulation, if one was asked for and needed.
    """

    def __init__(
        self, parameter: str, search: Search, check: TargetCheck, estimate: float | None
    ) -> None:
        self.parameter, self.target, self.check = parameter, check.target, check
        self.met, self.missed = search.closest()
        self.tried = {value: search.findings[value].verdict for value in sorted(search.findings)}
        self.undecided = [value for value, found in self.tried.items() if found == UNDECIDED]
        self.estimate = estimate
        self.seconds = check.seconds

    def to_records(self) -> list[dict[str, Any]]:
        """Return one flat dictionary for each value tried."""
        return self.check.to_records()

    def to_dict(self) -> dict[str, Any]:
        """Return plain values for JSON; ``results`` has an object for each value tried."""
        fields = "parameter", "target", "met", "missed", "undecided", "estimate", "seconds"
        results = zip(self.tried, self.check.to_dict()["results"], strict=True)
        tried = {"results": [{"value": value} | result for value, result in results]}
        return {"kind": "sizing"} | {field: getattr(self, field) for field in fields} | tried

    def _table(self) -> Table:
        check, rows = self.check, []
        for (value, found), case, result in zip(
            self.tried.items(), check._cases, check, strict=True
        ):
            header, [row] = verdict_rows([case], [result], check._target, [found])
            rows.append([value_text(value), *row[len(case.coordinates) :]])
        header = [self.parameter, *header[len(case.coordinates) :]]
        title = f"Sizing {self.parameter} for {self.target}"
        return Table(title, header, rows, [*self._conclusions(), *check._notes()], numeric=[0])

    def _conclusions(self) -> list[str]:
        lines = [
            f"No value that was tried is {found}."
            if value is None
            else f"The target is {found} at {self.parameter} = {value_text(value)}."
            for found, value in ((MET, self.met), (MISSED, self.missed))
        ]
        if self.undecided:
            lines.append(f"It is undecided at {', '.join(map(value_text, self.undecided))}.")
        if self.estimate is not None:
            value = f"{self.parameter} = {value_text(self.estimate)}"
            lines.append(f"Estimate by simulation (not proven): it is just met at {value}.")
        return [*lines, "Nothing is proven of the values that were not tried."]


def size(
    G: Graph,
    parameter: object,
    within: tuple[float, float],
    *,
    response_time: Limits = None,
    throughput: Limits = None,
    loss: Limits = None,
    population: Population = None,
    reference: Hashable = None,
    tolerance: float = DEFAULT_TOLERANCE,
    time_limit: float = DEFAULT_TIME_LIMIT,
    solver: str = DEFAULT_SOLVER,
    formulation: str | None = None,
    simulate: bool = False,
    progress: bool = True,
) -> Sizing:
    """Search a parameter, by halving ``within``, for where a target goes from met to missed.

    The parameter is named as in ``changed``, and the target is as in ``check_target``. A count is
    searched down to neighbouring values, and any other number to the relative ``tolerance``.
    ``time_limit`` is for each value. With ``simulate``, simulations estimate where the boundary
    lies among values that stay undecided.

    >>> import qnbounds as qb
    >>> G = qb.from_routing([[0]], {"app": 1}, arrival_rates={"app": 6.5})
    >>> found = qb.size(G, "app.servers", within=(1, 64), response_time=1.25)
    >>> found.met, found.missed
    (9, 8)
    """
    started, searched = time.monotonic(), find_parameter(G, parameter)
    ends = _checked_range(searched, within)
    tolerance = max(check_number("tolerance", tolerance), 1e-9)
    cases: dict[float, Case] = {}
    results: dict[float, Bounds] = {}

    def case_at(value: float) -> Case:
        if value not in cases:
            [cases[value]] = cases_with(G, {searched: value}, [population], reference)
        return cases[value]

    at_ends = [case_at(end) for end in ends]
    target = parse_target(at_ends[0].network, response_time, throughput, loss)
    settings = checked_settings(
        at_ends, None, time_limit, None, solver, target, formulation=formulation
    )
    if simulate:
        require_simulation(at_ends)
    search = Search(_easy_end_first(searched, target, ends), searched.is_count, tolerance)
    with counting(search.expected_steps, enabled=progress) as advance:

        def prove(value: float) -> Finding:
            [results[value]] = run_cases([case_at(value)], settings, None, None, progress=False)
            advance()
            return _finding(case_at(value), {c: c.verdict(results[value]._ledger) for c in target})

        search.run(prove)
    estimate = _estimate(search, case_at, target) if simulate else None
    tried = sorted(results)
    check = TargetCheck(
        [cases[v] for v in tried], [results[v] for v in tried], target, time.monotonic() - started
    )
    return Sizing(searched.label, search, check, estimate)


def _checked_range(parameter: Parameter, within: object) -> tuple[float, float]:
    if parameter.attribute in _NOT_NUMBERS:
        raise ModelError(f"{shown(parameter.label)} is no number, so it cannot be sized; sweep it")
    if isinstance(within, range) and within:
        within = within[0], within[-1]
    if not isinstance(within, tuple | list) or len(within) != 2:
        raise ModelError(f"within is {shown(within)}; give the two ends of a range, as (1, 64)")
    check = check_count if parameter.is_count else check_number
    low, high = sorted(check(f"an end of the range of {parameter.label}", end) for end in within)
    if low == 0 and parameter.attribute in ("arrival_rate", "arrivals", "arrivals.mean"):
        low = high * _NEARLY_NOTHING  # 0 itself gives no open class
    return low, high


def _easy_end_first(
    parameter: Parameter, target: Sequence[Condition], ends: tuple[float, float]
) -> tuple[float, float]:
    """Guess which end is likelier to meet the target. The guess only breaks ties."""
    asked, attribute = {condition.quantity for condition in target}, parameter.attribute
    if attribute in ("population", "arrival_rate", "arrivals", "arrivals.mean"):
        more_helps = (asked == {"throughput"}) != attribute.startswith("arrivals")
    elif attribute == "capacity":
        more_helps = asked != {"response_time"}
    else:
        more_helps = attribute in ("servers", "region.capacity")
    return (ends[1], ends[0]) if more_helps else ends


def _finding(case: Case, verdicts: dict[Condition, str]) -> Finding:
    if case.overload:
        return Finding(MISSED, frozenset(c for c in verdicts if c.quantity != "throughput"))
    failed = frozenset(condition for condition, found in verdicts.items() if found == MISSED)
    return Finding(
        MISSED if failed else UNDECIDED if UNDECIDED in verdicts.values() else MET, failed
    )


def _estimate(
    proven: Search, case_at: Callable[[float], Case], target: Sequence[Condition]
) -> float | None:
    """Search again where the verdicts are open, and take each simulated mean at its word."""
    span = proven.span()
    if all(proven.findings[value].verdict != UNDECIDED for value in span):
        return None

    def guess(value: float) -> Finding:
        known, case = proven.findings.get(value), case_at(value)
        if known and known.verdict != UNDECIDED:
            return known
        if case.overload:
            return _finding(case, dict.fromkeys(target, MISSED))
        run = simulated(case, _SIMULATION_PRECISION, _SIMULATION_SECONDS)
        holds = {c: MET if c.holds_for(run._peek(c.measure)) else MISSED for c in target}
        return _finding(case, holds)

    search = Search((span[0], span[-1]), proven.is_count, proven.tolerance)
    search.run(guess)
    return search.closest()[0]
