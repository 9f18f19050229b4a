"""Choosing the process with the fewest phases that fits a trace."""

import contextlib
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from qnbounds._service.branches import Branches, many_branches, two_branches, with_best_decay
from qnbounds._service.moment_fit import MIN_CV, unit_mean_process
from qnbounds._service.process import Process
from qnbounds._service.statistics import Statistics, third_moment
from qnbounds._support.arrays import Floats
from qnbounds._support.errors import ModelError

MOST_PHASES = 128
_USUAL_MOST_PHASES = 16
_SPARE_STAGES = 2  # beyond those of the CV, for the skewness
_MOST_BRANCHES = 6
_SPLITS = 12
# When nothing fits, four times the phases are worth their cost only if they halve the misfit.
_PHASE_COST = 0.5


@dataclass(frozen=True)
class Candidate:
    """A process of mean 1, and its errors in units of their tolerances."""

    process: Process
    cv_error: float
    third_error: float
    dependence_errors: Floats

    @property
    def worst(self) -> float:
        return float(np.abs([self.cv_error, self.third_error, *self.dependence_errors]).max())

    @property
    def misfit(self) -> float:
        return math.hypot(3 * self.cv_error, self.third_error, *self.dependence_errors)


def best_candidate(trace: Statistics, max_phases: int | None) -> Candidate:
    """Return the first process that fits, by number of phases, or else the best compromise."""
    stages = math.ceil(1 / max(trace.cv, MIN_CV) ** 2 - 1e-9)
    limit = max_phases or max(stages + _SPARE_STAGES, _USUAL_MOST_PHASES)
    tried = []
    for candidate in _candidates(trace, limit):
        if candidate.worst <= 1:
            return candidate
        tried.append(candidate)
    # The CV is never given up for fewer phases.
    closest = max(1, min(abs(candidate.cv_error) for candidate in tried))
    tried = [candidate for candidate in tried if abs(candidate.cv_error) <= closest]
    best = min(tried, key=lambda other: other.misfit * other.process.phases**_PHASE_COST)
    # A correlation that nothing follows must not drown the skewness.
    skewed = (c for c in tried if abs(c.third_error) <= 1 and c.misfit <= best.misfit)
    return best if abs(best.third_error) <= 1 else next(skewed, best)


def _candidates(trace: Statistics, limit: int) -> Iterator[Candidate]:
    """Yield processes in the order of their numbers of phases."""
    renewals = list(_renewal_processes(trace, limit))
    dependent = trace.dependence.is_significant
    best_pair = cache(partial(_best_pair, trace))
    several: list[tuple[int, ...]] = []
    for phases in range(1, limit + 1):
        for process in renewals:
            if process.phases == phases:
                yield _judged(trace, process, trace.dependence.errors(0))
        if phases > 1 and (pair := best_pair(phases)):
            pair = with_best_decay(pair, trace) if dependent else pair
            yield _judged(trace, pair.process(), pair.dependence_errors(trace))
        if phases == 3 and dependent:  # most traces are fitted before this
            several = _orders_to_try(trace, [*filter(None, map(best_pair, range(2, limit + 1)))])
        for orders in several:
            if sum(orders) == phases:
                model = many_branches(trace, orders)
                yield _judged(trace, model.process(), model.dependence_errors(trace))


def _renewal_processes(trace: Statistics, limit: int) -> Iterator[Process]:
    cv = max(trace.cv, MIN_CV, limit**-0.5)
    yield Process(*unit_mean_process(max(1, round(cv**-2)) ** -0.5, None, 0))
    if cv < 1:
        yield Process(*unit_mean_process(cv, None, 0))
        with contextlib.suppress(ModelError):  # the skewness may need more phases
            yield Process(*unit_mean_process(cv, trace.skewness, 0, most_phases=limit))


def _best_pair(trace: Statistics, phases: int) -> Branches | None:
    """Return the best way to share these phases between two branches."""
    shorts = np.unique(np.linspace(1, phases - 1, _SPLITS).round().astype(int)).tolist()
    pairs = [pair for short in shorts if (pair := two_branches(trace, short, phases - short))]
    return min(
        pairs,
        key=lambda pair: _shortfall(trace, pair) + np.abs(pair.laplace() - trace.laplace).max(),
        default=None,
    )


def _shortfall(trace: Statistics, pair: Branches) -> float:
    """Return how far two branches are from the trace's skewness and its greatest correlation."""
    missing = -trace.dependence.errors(float(pair.amplitudes()[0])).min()
    return max(abs(_third_error(trace, pair.moment(3))), float(missing))


def _orders_to_try(trace: Statistics, pairs: list[Branches]) -> list[tuple[int, ...]]:
    """Return orders for three branches and more, after those that two branches need."""
    if not pairs:
        return []
    ample = next((pair for pair in pairs if _shortfall(trace, pair) <= 1), pairs[-1])
    orders: dict[tuple[int, ...], None] = {}
    for pair in (pairs[0], ample):
        short, long = pair.orders.tolist()
        for count in range(3, _MOST_BRANCHES + 1):
            orders[(short,) * (count - 1) + (long,)] = None
            orders[(short,) * (count - 2) + (max(short, long), long + 1)] = None
    return list(orders)


def _judged(trace: Statistics, process: Process, dependence_errors: Floats) -> Candidate:
    cv_tolerance = 0.01 + min(0.04, 2 / math.sqrt(trace.samples))
    return Candidate(
        process,
        math.log(process.cv / max(trace.cv, 1e-3)) / cv_tolerance,
        max(
            _third_error(trace, third_moment(process.cv, process.skewness)),
            _skewness_error(trace, process.skewness),
            key=abs,
        ),
        dependence_errors,
    )


def _skewness_error(trace: Statistics, skewness: float) -> float:
    """With a small CV, the third moment hardly shows the skewness."""
    measured = trace.skewness
    noise = 2 * math.sqrt(6 / trace.samples) * (1 + 0.6 * measured**2)
    tolerance = 0.03 * (1 + abs(measured)) + min(noise, 0.15 * max(1, measured**2))
    return (skewness - measured) / tolerance


def _third_error(trace: Statistics, third: float) -> float:
    # Sampling error grows with the CV, and is about 8 / sqrt(n) for exponential times.
    noise = 8 * min(trace.cv, 1) ** 2 / math.sqrt(trace.samples)
    return math.log(third / trace.third) / (0.02 + min(0.15, noise))
