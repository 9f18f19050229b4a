"""From the solves of one moment program to brackets and notes in the ledger."""

import math
from collections.abc import Sequence

from qnbounds._methods.lp import record_side
from qnbounds._methods.moments.sides import Aim, Relaxation, Side
from qnbounds._model.measures import Measure
from qnbounds._results.bracket import Source
from qnbounds._results.ledger import Ledger
from qnbounds._support.deadline import Deadline
from qnbounds.formulations import SENSES

STABLE_NOTE = "Stability is proven: from every start the network reaches a steady state."
UNPROVEN_NOTE = (
    "The moment programs give no bound, since stability was not proven. Loads below 1 are not "
    "enough for it; simulate() shows whether the queues grow."
)
_FAILURE = 0.02
# A part with less than this share of the widest part's gap is not worth a solve.
_MINOR = 0.1


def narrow_by_moments(
    ledger: Ledger, measure: Measure, relaxation: Relaxation, aim: Aim, deadline: Deadline
) -> list[Side]:
    """Solve for both sides of each linear part of a measure, and record what is proven."""
    sides = []
    parts = _parts(ledger, measure)
    widest = max(ledger[part].gap for part, _ in parts)
    for part, share in parts:
        if aim.gap and ledger[part].gap < _MINOR * widest < math.inf:
            continue
        sides += _narrow(ledger, part, relaxation, aim._replace(gap=aim.gap * share), deadline)
    _settle_stability(ledger, relaxation, deadline)
    return sides


def _parts(ledger: Ledger, measure: Measure) -> list[tuple[Measure, float]]:
    """Return the linear measures that give one, and the share of its gap that each may have."""
    if measure.kind != "response_time":
        return [(measure, 1)]
    network, place = ledger.network, measure.place
    chain = network.chains[place]
    jobs, throughput = Measure("jobs", place), Measure("throughput", place)
    if chain.is_open:
        return [(throughput, 0.3), (jobs, 0.6)] if network.can_lose(place) else [(jobs, 1)]
    delays = set(chain.nodes).difference(network.queueing_nodes(place))
    if any(network.stations[network.nodes[node].station].modulation for node in delays):
        return [(throughput, 0.3), (jobs, 0.6)]
    if not network.think_times[place]:
        return [(throughput, 1)]
    # R = Z J / (N - J) magnifies the gap of J by N / (N - J).
    return [(jobs, 1 - min(ledger[jobs].upper / max(chain.population, 1), 1))]


def _narrow(
    ledger: Ledger,
    measure: Measure,
    relaxation: Relaxation,
    aim: Aim,
    deadline: Deadline,
    senses: Sequence[str] = SENSES,
) -> list[Side]:
    """Solve for some sides of a linear measure, and record them."""
    objective, known = relaxation.built.linear.objective(measure), ledger[measure]
    if aim.gap:
        aim = aim._replace(known=(known.lower / objective.scale, -known.upper / objective.scale))
    sides = relaxation.solve([objective.costs(sense) for sense in senses], aim, deadline)
    source = Source("moments", relaxation.level)
    for sense, side in zip(senses, sides, strict=False):
        if math.isfinite(side.certified):
            record_side(
                ledger, measure, sense, side.program, source, side.multipliers, side.certified
            )
    if any(side.shortfall > _FAILURE for side in sides) and not (deadline.passed or aim.gap):
        ledger.note(f"A solve of {source} fell short, so a bracket is wider than it could be.")
    return sides


def _settle_stability(ledger: Ledger, relaxation: Relaxation, deadline: Deadline) -> None:
    """Say what is proven. The ledger learns of a steady state from a finite number of jobs."""
    chains = ledger.network.chains
    counts = [Measure("jobs", place) for place, chain in enumerate(chains) if chain.is_open]
    for jobs in counts:
        if relaxation.is_usable and math.isinf(ledger[jobs].upper):
            _narrow(ledger, jobs, relaxation, Aim(0.01), deadline, ["max"])
    if counts and all(math.isfinite(ledger[jobs].upper) for jobs in counts):
        ledger.notes[:] = [note for note in ledger.notes if note != UNPROVEN_NOTE]
        ledger.note(STABLE_NOTE)
    elif counts:
        ledger.note(UNPROVEN_NOTE)
