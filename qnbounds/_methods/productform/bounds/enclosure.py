"""Bounds on the means of a closed model, and their entry into a ledger."""

from dataclasses import dataclass

import numpy as np

from qnbounds._methods.productform.bounds.residence import Stretch
from qnbounds._methods.productform.closed import ClosedModel, Means
from qnbounds._methods.productform.reduction import Reduction
from qnbounds._model.measures import Measure
from qnbounds._results.bracket import Bracket, Source, proven
from qnbounds._results.ledger import Ledger
from qnbounds._support.arrays import EPSILON, Floats


@dataclass(frozen=True, eq=False)
class Enclosure:
    """Lower and upper bounds on X by class and, if known, on Q by queue and class."""

    lower: Floats
    upper: Floats
    queues: tuple[Floats, Floats] | None = None


def slack_of(model: ClosedModel) -> float:
    """Bound the relative error of a short formula that has no cancellation."""
    return 4 * model.rounding + 4 * (sum(model.demands.shape) + 16) * EPSILON


def record(
    ledger: Ledger, reduction: Reduction, found: Enclosure, source: Source, units: Floats
) -> None:
    """Record bounds found on a rescaled model, widened for the rounding of its inputs."""
    model = reduction.model
    widening = 1 + slack_of(model)
    lower, upper = found.lower / units / widening, found.upper / units * widening
    for chain, low, high in zip(reduction.chains.tolist(), lower, upper, strict=True):
        ledger.record(Measure("throughput", chain), Bracket(low, high, source, source))
    for chain, traffic in enumerate(ledger.network.chains):
        if rate := traffic.arrival_rate:  # with product form, loads below 1 prove stability
            carried = proven(rate, rate, source, ledger.network.rounding)
            ledger.record(Measure("throughput", chain), carried)
    if found.queues is None:
        return
    stretch, (least, most) = Stretch.of(model), found.queues
    known = [ledger[Measure("throughput", chain)] for chain in reduction.chains.tolist()]
    shortest = reduction.queue_lengths(
        Means(np.array([bracket.lower for bracket in known]), least),
        stretch.least(least.sum(axis=1)) * model.last_speeds,
    )
    longest = reduction.queue_lengths(
        Means(np.array([bracket.upper for bracket in known]), most),
        stretch.most(most.sum(axis=1)) * model.last_speeds,
    )
    for node, (low, high) in enumerate(zip(shortest / widening, longest * widening, strict=True)):
        ledger.record(Measure("queue_length", node), Bracket(low, high, source, source))
