"""Running every method that applies to a model, within one time limit."""

import math
import time
from collections.abc import Hashable
from dataclasses import replace
from functools import partial

from qnbounds._methods.longest_wait import LONGEST_WAIT, record_longest_waits
from qnbounds._methods.markov.method import (
    ChainMethod,
    method_name,
    predicted_seconds,
    why_no_chain,
)
from qnbounds._methods.productform import catalogue
from qnbounds._methods.productform.applicability import why_not_product_form
from qnbounds._methods.productform.closed import OutOfTime
from qnbounds._methods.productform.exact.solving import Solved
from qnbounds._methods.productform.selection import ProductFormMethod, record_means
from qnbounds._methods.programs import bounds_by_program
from qnbounds._methods.registry import FORMULATIONS
from qnbounds._methods.scheduler import Scheduler
from qnbounds._methods.select import Resumed, simpler_refiners
from qnbounds._methods.simulation import loading_seconds, simulate_network, why_not_simulated
from qnbounds._model.network import Network
from qnbounds._model.stability import require_stable
from qnbounds._model.validate import Graph, Population, validate
from qnbounds._results.bounds import DEFAULT_GAP, DEFAULT_TIME_LIMIT, Bounds
from qnbounds._results.comparison import Comparison, Row, misses
from qnbounds._results.ledger import Ledger, Method
from qnbounds._results.points import Estimate, Solution
from qnbounds._results.progress import showing_progress
from qnbounds._support.deadline import Deadline
from qnbounds._support.errors import ConvergenceError, NotApplicable, check_number
from qnbounds.solvers import DEFAULT_SOLVER, check_solver

__all__ = ["Comparison", "compare"]

_KINDS = ("exact", "bound", "estimate")
_EXACT_GAP = 1e-6
# Once the answer is known exactly, the slow methods are only a cross-check, and get this much.
_CROSS_CHECK_SECONDS, _SIMULATED_CHECK_SECONDS = 2.0, 0.5
_SIMULATION = "simulation"
# High, since an exact answer would show up every interval that misses by chance.
_CONFIDENCE = 0.999
_DISAGREEMENT = (
    "Warning: THE SIMULATION DISAGREES WITH THE PROVEN BRACKET, which it does by chance about once "
    "in 1,000 runs. Run simulate() for longer; if they still disagree, one of them has a bug."
)
_NO_TIME = "it would not fit the time limit"


def compare(
    G: Graph,
    population: Population = None,
    *,
    reference: Hashable = None,
    gap: float = DEFAULT_GAP,
    time_limit: float = DEFAULT_TIME_LIMIT,
    solver: str = DEFAULT_SOLVER,
    progress: bool = False,
) -> Comparison:
    """Run every method that applies, and flag each estimate that lies outside the proven bracket.

    The methods share ``time_limit``, and those that refine stop at ``gap``. One that does not
    apply, does not fit the time or does not converge is listed in ``skipped``, with the reason.

    >>> import qnbounds as qb
    >>> G = qb.cycle([1, qb.MAP.fit(mean=1, cv=4, decay=0.9)])
    >>> comparison = qb.compare(G, 10)
    >>> comparison["MVA"].kind, round(comparison["MVA"].outside[0], 2)
    ('estimate', 0.32)
    """
    started = time.monotonic()
    network = validate(G, population, reference)
    return compare_network(
        network, gap=gap, time_limit=time_limit, solver=solver, progress=progress, started=started
    )


def compare_network(
    network: Network,
    *,
    gap: float,
    time_limit: float,
    solver: str,
    progress: bool = False,
    started: float | None = None,
) -> Comparison:
    """Do the work of ``compare`` for a validated network."""
    started = time.monotonic() if started is None else started
    gap = check_number("gap", gap, infinite=True)
    deadline = Deadline(started + check_number("time_limit", time_limit, infinite=True))
    check_solver(solver)
    require_stable(network)
    table = _Runs(network)
    with showing_progress(table.ledger, enabled=progress):
        for name, quick in catalogue.quick_methods(network).items():
            table.run(name, quick, deadline.share(0.2))
        if why_not_product_form(network):
            table.run(LONGEST_WAIT.method, _by_longest_waits, deadline)
        elif not table.is_solved:
            refined = partial(_by_method, ProductFormMethod(), gap)
            table.run("product form (refined)", refined, deadline.share(0.8))
        table.run(
            method_name(network), _by_chain, table.slow_share(deadline, 0.6), may_be_exact=True
        )
        longest = _SIMULATED_CHECK_SECONDS if table.is_solved else math.inf
        table.run(_SIMULATION, partial(_by_simulation, longest), deadline.share(0.25))
        if not table.is_solved:
            table.run("simpler networks", partial(_by_simpler, gap, solver), deadline.share(0.25))
        # The strongest goes last, and so uses what the rest leave.
        refused = {name for name, own in FORMULATIONS.items() if own.code.why_not(network)}
        left = len(FORMULATIONS) - len(refused)
        for formulation in reversed(FORMULATIONS.values()):
            covers = formulation.name not in refused  # a refusal takes no time, so always give it
            share = table.slow_share(deadline, 1 / left) if covers else Deadline(math.inf)
            table.run(formulation.title, partial(_by_program, formulation.name, gap, solver), share)
            left -= covers
    return table.finish(time.monotonic() - started)


