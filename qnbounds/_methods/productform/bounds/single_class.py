"""Closed-form throughput bounds for one class at single servers.

Each returns (lower, upper). Where a formula cancels, it leans outward by more than the
cancellation can lose; the caller adds the ordinary relative rounding error.
"""

import math
from dataclasses import dataclass

import numpy as np

from qnbounds._methods.productform.exact.mean_values import advance, rounding_after
from qnbounds._support.arrays import EPSILON, Floats
from qnbounds._support.deadline import Deadline

Sides = tuple[float, float]


@dataclass(frozen=True, eq=False)
class SingleClass:
    """At least one job and one queue. Every demand is positive."""

    demands: Floats
    think: float
    jobs: int

    @property
    def total(self) -> float:
        return float(self.demands.sum())

    @property
    def largest(self) -> float:
        return float(self.demands.max())

    @property
    def rounding(self) -> float:
        """A bound on the relative error of a short formula with sums over the queues."""
        return 8 * (len(self.demands) + 16) * EPSILON

    def asymptotic(self, jobs: int) -> Sides:
        """Return the asymptotic bounds at any population."""
        if not jobs:
            return 0.0, 0.0
        lower = jobs / (self.think + jobs * self.total)
        return lower, min(jobs / (self.think + self.total), 1 / self.largest)


def balanced_job(net: SingleClass) -> Sides:
    """An arrival finds the other queueing jobs all at the largest demand, or evenly spread."""
    jobs, total, alone = net.jobs, net.total, net.think + net.total
    most_queueing = (jobs - 1) * (jobs * total / (jobs * total + net.think))
    least_queueing = (jobs - 1) * (total / alone)
    return (
        jobs / (alone + net.largest * most_queueing),
        jobs / (alone + total / len(net.demands) * least_queueing),
    )


def proportional(net: SingleClass) -> Sides:
    """An arrival finds queues in proportion to D^(N - 1), or to D."""
    jobs, alone = net.jobs, net.think + net.total
    slow, fast = net.asymptotic(jobs - 1)
    ratios = net.demands / net.largest
    powers = ratios ** float(jobs - 1)
    return (
        jobs / (alone + float(net.demands @ powers) / powers.sum() * (jobs - 1 - net.think * slow)),
        jobs / (alone + float(net.demands @ ratios) / ratios.sum() * (jobs - 1 - net.think * fast)),
    )


def geometric_sum(ratios: Floats, terms: int) -> Floats:
    """Return y + y^2 + ... + y^terms for each y in ``ratios``, cut off at y = 1."""
    inside = np.clip(ratios, np.finfo(float).tiny, 1 - EPSILON / 2)
    sums = np.maximum(ratios, 0) * -np.expm1(terms * np.log(inside)) / (1 - inside)
    return np.where(ratios < 1, sums, terms)


def geometric_queues(net: SingleClass, jobs: int, rounding: float) -> tuple[Floats, Floats]:
    """Bound the queue lengths at any population, for demands known to a relative ``rounding``."""
    slow = jobs / (net.think + net.total + net.largest * jobs)
    return (
        geometric_sum(net.demands * slow / (1 + rounding), jobs),
        geometric_sum(net.demands * net.asymptotic(jobs)[1] * (1 + rounding), jobs),
    )


def geometric(net: SingleClass, square_root: bool = True) -> Sides:
    """Solve N / X(N) = b - Dmax Z X(N - 1) with the geometric queue bounds in b.

    Here b = Z + L + Dmax (N - 1) - sum_k (Dmax - D_k) Q_k(N - 1). The plain form bounds X(N - 1)
    by the asymptotic bounds. The square-root form uses (N - 1) X(N) / N <= X(N - 1) <= X(N).
    """
    jobs, largest = net.jobs, net.largest
    whole = net.think + net.total + largest * (jobs - 1)
    least, most = geometric_queues(net, jobs - 1, net.rounding)
    high = whole * (1 + net.rounding) - float((largest - net.demands) @ least)
    low = whole * (1 - net.rounding) - float((largest - net.demands) @ most)
    product = largest * net.think
    if square_root:
        longest = larger_root(high, product * (jobs - 1), net.rounding)
        is_real = low > 0 and low**2 >= 4 * product * jobs
        shortest = larger_root(low, product * jobs, -net.rounding) if is_real else 0
    else:
        slow, fast = net.asymptotic(jobs - 1)
        longest, shortest = high - product * slow, low - product * fast
    return jobs / longest, jobs / shortest if shortest > 0 else math.inf


def larger_root(middle: float, last: float, lean: float) -> float:
    """Return the larger root of t^2 - middle t + last, with the radicand moved by ``lean``."""
    return (middle + math.sqrt(max(middle**2 * (1 + lean) - 4 * last, 0))) / 2


def hierarchy(net: SingleClass, level: int, deadline: Deadline) -> Sides:
    """Run the last ``level`` steps of MVA from the worst and from the best guess of the queues."""
    if not level:
        return net.asymptotic(net.jobs)
    start = max(net.jobs - level, 0)
    slow, fast = net.asymptotic(start)
    worst = np.zeros_like(net.demands)
    worst[net.demands.argmax()] = start - net.think * slow * (1 - net.rounding)
    queueing = max(start - net.think * fast * (1 + net.rounding), 0)
    best = np.full_like(net.demands, queueing / len(net.demands))
    longest, shortest = (
        net.think + float(advance(net.demands, net.think, guess, start, net.jobs, deadline).sum())
        for guess in (worst, best)
    )
    widening = 1 + rounding_after(net.jobs - start, len(net.demands))
    return net.jobs / longest / widening, net.jobs / shortest * widening
