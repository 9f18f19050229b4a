"""An exact solver for many classes at few stations, which adds one job at a time.

Expand prod_r (Z_r + sum_k D_kr u_k)^N_r in the variables u_k. The coefficient of prod_k u_k^m_k,
times prod_k m_k! / (mu_k(1) ... mu_k(m_k)), is proportional to the probability of m_k jobs at each
queue k. The cost is polynomial in |N| and hardly depends on the number of classes.
"""

import math
from dataclasses import replace

import numpy as np
import scipy

from qnbounds._methods.productform.closed import (
    ClosedModel,
    Means,
    check_time,
    from_residences,
    log_of,
    normalized,
)
from qnbounds._methods.productform.lattice import Simplex, leave_one_out, simplex_size
from qnbounds._support.arrays import EPSILON, Floats, Ints
from qnbounds._support.deadline import Deadline

_MOST_STORED = 10**7

# The number of jobs added so far, and the logarithms of the coefficients.
_Polynomial = tuple[int, Floats]


def _free_places(model: ClosedModel) -> int:
    """The last place, the delay if there is one, holds the jobs that the others do not."""
    return len(model.speeds) - (not model.think.any())


def predicted_seconds(model: ClosedModel) -> float:
    """Return a rough running time; infinite if the coefficients would not fit the memory."""
    free, jobs, classes = _free_places(model), model.population, len(model.jobs)
    size = simplex_size(free, jobs)
    if size * (free + 1) > _MOST_STORED or jobs > _MOST_STORED:
        return math.inf
    entries = simplex_size(free + 1, jobs) + size * (classes * (math.log2(classes) + 3) + 4)
    return (free + 1) * (entries * 3e-8 + jobs * 8e-6)


class _Expansion:
    def __init__(self, model: ClosedModel, deadline: Deadline) -> None:
        self._model, self._deadline = model, deadline
        free = _free_places(model)
        self._simplex = Simplex(free, model.population)
        self._log_times = log_of(np.vstack([model.demands, model.think])[: free + 1])
        factorials = scipy.special.gammaln(np.arange(model.population + 1) + 1)
        self._weights = [factorials - s.log_products(model.population) for s in model.speeds]

    def add_job(self, polynomial: _Polynomial, r: int) -> _Polynomial:
        check_time(self._deadline)
        jobs, old = polynomial
        new = np.full(self._simplex.count(jobs + 1), -np.inf)
        new[: len(old)] = old + self._log_times[-1, r]
        targets = self._simplex.above[: len(old)].T
        for above, log_time in zip(targets, self._log_times[:-1, r], strict=True):
            new[above] = np.logaddexp(new[above], old + log_time)
        return jobs + 1, new

    def laws(self, polynomial: _Polynomial) -> list[Floats]:
        """Return the law of the number of jobs at each queue."""
        jobs, logs = polynomial
        points = self._simplex.points[: len(logs)]
        counts: list[Ints] = [*points.T, jobs - points.sum(axis=1)][: len(self._weights)]
        for count, weights in zip(counts, self._weights, strict=True):
            logs = logs + weights[count]
        law = normalized(logs)
        return [np.bincount(count, law, jobs + 1).astype(float) for count in counts]


def solve(model: ClosedModel, deadline: Deadline) -> Means:
    scaled, _ = model.rescaled()
    expansion, jobs, classes = _Expansion(scaled, deadline), model.population, len(model.jobs)
    common: _Polynomial = (0, np.zeros(1))
    for r in np.repeat(np.arange(classes), model.jobs - 1).tolist():
        common = expansion.add_job(common, r)
    # A job that finds j others stays for (j + 1) / mu(j + 1) times its demand, on average.
    stretches = [np.arange(1, jobs + 1) / speeds.first(jobs) for speeds in model.speeds]
    residences = model.demands.copy()
    for r, others in leave_one_out(common, range(classes), expansion.add_job):
        seen = zip(expansion.laws(others), stretches, strict=True)
        residences[:, r] *= [law @ stretch for law, stretch in seen]
    laws = dict(enumerate(expansion.laws(expansion.add_job(others, r))))
    chain = (jobs + 4) * (len(model.speeds) + 3)
    rounding = 4 * (chain * scaled.log_magnitude + len(others[1])) * EPSILON
    return replace(from_residences(model, residences, rounding), laws=laws)
