"""Halving a range of values, when a verdict may stay open and need not be monotone."""

import math
from collections.abc import Callable, Hashable
from itertools import pairwise
from typing import NamedTuple

from qnbounds._planning.target import MET, MISSED, UNDECIDED

# The edge of an undecided stretch is worth no finer step than this share of its length.
_EDGE_SHARE = 0.25
# A relative tolerance is never reached beside 0, so a step is at least this share of the range.
_FINEST_SHARE = 1e-6


class Finding(NamedTuple):
    """A verdict, and the conditions that are known to fail."""

    verdict: str
    failed: frozenset[Hashable] = frozenset()

    def differs_from(self, other: "Finding") -> bool:
        """Two misses differ if they have no cause in common: the target may be met between."""
        if self.verdict == other.verdict == MISSED:
            return self.failed.isdisjoint(other.failed) and self != other
        return self.verdict != other.verdict


class Search:
    """``ends`` starts with the end that is likelier to meet the target."""

    def __init__(self, ends: tuple[float, float], is_count: bool, tolerance: float) -> None:
        self.ends, self.is_count, self.tolerance = ends, is_count, tolerance
        self.findings: dict[float, Finding] = {}

    @property
    def expected_steps(self) -> int:
        steps = abs(self.ends[1] - self.ends[0]) if self.is_count else 2 / self.tolerance
        return 2 + math.ceil(math.log2(max(steps, 1)))

    def run(self, judge: Callable[[float], Finding]) -> None:
        """Judge both ends, and then values between neighbours that differ."""
        for end in dict.fromkeys(self.ends):
            self.findings[end] = judge(end)
        while (value := self._next()) is not None:
            self.findings[value] = judge(value)

    def closest(self) -> tuple[float | None, float | None]:
        """Return a value that meets the target and one that misses it, with none proven between."""
        span = self.span()
        met = [value for value in span if self.findings[value].verdict == MET]
        missed = [value for value in span if self.findings[value].verdict == MISSED]
        if UNDECIDED == self.findings[span[0]].verdict != self.findings[span[-1]].verdict:
            met.reverse()  # the one beside the undecided values
        if UNDECIDED == self.findings[span[-1]].verdict != self.findings[span[0]].verdict:
            missed.reverse()
        return met[-1] if met else None, missed[0] if missed else None

    def span(self) -> list[float]:
        """Return the values tried from a met one to a missed one, or all if there are not both."""
        order = sorted(self.findings, reverse=self.ends[0] > self.ends[1])
        verdicts = [self.findings[value].verdict for value in order]
        decided = [place for place, found in enumerate(verdicts) if found != UNDECIDED]
        changes = [(a, b) for a, b in pairwise(decided) if verdicts[a] != verdicts[b]]
        first, last = changes[-1] if changes else (0, len(order))
        return order[first : last + 1]

    def _next(self) -> float | None:
        span = self.span()
        still_open = [value for value in span if self.findings[value].verdict == UNDECIDED]
        least_step = _EDGE_SHARE * abs(still_open[0] - still_open[-1]) if still_open else 0
        steps = [
            (min(a, b), max(a, b))
            for a, b in pairwise(span)
            if self.findings[a].differs_from(self.findings[b])
            and abs(b - a) > max(least_step, self._resolution(a, b))
        ]
        return self._middle(*max(steps, key=lambda step: step[1] - step[0])) if steps else None

    def _resolution(self, a: float, b: float) -> float:
        if self.is_count:
            return 1
        return max(self.tolerance * max(a, b), _FINEST_SHARE * max(self.ends) * (0 in (a, b)))

    def _middle(self, low: float, high: float) -> float:
        """Return a value near the middle that is short to write."""
        if self.is_count:
            return (low + high) // 2
        middle = math.sqrt(low * high) if low else high / 2
        slack = min(middle - low, high - middle) / 5
        rounded = (float(f"{middle:.{digits}e}") for digits in range(17))
        return next(value for value in rounded if abs(value - middle) <= slack)
