"""Choosing the next program, from what the earlier ones cost and gained.

A design can grow in four directions: more knots, tracked phases or pairs, and more of the level
``triple``. Each has an expected gain, the share of the bracket's width that a step removes. The
search takes the step with the most gain for its cost, among those that fit in the time left.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from operator import le
from typing import NamedTuple

from qnbounds._methods.lr.designs import Designs, Position, build_seconds
from qnbounds._methods.lr.knots import Knot, with_knots
from qnbounds._methods.lr.programs import is_within_limits
from qnbounds._model.measures import Measure
from qnbounds._support.deadline import Deadline
from qnbounds.formulations import Program
from qnbounds.formulations.lr import Marginals
from qnbounds.solvers import folded_iteration_cost

_FIRST_GAINS = {"knots": 0.4, "tracking": 0.25, "content": 0.5, "pairs": 0.3}
# The share of a step's gain that the next step in its direction is expected to have.
_FADING = 0.5
_SPLIT_SHARE = 0.7
# A step that gains less than this makes it so many times likelier that pairs are what is missing.
_STALLED, _SUSPICION = 0.1, 4
# More knots are given up after this many steps in a row that gain less than this.
_IDLE_STEPS, _IDLE_GAIN = 4, 0.003
# A solve that gets most of the time it needs has most of its bound.
_OPTIMISM = 1.15
# A step takes about this many times as long as the one before.
_GROWTH = 1.5
# A measure skips to the first of another's programs that narrowed this many times what it needs.
_FOLLOWING_MARGIN = 1.3


class _Visit(NamedTuple):
    """A program that was solved, the gap after it, and its time."""

    position: Position
    gap: float
    seconds: float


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


class Search:
    """The state of refinement for one measure. It holds no program, so it is small."""

    def __init__(self, designs: Designs, measure: Measure) -> None:
        self._designs, self.measure = designs, measure
        self._start = designs.start(measure)
        self._path: list[_Visit] = []
        self._solved: list[Position] = []
        self._gains = dict(_FIRST_GAINS)
        self._promising: Sequence[Sequence[Knot]] = ()
        self._idle_steps = 0
        self._has_tried_tracking = False
        self._cost_per_column = self._seconds_per_cost = 0.0
        self._wanted_seconds = math.inf  # of the quickest step that was passed over for time
        self._lead: Position | None = None

    @property
    def steps(self) -> int:
        """How far it has come, also by programs that it skipped."""
        return len(self._path)

    @property
    def _latest(self) -> Position:
        return self._path[-1].position if self._path else self._start

    @property
    def lacks_time(self) -> bool:
        return self._wanted_seconds < math.inf

    @property
    def gain(self) -> float:
        """The share of the width that the next step is expected to remove."""
        last = self._latest
        open_ways = (w for w in self._gains if w == "knots" or self._designs.further(last, w))
        return min(max(self._gains[way] for way in open_ways), 0.9)

    def forecast(self, deadline: Deadline) -> float:
        """Return the time of the next step, which is chosen to fit if any does."""
        if self.is_new:
            return self._designs.first_seconds
        if self.lacks_time:
            return self._wanted_seconds
        return min(_GROWTH * self._path[-1].seconds, max(deadline.remaining / 2, 1e-3))

    def last_program(self) -> Program:
        return self._designs.build(self._solved[-1])[0]

    @property
    def is_new(self) -> bool:
        return not self._solved

    def is_behind(self, other: "Search") -> bool:
        """Whether the other has gone further, along a way that has left none of this one's out."""
        if self.is_new or other.steps <= self.steps:
            return False
        return all(map(le, self._solved[-1][1:], other._latest[1:]))

    def seconds_to_follow(self, other: "Search", factor: float) -> float:
        return other._path[self._place_to_follow(other, factor)].seconds

    def _place_to_follow(self, other: "Search", factor: float) -> int:
        """Return the first later step at which the other's gap fell by this factor, or its last."""
        wanted = other._path[self.steps - 1].gap / factor / _FOLLOWING_MARGIN
        for place, (position, gap, _) in enumerate(other._path[self.steps :], self.steps):
            if gap < wanted and all(map(le, self._solved[-1][1:], position[1:])):
                return place
        return other.steps - 1

    def follow(self, other: "Search", factor: float) -> None:
        """Let the next step skip ahead along the other's way, and take over what it has learnt."""
        place = self._place_to_follow(other, factor)
        lead, own = other._path[place].position, self._solved[-1].knots
        if lead.knots and own:
            added = ((station, knot) for station, knots in enumerate(own) for knot in knots)
            lead = lead._replace(knots=with_knots(lead.knots, added))
        self._lead, self._path = lead, self._path + other._path[self.steps : place]
        self._has_tried_tracking |= other._has_tried_tracking
        self._gains, self._seconds_per_cost = dict(other._gains), other._seconds_per_cost

    def next_step(self, deadline: Deadline) -> Step | None:
        """Return the best step, or None if none is left or, with ``lacks_time``, none fits."""
        self._wanted_seconds = math.inf
        if self.is_new:
            return self._build("start", self._start)
        lead, self._lead = self._lead, None
        if lead and (step := self._first_that_fits("start", [lead], deadline)):
            return step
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

    def note(self, step: Step, gap: float, seconds: float) -> None:
        """Leave a step for other measures to follow, also one that stopped at the gap."""
        if self._path and step.position == self._latest:
            self._path.pop()
        self._path.append(_Visit(step.position, gap, seconds))

    def learn(self, step: Step, gain: float, promising: Sequence[Sequence[Knot]]) -> None:
        """Take in what the step that was noted last gained, and where its solutions want knots."""
        self._solved.append(step.position)
        self._seconds_per_cost = self._path[-1].seconds / step.cost
        self._wanted_seconds = math.inf
        # Phases multiply the size of all later programs, so a first try that stalls is undone.
        if step.direction == "tracking" and not self._has_tried_tracking and gain < _STALLED:
            self._solved.pop()
            self._path[-1] = self._path[-1]._replace(position=self._solved[-1])
        else:
            self._promising = promising
        self._has_tried_tracking |= step.direction == "tracking"
        self._cost_per_column = step.cost / step.program.columns
        if step.direction == "knots":
            self._idle_steps = self._idle_steps + 1 if gain < _IDLE_GAIN else 0
        elif step.direction != "start":  # a stronger plan has more use for knots
            self._gains["knots"] = max(self._gains["knots"], gain * _FADING)
            self._idle_steps = 0
        if gain < _STALLED and step.direction != "pairs":
            self._gains["pairs"] *= _SUSPICION
        if step.direction in self._gains:
            self._gains[step.direction] = max(gain * _FADING, self._gains[step.direction] / 8)

    def _positions(self, direction: str) -> Iterator[Position]:
        """Yield the next position in a direction, and then cheaper ones to fall back on."""
        last = self._solved[-1]
        if direction == "knots":
            count = math.ceil(_SPLIT_SHARE * len(self._promising))
            if last.knots and count and self._idle_steps < _IDLE_STEPS:
                for fewer in dict.fromkeys((count, math.ceil(count / 3))):
                    added = chain.from_iterable(self._promising[:fewer])
                    yield last._replace(knots=with_knots(last.knots, added))
            return
        if further := self._designs.further(last, direction):
            for knots in list(dict.fromkeys(old.knots for old in reversed(self._solved)))[:3]:
                yield further._replace(knots=knots)

    def _least_cost(self, position: Position) -> float:
        return self._designs.size(position).columns * self._cost_per_column / 2

    def _hope(self, direction: str, position: Position) -> float:
        return self._gains[direction] / self._least_cost(position)

    def _merit(self, step: Step) -> float:
        loses_knots = step.direction != "knots" and step.position.knots != self._solved[-1].knots
        return self._gains[step.direction] / step.cost / (4 if loses_knots else 1)

    def _first_that_fits(
        self, direction: str, positions: list[Position], deadline: Deadline
    ) -> Step | None:
        for position in positions:
            size = self._designs.size(position)
            least = max(build_seconds(size), self._seconds(self._least_cost(position)))
            if is_within_limits(size) and self._fits(least, deadline):
                step = self._build(direction, position)
                if self._fits(max(least, self._seconds(step.cost)), deadline):
                    return step
        return None

    def _seconds(self, cost: float) -> float:
        return cost * self._seconds_per_cost / _OPTIMISM if cost < math.inf else math.inf

    def _fits(self, seconds: float, deadline: Deadline) -> bool:
        if seconds >= deadline.remaining:
            self._wanted_seconds = min(self._wanted_seconds, seconds)
        return seconds < deadline.remaining

    def _build(self, direction: str, position: Position) -> Step:
        program, marginals = self._designs.build(position)
        return Step(direction, position, program, marginals, self.measure)
