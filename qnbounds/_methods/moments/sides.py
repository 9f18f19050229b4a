"""Solving one moment program for the sides of a measure."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple

from qnbounds._methods.moments.recipes import VERSION, cut_by, with_stability
from qnbounds._methods.moments.stability import growth_signs, stability_costs, state_by_state
from qnbounds._support.arrays import Floats
from qnbounds._support.child import ChildDied, ChildTimedOut
from qnbounds._support.deadline import Deadline
from qnbounds._support.stoppable import run_stoppable
from qnbounds.formulations import Program
from qnbounds.formulations.moments import MomentProgram
from qnbounds.solvers import DEFAULT_SOLVER, Tuning, certify, minimize_all
from qnbounds.solvers.certificate import loose_columns, usable
from qnbounds.solvers.conic import (
    ConicAttempt,
    Run,
    StandardForm,
    Structure,
    Task,
    minimize_together,
    solve_by_clarabel,
)
from qnbounds.solvers.interface import Limits, error_scale

_FINEST = 1e-8
# What a unit of w costs in an upper side that also proves stability.
_PRICE = 2.0**-20


class Aim(NamedTuple):
    """When a solve is done, in the units of its costs.

    That is when each side is within ``precision`` times the bracket's width of its optimum, or
    the bracket is within the relative ``gap``. ``known`` bounds each minimum from below already.
    """

    precision: float = 1e-5
    gap: float = 0.0
    known: tuple[float, ...] = (-math.inf, -math.inf)

    def wanted(self, runs: Sequence[Run]) -> list[bool]:
        """Return which runs should go on. Of two, the first is for the lower side."""
        bounds = [max(run.bound, known) for run, known in zip(runs, self.known, strict=False)]
        width = -sum(bounds) if len(runs) == 2 else math.inf
        if width < self.gap * bounds[0]:
            return [False] * len(runs)
        sizes = [abs(run.bound) if math.isfinite(run.bound) else 0 for run in runs]
        return [
            run.error > max(self.precision * min(width, size), _FINEST * size, _FINEST**1.5)
            for run, size in zip(runs, sizes, strict=True)
        ]


class Side(NamedTuple):
    """A linear program with cuts, multipliers of its rows, what they prove, and how they arose."""

    program: Program
    multipliers: Floats
    certified: float
    attempt: ConicAttempt

    @property
    def shortfall(self) -> float:
        """About how far the certificate is from the optimum, relative to that."""
        optimum = self.attempt.bound + self.attempt.error
        is_finite = math.isfinite(optimum + self.certified)
        return (optimum - self.certified) / error_scale(optimum) if is_finite else math.inf


class Relaxation:
    """A built program, and what its solves share."""

    def __init__(self, built: MomentProgram, level: str, solver: str = DEFAULT_SOLVER) -> None:
        self.built, self.level, self._solver = built, level, solver
        recipe = {**built.linear.recipe, "version": VERSION, "level": level}
        self.linear = replace(built.linear, recipe=recipe)
        self._lacks_stability = bool(loose_columns(built.linear).any())

    @cached_property
    def structure(self) -> Structure:
        return Structure(StandardForm(self.built.linear, self.built.matrices))

    @property
    def is_usable(self) -> bool:
        """Whether the rows are known to hold: every count has a limit, or stability is proven."""
        return not self._lacks_stability

    def solve(self, costs: Sequence[Floats], aim: Aim, deadline: Deadline) -> list[Side]:
        """Return a side for each of the costs; none if stability is needed, and not proven."""
        attempts = []
        if self._lacks_stability and aim.gap and len(costs) == 2 and self._can_prove_by_a_side:
            attempts = self._sides_with_stability(costs, aim, deadline)
        elif self._lacks_stability:
            self._prove_stability(deadline)
        if self._lacks_stability:
            return []
        attempts = attempts or self._attempts(costs, aim, deadline)
        return [
            self._certified(each, attempt, deadline.share(1 / (len(costs) - done)))
            for done, (each, attempt) in enumerate(zip(costs, attempts, strict=False))
        ]

    def _attempts(
        self, costs: Sequence[Floats], aim: Aim, deadline: Deadline
    ) -> list[ConicAttempt]:
        tasks = [Task(self.structure, each) for each in costs]
        if self._solver == "clarabel":
            shares = (deadline.share(1 / left) for left in range(len(tasks), 0, -1))
            return [found for task in tasks if (found := _by_clarabel(task, next(shares)))]
        finish = deadline.share(0.5 if self._is_linear_solver else 1)
        return minimize_together(tasks, finish, aim.wanted)

    @property
    def _can_prove_by_a_side(self) -> bool:
        has_entropy = any(view.entropy for view in self.built.design.views)
        return self._solver in ("auto", "frontal") and not has_entropy

    @property
    def _is_linear_solver(self) -> bool:
        return self._solver not in ("auto", "frontal", "clarabel")

    def _certified(self, costs: Floats, attempt: ConicAttempt, deadline: Deadline) -> Side:
        program, multipliers = cut_by(self.linear, self.built.matrices, attempt)
        if self._is_linear_solver:
            (outcome,) = minimize_all(program, [costs], self._solver, deadline, Tuning(1e-4))
            multipliers = outcome.multipliers
        multipliers = usable(program, multipliers)
        return Side(program, multipliers, certify(program, costs, multipliers), attempt)

    def _prove_stability(self, deadline: Deadline) -> None:
        linear, matrices = state_by_state(self.built.linear, self.built.matrices)
        task = Task(Structure(StandardForm(linear, matrices)), stability_costs(linear))
        (attempt,) = minimize_together([task], deadline, _is_short_of_stability)
        self._take_stability(*cut_by(linear, matrices, attempt))

    def _sides_with_stability(
        self, costs: Sequence[Floats], aim: Aim, deadline: Deadline
    ) -> list[ConicAttempt]:
        """Solve the upper side state by state, with a small price on w, so that it proves W too.

        That saves a solve, which is nearly half of the time, and widens a gap by about a fiftieth.
        """
        linear, matrices = state_by_state(self.built.linear, self.built.matrices)
        priced = costs[1] + _PRICE * stability_costs(linear)
        tasks = (
            Task(self.structure, costs[0]),
            Task(Structure(StandardForm(linear, matrices)), priced),
        )

        def wanted(runs: Sequence[Run]) -> list[bool]:
            lower, upper = aim.wanted(runs)
            return [lower, upper or runs[1].deficit > 0.1 * _PRICE]

        lower, upper = minimize_together(tasks, deadline, wanted)
        argument, multipliers = cut_by(linear, matrices, upper)
        self._take_stability(argument, multipliers / _PRICE)
        return [lower, replace(upper, multipliers=growth_signs(linear) * upper.multipliers)]

    def _take_stability(self, argument: Program, multipliers: Floats) -> None:
        self.linear = with_stability(self.linear, argument, multipliers)
        assert self.linear.boxes is not None
        self._lacks_stability = math.isinf(self.linear.boxes.loose_total)


def _is_short_of_stability(runs: Sequence[Run]) -> list[bool]:
    """Any W will do, since later multipliers leave next to nothing to be charged at it."""
    return [run.deficit > 0.1 or not run.error < 0.9 * abs(run.bound) for run in runs]


def _by_clarabel(task: Task, deadline: Deadline) -> ConicAttempt | None:
    solve = partial(_clarabel_until, task.structure.form, task.costs, deadline)
    try:
        return run_stoppable(solve, lambda: Deadline(deadline.end + 0.2).passed)
    except (ChildTimedOut, ChildDied):
        return None


def _clarabel_until(form: StandardForm, costs: Floats, deadline: Deadline) -> ConicAttempt:
    return solve_by_clarabel(form, costs, Limits(deadline))
