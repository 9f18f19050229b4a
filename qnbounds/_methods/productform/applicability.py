"""The one place that decides whether a network has product form."""

import math
from collections.abc import Iterable
from dataclasses import replace
from itertools import pairwise
from typing import TypeVar

from qnbounds._model.features import Feature, require_covered, why_not_covered
from qnbounds._model.network import Network, Node, Region, Station
from qnbounds._support.errors import ModelError, NotApplicable, shown

Item = TypeVar("Item")

# Means that differ by no more than this were meant to be equal, as 0.1 + 0.2 and 0.3 are.
_SAME_MEAN = 1e-15
# The features that leave product form intact, or that the checks below look into.
_EXAMINED = (
    Feature.SEVERAL_CHAINS
    | Feature.OPEN_CHAIN
    | Feature.PHASE_TYPE
    | Feature.CORRELATED_SERVICE
    | Feature.ZERO_TIME
    | Feature.DELAY
    | Feature.MULTISERVER
    | Feature.SPEEDS
    | Feature.SHARED_STATION
    | Feature.PROCESSOR_SHARING
    | Feature.PREEMPTIVE
    | Feature.NONPREEMPTIVE
    | Feature.ANY_POLICY
    | Feature.REGION
)
# The features that an estimate may replace by their means. A capacity has none.
ESTIMATED = _EXAMINED | Feature.BURSTY_ARRIVALS | Feature.MODULATION


def why_not_product_form(network: Network) -> str | None:
    """Return the first thing that breaks product form, or None. Empty chains do not count."""
    if reason := why_stations_lack_product_form(network):
        return reason
    for region in binding_regions(network):
        names = [network.stations[station].name for station in region.stations]
        return f"the region {shown(names)} has a finite capacity"
    return None


def why_stations_lack_product_form(network: Network) -> str | None:
    """Return what breaks product form other than a region, or None."""
    faults = (_station_fault(network, station) for station in network.stations)
    return why_not_covered(network, _EXAMINED) or next(filter(None, faults), None)


def require_product_form(network: Network, method: str, instead: str = "bounds()") -> None:
    """Raise ``NotApplicable`` unless the network has product form."""
    if reason := why_not_product_form(network):
        raise NotApplicable(f"{method} needs product form, but {reason}; use {instead}")


def by_means(network: Network, method: str = "an estimate from mean demands") -> Network:
    """Return the network with each modulated station at its mean speed. Refuse a capacity."""
    require_covered(network, ESTIMATED, method)
    if not any(station.modulation for station in network.stations):
        return network
    nodes = list(network.nodes)
    for index, node in enumerate(nodes):
        if modulation := network.stations[node.station].modulation:
            mean = node.mean / modulation.mean_factor
            process = node.process and node.process.with_mean(mean)
            nodes[index] = replace(node, mean=mean, process=process)
    stations = tuple(replace(station, modulation=None) for station in network.stations)
    return replace(network, nodes=tuple(nodes), stations=stations)


def listed(what: str, values: Iterable[Item], kind: str) -> list[Item]:
    if isinstance(values, str | bytes) or not isinstance(values, Iterable):
        raise ModelError(f"{what} is {shown(values)}; give a list of {kind}")
    return list(values)


def estimate_notes(network: Network) -> list[str]:
    """Return the warning for an estimate made from the means of a model without product form."""
    if reason := why_not_product_form(network):
        return [means_only_note(reason)]
    return []


def speed_notes(network: Network) -> list[str]:
    """Return the warning for an approximation at a queue that slows down as it fills."""
    for station in network.stations:
        if any(later < earlier for earlier, later in pairwise(station.speeds or ())):
            return [
                f"Warning: station {shown(station.name)} slows down as it fills, so its queue may "
                "swing between short and long. An approximation can then be far off."
            ]
    return []


def means_only_note(reason: str) -> str:
    return f"This uses mean demands only, and may be far off: {reason}, so product form fails."


def binding_regions(network: Network) -> list[Region]:
    """Return the regions that can be full while another job wants in."""

    def is_binding(region: Region) -> bool:
        nodes = [node for s in region.stations for node in _used(network, network.stations[s])]
        return _visitors(network, nodes) > region.capacity

    return list(filter(is_binding, network.regions))


def _used(network: Network, station: Station) -> list[Node]:
    nodes = [network.nodes[node] for node in station.nodes]
    chains = network.chains
    return [node for node in nodes if chains[node.chain].population or chains[node.chain].is_open]


def _visitors(network: Network, nodes: list[Node]) -> float:
    chains = [network.chains[chain] for chain in {node.chain for node in nodes}]
    return sum(math.inf if chain.is_open else chain.population for chain in chains)


def _station_fault(network: Network, station: Station) -> str | None:
    nodes = _used(network, station)
    for node in nodes:
        if node.process and not node.process.is_renewal:
            return f"node {shown(node.name)} has correlated (bursty) service"
    never_waits = station.speeds is None and station.servers >= _visitors(network, nodes)
    if never_waits or station.discipline == "ps" or not any(node.mean for node in nodes):
        return None
    name = shown(station.name)
    for node in nodes:
        if node.process:
            return f"node {shown(node.name)} has non-exponential service and is not 'ps'"
    if len(nodes) > 1 and station.discipline != "fcfs":
        return f"station {name} has the discipline {station.discipline!r}"
    if not all(math.isclose(node.mean, nodes[0].mean, rel_tol=_SAME_MEAN) for node in nodes):
        return f"the nodes of the 'fcfs' station {name} have different mean times"
    return None
