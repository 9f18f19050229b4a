"""The designs through which refinement can go, for all measures of one network."""

from collections.abc import Sized
from functools import cached_property
from typing import NamedTuple

from qnbounds._methods.lr.knots import Knots, starting_knots
from qnbounds._methods.lr.pairs import Partners, first_hubs, is_chained, pair_steps
from qnbounds._methods.lr.plans import Tracking, content_steps, tracking_steps
from qnbounds._methods.lr.problem import Problem
from qnbounds._methods.lr.programs import Design, build_program, check_size
from qnbounds._model.measures import THROUGHPUT, Measure
from qnbounds.formulations import Program
from qnbounds.formulations.lr import Marginals, Plan, Size

# Building cannot be interrupted, so it starts only if it will end in time on a slow machine.
_BUILD_SECONDS_PER_EFFORT = 8e-6
_OVERRUN_SECONDS = 0.4
# The rows that link all pairs of M unlike stations make a solve take at least this times M^5.
_LINK_SECONDS = 2.5e-8
# With few pairs, the products of H hubs with M stations take about this times ((H - 1/2) M)^3.
_HUB_SECONDS = 9e-8
_MOST_KEPT_NONZEROS = 200_000


class Position(NamedTuple):
    """The knots, and how many steps have been taken in each other direction."""

    knots: Knots | None
    tracking: int = 0
    content: int = 0
    pairs: int = 0


def build_seconds(size: Size) -> float:
    """Return the time that must be left for a program of this size to be built."""
    return max(size.effort * _BUILD_SECONDS_PER_EFFORT - _OVERRUN_SECONDS, 0)


class Designs:
    """Turns positions into programs, at the level and on the grid that the caller fixed, if any.

    Raises ``TooLarge`` if even the first program is. With ``is_shared``, the last program is kept
    for the next measure if it is small, and with it the analysis of its factorization.
    """

    def __init__(self, problem: Problem, level: str | None, grid: str | None) -> None:
        self.problem, self._level, self._grid = problem, level, grid
        self.is_shared = False
        self._kept: dict[Position, tuple[Program, Marginals]] = {}
        self._first_pairs = next(pair_steps(problem))
        first = self._design(self.start(THROUGHPUT))
        self.first_seconds = build_seconds(check_size(problem, first))
        paired = first.plan.paired(problem.model)
        self.first_seconds += _LINK_SECONDS * (paired.mean() ** 0.5 * problem.unlike_stations) ** 5
        if first.plan.chained:
            hubs = int(first_hubs(problem).sum())
            self.first_seconds += _HUB_SECONDS * (len(paired) * (hubs - 0.5)) ** 3

    def start(self, measure: Measure) -> Position:
        return Position(None if self._grid == "full" else starting_knots(self.problem, [measure]))

    def further(self, position: Position, direction: str) -> Position | None:
        """Return the next position in a direction other than the knots, if there is one."""
        count = getattr(position, direction) + 1
        steps: dict[str, Sized] = {
            "tracking": self._trackings,
            "content": self._contents,
            "pairs": self._pairs,
        }
        return position._replace(**{direction: count}) if count < len(steps[direction]) else None

    def size(self, position: Position) -> Size:
        return self._design(position).size(self.problem)

    def build(self, position: Position) -> tuple[Program, Marginals]:
        built = self._kept.get(position) or build_program(self.problem, self._design(position))
        if self.is_shared and built[0].nonzeros <= _MOST_KEPT_NONZEROS:
            self._kept = {position: built}
        return built

    @cached_property
    def _pairs(self) -> list[Partners | None]:
        return list(pair_steps(self.problem))

    @cached_property
    def _trackings(self) -> list[Tracking]:
        if self._level in ("basic", "pairwise"):
            return [((),) * self.problem.model.stations]
        steps = tracking_steps(self.problem)
        return steps[-1:] if self.problem.model.stations <= 2 else steps

    @cached_property
    def _contents(self) -> list[tuple[tuple[int, ...], bool]]:
        problem = self.problem
        steps = content_steps(problem, first_hubs(problem) if self._first_pairs else None)
        if self._level == "triple":
            return steps
        if self._level or problem.model.stations <= 2:  # two stations need only ``joint``
            return [((), False)]
        return [((), False), *steps]

    def _design(self, position: Position) -> Design:
        stations = self.problem.model.stations
        # Most gaps are reached by the first program, which need not wait for the later steps.
        is_plain = not position.tracking and stations > 2
        tracked = ((),) * stations if is_plain else self._trackings[position.tracking]
        has_content = position.content or self._level == "triple"
        focus, lean = self._contents[position.content] if has_content else ((), False)
        is_joint = any(tracked) or stations <= 2
        level = self._level or ("triple" if focus else "joint" if is_joint else "pairwise")
        partners = self._pairs[position.pairs] if position.pairs else self._first_pairs
        chained = partners is not None and is_chained(self.problem)
        return Design(Plan(level, tracked, focus, lean, partners, chained), position.knots)
