"""Exponential times in place of those that are less or more variable, in the convex order.

A CV cannot tell. It is enough that the mean time left, at any age, is never above the mean m, or
never below it (NBUE and NWUE; Shaked and Shanthikumar, "Stochastic Orders"). With the starting law
a, the rates T and the mean time left r in each phase, that is the sign of a exp(T t) (r - m). For
P = I + T / q >= 0 this is a Poisson mixture of a P^k (r - m), which is 0 at k = 0. Once the vector
P^k (r - m) has one sign, it keeps it for all later k.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from qnbounds._methods.scheduler import Scheduler
from qnbounds._methods.simpler.graphs import graph_of
from qnbounds._methods.steps import Offer, Refiner
from qnbounds._model.measures import THROUGHPUT, Measure
from qnbounds._model.network import Network
from qnbounds._model.validate import validate
from qnbounds._results.bracket import Source, proven
from qnbounds._results.ledger import Ledger
from qnbounds._service.map import MAP
from qnbounds._service.process import RENEWAL_TOLERANCE
from qnbounds._support.arrays import time_until_exit
from qnbounds._support.deadline import Deadline

# A sign counts only beyond this share of the terms that it came from, far above their rounding.
_MARGIN = 1e-9
_MOST_POWERS = 400


def variability(process: MAP) -> int:
    """Return -1 for a time proven less variable, 1 for one proven more so, and else 0."""
    if not process.is_renewal:
        return 0
    rates, exits = process.D0, process.D1.sum(axis=1)
    if not (rates - np.diag(rates.diagonal())).any():  # a mixture of exponentials
        return 1
    start, left = process.D1.sum(axis=0) / exits.sum(), time_until_exit(rates, exits).sum(axis=1)
    fastest = -rates.diagonal().min()
    step = (rates + fastest * np.eye(len(left))) / fastest
    excess, error = left - start @ left, _MARGIN * (left + start @ left)
    sign = 0
    for _ in range(_MOST_POWERS):
        excess, error = step @ excess, step @ error
        sign = sign or int(np.sign(start @ excess))
        if sign * (start @ excess) < start @ error:
            return 0
        if (sign * excess >= error).all():
            return sign
    return 0


class ExponentialTimes(Refiner):
    """One side from exponential times in place of all that are less variable (-1), or more (1)."""

    name = "the line with exponential times"

    def __init__(
        self, network: Network, signs: list[int], sign: int, methods: Callable[[Network], Scheduler]
    ) -> None:
        G = graph_of(network)
        for node, own in zip(network.nodes, signs, strict=True):
            if own == sign:
                G.nodes[node.name]["service"] = node.mean
        self._sign, self._ledger = sign, Ledger(validate(G))
        self._scheduler = methods(self._ledger.network)

    def offer(
        self, ledger: Ledger, measure: Measure, gap: float, deadline: Deadline
    ) -> Offer | None:
        known, own = ledger[THROUGHPUT], self._ledger[THROUGHPUT]
        hope = own.upper - known.lower if self._sign < 0 else known.upper - own.lower
        if measure != THROUGHPUT or hope <= 0 or known.upper == known.lower:
            return None
        # Its side cannot be the truth's, so digits far below the gap that is left are wasted.
        needed = max(gap, min(known.gap, 1)) / 10
        if step := self._scheduler.offer(self._ledger, THROUGHPUT, needed, deadline):
            gain = step.gain * min(hope / (known.upper - known.lower), 0.5)
            return Offer(step.seconds, partial(self._run, step, ledger), gain)
        return None

    def _run(self, step: Offer, ledger: Ledger, deadline: Deadline) -> None:
        step.run(deadline)
        own = self._ledger[THROUGHPUT]
        sides = (own.lower, math.inf) if self._sign < 0 else (0.0, own.upper)
        slack = ledger.network.rounding + 4 * RENEWAL_TOLERANCE
        ledger.record(THROUGHPUT, proven(*sides, Source("convex order"), slack))
