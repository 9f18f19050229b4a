"""Pattipati's correction to approximate MVA for a queue that is not always at its last speed.

The queue is taken alone under the load w, with the law p(j) proportional to w^j / (mu(1) ... mu(j))
for j up to the most jobs that an arrival can find.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from qnbounds._methods.productform.closed import Speeds
from qnbounds._support.arrays import Floats, Ints

_TINY = 1e-300


def idle_terms(speeds: Speeds, loads: ArrayLike, most_found: ArrayLike) -> tuple[Floats, Floats]:
    """Return gamma = sum_j j (mu_last / mu(j) - 1) p(j - 1), and p(0), for each of the loads."""
    loads, most = np.maximum(loads, _TINY), np.asarray(most_found)
    log_loads, head = np.log(loads), np.minimum(most, speeds.levels - 1)
    found = _likely_counts(speeds, loads, head)
    logs = found * log_loads[..., None] - speeds.log_product_at(found)
    logs = np.where(found <= head[..., None], logs, -np.inf)
    # From ``head`` on the law is geometric.
    terms, growth = most - head, log_loads - math.log(speeds.last)
    size = np.maximum(np.abs(growth), _TINY)
    beyond = np.log(np.expm1(-np.maximum(terms, 1) * size) / np.expm1(-size))
    beyond += head * log_loads - speeds.log_product_at(head) + np.maximum(growth, growth * terms)
    beyond = np.where(terms > 0, beyond, -np.inf)
    peak = np.maximum(logs.max(axis=-1), beyond)
    weights = np.exp(logs - peak[..., None])
    total = weights.sum(axis=-1) + np.exp(beyond - peak)
    excess = (found + 1) * (speeds.last / speeds.at(found + 1) - 1)
    return weights @ excess / total, np.exp(-peak) / total


def _likely_counts(speeds: Speeds, loads: Floats, head: Ints) -> Ints:
    """Return the counts up to ``head`` that matter. With servers, their weights are Poisson's."""
    if speeds.table is not None:
        return np.arange(head.max() + 1)
    modes = np.minimum(loads, head)
    reach = 10 * math.sqrt(modes.max()) + 40
    return np.arange(
        int(max(modes.min() - reach, 0)), int(min(modes.max() + reach, head.max())) + 1
    )
