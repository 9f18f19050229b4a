"""What the solved populations of a sweep prove about the others, where more jobs cannot hurt.

Take one closed chain of FCFS stations, each with one node. Give each station its sequence of
service times and its sequence of routing choices, whoever the jobs are; a MAP at a single server
is such a sequence, since its phase stands still while the server is idle. With c servers, the n-th
service starts at max(n-th arrival, (n - c)-th departure), and every departure time is built from
such maxima, from sums and from sorting. One more job makes no arrival later, so by induction it
makes no departure later: the throughput never falls as the population grows.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Mapping, Sequence
from itertools import accumulate
from typing import TypeVar

from qnbounds._model.features import Feature, why_not_covered
from qnbounds._model.network import Network
from qnbounds._results.bracket import Bracket, Source

Item = TypeVar("Item")

_COVERED = Feature.PHASE_TYPE | Feature.CORRELATED_SERVICE | Feature.DELAY | Feature.MULTISERVER
_METHOD = "monotonicity"
# An early wave has this many times the points of the one before.
_GROWTH = 4
LEAST_POINTS = 4 * _GROWTH


def throughput_never_falls(network: Network) -> bool:
    """Whether it is proven that the throughput with more jobs is at least as high."""
    return not why_not_covered(network, _COVERED) and all(
        network.stations[node.station].is_single_server for node in network.nodes if node.process
    )


def waves(ordered: Sequence[Item]) -> Iterator[Sequence[Item]]:
    """Yield one item, a few evenly spread ones, more between them, and at last all."""
    stride = 1
    while stride * _GROWTH * 2 <= len(ordered):
        stride *= _GROWTH
    yield ordered[stride - 1 : stride]  # past the knee, one lower side serves all above it
    while stride:
        yield ordered[stride - 1 :: stride]
        stride //= _GROWTH if stride > _GROWTH else 2  # the last waves hold most of the work


class Neighbours:
    """Proven throughputs of one network by population."""

    def __init__(self, throughputs: Mapping[int, Bracket]) -> None:
        self._throughputs = throughputs
        self._populations = sorted(throughputs)
        lowers = ((throughputs[n].lower, -n) for n in self._populations)
        uppers = ((throughputs[n].upper, -n) for n in reversed(self._populations))
        self._best_below = list(accumulate(lowers, max))
        self._best_above = list(accumulate(uppers, min))[::-1]

    def farthest_useful(self, population: int, gap: float) -> float:
        """Guess the largest population whose solution would bring this one within the gap."""
        place = bisect_left(self._populations, population)
        if place < len(self._populations):  # an earlier guess went too far
            return (population + self._populations[place]) / 2
        if place < 2:
            return population
        before, last = (self._throughputs[n] for n in self._populations[-2:])
        slope = (last.upper - before.upper) / (self._populations[-1] - self._populations[-2])
        room = last.lower * (1 + gap) - last.upper
        return self._populations[-1] + room / slope if slope > 0 and room > 0 else population

    def throughput(self, population: int) -> Bracket:
        """Return the best lower side with fewer jobs, and the best upper side with more."""
        place = bisect_left(self._populations, population)
        lower, fewer = self._best_below[place - 1] if place else (0.0, 0)
        place = bisect_right(self._populations, population)
        is_last = place == len(self._populations)
        upper, more = (float("inf"), 0) if is_last else self._best_above[place]
        return Bracket(
            lower, upper, Source(_METHOD, f"N = {-fewer}"), Source(_METHOD, f"N = {-more}")
        )
