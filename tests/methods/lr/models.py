"""Reference cases and seeded random networks, for the tests and the benchmarks of LR."""

import json
import math
from pathlib import Path

import numpy as np

import qnbounds as qb

CASES = {
    case["id"]: case
    for case in json.loads((Path(__file__).parents[2] / "cases/map-networks.json").read_text())
}


def case_graph(name):
    case = CASES[name]
    services = {s["name"]: qb.MAP(s["D0"], s["D1"]) for s in case["stations"]}
    servers = {s["name"]: float(s["servers"]) for s in case["stations"]}
    G = qb.from_routing(case["routing"], services, servers=servers)
    G.graph.update(population=case["population"], reference=case["stations"][0]["name"])
    return G


def random_process(rng):
    """Return a two-phase process of mean 1: hypoexponential, bursty, or with every rate set."""
    kind = rng.random()
    if kind < 0.15:
        return qb.MAP.fit(1, rng.uniform(0.71, 1))
    if kind < 0.3:
        hidden, completing = rng.random((2, 2)) * (1 - np.eye(2)), rng.random((2, 2))
        hidden -= np.diag((hidden + completing).sum(axis=1))
        return qb.MAP(hidden, completing).with_mean(1)
    cv = rng.uniform(1.1, 10)
    skewness = None if rng.random() < 0.5 else (1.5 * cv + 0.5) * rng.uniform(1.05, 5)
    return qb.MAP.fit(1, cv, skewness, rng.choice([0, 0.99, rng.uniform(0, 0.99)]))


def random_network(seed, stations=(2, 5), decades=4, most_jobs=None, most_maps=2, density=0.5):
    """Return a small network with bursty, multiserver, speed-table and delay stations.

    Demands span up to ``decades``, and the time unit lies between 1e-9 and 1e9.
    """
    rng = np.random.default_rng(seed)
    size = int(rng.integers(stations[0], stations[1] + 1))
    routing = rng.random((size, size)) * (rng.random((size, size)) < density)
    routing += np.roll(np.eye(size), 1, axis=1) * rng.uniform(0.05, 1, size)
    routing /= routing.sum(axis=1, keepdims=True)
    visits = np.linalg.solve((routing + 1 - np.eye(size)).T, np.ones(size))
    demands = 10 ** (rng.uniform(0, decades) * rng.random(size) + rng.uniform(-9, 9))
    G = qb.from_routing(routing, (demands / visits).tolist())
    bursty = rng.permutation(size)[: rng.integers(1, most_maps + 1)]
    for position, node in enumerate(G.nodes.values()):
        kind = rng.random()
        if position in bursty:
            node["service"] = random_process(rng).with_mean(node["service"])
        elif kind < 0.3:
            node["servers"] = math.inf
        elif kind < 0.55:
            node["servers"] = int(rng.integers(2, 5))
        if kind > 0.88:
            node["speeds"] = rng.uniform(0.5, 3, 3).tolist()
    limit = most_jobs or {2: 60, 3: 25, 4: 12}.get(size, 8)
    G.graph["population"] = int(rng.integers(1, limit + 1))
    return G


def two_queues(first, second, cv=5, decay=0.5):
    """Return the paper's two queues of rates 1 and 2, each "E2", "H2" or "MAP"."""
    kinds = {
        "E2": qb.MAP.erlang(1, 2),
        "H2": qb.MAP.fit(1, cv, skewness=30),
        "MAP": qb.MAP.fit(1, cv, skewness=30, decay=decay),
    }
    return qb.cycle([kinds[first], kinds[second].with_mean(0.5)])
