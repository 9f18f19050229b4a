"""One step of the sweep over random networks, which the tests and a benchmark share."""

from itertools import pairwise
from typing import NamedTuple
from unittest.mock import patch

import qnbounds as qb
from qnbounds._methods import lp as _lp
from qnbounds.formulations.lr import LEVELS
from tests.common import holds
from tests.methods.lr.models import random_network


class Finding(NamedTuple):
    """Brackets that miss, each side's distance from the solver's optimum, and the worst nesting."""

    misses: list[str]
    losses: list[float]
    excess: float


def examine(seed, **sizes):
    """Solve every level, on the full grid for even seeds, and one queue length; then ``bounds``."""
    G, grid = random_network(seed, **sizes), ("full", "coarse")[seed % 2]
    exact, node, losses = qb.exact(G), seed % len(G), []
    solve = _lp.minimize_all

    def recording(*arguments):
        outcomes = solve(*arguments)
        losses.extend(outcome.loss for outcome in outcomes)
        return outcomes

    with patch.object(_lp, "minimize_all", recording):
        results = {
            level: qb.lr_bounds(G, level=level, grid=grid, time_limit=120) for level in LEVELS
        }
        queue = results[LEVELS[seed // 2 % 3]].queue_length[node]
    brackets = [result.throughput for result in results.values()]
    checks = {level: (result.throughput, exact.throughput) for level, result in results.items()}
    checks["queue length"] = queue, exact.queue_length[node]
    checks["bounds"] = qb.bounds(G).throughput, exact.throughput
    misses = [name for name, (bracket, value) in checks.items() if not holds(bracket, value, 1e-9)]
    excess = max(max(a.lower - b.lower, b.upper - a.upper) for a, b in pairwise(brackets))
    return Finding(misses, losses, excess / exact.throughput)
