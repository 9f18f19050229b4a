"""Which networks are Markov chains, and how each of their stations shares out its servers."""

import math
from dataclasses import replace
from enum import Enum, auto

from qnbounds._model.features import Feature, why_not_covered
from qnbounds._model.network import Network
from qnbounds._model.stages import STAGE_FEATURES, has_jobs, why_instants_wait
from qnbounds._support.errors import shown

_COVERED = (
    STAGE_FEATURES
    | Feature.OPEN_CHAIN
    | Feature.BURSTY_ARRIVALS
    | Feature.NONPREEMPTIVE
    | Feature.MODULATION
    | Feature.DROPPING
    | Feature.BLOCKING
    | Feature.REGION
)


class Sharing(Enum):
    """Which of a station's jobs are served."""

    EQUAL = auto()  # all, at one speed
    PREEMPTIVE = auto()
    GATED = auto()  # a job keeps its server until it is done


def why_not_markov(network: Network) -> str | None:
    """Return why the model does not fix what happens next in each state, or None."""
    network = without_idle_regions(network)
    if reason := why_not_covered(network, _COVERED) or why_instants_wait(network):
        return reason
    for region in network.regions:
        inside = {node for k in region.stations for node in network.stations[k].nodes}
        if any(chain.population and inside.issuperset(chain.nodes) for chain in network.chains):
            return "a region holds a whole closed class of jobs, which never gives up its places"
    return next(filter(None, (_flaw(network, k) for k in range(len(network.stations)))), None)


def without_idle_regions(network: Network) -> Network:
    """Leave out the regions that have room for every job that can visit them."""

    def visitors(stations: tuple[int, ...]) -> float:
        chains = (network.chains[c] for c in set().union(*(network.visitors[k] for k in stations)))
        return sum(math.inf if chain.is_open else chain.population for chain in chains)

    binding = tuple(r for r in network.regions if visitors(r.stations) > r.capacity)
    return network if binding == network.regions else replace(network, regions=binding)


def working_nodes(network: Network, station: int) -> list[int]:
    """Return the nodes of a station that have jobs and take time, in order of priority."""
    nodes = {index: network.nodes[index] for index in network.stations[station].nodes}
    working = [index for index, node in nodes.items() if node.mean and has_jobs(network, node)]
    return sorted(working, key=lambda index: nodes[index].priority or 0)


def sharing(network: Network, index: int) -> Sharing:
    """Return the simplest rule that describes a station."""
    station, nodes = network.stations[index], working_nodes(network, index)
    is_roomy = station.servers > 1 and not _can_wait(network, index)
    is_plain = len(nodes) == 1 and network.nodes[nodes[0]].process is None
    if is_roomy or is_plain or station.discipline == "ps":
        return Sharing.EQUAL
    is_ranked = station.discipline == "priority" and len(nodes) > 1
    return Sharing.PREEMPTIVE if is_ranked else Sharing.GATED


def _can_wait(network: Network, index: int) -> bool:
    limits = [network.most_jobs(index), network.stations[index].capacity]
    limits += [region.capacity for region in network.regions if index in region.stations]
    return min(limit for limit in limits if limit is not None) > network.stations[index].servers


def _flaw(network: Network, index: int) -> str | None:
    station, nodes = network.stations[index], working_nodes(network, index)
    rule = sharing(network, index)
    has_choice = station.discipline == "any" and _can_wait(network, index)
    if has_choice and len(nodes) > 1:
        return f"station {shown(station.name)} has no fixed policy"
    if station.speeds and network.can_be_blocked(index):
        return f"station {shown(station.name)} has speeds, so a blocked job holds no known share"
    for node in (network.nodes[n] for n in nodes):
        if node.process is None:
            continue
        name = shown(node.name)
        if node.process.is_renewal:
            if has_choice:
                return f"node {name} has service with phases and no fixed policy"
            if rule is Sharing.PREEMPTIVE and station.servers > 1:
                return f"node {name} has service with phases at several preemptive servers"
        elif station.is_delay:
            return f"the delay {name} has correlated times (write slow spells as a modulation)"
        elif station.servers > 1 or rule is Sharing.EQUAL:
            place = "at several servers" if station.servers > 1 else "under processor sharing"
            return f"node {name} has correlated service {place} (write slow spells as a modulation)"
    return None
