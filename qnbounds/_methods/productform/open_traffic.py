"""What open chains do to a queue.

They bring the load w, the sum of arrival rate times demand. Summing out the open jobs gives j
closed jobs the weight c_j = sum_t C(t, j) w^(t - j) / (mu(1) ... mu(t)), where t counts all jobs.
So closed jobs see a queue with the speeds c_(j - 1) / c_j.
"""

import math
from functools import lru_cache

import numpy as np
import scipy

from qnbounds._methods.productform.closed import Speeds
from qnbounds._support.arrays import EPSILON, Floats, read_only
from qnbounds._support.errors import TooLarge

_MOST_LEVELS = 10**6
_MOST_TERMS = 10**8


def effective_speeds(speeds: Speeds, load: float, closed_jobs: int) -> Speeds:
    """Return the speeds left to closed jobs, for up to one more job than there are."""
    if speeds.levels == 1:
        return Speeds.tabled(np.array([speeds.last - load]))
    count = min(speeds.levels, closed_jobs + 1)
    if speeds.levels > _MOST_LEVELS or speeds.levels * count > _MOST_TERMS:
        raise TooLarge(
            f"an open chain visits a station with {speeds.levels:,} servers or speeds; the limit "
            f"is {min(_MOST_LEVELS, _MOST_TERMS // count):,} here, so make it a delay"
        )
    if speeds.table is None:
        return _left_of_servers(speeds.levels, load, count)
    return _left_of(speeds, load, count)


def _left_of(speeds: Speeds, load: float, count: int) -> Speeds:
    return Speeds.tabled(read_only(np.exp(-np.diff(log_weights(speeds, load, count)))))


# Every method reduces the network anew, and with very many servers that takes seconds.
@lru_cache(maxsize=64)
def _left_of_servers(servers: int, load: float, count: int) -> Speeds:
    return _left_of(Speeds(servers), load, count)


def log_weights(speeds: Speeds, load: float, closed_jobs: int, at_least: int = 0) -> Floats:
    """Return log c_j for j = 0..closed_jobs, counting only the terms with t >= ``at_least``."""
    products = speeds.log_products(speeds.levels)
    logs = _geometric_part(speeds, load, closed_jobs, max(at_least, speeds.levels)) - products[-1]
    factorials = scipy.special.gammaln(np.arange(speeds.levels) + 1)
    for j in range(min(closed_jobs + 1, speeds.levels) if at_least < speeds.levels else 0):
        t = np.arange(max(j, at_least), speeds.levels)
        terms = factorials[t] - factorials[j] - factorials[t - j] + (t - j) * math.log(load)
        logs[j] = np.logaddexp(logs[j], scipy.special.logsumexp(terms - products[t]))
    return np.asarray(logs)


def _geometric_part(speeds: Speeds, load: float, closed_jobs: int, start: int) -> Floats:
    """Sum the terms from t = ``start`` on, where the speed is a constant s, with u = w / s.

    sum_t C(t, j) w^(t - j) s^-t = u^start / (1 - u) sum_(i <= j) C(start, i) w^-i (s - w)^(i - j).
    """
    i = np.arange(closed_jobs + 1)
    chosen = i[:start][:closed_jobs]
    binomials = np.full(closed_jobs + 1, -np.inf)
    binomials[: len(chosen) + 1] = np.append(0, np.cumsum(np.log((start - chosen) / (chosen + 1))))
    spare, busy = math.log(speeds.last - load), load / speeds.last
    sums = np.logaddexp.accumulate(binomials + i * (spare - math.log(load))) - i * spare
    constant = start * math.log(busy) - math.log1p(-busy) + speeds.levels * math.log(speeds.last)
    return np.asarray(sums + constant)


def weight_rounding(speeds: Speeds, load: float, closed_jobs: int, at_least: int = 0) -> float:
    """Bound the error of ``log_weights``: its longest chain of operations times their size."""
    terms = speeds.levels + closed_jobs + at_least
    logs = abs(math.log(load)) + abs(math.log(speeds.last - load)) + speeds.log_range
    chain = 8 + 2 * closed_jobs + (0 if speeds.table is None else speeds.levels)
    return chain * terms * (logs + math.log(terms + 1)) * EPSILON
