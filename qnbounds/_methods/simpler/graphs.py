"""From a network back to a graph, to be changed or stored."""

from collections.abc import Callable, Hashable
from dataclasses import asdict

import networkx as nx

from qnbounds._model.network import Network
from qnbounds._model.validate import Graph


def graph_of(network: Network, label: Callable[[Hashable], Hashable] = lambda name: name) -> Graph:
    """Return a graph with its populations, in which nodes and stations go by their ``label``."""
    names = [label(node.name) for node in network.nodes]
    G: Graph = nx.DiGraph(invented_routing=network.invented_routing)
    for name, node in zip(names, network.nodes, strict=True):
        station = network.stations[node.station]
        attributes = {
            "service": node.process or node.mean,
            "servers": None if station.servers == 1 else station.servers,
            "speeds": station.speeds,
            "station": None if station.name == node.name else label(station.name),
            "discipline": None if station.discipline == "fcfs" else station.discipline,
            "priority": node.priority,
            "arrival_rate": None if node.arrivals else node.arrival_rate or None,
            "arrivals": node.arrivals,
            "modulation": station.modulation and asdict(station.modulation),
            "capacity": station.capacity,
            "when_full": station.when_full,
        }
        G.add_node(name, **{key: value for key, value in attributes.items() if value is not None})
    routes = network.routes.tocoo()
    for i, j, p in zip(routes.row.tolist(), routes.col.tolist(), routes.data.tolist(), strict=True):
        G.add_edge(names[i], names[j], p=p)
    if jobs := {names[c.reference]: c.population for c in network.chains if not c.is_open}:
        G.graph["population"] = jobs
    G.graph["regions"] = [
        {"stations": [label(network.stations[s].name) for s in r.stations], "capacity": r.capacity}
        for r in network.regions
    ]
    return G
