"""Mean value analysis (MVA) of queues with one speed.

W_kr(n) = D_kr (1 + Q_k(n - e_r)), where e_r is one job of class r. The recursion is run on the
vector G(n) (1, 1 + Q_1(n), ..., 1 + Q_K(n)), where G is the normalizing constant. On that vector
it is linear with positive coefficients, so each layer adds a fixed relative rounding error and
none is ever amplified.
"""

import math

import numpy as np
from scipy.linalg.blas import dtrsv

from qnbounds._methods.productform.closed import ClosedModel, Means, check_time, from_residences
from qnbounds._methods.productform.lattice import Box, box_size
from qnbounds._support.arrays import EPSILON, Floats
from qnbounds._support.deadline import Deadline

_MOST_STORED = 2 * 10**7
_BLOCK = 64
_EXPONENT_OF_ZERO = -(2**30)


def predicted_seconds(model: ClosedModel) -> float:
    """Return a rough running time; infinite if the method does not fit the model or the memory."""
    queues, classes = model.demands.shape
    if model.varying:
        return math.inf
    if classes == 1:
        return float(model.population * (3e-7 + 1e-9 * queues))
    if box_size(np.sort(model.jobs)[:-1]) * (queues + 2 * classes) > _MOST_STORED:
        return math.inf
    return float(classes * (box_size(model.jobs) * (queues + 4) * 4e-9 + model.population * 2e-5))


def solve(model: ClosedModel, deadline: Deadline) -> Means:
    queues, classes = model.demands.shape
    if classes == 1:
        demands, think = model.demands[:, 0], float(model.think[0])
        final = advance(demands, think, np.zeros(queues), 0, model.population, deadline)
        residences = final[:, None]
    else:
        residences = model.demands * _seen_on_arrival(model, deadline)
    return from_residences(model, residences, rounding_after(model.population, queues + classes))


def rounding_after(steps: int, terms: int) -> float:
    """Bound the relative error of a mean after ``steps`` layers that each add ``terms`` terms."""
    return 2 * (steps + 1) * (terms + min(steps, _BLOCK) + 6) * EPSILON


def advance(
    demands: Floats, think: float, queues: Floats, start: int, end: int, deadline: Deadline
) -> Floats:
    """Return W at the population ``end`` of one class, from Q at the population ``start``."""
    residences, largest, block = demands * (1 + queues), float(demands.max()), None
    for jobs in range(start + 1, end, _BLOCK):
        check_time(deadline)
        steps = min(_BLOCK, end - jobs)
        # A time unit near 1 / X keeps the products of a block within the range of a float.
        unit = math.ldexp(1, math.frexp(max(largest, think / (jobs + steps)))[1])
        if block is None or (block.unit, block.steps) != (unit, steps):
            block = _Block(demands, think, unit, steps)
        residences = block.advance(residences, jobs)
    return residences


class _Block:
    """Several steps of one-class MVA as one triangular solve, in which no terms cancel.

    From W at the population n, let g_b = 1 / (X(n) ... X(n + b - 1)) and g_0 = 1. Then

        g_b W_k(n + b) = D_k^b W_k(n) + sum_(i = 1..b) D_k^(b + 1 - i) g_i,
        (n + b) g_(b + 1) = g_b (Z + sum_k W_k(n + b)).
    """

    def __init__(self, demands: Floats, think: float, unit: float, steps: int) -> None:
        self.unit, self.steps, self._think = unit, steps, think / unit
        self._powers = np.ascontiguousarray(np.vander(demands / unit, steps + 1, True).T)
        self._descending = self._powers[:0:-1].copy()
        sums = self._powers.sum(axis=1)
        sums[1] += self._think
        self._offsets = np.arange(steps)
        self._matrix = np.asfortranarray(-sums[np.abs(self._offsets[:, None] - self._offsets)])

    def advance(self, residences: Floats, jobs: int) -> Floats:
        """Return W at the population ``jobs + steps``, from W at ``jobs``."""
        scaled = residences / self.unit
        known = self._powers[:-1] @ scaled
        known[0] += self._think
        self._matrix[self._offsets, self._offsets] = self._offsets + jobs
        g = dtrsv(self._matrix, known, lower=1)
        return np.asarray((self._powers[-1] * scaled + g @ self._descending) / g[-1] * self.unit)


def _seen_on_arrival(model: ClosedModel, deadline: Deadline) -> Floats:
    """Return 1 + Q_k(N - e_r). One layer of populations is kept, indexed by the smaller classes."""
    scaled, _ = model.rescaled()
    order = np.argsort(model.jobs, kind="stable")
    box, largest = Box(model.jobs[order[:-1]]), int(model.jobs.max())
    times = np.vstack([scaled.think, scaled.demands]).T[order, :, None]
    sources = np.vstack([box.below, np.arange(box.size)])
    # G overflows a float, so each population carries its own power of two.
    values = np.zeros((times.shape[1], box.size + 1))
    exponents = np.full(box.size + 1, _EXPONENT_OF_ZERO, dtype=np.int32)
    values[:, 0], exponents[0] = 1, 0
    for total in range(1, model.population):
        check_time(deadline)
        layer = box.layers(total - largest, total)
        powers = exponents[sources[:, layer]]
        common = powers.max(axis=0)
        flows = np.zeros((len(values), len(common)))
        factors = np.ldexp(1.0, powers - common)
        for source, factor, time in zip(sources[:, layer], factors, times, strict=True):
            flow = values.take(source, axis=1)
            flow *= factor
            flow *= time
            flows += flow
        constant = flows.sum(axis=0) / total
        flows[0] = 0
        flows += constant
        shift = np.frexp(constant)[1]
        values[:, layer], exponents[layer] = flows * np.ldexp(1.0, -shift), common + shift
    final = values[:, sources[np.argsort(order), -1]]
    return np.asarray(final[1:] / final[0])