def _by_method(method: Method, gap: float, network: Network, deadline: Deadline) -> Bounds:
    return Bounds(Ledger(network), [method], gap=gap, time_limit=deadline.remaining)


def _by_program(name: str, gap: float, solver: str, network: Network, deadline: Deadline) -> Bounds:
    limit = deadline.remaining
    return bounds_by_program(network, formulation=name, gap=gap, solver=solver, time_limit=limit)


def _by_simpler(gap: float, solver: str, network: Network, deadline: Deadline) -> Bounds:
    if not (refiners := simpler_refiners(network, solver)):
        raise NotApplicable("the model is no line, and has no part that the rest leaves alone")
    scheduler = Scheduler(dict.fromkeys(refiners, 1), last_word=None)
    scheduler.resumed = Resumed(None, solver)
    return _by_method(scheduler, gap, network, deadline)


def _by_simulation(longest: float, network: Network, deadline: Deadline) -> Estimate:
    if reason := why_not_simulated(network):
        raise NotApplicable(reason)
    if (seconds := min(deadline.remaining - loading_seconds(), longest)) <= 0:
        raise OutOfTime
    return simulate_network(network, confidence=_CONFIDENCE, time_limit=seconds, seed=0)


def _by_longest_waits(network: Network, _: Deadline) -> Bounds:
    ledger = Ledger(network)
    record_longest_waits(ledger)
    brackets = (ledger[measure] for measure in ledger.recorded_measures())
    if all(bracket.lower_source != LONGEST_WAIT for bracket in brackets):
        raise NotApplicable("it adds nothing to the asymptotic bounds here")
    return Bounds(ledger)


def _by_chain(network: Network, deadline: Deadline) -> Bounds:
    if reason := why_no_chain(network):
        raise NotApplicable(reason)
    if predicted_seconds(network) > deadline.remaining:
        raise OutOfTime
    return _by_method(ChainMethod(), 0.0, network, deadline)


class _Runs:
    """Collects the rows, and in ``ledger`` everything that they prove."""

    def __init__(self, network: Network) -> None:
        self.ledger = Ledger(network)
        self._rows: list[Row] = []
        self._skipped: dict[str, str] = {}
        self._failures: dict[str, list[str]] = {}

    @property
    def is_solved(self) -> bool:
        return any(row.kind == "exact" for row in self._rows)

    def slow_share(self, deadline: Deadline, fraction: float) -> Deadline:
        seconds = deadline.remaining * fraction
        if self.is_solved:
            seconds = min(seconds, _CROSS_CHECK_SECONDS)
        return Deadline.after(seconds)

    def run(
        self, name: str, run: catalogue.Run, deadline: Deadline, *, may_be_exact: bool = False
    ) -> None:
        started = time.monotonic()
        try:
            if deadline.passed and self._rows:
                raise OutOfTime
            found = run(self.ledger.network, deadline)
        except NotApplicable as refusal:
            self._skipped[name] = str(refusal)
            return
        except (OutOfTime, ConvergenceError) as failure:
            self._skipped[name] = str(failure) or _NO_TIME
            self._failures.setdefault(self._skipped[name], []).append(name)
            return
        if isinstance(found, Solved):
            record_means(self.ledger, found)
        result = found.as_result(Solution) if isinstance(found, Solved) else found
        kind = result.kind
        if isinstance(result, Bounds):
            for measure in result._ledger.recorded_measures():
                self.ledger.record(measure, result._ledger[measure])
            if may_be_exact and all(result._ledger.is_tight(m, _EXACT_GAP) for m in result._asked):
                kind = "exact"
        self._rows.append(Row(name, kind, time.monotonic() - started, result, {}))

    def finish(self, seconds: float) -> Comparison:
        proven = Bounds(self.ledger)
        rows = [
            replace(row, outside=misses(row.result, proven))
            if isinstance(row.result, Estimate)
            else row
            for row in sorted(self._rows, key=lambda row: _KINDS.index(row.kind))
        ]
        notes = []
        if reason := why_not_product_form(self.ledger.network):
            notes.append(f"There is no product form: {reason}. Estimates use mean demands only.")
        for row in rows:
            if isinstance(row.result, Bounds) and row.kind == "bound":
                if self.is_solved:  # it was only a cross-check, so more time is no remedy
                    row.result._ledger.forget_time_limit()
                notes += [f"{row.method}: {note}" for note in row.result.notes]
            notes += [note for note in row.result.notes if note.startswith("Warning")]
            if row.method == _SIMULATION:
                own = () if self.is_solved and not row.outside else row.result.notes
                notes += [f"{row.method}: {note}" for note in own]
                notes += [_DISAGREEMENT] * bool(row.outside)
        notes += [
            f"{', '.join(names)} gave no result: {why}." for why, names in self._failures.items()
        ]
        return Comparison(rows, proven, self._skipped, list(dict.fromkeys(notes)), seconds)
