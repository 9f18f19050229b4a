"""Morrison-Kumar as the registry sees it: which levels to solve, and in what order."""

import time
from collections.abc import Hashable, Iterable, Sequence
from functools import partial

from qnbounds._methods.lp import narrow_by_program
from qnbounds._methods.morrison_kumar.buffers import why_not
from qnbounds._methods.morrison_kumar.curves import CURVE_LEVELS, solve_curves
from qnbounds._methods.morrison_kumar.programs import FORMULATION, Programs, program_from_recipe
from qnbounds._methods.morrison_kumar.tuning import LARGE_POPULATION, TOLERANCE, tuning_for
from qnbounds._methods.programs import bounds_by_program, program_for
from qnbounds._methods.steps import Offer, Refiner, Request
from qnbounds._model.measures import THROUGHPUT, Measure
from qnbounds._model.network import Network
from qnbounds._model.validate import Graph, Population, validate
from qnbounds._results.bounds import DEFAULT_TIME_LIMIT, Bounds
from qnbounds._results.bracket import Source
from qnbounds._results.ledger import Ledger
from qnbounds._support.deadline import Deadline
from qnbounds.formulations import Program
from qnbounds.formulations.morrison_kumar import LEVELS
from qnbounds.solvers import DEFAULT_SOLVER

__all__ = ["program", "program_from_recipe", "refiner", "why_not"]

_NEGLIGIBLE_GAP = 1e-5
_USUAL_OVER_LEAST = 4
# Where no station is shared, these programs seldom add to the others.
_GAIN, _UNSHARED_GAIN = 0.5, 0.03


def program(
    network: Network, level: str | None, grid: str | None, measures: Sequence[Measure]
) -> Program:
    programs = Programs(network)
    return programs.program(programs.choose(level), measures)


class MorrisonKumar(Refiner):
    """Solves the given level. Else it solves the highest small one, and with a gap higher ones."""

    name = "Morrison-Kumar"

    def __init__(self, network: Network, request: Request) -> None:
        self._programs, self._solver = Programs(network), request.solver
        self._first = self._programs.choose(request.level)
        self._climbs = request.level is None and request.gap is not None
        self._gain = _GAIN if len(network.stations) < len(network.nodes) else _UNSHARED_GAIN
        self._finished: set[tuple[Measure, str]] = set()

    def offer(
        self, ledger: Ledger, measure: Measure, gap: float, deadline: Deadline
    ) -> Offer | None:
        programs, levels = self._programs, [self._first]
        if (measure, self._first) in self._finished:
            levels = _higher_levels(programs, self._first) if self._climbs else []
        elif programs.predicted_seconds(self._first) > deadline.remaining / 10:
            levels.insert(0, LEVELS[0])  # what remains if the time runs out
        for level in levels:
            if (measure, level) not in self._finished:
                run = partial(self._step, ledger, measure, gap, level)
                # It competes by its usual time, but is turned down only by its least.
                least = programs.predicted_seconds(level)
                seconds = max(least, min(_USUAL_OVER_LEAST * least, deadline.remaining / 2))
                return Offer(seconds, run, self._gain, f"{self.name} ({level})")
        return None

    def _step(
        self, ledger: Ledger, measure: Measure, gap: float, level: str, deadline: Deadline
    ) -> None:
        """Solve a level, and win back from smaller ones and the curves what inaccuracy lost."""
        programs, jobs = self._programs, ledger.network.population
        if self._solve(ledger, measure, level, deadline) or level != self._first:
            return
        if ledger.timed_out or ledger.is_tight(measure, max(gap, _NEGLIGIBLE_GAP)):
            return
        noted = len(ledger.notes)
        for lower in reversed(LEVELS[: LEVELS.index(level)]):
            is_small = programs.size(lower).columns <= programs.size(level).columns
            fits = is_small and programs.predicted_seconds(lower) < deadline.remaining
            if fits and self._solve(ledger, measure, lower, deadline):
                break
        del ledger.notes[noted:]  # these solves are extras, so the caller lost nothing by them
        if measure == THROUGHPUT and jobs > LARGE_POPULATION:
            cheap = min(level, programs.choose(None, CURVE_LEVELS), key=LEVELS.index)
            ledger.record(measure, solve_curves(programs, cheap, deadline).at(jobs))

    def _solve(self, ledger: Ledger, measure: Measure, level: str, deadline: Deadline) -> bool:
        """Solve one level, and return whether that gave all that lower levels could."""
        built, jobs = self._programs.program(level, [measure]), ledger.network.population
        outcomes = narrow_by_program(
            ledger,
            measure,
            built,
            Source(FORMULATION, level),
            solver=self._solver,
            deadline=deadline,
            tuning=tuning_for(built, jobs),
        ).values()
        if not any(outcome.timed_out for outcome in outcomes):
            self._finished.add((measure, level))
        return all(outcome.loss <= TOLERANCE for outcome in outcomes) and jobs <= LARGE_POPULATION


refiner = MorrisonKumar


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
    started = time.monotonic()
    return bounds_by_program(
        validate(G, population, reference),
        formulation=FORMULATION,
        level=level,
        solver=solver,
        gap=gap,
        time_limit=time_limit,
        measures=measures,
        progress=progress,
        started=started,
    )


def morrison_kumar_program(
    G: Graph,
    population: Population = None,
    *,
    reference: Hashable = None,
    level: str | None = None,
    measures: Iterable[object] | None = None,
) -> Program:
    """Return the linear program behind ``morrison_kumar_bounds``, to inspect or export.

    Throughput, utilizations and queue lengths can always be its objective. A tail needs
    variables of its own, so name it in ``measures``.

    >>> import qnbounds as qb
    >>> line = qb.reentrant_line("ABBA", [0.1, 0.6, 0.1, 0.6], policy="lbfs")
    >>> qb.morrison_kumar_program(line, 20, level="quadratic").columns
    22
    """
    network = validate(G, population, reference)
    return program_for(network, formulation=FORMULATION, level=level, measures=measures)
