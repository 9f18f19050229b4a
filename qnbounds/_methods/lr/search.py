"""Choosing the next program, from what the earlier ones cost and gained.

A design can grow in three directions: more knots, more tracked phases, and more of the level
``triple``. Each has an expected gain, the share of the bracket's width that a step removes. The
search takes the step with the most gain for its cost, among those that fit in the time left.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain

from qnbounds._methods.lr.knots import Knot, Knots, starting_knots, with_knots
from qnbounds._methods.lr.plans import content_steps, tracking_steps
from qnbounds._methods.lr.problem import Problem
from qnbounds._methods.lr.programs import Design, build_program, check_size, is_within_limits
from qnbounds._model.measures import Measure
from qnbounds._support.deadline import Deadline
from qnbounds.formulations import Program
from qnbounds.formulations.lr import Marginals, Plan, Size
from qnbounds.solvers import folded_iteration_cost

_FIRST_GAINS = {"knots": 0.4, "tracking": 0.25, "content": 0.5}
# The share of a step's gain that the next step in its direction is expected to have.
_FADING = 0.5
_SPLIT_SHARE = 0.7
# More knots are given up after this many steps in a row that gain less than this.
_IDLE_STEPS, _IDLE_GAIN = 4, 0.003
# Building cannot be interrupted, so it starts only if it will end in time on a slow machine.
_BUILD_SECONDS_PER_EFFORT = 8e-6
_OVERRUN_SECONDS = 0.4
# A solve that gets most of the time it needs has most of its bound.
_OPTIMISM = 1.15


@dataclass(frozen=True)
class Position:
    """The knots, and how many steps have been taken in the other two directions."""

    knots: Knots | None
    tracking: int = 0
    content: int = 0


@dataclass(frozen=True, eq=False)
class Step:
    """A program that could be solved next."""

    direction: str
    position: Position
    program: Program
    marginals: Marginals
    measure: Measure

    @cached_property
    def cost(self) -> float:
        return folded_iteration_cost(self.program, self.program.objective(self.measure).weights)


def can_build(size: Size, deadline: Deadline) -> bool:
    """Whether a program of this size can be built without overrunning the deadline."""
    seconds = size.effort * _BUILD_SECONDS_PER_EFFORT
    return not deadline.passed and seconds <= deadline.remaining + _OVERRUN_SECONDS


class Search:
    """The state of refinement for one measure. It holds no program, so it is small."""

    def __init__(
        self, problem: Problem, measure: Measure, level: str | None, grid: str | None
    ) -> None:
        self._problem, self._measure, self._level = problem, measure, level
        self._start = Position(None if grid == "full" else starting_knots(problem, [measure]))
        self._solved: list[Position] = []
        self._gains = dict(_FIRST_GAINS)
        self._promising: Sequence[Sequence[Knot]] = ()
        self._idle_steps = 0
        self._cost_per_column = self._seconds_per_cost = 0.0
        self.lacks_time = False

    @property
    def is_new(self) -> bool:
        return not self._solved

    def next_step(self, deadline: Deadline) -> Step | None:
        """Return the best step, or None if none is left or, with ``lacks_time``, none fits."""
        self.lacks_time = False
        if self.is_new:
            return self._build("start", self._start, deadline)
        best: Step | None = None
        options = [(way, list(self._positions(way))) for way in self._gains]
        # The cost per column only grows, so most options lose before they are built.
        hopes = {way: self._hope(way, found[0]) for way, found in options if found}
        for way, found in sorted(options, key=lambda option: -hopes.get(option[0], 0)):
            if found and (best is None or hopes[way] > self._merit(best)):
                step = self._first_that_fits(way, found, deadline)
                if step and (best is None or self._merit(step) > self._merit(best)):
                    best = step
        return best

    def learn(
        self, step: Step, gain: float, seconds: float, promising: Sequence[Sequence[Knot]]
    ) -> None:
        """Take in what a step gained and how long it took, and where its solutions want knots."""
        self._solved.append(step.position)
        self._promising = promising
        self._seconds_per_cost = seconds / step.cost
        self._cost_per_column = step.cost / step.program.columns
        if step.direction == "knots":
            self._idle_steps = self._idle_steps + 1 if gain < _IDLE_GAIN else 0
        elif step.direction != "start":  # a stronger plan has more use for knots
            self._gains["knots"] = max(self._gains["knots"], gain * _FADING)
            self._idle_steps = 0
        if step.direction in self._gains:
            self._gains[step.direction] = max(gain * _FADING, self._gains[step.direction] / 8)

    @cached_property
    def _trackings(self) -> list[tuple[tuple[int, ...], ...]]:
        if self._level in ("basic", "pairwise"):
            return [((),) * self._problem.model.stations]
        steps = tracking_steps(self._problem)
        return steps[-1:] if self._problem.model.stations <= 2 else steps

    @cached_property
    def _contents(self) -> list[tuple[tuple[int, ...], bool]]:
        if self._level == "triple":
            return content_steps(self._problem)
        if self._level or self._problem.model.stations <= 2:  # two stations need only ``joint``
            return [((), False)]
        return [((), False), *content_steps(self._problem)]

    def _design(self, position: Position) -> Design:
        tracked, (focus, lean) = (
            self._trackings[position.tracking],
            self._contents[position.content],
        )
        is_joint = any(tracked) or self._problem.model.stations <= 2
        level = self._level or ("triple" if focus else "joint" if is_joint else "pairwise")
        return Design(Plan(level, tracked, focus, lean), position.knots)

    def _positions(self, direction: str) -> Iterator[Position]:
        """Yield the next position in a direction, and then cheaper ones to fall back on."""
        last = self._solved[-1]
        if direction == "knots":
            count = math.ceil(_SPLIT_SHARE * len(self._promising))
            if last.knots and count and self._idle_steps < _IDLE_STEPS:
                for fewer in dict.fromkeys((count, math.ceil(count / 3))):
                    added = chain.from_iterable(self._promising[:fewer])
                    yield replace(last, knots=with_knots(last.knots, added))
            return
        tracking = last.tracking + (direction == "tracking")
        content = last.content + (direction == "content")
        if tracking < len(self._trackings) and content < len(self._contents):
            for knots in list(dict.fromkeys(old.knots for old in reversed(self._solved)))[:3]:
                yield Position(knots, tracking, content)

    def _least_cost(self, position: Position) -> float:
        return self._design(position).size(self._problem).columns * self._cost_per_column / 2

    def _hope(self, direction: str, position: Position) -> float:
        return self._gains[direction] / self._least_cost(position)

    def _merit(self, step: Step) -> float:
        loses_knots = step.direction != "knots" and step.position.knots != self._solved[-1].knots
        return self._gains[step.direction] / step.cost / (4 if loses_knots else 1)

    def _first_that_fits(
        self, direction: str, positions: list[Position], deadline: Deadline
    ) -> Step | None:
        for position in positions:
            if self._fits(self._least_cost(position), deadline):
                step = self._build(direction, position, deadline)
                if step and math.isfinite(step.cost) and self._fits(step.cost, deadline):
                    return step
        return None

    def _fits(self, cost: float, deadline: Deadline) -> bool:
        fits = cost * self._seconds_per_cost <= _OPTIMISM * deadline.remaining
        self.lacks_time |= not fits
        return fits

    def _build(self, direction: str, position: Position, deadline: Deadline) -> Step | None:
        design = self._design(position)
        size = check_size(self._problem, design) if self.is_new else design.size(self._problem)
        if not is_within_limits(size):
            return None
        if not can_build(size, deadline):
            self.lacks_time = True
            return None
        return Step(direction, position, *build_program(self._problem, design), self._measure)
