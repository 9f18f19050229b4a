"""The convolution algorithm, for any speeds. It works on logarithms and never subtracts.

Queue k gives the population n the weight F_k(n) = |n|! prod_r (D_kr^n_r / n_r!) / (mu_k(1) ...
mu_k(|n|)), and G is the convolution of all F_k. With the operator (T G)(n) = sum_r D_kr G(n - e_r),
adding queue k to G gives sum_j T^j G / (mu_k(1) ... mu_k(j)). That series is geometric once the
speed is constant, so its cost is linear in the number of populations.
"""

import math
from dataclasses import replace
from functools import reduce

import numpy as np
import scipy

from qnbounds._methods.productform.closed import ClosedModel, Means, check_time, log_of, normalized
from qnbounds._methods.productform.lattice import Box, box_size, leave_one_out
from qnbounds._support.arrays import EPSILON, Floats
from qnbounds._support.deadline import Deadline

_MOST_POPULATIONS = 10**7


class Convolver:
    """Tables of log G: a column for each count of the largest class, a row for the other counts."""

    def __init__(self, model: ClosedModel, deadline: Deadline) -> None:
        self.model = model
        self._deadline = deadline
        self._order = np.argsort(model.jobs, kind="stable")
        self._box = Box(model.jobs[self._order[:-1]])
        self._columns = np.arange(model.jobs.max() + 1)
        self.totals = self._box.totals[:, None] + self._columns

    def lookup(self, table: Floats) -> tuple[float, Floats]:
        """Return the entry at N, and those at N - e_r by class."""
        below = np.append(table[self._box.below[:, -1], -1], table[-1, -2])
        return float(table[-1, -1]), below[np.argsort(self._order)]

    def counts(self, law: Floats) -> Floats:
        """Return the mean of n, by class, under a law on the populations."""
        means = np.append(law.sum(axis=1) @ self._box.points, law.sum(axis=0) @ self._columns)
        return np.asarray(means[np.argsort(self._order)])

    def delay(self, times: Floats) -> Floats:
        """Return the table of a delay, prod_r (times_r^n_r / n_r!)."""
        times, points = times[self._order], self._box.points
        rows = (scipy.special.xlogy(points, times[:-1]) - scipy.special.gammaln(points + 1)).sum(
            axis=1
        )
        columns = scipy.special.xlogy(self._columns, times[-1]) - scipy.special.gammaln(
            self._columns + 1
        )
        return np.asarray(rows[:, None] + columns)

    def queue(self, k: int) -> Floats:
        """Return the table F_k."""
        jobs = self.model.population
        by_total = scipy.special.gammaln(np.arange(jobs + 1) + 1) - self.model.speeds[
            k
        ].log_products(jobs)
        return np.asarray(self.delay(self.model.demands[k]) + by_total[self.totals])

    def add(self, table: Floats, k: int) -> Floats:
        """Return the table with queue k added, by Horner's rule."""
        levels = min(self.model.speeds[k].levels, self.model.population)
        log_speeds = np.log(self.model.speeds[k].first(levels))
        log_demands = log_of(self.model.demands[k, self._order])
        total = self._geometric(table, log_demands - log_speeds[-1])
        for log_speed in log_speeds[-2::-1]:
            total = np.logaddexp(table, self._shifted(total, log_demands - log_speed))
        return total

    def with_queues(self, queues: list[int]) -> Floats:
        """Return the table of the delay and these queues."""
        return reduce(self.add, queues, self.delay(self.model.think))

    def joint_law(self, own: Floats, rest: Floats) -> Floats:
        """Return the law of the population at a station, from its table and that of the rest."""
        return normalized(own + rest[::-1, ::-1])

    def law_of_total(self, joint: Floats) -> Floats:
        return np.asarray(np.bincount(self.totals.ravel(), joint.ravel()), dtype=float)

    def to_array(self, table: Floats) -> Floats:
        """Return a table as an array with one axis for each class."""
        array = np.empty(tuple(self.model.jobs + 1))
        array.transpose(self._order)[tuple(self._box.points.T)] = table
        return array

    def from_array(self, array: Floats) -> Floats:
        rows: Floats = array.transpose(self._order)[tuple(self._box.points.T)]
        return rows.reshape(self.totals.shape)

    def _padded(self, table: Floats) -> Floats:
        return np.vstack([table, np.full(table.shape[1], -np.inf)])

    def _shifted(self, table: Floats, log_demands: Floats) -> Floats:
        check_time(self._deadline)
        padded, shifted = self._padded(table), np.full_like(table, -np.inf)
        shifted[:, 1:] = table[:, :-1] + log_demands[-1]
        for below, log_demand in zip(self._box.below, log_demands, strict=False):
            np.logaddexp(shifted, padded[below] + log_demand, out=shifted)
        return shifted

    def _geometric(self, table: Floats, log_demands: Floats) -> Floats:
        """Solve H = G + T H, a layer of rows at a time."""
        result = self._padded(table)
        for total in range(self._box.depth + 1):
            layer = self._box.layers(total, total)
            rows = result[layer]
            for below, log_demand in zip(self._box.below, log_demands, strict=False):
                np.logaddexp(rows, result[below[layer]] + log_demand, out=rows)
            # Doubling the stride sums along a row with log(N) roundings in place of N.
            for stride in (2**power for power in range((rows.shape[1] - 1).bit_length())):
                check_time(self._deadline)
                earlier = rows[:, :-stride] + stride * log_demands[-1]
                np.logaddexp(rows[:, stride:], earlier, out=rows[:, stride:])
        return result[:-1]


