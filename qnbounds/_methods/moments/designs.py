"""Which design a moment program gets, by its level or within a number of columns."""

import math
from bisect import bisect_left
from collections.abc import Sequence
from functools import partial

from qnbounds._methods.moments.designer import Designer
from qnbounds._methods.moments.estimates import Estimates
from qnbounds._methods.moments.problem import Problem
from qnbounds._model.measures import Measure
from qnbounds.formulations.moments import Design

_KNOT_COUNTS = (1, 1.5, 2, 2.5, 3, 3.5, 4, 4.5, 5, 6, 7, 8, 10, 12, 15, 19, 24)
_MOST_CUBIC_COLUMNS = 6000
# A column in a view of three queues takes the time and memory of this many others.
_TRIPLE_COST = 3


def named(problem: Problem, level: str, means: Estimates, measures: Sequence[Measure]) -> Design:
    """Return the design of the level quadratic, cubic, banded or joint."""
    designer = Designer(problem, means, measures)
    if level in ("banded", "joint"):
        return designer.design(3, 1 if level == "banded" else 2)
    return designer.plain(2 if level == "quadratic" else 3)


def design_within(
    problem: Problem, means: Estimates, columns: int, measures: Sequence[Measure]
) -> Design:
    """Return the most promising design with at most so many columns, or else the cubic one.

    Views of three queues are worth most once they can have 8 knots, and views of two from 3 knots.
    Where one queue holds most jobs, knots in its own view are worth more than those of pairs.
    A long line may not afford the degree 3 at all, and still gains much from knots.
    """
    designer = Designer(problem, means, measures)

    def largest(
        together: int,
        fewest: int,
        degree: int = 3,
        most: float = math.inf,
        *,
        is_local: bool = False,
    ) -> Design | None:
        counts = [count for count in _KNOT_COUNTS if fewest <= count <= most]
        design = partial(designer.design, together=together, degree=degree, is_local=is_local)

        def is_too_large(count: float) -> bool:
            return not problem.fits(design(count), columns // (_TRIPLE_COST if together > 2 else 1))

        if together > designer.most_together or is_too_large(fewest):
            return None
        count = counts[bisect_left(counts, True, lo=1, key=is_too_large) - 1]
        has_room = count == _KNOT_COUNTS[-1] and degree == 3
        return (has_room and largest(together, 10, degree=4)) or design(count)

    if designer.has_short_priority_queues:
        quartic = designer.plain(4)
        if problem.fits(quartic, columns) and not problem.fits(quartic, columns // 4):
            return quartic
    if best := largest(3, 8):
        return best
    if designer.has_one_long_queue and (best := largest(2, 8) or largest(1, 2)):
        return best
    if best := largest(2, 3) or largest(2, 2, is_local=True):
        return best
    cubic, quadratic_pairs = designer.plain(3), partial(largest, 2, 2, degree=2, is_local=True)
    if best := (designer.layout.blocked_by and quadratic_pairs()) or largest(1, 1):
        return best
    if problem.fits(cubic, max(columns, _MOST_CUBIC_COLUMNS)):
        return cubic
    return quadratic_pairs() or largest(1, 2, degree=2, most=4) or cubic
