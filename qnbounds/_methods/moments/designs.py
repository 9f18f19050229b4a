"""Which design a moment program gets, by its level or within a number of columns."""

from bisect import bisect_left
from collections.abc import Sequence

from qnbounds._methods.moments.designer import Designer
from qnbounds._methods.moments.estimates import Estimates
from qnbounds._methods.moments.problem import Problem
from qnbounds._model.measures import Measure
from qnbounds.formulations.moments import Design

_KNOT_COUNTS = (1, 1.5, 2, 2.5, 3, 3.5, 4, 4.5, 5, 6, 7, 8, 10, 12, 15, 19, 24)
# Views of this many queues are worth more than smaller ones once they can have this many knots.
_FEWEST_KNOTS = {2: 3, 3: 8}
_MOST_CUBIC_COLUMNS = 6000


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

    A long line may not afford the degree 3 at all, and still gains much from a few knots.
    """
    designer = Designer(problem, means, measures)

    def most_knots(together: int, fewest: int, degree: int = 3) -> float | None:
        counts = [count for count in _KNOT_COUNTS if count >= fewest]

        def is_too_large(count: float) -> bool:
            return not problem.fits(designer.design(count, together, degree), columns)

        if is_too_large(fewest):
            return None
        return counts[bisect_left(counts, True, lo=1, key=is_too_large) - 1]

    if designer.has_short_priority_queues:
        quartic = designer.plain(4)
        if problem.fits(quartic, columns) and not problem.fits(quartic, columns // 4):
            return quartic
    for together in range(designer.most_together, 0, -1):
        if count := most_knots(together, _FEWEST_KNOTS.get(together, 1)):
            if count == _KNOT_COUNTS[-1] and (higher := most_knots(together, 10, degree=4)):
                return designer.design(higher, together, degree=4)
            return designer.design(count, together)
    is_long = not problem.fits(designer.plain(3), max(columns, _MOST_CUBIC_COLUMNS))
    if is_long and (count := most_knots(1, 2, degree=2)):
        return designer.design(min(count, 4), 1, degree=2)
    return designer.plain(3)
