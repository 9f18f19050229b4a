"""Moment bounds as a method: one named level, or ever larger programs while time remains."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property, partial

import numpy as np

from qnbounds._methods.moments.designs import design_within, named
from qnbounds._methods.moments.estimates import Estimates
from qnbounds._methods.moments.problem import Problem
from qnbounds._methods.moments.recording import narrow_by_moments
from qnbounds._methods.moments.sides import Aim, Relaxation, Side
from qnbounds._methods.steps import Offer, Refiner, Request
from qnbounds._model.measures import Measure
from qnbounds._model.network import Network
from qnbounds._results.bounds import DEFAULT_GAP
from qnbounds._results.ledger import TIME_LIMIT_NOTE, Ledger
from qnbounds._support.deadline import Deadline
from qnbounds._support.errors import NotApplicable, TooLarge
from qnbounds.formulations.moments import Design
from qnbounds.solvers.conic.newton import FLOPS_PER_STEP

CHEAPEST, REFINED = "quadratic", "auto"
MAX_BYTES = 1.2e9
# Each step takes about this many times as long as the one before, and at least the smaller figure.
_GROWTH, _LEAST_GROWTH = 7.0, 1.4
# Time grows about as this power of the columns.
_POWER = 1.25
_SHORTEST_STEP = 0.3
# A measure shares the time with those that have at least this share of its gap.
_RIVAL = 0.5
# A step that is cut short proves little, so a plan leaves a part of the time unused.
_PLANNED, _RISKED = 0.85, 0.95
# A program that would leave more of its time unused is worth building a larger one to compare.
_FULL_ENOUGH = 0.7
# Where no larger program fits, the last gets new knots if this many times its time is left.
_AGAIN, _GAIN_AGAIN = 1.05, 0.1
# Each side is solved to this share of the bracket's width.
_PRECISION = 0.01
_MOST_COLUMNS_FOR_STABILITY = 8000
# If this many times the columns give no larger design, there is none.
_EXHAUSTED, _LONGEST_JUMP = 100, 30
# The share of a step that is left after building.
_SOLVING = 0.85


@dataclass
class _Progress:
    """The last step for one measure: its size, the work of one iteration, and its times."""

    columns: int = 0
    flops: float = 0.0
    seconds: float = 0.0
    solving: float = 0.0
    is_finished: bool = False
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
        if not last.columns:
            nodes = self._network.nodes
            phases = sum(node.process.phases for node in nodes if node.process)
            seconds = 0.05 + 2e-5 * len(nodes) ** 3 * (1 + phases**2 / 8)
            return Offer(seconds, partial(step, None), 0.9 if ledger[measure].gap > 3 else 0.3)
        seconds = self._next_seconds(ledger, measure, gap, deadline)
        if last.views and _AGAIN * last.seconds < deadline.remaining <= seconds:
            again = partial(self._step, ledger, measure, gap, last.seconds, is_larger=False)
            return Offer(last.seconds, again, _GAIN_AGAIN)
        gain = 1 - (max(last.seconds, 0.1) / seconds) ** 0.4
        return Offer(seconds, partial(step, seconds), gain, "a larger moment program")

    def _next_seconds(
        self, ledger: Ledger, measure: Measure, gap: float, deadline: Deadline
    ) -> float:
        """Return the time for the next step, so that a last one just fits for each wide measure."""
        least, left = self._progress[measure].least_next, _PLANNED * min(deadline.remaining, 1e4)
        wide = max(gap, _RIVAL * min(ledger[measure].gap, 1))
        rivals = sum(
            not other.is_finished and other.least_next < left and ledger[rival].gap > wide
            for rival, other in self._progress.items()
        )
        final = left / max(rivals, 1)
        steps = math.floor(math.log(max(final / least, 1), _GROWTH))
        return max(final * (1 - (steps > 0) / _GROWTH) / _GROWTH**steps, least)

    def _step(
        self,
        ledger: Ledger,
        measure: Measure,
        gap: float,
        seconds: float | None,
        deadline: Deadline,
        *,
        is_larger: bool = True,
    ) -> None:
        """Take a step of about ``seconds``; None means the first, which is solved in full."""
        last, started = self._progress[measure], time.monotonic()
        following = self._larger_relaxation if is_larger else self._recentred_relaxation
        try:
            if seconds is None:
                relaxation, aim = self._first_relaxation(measure, deadline), Aim()
            elif larger := following(measure, seconds, deadline):
                relaxation, aim = larger, Aim(_PRECISION, 0.95 * gap)
            else:
                return
            built = time.monotonic()
            sides = narrow_by_moments(ledger, measure, relaxation, aim, deadline)
        except TimeoutError:
            ledger.note(TIME_LIMIT_NOTE)
            return
        except NotApplicable as refusal:
            last.is_finished = True
            if isinstance(refusal, TooLarge) and seconds is None:
                if self._is_alone:
                    raise
                ledger.note(f"The moment bounds were left out: {str(refusal).partition('; ')[0]}.")
            return
        if deadline.passed or any(side.attempt.status == "time limit" for side in sides):
            ledger.note(TIME_LIMIT_NOTE)
            return
        last.columns, last.flops = relaxation.linear.columns, relaxation.structure.flops
        last.seconds, last.solving = time.monotonic() - started, time.monotonic() - built
        is_hopeless = not relaxation.is_usable and last.columns > _MOST_COLUMNS_FOR_STABILITY
        last.is_finished = bool(self._level) or is_hopeless
        if seconds:
            last.views = is_larger and relaxation.built.design.views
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

    def _larger_relaxation(
        self, measure: Measure, seconds: float, deadline: Deadline
    ) -> Relaxation | None:
        """Return a program that takes about ``seconds``, or note why there is none."""
        problem, last = self._problem, self._progress[measure]
        estimates, planned = self._estimates or problem.first_guess, Deadline.after(seconds)
        pace = last.solving / last.flops
        # The columns of the largest design that is known to fit, and of the least that does not.
        best, fitting, too_many = None, last.columns, math.inf
        columns = _rescaled(last.columns, last.flops, _SOLVING * seconds / pace)
        last.needed = 0.0
        columns = min(max(columns, 1.1 * fitting), _LONGEST_JUMP * fitting)
        while fitting < columns < _EXHAUSTED * last.columns:
            design = design_within(problem, estimates, int(columns), [measure])
            if (size := problem.size(design, deadline)) <= fitting or size >= too_many:
                if best or too_many < 1.2 * columns:
                    break
                columns = min(1.3 * columns, math.sqrt(columns * too_many))
                continue
            build = cache(partial(self._built, design, deadline))
            if design.shape not in self._costs:
                self._costs[design.shape] = _cost(build, _LONGEST_JUMP * last.flops)
            flops, memory = self._costs[design.shape]
            wanted = min(max(planned.remaining, seconds / 2) / pace, 0.85 * flops / memory)
            if memory > 1 or pace * flops > min(_RISKED * deadline.remaining, 2 * seconds):
                too_many, last.needed = size, pace * flops / _SOLVING * (memory <= 1)
            elif flops > _FULL_ENOUGH * wanted:
                return build()
            else:
                best, fitting = build, size
            columns = min(max(_rescaled(size, flops, wanted), 1.1 * fitting), too_many - 1)
        last.is_finished = best is None and not last.needed
        last.needed = 0.0 if best else max(last.needed, 1.1 * seconds)
        return best() if best else None

    def _built(self, design: Design, deadline: Deadline) -> Relaxation:
        return Relaxation(self._problem.build(design, deadline), REFINED, self._solver)

    def _recentred_relaxation(
        self, measure: Measure, _: float, deadline: Deadline
    ) -> Relaxation | None:
        """Return a program as large as the last, with its knots where that one found the jobs."""
        problem, last = self._problem, self._progress[measure]
        views, last.views = last.views, None
        estimates = self._estimates or problem.first_guess
        design = design_within(problem, estimates, int(1.1 * last.columns), [measure])
        if design.views == views:
            return None
        relaxation = self._built(design, deadline)
        return relaxation if relaxation.structure.bytes <= MAX_BYTES else None

    def _learn(self, relaxation: Relaxation, sides: Sequence[Side]) -> None:
        """Take the middle of the two sides' points as the new estimates."""
        points = [side.attempt.point for side in sides if side.shortfall < 0.1]
        if len(points) >= 2:
            self._estimates = self._problem.estimates(relaxation.built, np.mean(points, axis=0))


def _cost(build: Callable[[], Relaxation], guess: float) -> tuple[float, float]:
    """Return an iteration's flops, and the share of the allowed memory that a program takes."""
    try:
        structure = build().structure
    except TooLarge:
        return guess, 2.0
    return structure.flops, structure.bytes / MAX_BYTES


def _rescaled(columns: int, flops: float, wanted: float) -> float:
    """Return the columns at which an iteration would take the ``wanted`` flops."""
    growth = max(wanted - FLOPS_PER_STEP, 0) / (flops - FLOPS_PER_STEP)
    return float(columns * growth ** (1 / _POWER))
