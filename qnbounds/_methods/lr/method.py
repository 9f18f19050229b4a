"""The steps of LR: one given program, or ever stronger ones."""

import time
from collections.abc import Sequence
from functools import partial

from qnbounds._methods.lp import narrow_by_program
from qnbounds._methods.lr.designs import Designs, build_seconds
from qnbounds._methods.lr.knots import promising_knots
from qnbounds._methods.lr.plans import standard_design
from qnbounds._methods.lr.problem import Problem
from qnbounds._methods.lr.programs import Design, build_program, check_size
from qnbounds._methods.lr.search import Search
from qnbounds._methods.steps import Offer, Refiner, Request
from qnbounds._model.measures import Measure
from qnbounds._model.network import Network
from qnbounds._results.bounds import DEFAULT_GAP
from qnbounds._results.bracket import Bracket, Source
from qnbounds._results.ledger import ROUNDING_GAP, Ledger
from qnbounds._support.deadline import Deadline
from qnbounds.formulations import SENSES, Program
from qnbounds.solvers import Outcome, Tuning

# A side is the loose one if a step gained this much there, and under this share on the other.
_LARGE_GAIN, _SETTLED = 0.15, 0.05
_TOLERANCES = 2e-6, 2e-3
_FIRST_GAIN = 0.9
# Up to this size a named level is solved on the full grid, unless a gap is asked for.
_QUICK_COLUMNS = 30_000


class LinearReduction(Refiner):
    """Refines whichever of the level and the grid is not given.

    Raises ``TooLarge`` if even the first program is.
    """

    name = "LR"

    def __init__(self, network: Network, request: Request) -> None:
        self._solver, self._level, self._grid, gap = request
        self._problem = problem = Problem(network) if network.population else None
        self._climbs: dict[Measure, _Climb] = {}
        self._gaps: dict[Measure, float] = {}
        self._finished: set[Measure] = set()
        if problem and self._level and not self._grid and gap is None:
            full = standard_design(problem, self._level, "full", ())
            self._grid = "full" if full.size(problem).effort <= _QUICK_COLUMNS else None
        self.default_gap = None if self._level and self._grid else DEFAULT_GAP
        if problem and self._level and self._grid:
            check_size(problem, standard_design(problem, self._level, self._grid, ()))
        elif problem:
            self._designs = Designs(problem, self._level, self._grid)

    def offer(
        self, ledger: Ledger, measure: Measure, gap: float, deadline: Deadline
    ) -> Offer | None:
        problem = self._problem
        if not problem or not problem.covers(measure) or measure in self._finished:
            return None
        if self._level and self._grid:
            design = standard_design(problem, self._level, self._grid, [measure])
            run = partial(self._solve_once, problem, design, ledger, measure)
            return Offer(build_seconds(check_size(problem, design)), run)
        self._gaps[measure] = gap
        self._designs.is_shared = len(self._gaps) > 1
        if measure not in self._climbs:
            name = f"LR on {problem.unlike_stations} unlike stations"
            run = partial(self._start, ledger, measure, gap)
            return Offer(self._designs.first_seconds, run, _FIRST_GAIN, name)
        climb = self._climbs[measure]
        if climb.is_over:
            return None
        run, search = partial(self._step, ledger, climb, gap), climb.search
        factor = _needed_factor(ledger, measure, gap)
        if leader := self._leader(search, factor, deadline):
            return Offer(search.seconds_to_follow(leader, factor), run, _FIRST_GAIN)
        return Offer(search.forecast(deadline), run, search.gain)

    def _start(self, ledger: Ledger, measure: Measure, gap: float, deadline: Deadline) -> None:
        self._climbs[measure] = _Climb(Search(self._designs, measure), self._solver)
        self._climbs[measure].step(ledger, gap, deadline)

    def _leader(self, search: Search, factor: float, deadline: Deadline) -> Search | None:
        """Return the search furthest ahead that one can follow in time, to narrow by a factor."""
        ahead = filter(search.is_behind, (climb.search for climb in self._climbs.values()))
        near = [s for s in ahead if search.seconds_to_follow(s, factor) < deadline.remaining]
        return max(near, key=lambda other: other.steps, default=None)

    def _step(self, ledger: Ledger, climb: "_Climb", gap: float, deadline: Deadline) -> None:
        """While other measures wait, one goes on alone as far as all can follow in time.

        They then skip the programs in between.
        """
        search = climb.search
        factor = _needed_factor(ledger, search.measure, gap)
        if leader := self._leader(search, factor, deadline):
            search.follow(leader, factor)
        waiting = sum(
            measure.kind == search.measure.kind and ledger[measure].gap > wanted
            for measure, wanted in self._gaps.items()
        )
        climb.step(ledger, gap, deadline)
        while waiting > 1 and waiting * search.forecast(deadline) < deadline.remaining:
            if climb.is_over or ledger.timed_out or ledger.is_tight(search.measure, gap):
                return
            climb.step(ledger, gap, deadline)
            if search.lacks_time:
                return

    def _solve_once(
        self, problem: Problem, design: Design, ledger: Ledger, measure: Measure, deadline: Deadline
    ) -> None:
        program, _ = build_program(problem, design)
        narrow_by_program(
            ledger, measure, program, _source(program), solver=self._solver, deadline=deadline
        )
        if not ledger.timed_out:
            self._finished.add(measure)


