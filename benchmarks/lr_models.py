"""The networks of the LR benchmarks. "The paper" is Casale, Mi and Smirni's."""

import math
from functools import reduce

import networkx as nx
import numpy as np

import qnbounds as qb
from tests.methods.lr.models import case_graph


def web_farm(stations, spread=0.0):
    """Return the paper's farm with (stations - 1) / 3 web servers.

    With a ``spread``, the servers differ: the means fall evenly, by that share at the last one.
    """
    model, servers = case_graph("web-farm-10-n100"), (stations - 1) // 3
    net, *first = list(model)[:4]
    G = nx.DiGraph(model.subgraph([net]))
    for server in range(servers):
        names = {node: f"{node}.{server}" for node in first}
        G.add_nodes_from(names.values())  # a subgraph's order changes from run to run
        G.update(nx.relabel_nodes(model.subgraph([net, *first]), names))
        for name in names.values() if spread else ():
            service, factor = G.nodes[name]["service"], 1 - spread * server / (servers - 1)
            G.nodes[name]["service"] = service.with_mean(service.mean * factor)
        G.edges[net, names[first[0]]]["p"] = 1 / servers
    return G


def table_3_model(seed):
    """Return a random model of the paper's Table 3, redrawing what no MAP(2) can match."""
    rng = np.random.default_rng(seed)
    routing, means = rng.random((3, 3)), rng.random(3).tolist()
    while True:
        cv, skewness, decay = rng.uniform([0.5, 2, 0], [10, 250, 0.99])
        try:
            service = qb.MAP.fit(means[2], cv, skewness, decay)
        except qb.ModelError:
            continue
        if service.phases == 2:
            return qb.from_routing(routing / routing.sum(axis=1)[:, None], [*means[:2], service])


def table_8_model(maps):
    bursty = qb.MAP.fit(1, cv=4, skewness=30, decay=0.5)
    return qb.cycle([bursty.with_mean(1 / i) if i > 3 - maps else 1 / i for i in (1, 2, 3)])


def balbo_with_mmpp16():
    """Return Balbo's model, with four on-off sources a decade apart at its third station."""
    sources = [qb.MAP.mmpp([3, 0.1], [[0, 0.6 / 10**k], [0.3 / 10**k, 0]]) for k in range(4)]
    service = reduce(qb.MAP.superpose, sources).with_mean(0.28)
    return qb.from_routing([[0.1, 0.7, 0.2], [1, 0, 0], [1, 0, 0]], [0.028, 0.04, service])


def six_stations(database):
    """Return users, web, application, cache, database and disk; the knee is at N = 237."""
    services = {"users": 7.0, "web": 0.01, "app": 0.012, "cache": 0.008, "db": database}
    routing = [
        [0, 1, 0, 0, 0, 0],
        [0.5, 0, 0.5, 0, 0, 0],
        [0, 0.5, 0, 0.2, 0.3, 0],
        [0, 0, 1, 0, 0, 0],
        [0, 0, 0.4, 0, 0, 0.6],
        [0, 0, 0, 0, 1, 0],
    ]
    return qb.from_routing(routing, services | {"disk": 0.016}, servers={"users": math.inf})


def series_of_five(seed):
    """Return a cycle of five nearly balanced stations, two of them bursty."""
    rng = np.random.default_rng(seed)
    services = rng.uniform(0.7, 1, 5).tolist()
    for station in rng.permutation(5)[:2]:
        cv, decay = rng.uniform([2, 0.3], [6, 0.9])
        services[station] = qb.MAP.fit(services[station], cv, 30, decay)
    return qb.cycle(services)
