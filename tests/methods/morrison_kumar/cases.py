"""The reference cases, as graphs."""

import json
from pathlib import Path

import networkx as nx
import numpy as np

import qnbounds as qb

CASES = json.loads((Path(__file__).parents[2] / "cases" / "reentrant.json").read_text())
BURSTY = qb.MAP.fit(0.6, cv=3, decay=0.8)
LU_KUMAR = ["b4", "b1", "b2", "b3"]


def lu_kumar(unit=1):
    return qb.reentrant_line("ABBA", unit * np.array([0.1, 0.6, 0.1, 0.6]), policy=LU_KUMAR)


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