class _Climb:
    """Solves the steps of a search, on the sides that are worth it."""

    def __init__(self, search: Search, solver: str) -> None:
        self.search, self._solver = search, solver
        self._loose: Sequence[str] = SENSES
        self._skipped: list[str] = []
        self.is_over = False

    def step(self, ledger: Ledger, gap: float, deadline: Deadline) -> None:
        search, measure = self.search, self.search.measure
        solve = partial(self._solve, ledger, gap, deadline)
        step = search.next_step(deadline)
        if step is None:
            if not search.lacks_time and self._skipped:
                solve(search.last_program(), self._skipped)
            self.is_over = not (search.lacks_time or ledger.timed_out)
            return
        before, started = ledger[measure], time.monotonic()
        # A new plan can move either side, but knots go to the side that is loose.
        senses = self._loose if step.direction == "knots" else SENSES
        if search.is_new and measure.kind == "throughput":
            # The asymptotic upper bound is often good, so the lower side is tried alone.
            outcomes = solve(step.program, ["min"])
            outcomes += [] if ledger.is_tight(measure, gap) else solve(step.program, ["max"])
        else:
            outcomes = solve(step.program, senses)
        points = [outcome.point for outcome in outcomes if outcome.point is not None]
        # A step that was cut short is taken again by a later call.
        if ledger.timed_out:
            return
        search.note(step, ledger[measure].gap, time.monotonic() - started)
        # Most calls end with the first, and need not pay for what only a next step would use.
        if ledger.is_tight(measure, gap) and (search.is_new or len(points) < len(outcomes)):
            return
        self._skipped = [sense for sense in SENSES if sense not in senses]
        gains = _gains(before, ledger[measure])
        promising = promising_knots(step.marginals, points) if points else ()
        search.learn(step, sum(gains.values()), promising)
        self._loose = SENSES if step.direction == "start" or self._skipped else _loose_sides(gains)

    def _solve(
        self,
        ledger: Ledger,
        gap: float,
        deadline: Deadline,
        program: Program,
        senses: Sequence[str],
    ) -> list[Outcome]:
        # Digits far below the gap that is left would be wasted.
        tolerance = 0.01 * ledger[self.search.measure].gap
        outcomes = narrow_by_program(
            ledger,
            self.search.measure,
            program,
            _source(program),
            solver=self._solver,
            deadline=deadline,
            senses=senses,
            tuning=Tuning(min(max(tolerance, _TOLERANCES[0]), _TOLERANCES[1])),
            gap=gap,
        )
        return list(outcomes.values())


def _needed_factor(ledger: Ledger, measure: Measure, gap: float) -> float:
    """Return how many times too wide a measure still is."""
    return ledger[measure].gap / max(gap, ROUNDING_GAP)


def _gains(before: Bracket, after: Bracket) -> dict[str, float]:
    """Return the share of the width that each side has removed."""
    width = before.upper - before.lower
    return {
        "min": (after.lower - before.lower) / width,
        "max": (before.upper - after.upper) / width,
    }


def _loose_sides(gains: dict[str, float]) -> Sequence[str]:
    most = max(gains.values())
    return [s for s in SENSES if most < _LARGE_GAIN or gains[s] >= _SETTLED * most]


def _source(program: Program) -> Source:
    return Source("LR", program.recipe["level"])
