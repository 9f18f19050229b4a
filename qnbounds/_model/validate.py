"""From the caller's graph to a checked ``Network``."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import networkx as nx
import numpy as np

from qnbounds._model.attributes import (
    GRAPH_ATTRIBUTES,
    RANKED_DISCIPLINES,
    NodeSettings,
    read_node,
)
from qnbounds._model.capacities import check_buffers
from qnbounds._model.network import Chain, Network, Node, Region, Station
from qnbounds._model.routing import Graph, read_routing, visit_ratios
from qnbounds._model.spelling import reject_misspellings
from qnbounds._support.arrays import read_only
from qnbounds._support.errors import ModelError, check_count, shown, suggestion

__all__ = ["MAX_NODES", "MAX_POPULATION", "Graph", "Population", "find", "validate"]

Population = int | Mapping[Any, int] | None

MAX_NODES = 5000
MAX_POPULATION = 10**12


def validate(G: Graph, population: Population = None, reference: Hashable = None) -> Network:
    """Return the network of a graph, or raise ``ModelError``. The graph is not modified."""
    _check_graph(G)
    settings = [read_node(name, attributes) for name, attributes in G.nodes(data=True)]
    routing, chain_of = read_routing(G, settings)
    members = [np.flatnonzero(chain_of == chain).tolist() for chain in range(chain_of.max() + 1)]
    chains = _chains(
        settings,
        members,
        G.graph.get("population") if population is None else population,
        reference,
        G.graph.get("reference"),
    )
    visits = np.zeros(len(settings))
    for chain, inside in zip(chains, members, strict=True):
        visits[inside] = visit_ratios(
            routing[inside][:, inside] if len(members) > 1 else routing,
            [settings[node] for node in inside],
            inside.index(chain.reference),
        )
    stations = _stations(settings)
    station_of = {station.name: index for index, station in enumerate(stations)}
    nodes = tuple(
        Node(
            s.name,
            s.mean,
            s.process,
            station_of[s.station],
            chain,
            s.priority,
            s.arrival_rate,
            s.arrivals,
        )
        for s, chain in zip(settings, chain_of.tolist(), strict=True)
    )
    regions = _regions(G.graph.get("regions") or [], station_of, stations)
    invented = bool(G.graph.get("invented_routing"))
    network = Network(
        nodes, stations, chains, routing, read_only(visits), regions, invented, _notes(G)
    )
    check_buffers(network)
    return network


def find(what: str, name: object, index: Mapping[Any, int]) -> int:
    """Return the position of a node or station, or raise with the nearest name."""
    try:
        return index[name]
    except (KeyError, TypeError):
        raise ModelError(f"there is no {what} {shown(name)}; {suggestion(name, index)}") from None


def _check_graph(G: object) -> None:
    if not isinstance(G, nx.DiGraph) or G.is_multigraph():
        raise ModelError(
            f"the model is a {type(G).__name__}; give a networkx DiGraph (not a multigraph), "
            "or open a file with read()"
        )
    if not len(G):
        raise ModelError("the graph has no nodes; add at least one")
    if len(G) > MAX_NODES:
        raise ModelError(f"the graph has {len(G):,} nodes; the limit is {MAX_NODES:,}")
    reject_misspellings("the graph", G.graph, GRAPH_ATTRIBUTES)


def _notes(G: Graph) -> tuple[str, ...]:
    """Anything but a list of texts is the user's own use of the name."""
    notes = G.graph.get("notes")
    is_ours = isinstance(notes, list | tuple) and all(isinstance(note, str) for note in notes)
    return tuple(notes or ()) if is_ours else ()


def _chains(
    settings: Sequence[NodeSettings],
    members: list[list[int]],
    population: object,
    reference: Hashable,
    stored_reference: Hashable,
) -> tuple[Chain, ...]:
    index = {node.name: position for position, node in enumerate(settings)}
    rates = [sum(settings[node].arrival_rate for node in inside) for inside in members]
    closed = [inside for inside, rate in zip(members, rates, strict=True) if not rate]
    if isinstance(population, Mapping):
        jobs = {find("node", name, index): count for name, count in population.items()}
        if reference is not None and find("node", reference, index) not in jobs:
            raise ModelError(
                f"reference {shown(reference)} conflicts with the population, whose nodes say "
                "where throughput is counted; drop the reference"
            )
    else:
        named = stored_reference if reference is None else reference
        chosen = None if named is None else find("reference node", named, index)
        jobs = _sole_population(settings, closed, population, chosen)
    return tuple(
        _chain(settings, inside, rate, jobs) for inside, rate in zip(members, rates, strict=True)
    )


