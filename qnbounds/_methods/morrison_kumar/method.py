"""Bounds from the Morrison-Kumar programs: which levels to solve, and in what order."""

from collections.abc import Hashable, Iterable
from typing import Any

from qnbounds._methods.lp import narrow_by_program
from qnbounds._methods.morrison_kumar.curves import CURVE_LEVELS, solve_curves
from qnbounds._methods.morrison_kumar.programs import FORMULATION, Programs
from qnbounds._methods.morrison_kumar.tuning import LARGE_POPULATION, TOLERANCE, tuning_for
from qnbounds._model.measures import THROUGHPUT, Measure
from qnbounds._model.network import Network
from qnbounds._model.validate import Graph, Population, validate
from qnbounds._results.bounds import DEFAULT_TIME_LIMIT, Bounds
from qnbounds._results.bracket import Source
from qnbounds._results.ledger import TIME_LIMIT_NOTE, Ledger
from qnbounds._support.deadline import Deadline
from qnbounds._support.errors import NotApplicable
from qnbounds.formulations.morrison_kumar import LEVELS
from qnbounds.solvers import DEFAULT_SOLVER, check_solver

_NEGLIGIBLE_GAP = 1e-5


def why_not_morrison_kumar(network: Network) -> str | None:
    """Return why the programs do not cover a network, or None if they do."""
    try:
        Programs(network)
    except NotApplicable as refusal:
        return str(refusal)
    return None


class MorrisonKumarMethod:
    """Solves ``level``, by default the highest small one, and then higher ones if it ``climbs``."""

    def __init__(
        self, solver: str = DEFAULT_SOLVER, level: str | None = None, climbs: bool = True
    ) -> None:
        self._solver, self._level, self._climbs = solver, level, climbs
        self._finished: set[tuple[Measure, str]] = set()
        self._programs: Programs | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_programs": None}

    def narrow(self, ledger: Ledger, measure: Measure, gap: float, deadline: Deadline) -> None:
        if ledger.follows_from_throughput(measure):
            measure = THROUGHPUT
        if ledger.is_tight(measure, gap):
            return
        if self._programs is None or self._programs.network is not ledger.network:
            self._programs = Programs(ledger.network)
        programs = self._programs
        first = programs.choose(self._level)
        if programs.predicted_seconds(first) > deadline.remaining / 10:
            self._solve(programs, ledger, measure, LEVELS[0], deadline)
        reliable = self._solve(programs, ledger, measure, first, deadline)
        if not reliable and not ledger.is_tight(measure, max(gap, _NEGLIGIBLE_GAP)):
            self._make_up(programs, ledger, measure, first, deadline)
        climbs = self._climbs and not ledger.is_tight(measure, gap)
        for level in _higher_levels(programs, first) if climbs else ():
            if ledger.is_tight(measure, gap):
                return
            if (measure, level) not in self._finished:
                if programs.predicted_seconds(level) > deadline.remaining:
                    ledger.note(TIME_LIMIT_NOTE)
                    return
                self._solve(programs, ledger, measure, level, deadline)

    def _solve(
        self, programs: Programs, ledger: Ledger, measure: Measure, level: str, deadline: Deadline
    ) -> bool:
        """Solve one level, and return whether that gave all that lower levels could."""
        if (measure, level) in self._finished:
            return True
        if programs.predicted_build_seconds(level) > deadline.remaining or deadline.passed:
            ledger.note(TIME_LIMIT_NOTE)
            return False
        program = programs.program(level, [measure])
        outcomes = narrow_by_program(
            ledger,
            measure,
            program,
            Source(FORMULATION, level),
            solver=self._solver,
            deadline=deadline,
            tuning=tuning_for(program, ledger.network.population),
        ).values()
        if not any(outcome.timed_out for outcome in outcomes):
            self._finished.add((measure, level))
        accurate = all(outcome.loss <= TOLERANCE for outcome in outcomes)
        return accurate and ledger.network.population <= LARGE_POPULATION

    def _make_up(
        self, programs: Programs, ledger: Ledger, measure: Measure, level: str, deadline: Deadline
    ) -> None:
        """Win back, from smaller programs and the curves, what an inaccurate solve lost."""
        noted = len(ledger.notes)
        for lower in reversed(LEVELS[: LEVELS.index(level)]):
            smaller = programs.size(lower).columns <= programs.size(level).columns
            if smaller and self._solve(programs, ledger, measure, lower, deadline):
                break
        del ledger.notes[noted:]  # these solves are extras, so the caller lost nothing by them
        if measure == THROUGHPUT and ledger.network.population > LARGE_POPULATION:
            cheap = programs.choose(None, CURVE_LEVELS)
            curves = solve_curves(programs, min(level, cheap, key=LEVELS.index), deadline)
            ledger.record(measure, curves.at(ledger.network.population))


def _higher_levels(programs: Programs, level: str) -> list[str]:
    """Return the levels above one that fit, without those larger than a still higher one."""
    higher = [name for name in LEVELS[LEVELS.index(level) + 1 :] if programs.fits(name)]
    columns = [programs.size(name).columns for name in higher]
    return [name for k, name in enumerate(higher) if columns[k] == min(columns[k:])]


def morrison_kumar_bounds(
    G: Graph,
    population: Population = None,
    *,
    reference: Hashable = None,
    level: str | None = None,
    gap: float | None = None,
    solver: str = DEFAULT_SOLVER,
    time_limit: float = DEFAULT_TIME_LIMIT,
    measures: Iterable[object] | None = None,
    progress: bool = False,
) -> Bounds:
    """Bound one closed chain of single servers by the Morrison-Kumar programs alone.

    A priority station is bounded under its own order. For any other shared station the bracket
    holds under every policy that does not idle. Other models raise ``NotApplicable``.

    ``level`` is ``"quadratic"``, ``"pairs"``, ``"regions"``, ``"faces1"`` or ``"faces"``, each
    at least as tight as the one before. The default is the highest with at most 4,000 columns;
    with a ``gap`` and no ``level``, higher ones follow until the gap or the time limit is reached.

    >>> import qnbounds as qb
    >>> line = qb.reentrant_line("ABBA", [0.1, 0.6, 0.1, 0.6], policy=["b4", "b1", "b2", "b3"])
    >>> throughput = qb.morrison_kumar_bounds(line, 20).throughput
    >>> round(throughput.lower, 4), round(throughput.upper, 4)
    (0.8188, 0.8264)
    """
    network = validate(G, population, reference)
    climbs = level is None and gap is not None
    method = MorrisonKumarMethod(check_solver(solver), Programs(network).choose(level), climbs)
    return Bounds(
        Ledger(network),
        [method],
        gap=gap,
        time_limit=time_limit,
        measures=measures,
        progress=progress,
    )
