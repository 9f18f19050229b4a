"""Small graphs for the tests of the simulator."""

import networkx as nx


def queue(**settings):
    """Return one node, "desk", with a unit service unless stated."""
    G = nx.DiGraph()
    G.add_node("desk", **{"service": 1} | settings)
    return G


def with_outages(every, lasting):
    """Return a cycle of two stations, of which "db" stops now and then."""
    G = nx.DiGraph()
    G.add_node("web", service=1)
    switching = [[0, 1 / every], [1 / lasting, 0]]
    G.add_node("db", service=0.5, modulation={"factors": [1, 0], "switching": switching})
    nx.add_cycle(G, ["web", "db"])
    return G