def _sole_population(
    settings: Sequence[NodeSettings],
    closed: list[list[int]],
    population: object,
    reference: int | None,
) -> dict[int, object]:
    if not closed:
        if population is not None and check_count("population", population):
            raise ModelError(f"population is {shown(population)}, but every chain is open; drop it")
        return {}
    if len(closed) > 1:
        parts = " and ".join(shown([settings[node].name for node in part]) for part in closed[:8])
        raise ModelError(
            f"the graph has {len(closed)} unconnected closed parts, {parts}; connect them, or "
            "give population as {node: jobs} with one node of each"
        )
    if population is None:
        raise ModelError("the model has no population; give the number of jobs")
    if reference is None:
        delays = [node for node in closed[0] if np.isinf(settings[node].servers)]
        reference = delays[0] if len(delays) == 1 else closed[0][0]
    return {reference: population}


def _chain(
    settings: Sequence[NodeSettings], inside: list[int], rate: float, jobs: Mapping[int, object]
) -> Chain:
    named = [node for node in inside if node in jobs]
    first = shown(settings[named[0] if named else inside[0]].name)
    if rate:
        if named:
            raise ModelError(f"node {first} is in an open chain, which takes no population")
        entry = next(node for node in inside if settings[node].arrival_rate)
        return Chain(tuple(inside), entry, 0, rate)
    if not named:
        raise ModelError(f"the chain of node {first} has no population; add one of its nodes")
    if len(named) > 1:
        second = shown(settings[named[1]].name)
        raise ModelError(f"nodes {first} and {second} are in one chain; give one population")
    if not any(settings[node].mean for node in inside):
        raise ModelError(f"every service in the chain of node {first} is 0; give one a time")
    count = check_count(f"population at node {first}", jobs[named[0]], most=MAX_POPULATION)
    return Chain(tuple(inside), named[0], count, 0.0)


def _stations(settings: Sequence[NodeSettings]) -> tuple[Station, ...]:
    members: dict[Hashable, list[int]] = {}
    for position, node in enumerate(settings):
        members.setdefault(node.station, []).append(position)
    stations = []
    for name, inside in members.items():
        nodes = [settings[node] for node in inside]
        stated = [node for node in nodes if node.discipline]
        for attribute in ("speeds", "servers", "modulation", "capacity", "when_full"):
            _require_agreement(nodes, attribute)
        _require_agreement(stated, "discipline")
        ranked = [node for node in nodes if node.priority is not None]
        discipline = (stated[0].discipline if stated else None) or (
            "priority" if ranked else "fcfs"
        )
        if ranked and discipline not in RANKED_DISCIPLINES:
            raise ModelError(
                f"nodes {shown(stated[0].name)} and {shown(ranked[0].name)} share station "
                f"{shown(name)} but differ in discipline ({discipline!r} and a priority); give "
                "them the same"
            )
        if discipline in RANKED_DISCIPLINES and len(nodes) > 1:
            _require_strict_order(nodes)
        first = nodes[0]
        stations.append(
            Station(
                name,
                tuple(inside),
                first.servers,
                first.speeds,
                discipline,
                first.modulation,
                first.capacity,
                first.when_full,
            )
        )
    return tuple(stations)


def _require_agreement(nodes: Sequence[NodeSettings], attribute: str) -> None:
    for node in nodes[1:]:
        first, other = getattr(nodes[0], attribute), getattr(node, attribute)
        if first != other:
            raise ModelError(
                f"nodes {shown(nodes[0].name)} and {shown(node.name)} share station "
                f"{shown(node.station)} but differ in {attribute} ({shown(first)} and "
                f"{shown(other)}); give them the same"
            )


def _require_strict_order(nodes: Sequence[NodeSettings]) -> None:
    holder: dict[float, Hashable] = {}
    for node in nodes:
        if node.priority is None:
            raise ModelError(
                f"node {shown(node.name)} has no priority at the priority station "
                f"{shown(node.station)}; give it one"
            )
        if node.priority in holder:
            raise ModelError(
                f"nodes {shown(holder[node.priority])} and {shown(node.name)} are tied at priority "
                f"{node.priority:g} at station {shown(node.station)}; give them different ones"
            )
        holder[node.priority] = node.name


def _regions(
    listed: object, station_of: Mapping[Hashable, int], stations: Sequence[Station]
) -> tuple[Region, ...]:
    shape = 'give a list of {"stations": [...], "capacity": jobs}'
    if not isinstance(listed, list | tuple):
        raise ModelError(f"regions is {shown(listed)}; {shape}")
    regions = []
    taken: set[int] = set()
    for entry in listed:
        if not isinstance(entry, Mapping) or set(entry) != {"stations", "capacity"}:
            raise ModelError(f"a region is {shown(entry)}; {shape}")
        names = entry["stations"]
        if not isinstance(names, list | tuple | set | frozenset) or not names:
            raise ModelError(f"the stations of a region are {shown(names)}; {shape}")
        inside = sorted(find("station", name, station_of) for name in names)
        for station in inside:
            if station in taken or stations[station].is_delay:
                raise ModelError(
                    f"station {shown(stations[station].name)} is a delay or is in a region "
                    "already; regions hold queues and do not overlap"
                )
            taken.add(station)
        capacity = check_count(f"capacity of region {shown(names)}", entry["capacity"], least=1)
        regions.append(Region(tuple(inside), capacity))
    return tuple(regions)
