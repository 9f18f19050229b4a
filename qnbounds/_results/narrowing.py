"""Asking a method for any measure, whichever kinds it knows.

Every method is asked for throughputs, utilizations, queue lengths and tails as they are. It lists
any other kinds that it bounds by itself in ``direct_kinds``, and the rest are narrowed through the
measures that they follow from. A method that shares its own time among several measures has
``narrow_all(ledger, measures, gap, deadline)``.
"""

import math
from collections.abc import Collection, Sequence

from qnbounds._model.measures import Measure
from qnbounds._results.ledger import Ledger, Method
from qnbounds._support.deadline import Deadline

_BASIC_KINDS = ("throughput", "utilization", "queue_length", "tail")


def narrow_all(
    method: Method, ledger: Ledger, measures: Sequence[Measure], gap: float, deadline: Deadline
) -> None:
    """Narrow several measures within one deadline."""
    if own := getattr(method, "narrow_all", None):
        own(ledger, measures, gap, deadline)
        return
    for position, measure in enumerate(measures):
        rest = [later.kind for later in measures[position:]]
        # One solve serves all chains, so they pool their time.
        pooled = rest.count(measure.kind) if measure.kind in ("throughput", "response_time") else 1
        narrow(method, ledger, measure, gap, deadline.share(pooled / len(rest)))


def narrow(
    method: Method, ledger: Ledger, measure: Measure, gap: float, deadline: Deadline
) -> None:
    """Narrow one measure until it is within the gap."""
    steps = needs(getattr(method, "direct_kinds", ()), ledger, measure, gap)
    outer, ledger.goal = ledger.goal, (measure, gap)
    try:
        for position, (base, needed) in enumerate(steps):
            if position and ledger.is_tight(measure, gap):
                return
            # Queue lengths seldom add to what a closed chain's throughput says: they get the rest.
            is_key = base.kind == "throughput" and ledger.network.chains[base.place].population
            share = (
                1 if is_key and measure.kind != "residence_time" else 1 / (len(steps) - position)
            )
            method.narrow(ledger, base, needed, deadline.share(share))
    finally:
        ledger.goal = outer


def needs(
    direct_kinds: Collection[str], ledger: Ledger, measure: Measure, gap: float
) -> list[tuple[Measure, float]]:
    """Return what a method with these kinds should narrow for a measure, and gaps that suffice."""
    if measure.kind in (*_BASIC_KINDS, *direct_kinds):
        return [(measure, gap)]
    (kind, place, _), network = measure, ledger.network
    chain = network.nodes[place].chain if kind in ("flow", "residence_time") else place
    throughput = Measure("throughput", chain)
    if kind in ("flow", "loss"):
        return [(throughput, gap * ledger[measure].lower if kind == "loss" else gap)]
    nodes = [place] if kind == "residence_time" else network.queueing_nodes(chain)
    is_known = network.chains[chain].is_open and not network.can_lose(chain)
    each = gap if is_known else gap / (2 + min(gap, 1e9))
    queues = [(Measure("queue_length", node), each) for node in nodes]
    if kind == "residence_time" or network.chains[chain].is_open:
        return [(throughput, each), *queues]
    # R = N / X - Z magnifies the gap of X by (R + Z) / R.
    least = min(ledger[Measure("response_time", chain)].lower, 1e300)
    magnified = 1 + network.think_times[chain] / least if least else 1e300
    return [(throughput, gap / magnified), *queues]


def share_of_width(ledger: Ledger, base: Measure, measure: Measure) -> float:
    """Return how much of a measure's gap is owed to one of its ``needs``.

    The time of an open class is its jobs over its throughput, which is often the better known.
    """
    if base.kind != "throughput" or base == measure or ledger.network.chains[base.place].population:
        return 1.0
    own, whole = (math.log1p(min(ledger[each].gap, 1e6)) for each in (base, measure))
    return own / whole if own < whole else 1.0
