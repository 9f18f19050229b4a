"""Moment bounds as a method: one named level, or ever larger programs while time remains."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property, partial
from typing import NamedTuple

import numpy as np

from qnbounds._methods.moments.designs import Choice, design_within, named, opening, opening_effort
from qnbounds._methods.moments.estimates import Estimates
from qnbounds._methods.moments.problem import Problem
from qnbounds._methods.moments.recording import narrow_by_moments
from qnbounds._methods.moments.sides import Aim, Relaxation, Side
from qnbounds._methods.steps import Offer, Refiner, Request, own_gap
from qnbounds._model.measures import Measure
from qnbounds._model.network import Network
from qnbounds._results.bounds import DEFAULT_GAP
from qnbounds._results.ledger import TIME_LIMIT_NOTE, Ledger
from qnbounds._support.deadline import Deadline
from qnbounds._support.errors import NotApplicable, TooLarge
from qnbounds.solvers.conic.newton import FLOPS_PER_STEP

CHEAPEST, REFINED = "quadratic", "auto"
MAX_BYTES = 1.2e9
# Each step takes about this many times as long as the one before, and at least the smaller figure.
_GROWTH, _LEAST_GROWTH = 7.0, 1.4
# Time grows about as this power of the effort.
_POWER = 1.25
_SHORTEST_STEP = 0.3
# A measure shares the time with those that have at least this share of its gap.
_RIVAL = 0.5
# A step that is cut short proves little, so a plan leaves a part of the time unused.
_PLANNED, _RISKED = 0.85, 0.95
# A program that would leave more of its time unused is worth building a larger one to compare.
_FULL_EARLIER, _FULL_AT_LAST = 0.25, 0.7
# Where no larger program fits, the last gets new knots if this many times its time is left.
_AGAIN, _GAIN_AGAIN = 1.05, 0.1
# Knots alone keep this share of a step's usual gain.
_COARSE_SHARE = 0.25
# Each side is solved to this share of the bracket's width.
_PRECISION = 0.01
_MOST_COLUMNS_FOR_STABILITY = 8000
# If this many times the effort gives no larger design, there is none.
_EXHAUSTED, _LONGEST_JUMP = 100, 30
# A gap falls about as this power of the time. A step that is aimed at it gets a margin.
_NARROWING, _MARGIN = 0.6, 1.3
# Beside other methods, a network of few queues starts with a joint program that is this quick.
_SECONDS_PER_EFFORT, _LONGEST_OPENING, _OPENING_GAIN = 5e-4, 5.0, 0.8
# The share of a step that is left after building.
_SOLVING = 0.85


class _Built(NamedTuple):
    """A program, and the effort of each of its columns."""

    relaxation: Relaxation
    cost: float


@dataclass
class _Progress:
    """The last step for one measure: its size, the work of one iteration, and its times."""

    effort: float = 0.0
    flops: float = 0.0
    seconds: float = 0.0
    solving: float = 0.0
    is_finished: bool = False
    is_coarse: bool = False  # refinement could afford no more than the degree 2
    needed: float = 0.0  # the forecast for the next larger program, if it was refused
    # The views of the last program, until they have been placed again by its own solution.
    views: object = None

    @property
    def least_next(self) -> float:
        return max(_LEAST_GROWTH * self.seconds, self.needed, _SHORTEST_STEP)


class MomentMethod(Refiner):
    """Each step solves one program for both sides of a measure."""

    name = "moment bounds"
    direct_kinds = ("response_time", "jobs", "loss", "flow")

    def __init__(self, network: Network, request: Request) -> None:
        self._network, self._solver, self._is_alone = network, request.solver, request.gap != 0
        self._level = None if request.level == REFINED else request.level
        self.default_gap = None if self._level else DEFAULT_GAP
        self._progress: dict[Measure, _Progress] = {}
        self._estimates: Estimates | None = None
        self._first: Relaxation | None = None
        # The costs of the programs that were built, so that none is refused twice.
        self._costs: dict[object, tuple[float, float]] = {}
        self._opening_seconds = _SHORTEST_STEP + _SECONDS_PER_EFFORT * opening_effort(network)
        self.is_favourite = not self._is_alone and self._opening_seconds < _LONGEST_OPENING

    @cached_property
    def _problem(self) -> Problem:
        return Problem(self._network)

    def offer(
        self, ledger: Ledger, measure: Measure, gap: float, deadline: Deadline
    ) -> Offer | None:
        last = self._progress.setdefault(measure, _Progress())
        if last.is_finished:
            return None
        step = partial(self._step, ledger, measure, gap)
        if not last.effort:
            if self.is_favourite and (seconds := self._opening_seconds) < deadline.remaining / 2:
                return Offer(seconds, partial(step, self._opening), _OPENING_GAIN)
            nodes = self._network.nodes
            phases = sum(node.process.phases for node in nodes if node.process)
            seconds = 0.05 + 2e-5 * len(nodes) ** 3 * (1 + phases**2 / 8)
            return Offer(seconds, partial(step, None), 0.9 if ledger[measure].gap > 3 else 0.3)
        seconds = self._next_seconds(ledger, measure, gap, deadline)
        if last.views and _AGAIN * last.seconds < deadline.remaining <= seconds:
            return Offer(last.seconds, partial(step, self._recentred), _GAIN_AGAIN)
        gain = 1 - (max(last.seconds, 0.1) / seconds) ** 0.4
        gain *= _COARSE_SHARE if last.is_coarse else 1
        larger = partial(self._larger, seconds)
        return Offer(seconds, partial(step, larger), gain, "a larger moment program")

    def _next_seconds(
        self, ledger: Ledger, measure: Measure, gap: float, deadline: Deadline
    ) -> float:
        """Return the time of a step that should reach the gap, if that is short.

        Else the steps grow so that a last one just fits for each wide measure.
        """
        last = self._progress[measure]
        least, left = last.least_next, _PLANNED * min(deadline.remaining, 1e4)
        wide = max(gap, _RIVAL * min(ledger[measure].gap, 1))
        rivals = sum(
            not other.is_finished and other.least_next < left and ledger[rival].gap > wide
            for rival, other in self._progress.items()
        )
        final = left / max(rivals, 1)
        enough = (
            _MARGIN * last.seconds * min(own_gap(ledger, measure) / gap, 1e3) ** (1 / _NARROWING)
        )
        if enough < min(final / 3, 2 * _GROWTH * last.seconds):
            return max(enough, least)
        steps = math.floor(math.log(max(final / least, 1), _GROWTH))
        return max(final * (1 - (steps > 0) / _GROWTH) / _GROWTH**steps, least)

    def _step(
        self,
        ledger: Ledger,
        measure: Measure,
        gap: float,
        following: Callable[[Measure, Deadline], _Built | None] | None,
        deadline: Deadline,
    ) -> None:
        """Solve the program that ``following`` builds, or else the level's, in full."""
        last, started = self._progress[measure], time.monotonic()
        try:
            if following is None:
                relaxation, cost, aim = self._first_relaxation(measure, deadline), 1.0, Aim()
            elif larger := following(measure, deadline):
                (relaxation, cost), aim = larger, Aim(_PRECISION, 0.95 * gap)
            else:
                return
            built = time.monotonic()
            sides = narrow_by_moments(ledger, measure, relaxation, aim, deadline)
        except TimeoutError:
            ledger.note(TIME_LIMIT_NOTE)
            return
        except NotApplicable as refusal:
            last.is_finished = True
            if isinstance(refusal, TooLarge) and following is None:
                if self._is_alone:
                    raise
                ledger.note(f"The moment bounds were left out: {str(refusal).partition('; ')[0]}.")
            return
        if deadline.passed or any(side.attempt.status == "time limit" for side in sides):
            ledger.note(TIME_LIMIT_NOTE)
            return
        columns = relaxation.linear.columns
        last.effort, last.flops = cost * columns, relaxation.structure.flops
        last.seconds, last.solving = time.monotonic() - started, time.monotonic() - built
        is_hopeless = not relaxation.is_usable and columns > _MOST_COLUMNS_FOR_STABILITY
        last.is_finished = bool(self._level) or is_hopeless
        if following:
            last.views = following != self._recentred and relaxation.built.design.views
            last.is_coarse = relaxation.built.design.degree == 2
            self._learn(relaxation, sides)

    def _first_relaxation(self, measure: Measure, deadline: Deadline) -> Relaxation:
        problem, level = self._problem, self._level or CHEAPEST
        design = named(problem, level, problem.first_guess, [measure])
        if not (self._first and self._first.built.design == design):
            self._first = Relaxation(problem.build(design, deadline), level, self._solver)
        if self._first.structure.bytes > MAX_BYTES:
            raise TooLarge(
                f"the {level} moment program would take {self._first.structure.bytes / 1e9:.1f} GB "
                "to solve; use a lower level, or fewer nodes"
            )
        return self._first

    def _opening(self, measure: Measure, deadline: Deadline) -> _Built:
        return self._built(opening(self._problem, [measure]), deadline)

    def _larger(self, seconds: float, measure: Measure, deadline: Deadline) -> _Built | None:
        """Return a program that takes about ``seconds``, or note why there is none."""
        problem, last = self._problem, self._progress[measure]
        estimates, planned = self._estimates or problem.first_guess, Deadline.after(seconds)
        pace = last.solving / last.flops
        # The efforts of the largest design that is known to fit, and of the least that does not.
        best, fitting, too_much = None, last.effort, math.inf
        effort = _rescaled(last.effort, last.flops, _SOLVING * seconds / pace)
        last.needed = 0.0
        effort = min(max(effort, 1.1 * fitting), _LONGEST_JUMP * fitting)
        is_final = _LEAST_GROWTH * seconds > deadline.remaining / 2
        full_enough = _FULL_AT_LAST if is_final else _FULL_EARLIER
        while fitting < effort < _EXHAUSTED * last.effort:
            choice = design_within(problem, estimates, effort, [measure])
            design = choice.design
            if (
                size := choice.cost * problem.size(design, deadline)
            ) <= fitting or size >= too_much:
                if best or too_much < 1.2 * effort:
                    break
                effort = min(1.3 * effort, math.sqrt(effort * too_much))
                continue
            build = cache(partial(self._built, choice, deadline))
            if design.shape not in self._costs:
                self._costs[design.shape] = _cost(build, _LONGEST_JUMP * last.flops)
            flops, memory = self._costs[design.shape]
            wanted = min(max(planned.remaining, seconds / 2) / pace, 0.85 * flops / memory)
            if memory > 1 or pace * flops > min(_RISKED * deadline.remaining, 2 * seconds):
                too_much, last.needed = size, pace * flops / _SOLVING * (memory <= 1)
            elif flops > full_enough * wanted:
                return build()
            else:
                best, fitting = build, size
            effort = min(max(_rescaled(size, flops, wanted), 1.1 * fitting), too_much - 1)
        last.is_finished = best is None and not last.needed
        last.needed = 0.0 if best else max(last.needed, 1.1 * seconds)
        return best() if best else None

    def _built(self, choice: Choice, deadline: Deadline) -> _Built:
        built = self._problem.build(choice.design, deadline)
        return _Built(Relaxation(built, REFINED, self._solver), choice.cost)

    def _recentred(self, measure: Measure, deadline: Deadline) -> _Built | None:
        """Return a program as large as the last, with its knots where that one found the jobs."""
        problem, last = self._problem, self._progress[measure]
        views, last.views = last.views, None
        estimates = self._estimates or problem.first_guess
        choice = design_within(problem, estimates, 1.1 * last.effort, [measure])
        if choice.design.views == views:
            return None
        built = self._built(choice, deadline)
        return built if built.relaxation.structure.bytes <= MAX_BYTES else None

    def _learn(self, relaxation: Relaxation, sides: Sequence[Side]) -> None:
        """Take the middle of the two sides' points as the new estimates."""
        points = [side.attempt.point for side in sides if side.shortfall < 0.1]
        if len(points) >= 2:
            self._estimates = self._problem.estimates(relaxation.built, np.mean(points, axis=0))


def _cost(build: Callable[[], _Built], guess: float) -> tuple[float, float]:
    """Return an iteration's flops, and the share of the allowed memory that a program takes."""
    try:
        structure = build().relaxation.structure
    except TooLarge:
        return guess, 2.0
    return structure.flops, structure.bytes / MAX_BYTES


def _rescaled(effort: float, flops: float, wanted: float) -> float:
    """Return the effort at which an iteration would take the ``wanted`` flops."""
    growth = max(wanted - FLOPS_PER_STEP, 0) / (flops - FLOPS_PER_STEP)
    return float(effort * growth ** (1 / _POWER))
