"""LR as a method of narrowing brackets: one given program, or ever stronger ones."""

import time
from collections.abc import Sequence

from qnbounds._methods.lp import narrow_by_program
from qnbounds._methods.lr.knots import coarse_knots, promising_knots
from qnbounds._methods.lr.plans import standard_plan
from qnbounds._methods.lr.problem import Problem
from qnbounds._methods.lr.programs import Design, build_program, check_size
from qnbounds._methods.lr.search import Search, Step, can_build
from qnbounds._model.measures import Measure
from qnbounds._results.bracket import Bracket, Source
from qnbounds._results.ledger import TIME_LIMIT_NOTE, Ledger
from qnbounds._support.deadline import Deadline
from qnbounds._support.errors import TooLarge
from qnbounds.formulations import SENSES, Program
from qnbounds.solvers import Outcome, Tuning

# A side is the loose one if a step gained this much there, and under this share on the other.
_LARGE_GAIN, _SETTLED = 0.15, 0.05
_TOLERANCES = 2e-6, 2e-3
EXHAUSTED_NOTE = "More time would not help: no stronger program is left within the size limits."


class LinearReductionMethod:
    """Refines whichever of ``level`` and ``grid`` is not given. A second call goes on from there.

    When LR runs ``alone``, a first program that is too large raises instead of leaving a note.
    """

    def __init__(
        self,
        solver: str,
        level: str | None = None,
        grid: str | None = None,
        *,
        alone: bool = False,
    ) -> None:
        self._solver, self._level, self._grid, self._alone = solver, level, grid, alone
        self._searches: dict[Measure, Search] = {}

    def narrow(self, ledger: Ledger, measure: Measure, gap: float, deadline: Deadline) -> None:
        if not ledger.network.population or ledger.is_tight(measure, gap):
            return
        try:
            problem = Problem(ledger.network)
            if not problem.covers(measure):
                return
            if self._level and self._grid:
                self._solve_once(problem, self._level, ledger, measure, deadline)
                return
            if measure not in self._searches:
                self._searches[measure] = Search(problem, measure, self._level, self._grid)
            _Refinement(ledger, measure, gap, self._solver, deadline).run(self._searches[measure])
            if self._alone and not (ledger.timed_out or ledger.is_tight(measure, gap)):
                ledger.note(EXHAUSTED_NOTE)
        except TooLarge as error:
            if self._alone:
                raise
            ledger.note(f"LR was left out: {error}.")

    def _solve_once(
        self, problem: Problem, level: str, ledger: Ledger, measure: Measure, deadline: Deadline
    ) -> None:
        knots = None if self._grid == "full" else coarse_knots(problem, [measure])
        design = Design(standard_plan(problem, level), knots)
        if not can_build(check_size(problem, design), deadline):
            ledger.note(TIME_LIMIT_NOTE)
            return
        program, _ = build_program(problem, design)
        narrow_by_program(
            ledger, measure, program, _source(program), solver=self._solver, deadline=deadline
        )


class _Refinement:
    """Solves the steps of a search until the gap is reached, time is up or no step is left."""

    def __init__(
        self, ledger: Ledger, measure: Measure, gap: float, solver: str, deadline: Deadline
    ) -> None:
        self._ledger, self._measure, self._gap = ledger, measure, gap
        self._solver, self._deadline = solver, deadline
        self._loose: Sequence[str] = SENSES

    def run(self, search: Search) -> None:
        skipped: tuple[Program, list[str]] | None = None
        while not self._is_done():
            step = search.next_step(self._deadline)
            if step is None:
                if skipped and skipped[1] and not search.lacks_time:
                    self._solve(*skipped)
                break
            before, started = self._ledger[self._measure], time.monotonic()
            # A new plan can move either side, but knots go to the side that is loose.
            senses = self._loose if step.direction == "knots" else SENSES
            outcomes = (
                self._solve_first(step) if search.is_new else self._solve(step.program, senses)
            )
            was_enough = self._is_done() and any(outcome.point is None for outcome in outcomes)
            if was_enough or any(outcome.timed_out for outcome in outcomes):
                return  # the step was cut short, so a later call takes it again
            skipped = step.program, [sense for sense in SENSES if sense not in senses]
            gains = _gains(before, self._ledger[self._measure])
            points = [outcome.point for outcome in outcomes if outcome.point is not None]
            search.learn(
                step,
                gain=sum(gains.values()),
                seconds=time.monotonic() - started,
                promising=promising_knots(step.marginals, points) if points else (),
            )
            self._loose = SENSES if step.direction == "start" or skipped[1] else _loose_sides(gains)
        if search.lacks_time and not self._is_done():
            self._ledger.note(TIME_LIMIT_NOTE)

    def _is_done(self) -> bool:
        return self._ledger.is_tight(self._measure, self._gap)

    def _solve_first(self, step: Step) -> list[Outcome]:
        """The asymptotic upper bound on throughput is often good, so try the lower side alone."""
        if self._measure.kind != "throughput":
            return self._solve(step.program, SENSES)
        outcomes = self._solve(step.program, ["min"])
        if not self._is_done():
            outcomes += self._solve(step.program, ["max"])
        return outcomes

    def _solve(self, program: Program, senses: Sequence[str]) -> list[Outcome]:
        # Digits far below the gap that is left would be wasted.
        tolerance = 0.01 * self._ledger[self._measure].gap
        outcomes = narrow_by_program(
            self._ledger,
            self._measure,
            program,
            _source(program),
            solver=self._solver,
            deadline=self._deadline,
            senses=senses,
            tuning=Tuning(min(max(tolerance, _TOLERANCES[0]), _TOLERANCES[1])),
            gap=self._gap,
        )
        return list(outcomes.values())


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
