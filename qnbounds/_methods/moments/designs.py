"""Which design a moment program gets, by its level or within an effort.

An *effort* is a number of columns, weighted by how costly one column of its kind of design is.
"""

import math
from bisect import bisect_left
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple, TypeVar

from qnbounds._methods.moments.designer import Designer
from qnbounds._methods.moments.estimates import Estimates
from qnbounds._methods.moments.problem import Problem
from qnbounds._model.features import Feature, why_not_covered
from qnbounds._model.measures import Measure
from qnbounds._model.network import Network
from qnbounds.formulations.moments import Design

_KNOT_COUNTS = (1, 1.5, 2, 2.5, 3, 3.5, 4, 4.5, 5, 6, 7, 8, 10, 12, 15, 19, 24)
_MOST_JOINT_KNOTS, _MOST_JOINT_CELLS = 16, 700
_MOST_CUBIC_COLUMNS = 6000
# With more jobs, the rounding of fourth powers leaves a certificate nothing.
_MOST_QUARTIC_JOBS = 200_000
# Where a joint view needs more knots, views of pairs do better at the same degree.
_MOST_CUBIC_KNOTS = 3
# The efforts of a column: in views of three queues; in one large cell; beside an anchor.
_TRIPLE_COST, _QUARTIC_COST, _ANCHOR_COST = 3, 2.5, 1.5
# In a joint view it is this, and more as each phase adds its own rows.
_JOINT_COST, _PHASES_PER_COST = 0.6, 5

_PLAIN_FEATURES = (
    Feature.PHASE_TYPE | Feature.CORRELATED_SERVICE | Feature.DELAY | Feature.MULTISERVER
)
_MOST_OPENING_NODES = 8

_Size = TypeVar("_Size")


class Choice(NamedTuple):
    """A design, and the effort of each of its columns."""

    design: Design
    cost: float = 1


def named(problem: Problem, level: str, means: Estimates, measures: Sequence[Measure]) -> Design:
    """Return the design of the level quadratic, cubic, banded or joint."""
    designer = Designer(problem, means, measures)
    if level in ("banded", "joint"):
        return designer.design(3, 1 if level == "banded" else 2)
    return designer.plain(2 if level == "quadratic" else 3)


def opening(problem: Problem, measures: Sequence[Measure]) -> Choice:
    """Return the smallest design that is likely to beat the cheap programs of other methods."""
    designer = Designer(problem, problem.first_guess, measures)
    return Choice(designer.joint(2, degree=4), _joint_cost(math.prod(designer.phases)))


def opening_effort(network: Network) -> float:
    """Forecast that design's effort at next to no cost, or return infinity if it is unsuited."""
    if why_not_covered(network, _PLAIN_FEATURES) or len(network.nodes) > _MOST_OPENING_NODES:
        return math.inf
    if network.population > _MOST_QUARTIC_JOBS:
        return math.inf
    if any(node.process and network.stations[node.station].servers > 1 for node in network.nodes):
        return math.inf
    phases = math.prod(node.process.phases for node in network.nodes if node.process)
    queues = sum(station.servers < math.inf for station in network.stations)
    delays = len(network.stations) - queues
    moments = sum(
        math.comb(queues, busy) * math.comb(busy + delays + 2 + bool(delays), 3 + bool(delays))
        for busy in range(queues + 1)
    )
    return 2.5 * phases * moments * _joint_cost(phases)


def _joint_cost(phases: int) -> float:
    return _JOINT_COST * (1 + (phases / _PHASES_PER_COST) ** 2)


def design_within(
    problem: Problem, means: Estimates, effort: float, measures: Sequence[Measure]
) -> Choice:
    """Return the most promising design within an effort, or else the cubic one."""
    designer = Designer(problem, means, measures)
    found = filter(None, _Ladder(designer, effort).best_first())
    return next(found, None) or Choice(designer.plain(3))


class _Ladder:
    """Finds the largest design of each kind that is within an effort."""

    def __init__(self, designer: Designer, effort: float) -> None:
        self._designer, self._effort = designer, effort

    def best_first(self) -> Iterator[Choice | None]:
        """A degree halves a gap, so the joint view goes first once it can afford the degree 4.

        Views of three queues are worth most once they can have 8 knots, and views of two from 3.
        Where one queue holds most jobs, knots in its own view are worth more than those of pairs.
        A long line may not afford the degree 3 at all, and still gains much from knots.
        """
        designer = self._designer
        # The heaviest queue needs two knots, and any that comes near it needs one.
        knots = 1 + sum(share > 0.5 for share in designer.shares.values())
        yield self._joint(knots, degree=4)
        if designer.has_short_priority_queues:
            yield self._joint(0, degree=4)
            yield self._largest(designer.plain, [4], _QUARTIC_COST)
            yield self._joint(0, degree=3)
            yield self._largest(partial(designer.plain, 3), [1, 2, 3], _ANCHOR_COST)
        yield self._grouped(3, 8)
        if knots <= _MOST_CUBIC_KNOTS:
            yield self._joint(knots, degree=3)
        if designer.has_one_long_queue:
            yield self._grouped(2, 8) or self._grouped(1, 2)
        yield self._grouped(2, 3) or self._grouped(2, 2, is_local=True)
        quadratic_pairs = partial(self._grouped, 2, 2, degree=2, is_local=True)
        if designer.layout.blocked_by:
            yield quadratic_pairs()
        yield self._grouped(1, 1)
        if designer.problem.fits(designer.plain(3), max(int(self._effort), _MOST_CUBIC_COLUMNS)):
            yield Choice(designer.plain(3))
        yield quadratic_pairs() or self._grouped(1, 2, degree=2, most=4)

    def _joint(self, fewest: int, degree: int) -> Choice | None:
        designer = self._designer
        jobs = max(chain.population for chain in designer.network.chains)
        if designer.joint_cells > _MOST_JOINT_CELLS or (degree > 3 and jobs > _MOST_QUARTIC_JOBS):
            return None
        cost = _joint_cost(math.prod(designer.phases))
        counts = range(fewest, _MOST_JOINT_KNOTS + 1)
        return self._largest(partial(designer.joint, degree=degree), counts, cost)

    def _grouped(
        self,
        together: int,
        fewest: int,
        degree: int = 3,
        most: float = math.inf,
        *,
        is_local: bool = False,
    ) -> Choice | None:
        if together > self._designer.most_together:
            return None
        design = partial(self._designer.design, together=together, degree=degree, is_local=is_local)
        counts = [count for count in _KNOT_COUNTS if fewest <= count <= most]
        best = self._largest(design, counts, _TRIPLE_COST if together > 2 else 1)
        has_room = best and degree == 3 and best.design == design(_KNOT_COUNTS[-1])
        return (has_room and self._grouped(together, 10, degree=4)) or best

    def _largest(
        self, design: Callable[[_Size], Design], sizes: Sequence[_Size], cost: float
    ) -> Choice | None:
        def is_too_large(size: _Size) -> bool:
            return not self._designer.problem.fits(design(size), int(self._effort / cost))

        # Small designs are the quickest to lay out, so the search gallops up from them.
        low, high = 0, 1
        while high <= len(sizes) and not is_too_large(sizes[high - 1]):
            low, high = high, 2 * high
        fitting = bisect_left(sizes, True, low, min(high - 1, len(sizes)), key=is_too_large)
        return Choice(design(sizes[fitting - 1]), cost) if fitting else None
