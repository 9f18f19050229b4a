"""LR as a method of narrowing brackets."""

from qnbounds._bracket import Source
from qnbounds._deadline import Deadline
from qnbounds._errors import TooLarge
from qnbounds._ledger import TIME_LIMIT_NOTE, Ledger
from qnbounds._lp import narrow_by_program
from qnbounds._lr.designs import coarse_knots, standard_plan, starting_knots
from qnbounds._lr.problem import Problem
from qnbounds._lr.programs import Design, build_program
from qnbounds._measures import Measure
from qnbounds.formulations.lr import LEVELS


class LinearReductionMethod:
    def __init__(self, solver: str, level: str | None = None, grid: str | None = None) -> None:
        self._solver, self._level, self._grid = solver, level, grid

    def narrow(self, ledger: Ledger, measure: Measure, gap: float, deadline: Deadline) -> None:
        if not ledger.network.population or ledger.is_tight(measure, gap):
            return
        problem = Problem(ledger.network)
        if not problem.covers(measure):
            return
        knots = None if self._grid == "full" else coarse_knots(problem, [measure])
        steps = [(level, knots) for level in ([self._level] if self._level else LEVELS[1:])]
        if not self._grid:
            steps.insert(0, (self._level or "pairwise", starting_knots(problem, [measure])))
        for level, knots in steps:
            if ledger.is_tight(measure, gap):
                return
            if deadline.passed:
                ledger.note(TIME_LIMIT_NOTE)
                return
            try:
                program, _ = build_program(problem, Design(standard_plan(problem, level), knots))
            except TooLarge:
                if self._level and self._grid:
                    raise
                return
            narrow_by_program(
                ledger,
                measure,
                program,
                Source("LR", level),
                solver=self._solver,
                deadline=deadline,
            )
