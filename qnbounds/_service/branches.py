"""Service processes that switch among Erlang branches, and their fit to a trace.

A service takes branch i with probability ``shares[i]``, and then lasts ``orders[i]`` exponential
stages with the total mean ``means[i]``. Split j separates branch j from all later ones, and is
remembered from one service to the next with probability ``decays[j]``. Forgetting a split also
forgets the later ones, so the decays do not increase. The autocovariance at lag k is then
sum_j c_j decays[j]^k, where c_j is the variance of the branch mean that split j explains.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import approx_fprime, brentq, least_squares, minimize_scalar
from scipy.special import expit

from qnbounds._service.process import Process
from qnbounds._service.statistics import LAPLACE_POINTS, Statistics
from qnbounds._support.arrays import Floats, Ints

# The mean of the short branch, when the skewness asks for none or less.
_SHORTEST = 1e-3
_SHORT_MEANS = expit(np.linspace(-14, 14, 281))
_LOG_RANGE = 10.0


@dataclass(frozen=True)
class Branches:
    """A process of mean 1."""

    orders: Ints
    shares: Floats
    means: Floats
    decays: Floats

    def moment(self, power: int) -> float:
        return float(self.shares @ (_unit_moment(self.orders, power) * self.means**power))

    def laplace(self) -> Floats:
        """Return E exp(-s X) at the ``LAPLACE_POINTS`` s."""
        stages = 1 + np.outer(LAPLACE_POINTS, self.means / self.orders)
        return np.asarray(stages**-self.orders @ self.shares)

    def amplitudes(self) -> Floats:
        """Return each c_j over the variance of a service time."""
        mass = self.shares[::-1].cumsum()[::-1]
        later_mean = (self.shares * self.means)[::-1].cumsum()[::-1][1:] / mass[1:]
        explained = self.shares[:-1] * mass[1:] / mass[:-1] * (self.means[:-1] - later_mean) ** 2
        return np.asarray(explained / (self.moment(2) - 1))

    def dependence_errors(self, trace: Statistics) -> Floats:
        return trace.dependence.errors(self.amplitudes() @ trace.dependence.of_decays(self.decays))

    def process(self) -> Process:
        count = len(self.shares)
        switching = np.zeros((count, count))
        forgotten_from = -np.diff([1, *self.decays, 0])
        for split, chance in enumerate(forgotten_from):
            redraw = np.eye(count)
            redraw[split:, split:] = self.shares[split:] / self.shares[split:].sum()
            switching += chance * redraw
        rates = np.repeat(self.orders / self.means, self.orders)
        last = self.orders.cumsum() - 1
        hidden, completing = np.diag(rates[:-1], 1) - np.diag(rates), np.zeros((len(rates),) * 2)
        hidden[last[:-1], last[:-1] + 1] = 0
        completing[np.ix_(last, last + 1 - self.orders)] = rates[last, None] * switching.clip(0)
        return Process(hidden, completing)


def _unit_moment(orders: Ints, power: int) -> Floats:
    """Return a moment of Erlang times of mean 1."""
    return np.asarray((1 + np.arange(power)[:, None] / orders).prod(axis=0))


def two_branches(trace: Statistics, short_order: int, long_order: int) -> Branches | None:
    """Return independent times with the trace's CV, and its skewness if the orders allow."""
    orders = np.array([short_order, long_order])
    second, third = _unit_moment(orders, 2), _unit_moment(orders, 3)

    def long_share(short: Floats) -> Floats:
        """With the short branch's mean given, the first two moments leave a quadratic."""
        a = short**2 * (second[1] - second[0])
        b = short**2 * second[0] + 2 * short * (1 - short) * second[1] - trace.second
        c = second[1] * (1 - short) ** 2
        with np.errstate(all="ignore"):
            share = 2 * c / (np.sqrt(b**2 - 4 * a * c) - b)
        return np.where((share > 0) & (share < 1 - 1e-9), share, np.nan)

    def third_error(short: Any) -> Any:
        share = long_share(short)
        long = short + (1 - short) / share
        return np.log(
            ((1 - share) * third[0] * short**3 + share * third[1] * long**3) / trace.third
        )

    errors = third_error(_SHORT_MEANS)
    moderate = np.where(_SHORT_MEANS >= _SHORTEST, np.abs(errors), np.nan)
    if len(crossings := np.flatnonzero(errors[:-1] * errors[1:] <= 0)):
        low, high = _SHORT_MEANS[crossings[-1] :][:2]
        short = brentq(third_error, low, high, xtol=1e-15)
    elif np.isnan(moderate).all():
        return None
    else:
        short = _SHORT_MEANS[np.nanargmin(moderate)]
    share = float(long_share(np.array(short)))
    means = np.array([short, short + (1 - short) / share])
    return Branches(orders, np.array([1 - share, share]), means, np.zeros(1))