def _passes(model: ClosedModel) -> list[float]:
    """Return how many times adding each queue goes over the table."""
    classes, scan = len(model.jobs), math.log2(model.jobs.max() + 1)
    return [scan + (classes + 1) * min(s.levels, model.population) for s in model.speeds]


def predicted_seconds(model: ClosedModel) -> float:
    """Return a rough running time; infinite if the tables would not fit the memory."""
    size = box_size(model.jobs)
    if size * max(len(model.jobs) // 4, 1) > _MOST_POPULATIONS:
        return math.inf
    repeats = 2 + math.log2(len(model.varying) + 1)
    layers = model.population - int(model.jobs.max()) + 1
    return repeats * (sum(_passes(model)) + 4) * (size * 1.5e-8 + layers * 3e-6)


def rounding_of(model: ClosedModel) -> float:
    """Bound the relative error of a ratio of entries, for a rescaled model.

    A sum of logarithms, or the logarithm of a sum, passes on the larger error of its arguments
    and adds at most EPSILON times their magnitude. So the longest chain of operations counts.
    """
    classes, scan = len(model.jobs), math.log2(model.jobs.max() + 1)
    across_rows = (model.population - int(model.jobs.max())) * (scan + classes)
    chain = 2 * (sum(_passes(model)) + (len(model.speeds) + 1) * across_rows + classes + 8)
    return 2 * chain * model.log_magnitude * EPSILON + box_size(model.jobs) * EPSILON


def solve(model: ClosedModel, deadline: Deadline) -> Means:
    scaled, units = model.rescaled()
    convolver = Convolver(scaled, deadline)
    means = means_around(convolver, convolver.delay(scaled.think), list(range(len(model.speeds))))
    return replace(means, throughputs=means.throughputs / units, rounding=rounding_of(scaled))


def means_around(convolver: Convolver, base: Floats, added: list[int]) -> Means:
    """Return the means of the network that has the table ``base`` and the queues ``added``."""
    model = convolver.model
    varying = [k for k in added if model.speeds[k].levels > 1]
    fixed = [k for k in added if model.speeds[k].levels == 1]
    queues, laws = np.zeros_like(model.demands), {}
    whole = reduce(convolver.add, fixed, base)
    for k, rest in leave_one_out(whole, varying, convolver.add):
        joint = convolver.joint_law(convolver.queue(k), rest)
        queues[k], laws[k] = convolver.counts(joint), convolver.law_of_total(joint)
        if k == varying[-1]:
            whole = convolver.add(rest, k)
    constant, below = convolver.lookup(whole)
    for k in fixed:
        # Q_kr is D_kr G(N - e_r) / G(N), with a second copy of queue k in the numerator.
        _, doubled = convolver.lookup(convolver.add(whole, k))
        queues[k] = model.demands[k] * np.exp(doubled - constant)
    return Means(np.exp(below - constant), queues, laws=laws)


def law_at(model: ClosedModel, k: int, deadline: Deadline) -> tuple[Floats, float]:
    """Return the law of the number of jobs at queue k, and a bound on its relative error."""
    scaled, _ = model.rescaled()
    convolver = Convolver(scaled, deadline)
    rest = convolver.with_queues([other for other in range(len(model.speeds)) if other != k])
    joint = convolver.joint_law(convolver.queue(k), rest)
    return convolver.law_of_total(joint), rounding_of(scaled)
