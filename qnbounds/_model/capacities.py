"""The checks on stations with a capacity, which need the whole network."""

import math

import networkx as nx

from qnbounds._model.network import Network
from qnbounds._support.errors import ModelError, shown


def check_buffers(network: Network) -> None:
    """Raise ``ModelError`` if a capacity has no meaning where it is, or jobs can deadlock."""
    limited = [k for k, station in enumerate(network.stations) if station.capacity is not None]
    for index in limited:
        _check_station(network, index)
    blocking = [k for k in limited if network.stations[k].when_full == "block"]
    if blocking := [k for k in blocking if network.can_fill(k)]:
        _check_deadlock(network, blocking)


def _check_station(network: Network, index: int) -> None:
    station = network.stations[index]
    name = shown(station.name)
    if any(index in region.stations for region in network.regions):
        raise ModelError(f"station {name} has a capacity and is in a region; keep one of them")
    for node in (network.nodes[n] for n in station.nodes):
        if station.when_full == "drop" and not network.chains[node.chain].is_open:
            raise ModelError(
                f"station {name} drops jobs, but node {shown(node.name)} is in a closed chain, "
                'whose jobs cannot leave; use when_full="block", or a region'
            )
        if station.when_full == "block" and node.arrival_rate:
            raise ModelError(
                f"station {name} blocks, but the arrivals at node {shown(node.name)} have no "
                'place to wait; use when_full="drop" to lose them, or a region to queue them'
            )


def _check_deadlock(network: Network, blocking: list[int]) -> None:
    """Refuse a cycle of blocking stations that its visitors can fill.

    A population that fits nowhere fills such a cycle too, unless its chain has just one station.
    """
    waits_for: nx.DiGraph[int] = nx.DiGraph(sorted(network.station_routes)).subgraph(blocking)
    for part in nx.strongly_connected_components(waits_for):
        # All jobs that reach the part may gather on its smallest cycle.
        if len(part) > 1:
            cycle = _smallest_cycle(network, waits_for.subgraph(part))
            places = sum(network.stations[k].capacity or 0 for k in cycle)
            if places <= _jobs(network, part):
                raise ModelError(
                    f"the blocking stations {shown([network.stations[k].name for k in cycle])} "
                    f"form a cycle of {places} places, which can fill up and deadlock; give them "
                    "more places than there are jobs, or remove a capacity"
                )
    for index in blocking:
        inside = set(network.stations[index].nodes)
        confined = sum(c.population for c in network.chains if inside.issuperset(c.nodes))
        if confined >= (network.stations[index].capacity or 0):
            raise ModelError(
                f"the {confined} jobs that never leave station "
                f"{shown(network.stations[index].name)} fill it for good; raise its capacity"
            )


def _jobs(network: Network, stations: set[int]) -> float:
    chains = [network.chains[c] for c in set().union(*(network.visitors[k] for k in stations))]
    return sum(math.inf if chain.is_open else chain.population for chain in chains)


def _smallest_cycle(network: Network, part: "nx.DiGraph[int]") -> list[int]:
    """Return the cycle with the fewest places in a strongly connected graph of stations."""

    def places(_: int, target: int, __: object) -> int:
        return network.stations[target].capacity or 0

    best: tuple[float, list[int]] = math.inf, []
    # Every cycle holds a station with two feeders, unless the whole part is one cycle.
    for start in [k for k in part if part.in_degree(k) > 1] or [min(part)]:
        lengths = nx.single_source_dijkstra_path_length(part, start, weight=places)
        last = min(part.predecessors(start), key=lengths.__getitem__)
        if (length := lengths[last] + places(last, start, None)) < best[0]:
            best = length, nx.dijkstra_path(part, start, last, weight=places)
    return best[1]