def with_best_decay(pair: Branches, trace: Statistics) -> Branches:
    """Return two branches with the decay that follows the trace's autocorrelation best."""

    def cost(decay: float) -> float:
        return float((replace(pair, decays=np.array([decay])).dependence_errors(trace) ** 2).sum())

    least = -0.999 * pair.shares.min() / pair.shares.max()
    grid = np.append(np.linspace(least, 0, 8), 1 - np.geomspace(0.9, _least_forgetting(trace), 60))
    best = int(np.argmin([cost(decay) for decay in grid]))
    low, high = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
    found = minimize_scalar(cost, bounds=(low, high), options={"xatol": 1e-4 * (high - low)})
    return replace(pair, decays=np.array([found.x]))


def many_branches(trace: Statistics, orders: Sequence[int]) -> Branches:
    """Return branches fitted by least squares. ``orders`` run from the shortest to the longest."""
    count = len(orders)
    sizes = [2 * count, count - 1]
    bounds = (
        np.repeat([-_LOG_RANGE, math.log(_least_forgetting(trace))], sizes),
        np.repeat([_LOG_RANGE, 3.0], sizes),
    )
    fits = []
    for direction, start in _starting_points(trace, count):
        arranged = np.array(orders[::direction])
        errors = partial(_errors, trace, arranged)
        fit = least_squares(errors, np.clip(start, *bounds), bounds=bounds, ftol=3e-3, max_nfev=50)
        fits.append((fit.cost, arranged, fit.x))
    _, arranged, best = min(fits, key=lambda fit: fit[0])
    shape, forgetting = np.split(best, [2 * count])
    shape = _onto_moments(
        lambda x: _moment_errors(_unpacked(arranged, np.append(x, forgetting)), trace), shape
    )
    return _unpacked(arranged, np.append(shape, forgetting))


def _unpacked(orders: Ints, x: Floats) -> Branches:
    """Return the branches for x: logarithms of shares, of means and of rates of forgetting."""
    count, values = len(orders), np.exp(x)
    shares, means = values[:count] / values[:count].sum(), values[count : 2 * count]
    return Branches(orders, shares, means / (shares @ means), np.exp(-values[2 * count :].cumsum()))


def _errors(trace: Statistics, orders: Ints, x: Floats) -> Floats:
    model = _unpacked(orders, x)
    # Many models match the moments and the autocorrelation. The Laplace transform prefers one
    # whose distribution resembles the trace's, and the last term a moderate one.
    return np.concatenate(
        [
            200 * _moment_errors(model, trace),
            model.dependence_errors(trace),
            10 * (model.laplace() - trace.laplace),
            0.01 * x[: 2 * len(orders)],
        ]
    )


def _moment_errors(model: Branches, trace: Statistics) -> Floats:
    return np.log([(model.moment(2) - 1) / trace.cv**2, model.moment(3) / trace.third])


def _onto_moments(errors: Callable[[Floats], Floats], start: Floats) -> Floats:
    """Return a nearby point with no errors, by least-norm Newton steps; else ``start``."""
    x = start
    for _ in range(20):
        residual = errors(x)
        if np.abs(residual).max() < 1e-12:
            return x
        x = x - np.linalg.lstsq(approx_fprime(x, errors), residual)[0]
        if np.abs(x - start).max() > 1:
            break
    return start


def _least_forgetting(trace: Statistics) -> float:
    """A trace cannot show a memory that is much longer than itself."""
    return min(0.5, 2 / trace.samples)


def _starting_points(trace: Statistics, count: int) -> list[tuple[int, Floats]]:
    """Return points whose slowest split sets apart the shortest branch (1), or the longest (-1)."""
    dependence = trace.dependence
    reach = dependence.starts[np.abs(dependence.errors(0)) > 1].max(initial=2)
    points = []
    for slowest in (1 / reach, 4 / reach):
        forgetting = np.log(np.geomspace(slowest, 1, count - 1))
        for direction in (1, -1):
            means = direction * np.linspace(-1, 1, count) * math.log(1 + trace.second)
            points.append((direction, np.concatenate([-means, means, forgetting])))
    return points
