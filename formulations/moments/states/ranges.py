"""Which choices of parts hold a state, and between which whole numbers their sums of counts lie."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qnbounds._support.arrays import Floats, Ints
from qnbounds._support.errors import TooLarge
from qnbounds.formulations.moments.states.layout import Layout, Limit

MAX_CELLS = 40_000
# Bounds are valid after any number of rounds; limits that clash may take a round per job.
_MOST_ROUNDS = 20
_MOST_ENTRIES = 20_000_000


@dataclass(frozen=True, eq=False)
class Ranges:
    """For each choice of ``parts``, the least and the most of each of the ``sums``.

    The first sums are the single counts. ``stated`` has what the parts say, and ``implied`` what
    follows from that. Both are indexed by side, choice and sum.
    """

    sums: list[frozenset[int]]
    parts: Ints
    stated: Floats
    implied: Floats


def ranges_of(layout: Layout, splits: Sequence[Sequence[Sequence[Limit]]]) -> Ranges:
    """Take the limits of one part of each split, and keep the choices that do not clearly clash."""
    limits = [*layout.limits, *(limit for split in splits for part in split for limit in part)]
    singles = [frozenset([count]) for count in range(layout.counts)]
    sums = list(dict.fromkeys([*singles, *(frozenset(limit.counts) for limit in limits)]))
    rules = _Rules(sums)
    parts = np.zeros((1, 0), dtype=np.int64)
    stated = _stated(sums, [layout.limits])
    implied = rules.narrow(stated)
    for split in splits:
        size = len(parts) * len(split)
        if size > 4 * MAX_CELLS or size * len(rules.term) > _MOST_ENTRIES:
            raise TooLarge("the moment program needs too many cells")
        earlier, part = np.divmod(np.arange(size), len(split))
        added = _stated(sums, split)[:, part]
        implied = rules.narrow(_both(implied[:, earlier], added))
        holds = (implied[0] <= implied[1]).all(axis=1)
        parts = np.column_stack([parts[earlier], part])[holds]
        stated, implied = _both(stated[:, earlier], added)[:, holds], implied[:, holds]
    return Ranges(sums, parts, stated, implied)


def _stated(sums: list[frozenset[int]], parts: Sequence[Sequence[Limit]]) -> Floats:
    ranges = np.zeros((2, len(parts), len(sums)))
    ranges[1] = [math.inf if counts else 0 for counts in sums]
    for low, high, limits in zip(*ranges, parts, strict=True):
        for counts, least, most in limits:
            place = sums.index(frozenset(counts))
            low[place], high[place] = max(low[place], least), min(high[place], most)
    return ranges


def _both(first: Floats, second: Floats) -> Floats:
    return np.array([np.maximum(first[0], second[0]), np.minimum(first[1], second[1])])


class _Rules:
    """Each rule says that one sum, its ``total``, adds up some others, its terms."""

    def __init__(self, sums: list[frozenset[int]]) -> None:
        place = {counts: index for index, counts in enumerate(sums)}
        rules = [(0, [0])]
        for whole in (counts for counts in sums if len(counts) > 1):
            rules.append((place[whole], sorted(whole)))
            inner = [counts for counts in sums if len(counts) > 1 and counts < whole]
            for part in inner:
                if whole - part in place:
                    rules.append((place[whole], [place[part], place[whole - part]]))
                elif not any(part < other for other in inner):
                    rules.append((place[whole], [place[part], *sorted(whole - part)]))
        lengths = [len(terms) for _, terms in rules]
        self.total = np.array([total for total, _ in rules])
        self.term = np.concatenate([terms for _, terms in rules])
        self.rule = np.repeat(np.arange(len(rules)), lengths)
        self._first_term = np.cumsum(lengths) - lengths
        # Each sum gets a bound from itself, from its own rules and from those it is a term of.
        bounded = np.concatenate([np.arange(len(sums)), self.total, self.term])
        self._order = np.argsort(bounded, kind="stable")
        self._first_bound = np.searchsorted(bounded[self._order], np.arange(len(sums)))

    def narrow(self, ranges: Floats) -> Floats:
        """Narrow each range by the others, until nothing changes or they clash."""
        ranges = ranges.copy()
        live = np.arange(ranges.shape[1])
        for _ in range(_MOST_ROUNDS):
            live = live[(ranges[0, live] <= ranges[1, live]).all(axis=1)]
            if not len(live):
                break
            before = ranges[:, live]
            ranges[:, live] = after = self._round(*before)
            live = live[(before != after).any(axis=(0, 2))]
        return ranges

    def _round(self, low: Floats, high: Floats) -> Floats:
        is_open = np.isinf(high[:, self.term])
        terms = np.array([low[:, self.term], np.where(is_open, 0, high[:, self.term]), is_open])
        totals = np.add.reduceat(terms, self._first_term, axis=2)
        others_least, others_most, others_open = totals[:, :, self.rule] - terms
        own = self.total[self.rule]
        lows = low, totals[0], np.where(others_open, 0, low[:, own] - others_most)
        highs = high, np.where(totals[2], math.inf, totals[1]), high[:, own] - others_least
        return np.array(
            [
                best.reduceat(np.hstack(bounds)[:, self._order], self._first_bound, axis=1)
                for best, bounds in ((np.maximum, lows), (np.minimum, highs))
            ]
        )
