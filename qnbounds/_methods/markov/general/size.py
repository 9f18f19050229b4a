"""The size of a general chain, from a weighted sample of its states."""

import math

import numpy as np

from qnbounds._methods.markov.general.events import speed
from qnbounds._methods.markov.general.listing import list_phases, list_placements
from qnbounds._methods.markov.general.plan import Plan
from qnbounds._methods.markov.general.table import Sample
from qnbounds._methods.markov.size import COUNTLESS, ChainSize
from qnbounds._support.arrays import Floats, Ints

# An LU of these chains fills in more than one of a chain of counts with the same cut.
_SEPARATOR_MARGIN = 2.5


def sampled_states(plan: Plan, top: int = 0) -> Sample:
    """Return states whose weights count the orders of their jobs too. May raise ``TooLarge``."""
    sample = Sample()
    list_placements(plan, sample, top)
    list_phases(plan, sample)
    for line in plan.lines.values():
        if line.order:
            counts = np.column_stack([plan.count(sample, kind) for kind in line.kinds])
            sample.weights = np.minimum(sample.weights * orders(counts), COUNTLESS)
    return sample


def orders(counts: Ints) -> Floats:
    """Return in how many orders the jobs of each row, counted by kind, can stand."""
    logarithms = _log_factorial(counts.sum(axis=1)) - _log_factorial(counts).sum(axis=1)
    return np.asarray(np.exp(np.minimum(logarithms, math.log(COUNTLESS) + 1)).round())


def _log_factorial(counts: Ints) -> Floats:
    distinct, place = np.unique(counts, return_inverse=True)
    return np.array([math.lgamma(count + 1) for count in distinct])[place].reshape(counts.shape)


def general_size(plan: Plan, sample: Sample) -> ChainSize:
    """Return the number of states, which is exact if the sample is whole, and the rest."""
    states = float(sample.weights.sum())
    shares = sample.weights / states
    counts = (column for column in sample.columns if column[0] in ("present", "outside", "stage"))
    thinnest = min((_middle_share(sample[column], shares) for column in counts), default=1)
    return ChainSize(
        states=round(states),
        counts=round(states) * len(sample.columns) // 4,  # most take one byte, and none all eight
        stages=len(sample.columns),
        transitions=states * _moves_per_state(plan, sample, shares),
        separator=states * min(_SEPARATOR_MARGIN * thinnest, 1),
        effort=3,
        is_estimate=not sample.is_whole,
    )


def _middle_share(values: Ints, shares: Floats) -> float:
    """Return the share of the states that have the median value. They cut the chain in two."""
    order = np.argsort(values)
    median = values[order[np.searchsorted(shares[order].cumsum(), 0.5)]]
    width = np.ptp(values) + 1
    return max(float(shares[values == median].sum()), 1 / float(width))


def _moves_per_state(plan: Plan, sample: Sample, shares: Floats) -> float:
    network, moves = plan.network, 0.0

    def ways(route: Floats) -> float:
        services = (plan.service.get(node) for node in np.flatnonzero(route).tolist())
        return sum(s.first_phases if s and s.has_stages else 1 for s in services)

    for node, service in plan.service.items():
        endings = np.count_nonzero(service.completing) * ways(plan.routes.onward[node])
        phases_in_use = float(shares @ (speed(plan, sample, node) > 0))
        if service.has_stages:
            stages = (sample["stage", node, phase] for phase in range(service.phases))
            phases_in_use = sum(float(shares @ (jobs > 0)) for jobs in stages)
        moves += phases_in_use * (np.count_nonzero(service.hidden) + endings) / service.phases
    for node, route in plan.routes.entering.items():
        if process := network.nodes[node].arrivals:
            moves += (
                (process.D0 > 0).sum() + (process.D1 > 0).sum() * ways(route)
            ) / process.phases
        else:
            moves += ways(route)
    for station in plan.nodes_at:
        if modulation := network.stations[station].modulation:
            moves += np.count_nonzero(modulation.switching) / len(modulation.factors)
    return float(moves)
