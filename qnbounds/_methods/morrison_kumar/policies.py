"""Re-entrant lines, and putting a scheduling policy on a graph."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from itertools import islice
from typing import TypeAlias

import networkx as nx
import numpy as np

from qnbounds._model.network import Network
from qnbounds._model.validate import MAX_NODES, Graph, find, validate
from qnbounds._service.map import MAP
from qnbounds._support.errors import ModelError, check_choice, shown

Policy: TypeAlias = str | Sequence[Hashable] | Mapping[Hashable, str | Sequence[Hashable]]

POLICY_NAMES = ("fbfs", "lbfs", "fcfs", "ps", "any")


def reentrant_line(
    route: Iterable[Hashable],
    means: Iterable[float | MAP],
    *,
    policy: Policy = "fcfs",
    names: Iterable[Hashable] | None = None,
    population: int | None = None,
) -> Graph:
    """Return a closed line whose k-th step takes the time ``means[k]`` at station ``route[k]``.

    A job that finishes the last step is replaced by a new one. The nodes are ``names``, by
    default "b1", "b2", ..., and throughput is counted at the first. A mean may be a ``MAP``.

    ``policy`` is ``"fbfs"`` or ``"lbfs"`` (preemptive priority to the first or last buffer),
    ``"fcfs"``, ``"ps"``, ``"any"``, a list of nodes with the highest priority first, or a
    dictionary that gives one of these for each of some stations.

    >>> line = reentrant_line(["litho", "etch", "litho"], [0.3, 0.6, 0.4], policy="lbfs")
    >>> dict(line.nodes(data="priority"))
    {'b1': 2, 'b2': None, 'b3': 1}
    """
    stations, services = _listed("route", route), _listed("means", means)
    default_names = (f"b{step}" for step in range(1, len(stations) + 1))
    nodes = _listed("names", default_names if names is None else names)
    for what, listed in (("means", services), ("names", nodes)):
        if len(listed) != len(stations):
            raise ModelError(
                f"the route has {len(stations)} steps and {what} has {len(listed)}; "
                "give one for each step"
            )
    if not _are_distinct_names(nodes):
        raise ModelError(f"names is {shown(nodes)}; give each step a name of its own")
    G: Graph = nx.DiGraph()
    for node, station, service in zip(nodes, stations, services, strict=True):
        G.add_node(node, service=service, station=station)
    nx.add_cycle(G, nodes)
    network = validate(G, 1 if population is None else population)
    if population is not None:
        G.graph["population"] = network.population
    return with_policy(G, network, policy)


def _listed(what: str, values: object) -> list[Hashable]:
    if isinstance(values, np.ndarray):
        values = values.tolist()
    if isinstance(values, Mapping | set | frozenset) or not isinstance(values, Iterable):
        raise ModelError(f"{what} is {shown(values)}; give a list with one entry for each step")
    listed = list(islice(values, MAX_NODES + 1))
    if not listed:
        raise ModelError(f"{what} is empty; give at least one step")
    if len(listed) > MAX_NODES:
        raise ModelError(f"{what} has more steps than the limit of {MAX_NODES:,}")
    return listed


def _are_distinct_names(names: list[Hashable]) -> bool:
    try:
        return len(set(names) - {None}) == len(names)
    except TypeError:
        return False


def shared_stations(network: Network) -> dict[Hashable, list[Hashable]]:
    """Return the nodes of each queue that has several, in the order that a job meets them."""
    step = {node: position for position, node in enumerate(_route_order(network))}
    return {
        station.name: [
            network.nodes[node].name for node in sorted(station.nodes, key=step.__getitem__)
        ]
        for station in network.stations
        if len(station.nodes) > 1 and not station.is_delay
    }


def _route_order(network: Network) -> list[int]:
    """Follow the likeliest edges from the graph's first node, and come back for the others."""
    paths: Graph = nx.DiGraph()
    paths.add_nodes_from(range(len(network.nodes)))
    edges = np.argwhere(network.routing)
    paths.add_edges_from(
        edges[np.argsort(-network.routing[tuple(edges.T)], kind="stable")].tolist()
    )
    return list(nx.dfs_preorder_nodes(paths))


def with_policy(G: Graph, network: Network, policy: object) -> Graph:
    """Return a copy of a network's graph whose shared stations follow a policy."""
    shared = shared_stations(network)
    if isinstance(policy, Mapping):
        for station, own in policy.items():
            find("station", station, network.station_index)
            _check_rule(network, own)
        rules = {station: own for station, own in policy.items() if station in shared}
    else:
        _check_rule(network, policy)
        rules = dict.fromkeys(shared, policy)
    changed = G.copy()
    for station, rule in rules.items():
        nodes = shared[station]
        order = _order(station, nodes, rule)
        for node in nodes:
            attributes = changed.nodes[node]
            attributes.pop("priority", None)
            attributes.pop("discipline", None)
            attributes.update(
                {"priority": order.index(node) + 1} if order else {"discipline": rule}
            )
    return changed


def _check_rule(network: Network, rule: object) -> None:
    if isinstance(rule, str):
        check_choice("policy", rule, POLICY_NAMES)
        return
    if not isinstance(rule, list | tuple | range | np.ndarray):
        raise ModelError(
            f"the policy is {shown(rule)}; give one of {', '.join(POLICY_NAMES)}, "
            "or a list of nodes with the highest priority first"
        )
    places = [find("node", node, network.node_index) for node in rule]
    if len(set(places)) < len(places):
        raise ModelError(f"the order {shown(rule)} repeats a node; list each once")


def _order(
    station: Hashable, nodes: list[Hashable], rule: str | Sequence[Hashable]
) -> list[Hashable]:
    """Return a station's nodes from the highest priority down; none for a plain discipline."""
    if isinstance(rule, str):
        return {"fbfs": nodes, "lbfs": nodes[::-1]}.get(rule, [])
    order = [node for node in rule if node in nodes]
    if missing := [node for node in nodes if node not in order]:
        raise ModelError(
            f"the order leaves out node {shown(missing[0])} of the shared station "
            f"{shown(station)}; list all of its nodes"
        )
    return order
