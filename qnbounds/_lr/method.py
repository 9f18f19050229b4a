"""LR as a method of narrowing brackets: one given program, or ever stronger ones."""

import time
from collections.abc import Sequence

from qnbounds._bracket import Source
from qnbounds._deadline import Deadline
from qnbounds._errors import TooLarge
from qnbounds._ledger import TIME_LIMIT_NOTE, Ledger
from qnbounds._lp import narrow_by_program
from qnbounds._lr.knots import coarse_knots, promising_knots
from qnbounds._lr.plans import standard_plan
from qnbounds._lr.problem import Problem
from qnbounds._lr.programs import Design, build_program, check_size
from qnbounds._lr.search import Search, Step, can_build
from qnbounds._measures import Measure
from qnbounds.formulations import SENSES, Program
from qnbounds.solvers import Outcome, Tuning

# A side rests for some steps when it moved by less than this share of the other side's move.
_SETTLED, _RESTS = 0.05, 2
_TOLERANCES = 2e-6, 2e-3
# The pace of a slow machine, for use before any solve has been timed.
_SLOW_SECONDS_PER_COST = 2e-9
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
        self._rests = dict.fromkeys(SENSES, 0)

    def run(self, search: Search) -> None:
        ledger, measure = self._ledger, self._measure
        while not ledger.is_tight(measure, self._gap):
            step = search.next_step(self._deadline)
            if step is None:
                if search.lacks_time:
                    ledger.note(TIME_LIMIT_NOTE)
                return
            before, started = ledger[measure], time.monotonic()
            outcomes = self._solve_first(step) if search.is_new else self._solve_loose(step)
            if self._deadline.passed and any(outcome.timed_out for outcome in outcomes):
                return
            after = ledger[measure]
            moves = {"min": after.lower - before.lower, "max": before.upper - after.upper}
            points = [outcome.point for outcome in outcomes if outcome.point is not None]
            search.learn(
                step,
                gain=sum(moves.values()) / (before.upper - before.lower),
                seconds=time.monotonic() - started,
                promising=promising_knots(step.marginals, points) if points else (),
            )
            for sense, move in moves.items():
                is_settled = step.direction != "start" and move < _SETTLED * max(moves.values())
                self._rests[sense] = (
                    self._rests[sense] - 1 if self._rests[sense] else (_RESTS * is_settled)
                )

    def _solve_first(self, step: Step) -> list[Outcome]:
        """The asymptotic upper bound on throughput is often good, so try the lower side alone."""
        if self._measure.kind != "throughput" or self._is_late(step):
            return self._solve(step.program, SENSES)
        outcomes = self._solve(step.program, ["min"])
        if not self._ledger.is_tight(self._measure, self._gap):
            outcomes += self._solve(step.program, ["max"])
        return outcomes

    def _is_late(self, step: Step) -> bool:
        return step.cost * _SLOW_SECONDS_PER_COST > self._deadline.remaining / 2

    def _solve_loose(self, step: Step) -> list[Outcome]:
        """A new plan can move either side, but knots go to a side that still moves."""
        if step.direction != "knots":
            self._rests = dict.fromkeys(SENSES, 0)
        return self._solve(step.program, [s for s in SENSES if not self._rests[s]] or SENSES)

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


def _source(program: Program) -> Source:
    return Source("LR", program.recipe["level"])
