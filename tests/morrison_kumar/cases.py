"""The reference cases, as graphs."""

import json
from pathlib import Path

import networkx as nx
import numpy as np

CASES = json.loads((Path(__file__).parents[1] / "cases" / "reentrant.json").read_text())


def case_graph(case):
    G = nx.DiGraph(population=case["population"])
    for buffer in case["buffers"]:
        name, station = buffer["name"], buffer["station"]
        if case["priority"] is None:
            G.add_node(name, service=buffer["mean"], station=station, discipline="any")
        else:
            priority = case["priority"][station].index(name)
            G.add_node(name, service=buffer["mean"], station=station, priority=priority)
    names = list(G)
    routing = np.array(case.get("routing", np.roll(np.eye(len(names)), 1, axis=1)))
    for i, j in np.argwhere(routing):
        G.add_edge(names[i], names[j], p=routing[i, j])
    return G
