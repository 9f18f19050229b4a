"""Coordinates for the states in which some limits hold."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qnbounds._support.arrays import Bools, Floats
from qnbounds.formulations.moments.states.layout import Layout, Limit

# Bounds are valid after any number of rounds; limits that clash may take a round per job.
_MOST_ROUNDS = 12
Ranges = dict[frozenset[int], tuple[float, float]]


@dataclass(frozen=True, eq=False)
class Frame:
    """Each variable that is ``free`` gives a coordinate z = (variable - least) / scale >= 0.

    Row v of ``images`` is the variable v as an affine form of z, and the last row is 1. The
    ``forms`` are affine in z too, and take whole values that are not negative. All are exact.
    The coordinates that are ``tracked`` determine the variables that are.
    """

    free: Bools
    tracked: Bools
    least: Floats
    most: Floats
    scale: Floats
    images: Floats
    forms: Floats

    @cached_property
    def coordinates(self) -> Floats:
        """Each z, and then 1, as an affine form of the variables."""
        inverse = np.diag(np.append(self.free / self.scale, 1))
        inverse[:-1, -1] = -self.least * self.free / self.scale
        return inverse

    def forms_in(self, kept: Bools) -> Floats:
        """Return what the forms say of the coordinates that are ``kept``."""
        if not self.forms[:, :-1][:, ~kept].any():
            return self.forms
        others = self.forms[:, :-1] * ~kept
        spans = np.where(others > 0, (self.most - self.least) / self.scale, 0)
        forms = self.forms * np.append(kept, True)
        forms[:, -1] += (others * spans).sum(axis=1)
        projected = _tightest(forms[forms[:, -1] < 2.0**53])
        return forms[:0] if projected is None else projected


class Frames:
    """Makes frames for the ``tracked`` counts, whose ``typical`` values set the scales.

    An equation is solved for a count that is not tracked if it has one, and else for its largest.
    """

    def __init__(self, layout: Layout, typical: Floats, tracked: frozenset[int]) -> None:
        self.layout = layout
        self.typical = typical
        self.is_tracked: Bools = layout.total(tracked)[:-1] > 0
        for order, pair in layout.orders.items():
            self.is_tracked[order] = tracked.issuperset(pair)
        self._preference = typical + (1 + typical.max()) * ~self.is_tracked[: layout.counts]
        self._solved: dict[tuple[Limit, ...], Frame | None] = {}
        whole = self.of(())
        assert whole is not None
        self.whole = whole

    def of(self, limits: tuple[Limit, ...]) -> Frame | None:
        """Return the frame of the states within these limits, or None if there clearly are none."""
        if limits not in self._solved:
            self._solved[limits] = self._make((*self.layout.limits, *limits))
        return self._solved[limits]

    def free_beside(self, sums: Iterable[Sequence[int]]) -> Bools:
        """Mark variables that, with these sums of counts, determine all that are tracked."""
        values = self.whole.images @ self.whole.coordinates
        for counts in sums:
            self._solve(values, counts, 0)
        return np.asarray((values.diagonal()[:-1] != 0) & self.whole.tracked)

    def _make(self, limits: Sequence[Limit]) -> Frame | None:
        layout = self.layout
        stated: Ranges = {}
        for counts, low, high in limits:
            known = stated.get(frozenset(counts), (0, math.inf))
            stated[frozenset(counts)] = max(low, known[0]), min(high, known[1])
        ranges = _propagate({frozenset([k]): (0, math.inf) for k in range(layout.counts)} | stated)
        if ranges is None:
            return None
        least, most = np.zeros((2, layout.variables))
        for count in range(layout.counts):
            least[count], most[count] = ranges[frozenset([count])]
        values = np.eye(layout.variables + 1)
        for counted in (*stated, *ranges):
            low, high = ranges[counted]
            if low == high and not self._solve(values, sorted(counted), low):
                return None
        size = np.append(1 + 2 * self.typical, np.zeros(len(layout.orders)))
        scale = _power_of_two(
            np.minimum(np.maximum(size - least, np.sqrt(size + least)), most - least)
        )
        for order, pair in layout.orders.items():
            a, b = pair
            has_no_pair = any(high < 2 and k.issuperset(pair) for k, (_, high) in ranges.items())
            if has_no_pair or not (most[a] and most[b]):
                values[:, order] = 0
            else:
                most[order] = most[a] * most[b]
                scale[order] = _power_of_two((least[a] + scale[a]) * (least[b] + scale[b]) / 4)
        free = values.diagonal()[:-1] != 0
        of_z = np.diag(np.append(scale * free, 1))
        of_z[:-1, -1] = least * free
        images = values @ of_z
        forms = _tightest(self._slacks(stated, ranges, least) @ images)
        tracked = images[:-1][self.is_tracked].any(axis=0)[:-1]
        return None if forms is None else Frame(free, tracked, least, most, scale, images, forms)

    def _solve(self, values: Floats, counts: Sequence[int], total: float) -> bool:
        """Use an equation to replace one variable in ``values``. Return whether it can hold."""
        equation = values[list(counts)].sum(axis=0)
        equation[-1] -= total
        pivots = np.flatnonzero(np.abs(equation[: self.layout.counts]) == 1)
        if len(pivots):
            pivot = pivots[self._preference[pivots].argmax()]
            values -= np.outer(values[:, pivot], equation * equation[pivot])
        return bool(equation[:-1].any() or not equation[-1])

    def _slacks(self, stated: Ranges, ranges: Ranges, least: Floats) -> Floats:
        """Return the slack of each count, and of each stated limit that the others do not pass."""
        total = self.layout.total
        slacks = [total([count], -least[count]) for count in range(self.layout.counts)]
        for counts, (low, high) in stated.items():
            if low == ranges[counts][0] > least[list(counts)].sum():
                slacks.append(total(counts, -low))
            if high == ranges[counts][1] < math.inf:
                slacks.append(-total(counts, -high))
        return np.array(slacks)


def _power_of_two(sizes: Floats) -> Floats:
    return np.ldexp(1.0, np.frexp(np.maximum(sizes, 1))[1] - 1)


def _tightest(forms: Floats) -> Floats | None:
    """Return the forms without constant ones and looser parallel ones; None if one is negative."""
    kept = {}
    for form in forms[np.argsort(-forms[:, -1], kind="stable")]:
        if form[:-1].any():
            kept[(form[:-1] + 0.0).tobytes()] = form
        elif form[-1] < 0:
            return None
    return np.array(list(kept.values())).reshape(-1, forms.shape[1])


def _propagate(ranges: Ranges) -> Ranges | None:
    """Narrow the range of each sum of counts by the others. Return None if they clash."""
    sums = list(ranges)
    place = {counts: index for index, counts in enumerate(sums)}
    low, high = map(list, zip(*ranges.values(), strict=True))
    if frozenset() in place:
        high[place[frozenset()]] = 0

    def pieces(counts: frozenset[int]) -> list[int]:
        return [place[counts]] if counts in place else [place[frozenset([k])] for k in counts]

    # Each rule says that one sum is the total of some others.
    rules = []
    for whole in (counts for counts in sums if len(counts) > 1):
        rules.append((place[whole], [place[frozenset([count])] for count in whole]))
        inner = (counts for counts in sums if len(counts) > 1 and counts < whole)
        rules += [(place[whole], [place[part], *pieces(whole - part)]) for part in inner]
    for _ in range(_MOST_ROUNDS):
        before = low + high
        for total, terms in rules:
            least = sum(low[k] for k in terms)
            unlimited = [k for k in terms if high[k] == math.inf]
            limited = sum(high[k] for k in terms if high[k] < math.inf)
            low[total] = max(low[total], least)
            high[total] = min(high[total], math.inf if unlimited else limited)
            if len(unlimited) == 1:
                raised = [(unlimited[0], low[total] - limited)]
            else:
                raised = [] if unlimited else [(k, low[total] - limited + high[k]) for k in terms]
            for term in terms:
                high[term] = min(high[term], high[total] - least + low[term])
            for term, bound in raised:
                low[term] = max(low[term], bound)
        if any(a > b for a, b in zip(low, high, strict=True)):
            return None
        if before == low + high:
            break
    return dict(zip(sums, zip(low, high, strict=True), strict=True))
