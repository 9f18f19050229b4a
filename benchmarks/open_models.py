"""A dozen larger models with open traffic, finite buffers or pools, and some closed forms.

Times are in seconds for the services and pools, and in minutes for the lines.
"""

import json
import math
from itertools import pairwise

import networkx as nx

import qnbounds as qb
from benchmarks.common import ROOT
from qnbounds._files.document import from_document

fit = qb.MAP.fit


def spec_cases():
    """Return each small case's graph and its entry in the file, by name."""
    cases = json.loads((ROOT / "tests/cases/open-and-finite.json").read_text("utf-8"))
    return {case["id"]: (from_document(case["model"]), case) for case in cases}


def network(nodes, routes, **settings):
    """Return a graph from ``{name: attributes}`` and ``{source: {target: probability}}``."""
    G = nx.DiGraph(**settings)
    G.add_nodes_from(nodes.items())
    G.add_edges_from((a, b, {"p": p}) for a, onward in routes.items() for b, p in onward.items())
    return G


def queue(mean, cv=1, servers=1, **attributes):
    return {"service": mean if cv == 1 else fit(mean, cv), "servers": servers, **attributes}


def think(mean):
    return {"service": mean, "servers": math.inf}


def line(stations, *, pallets=None):
    """Return stations in series, which return their pallets to the first if they have any."""
    names = [f"m{k}" for k in range(1, len(stations) + 1)]
    path = [*names, names[0]] if pallets else names
    routes = {a: {b: 1.0} for a, b in pairwise(path)}
    settings = {"population": pallets} if pallets else {}
    return network(dict(zip(names, stations, strict=True)), routes, **settings)


def blocking(mean, places, cv=1, servers=1):
    return queue(mean, cv, servers, capacity=places, when_full="block")


def services():
    yield (
        "api-4",
        network(
            {
                "gateway": queue(0.004, arrivals=fit(1 / 80, 2, decay=0.5)),
                "auth": queue(0.006),
                "app": queue(0.028, servers=4),
                "db": queue(0.009, cv=1.5),
            },
            {
                "gateway": {"auth": 0.4, "app": 0.6},
                "auth": {"app": 0.95},
                "app": {"db": 0.7},
                "db": {"app": 0.25},
            },
        ),
    )
    yield (
        "shop-5",
        network(
            {
                "edge": queue(0.008, servers=2, arrivals=fit(1 / 120, 1.8, decay=0.7)),
                "search": queue(0.045, servers=3),
                "cart": queue(0.012),
                "cache": queue(0.002),
                "db": queue(0.011, cv=2),
            },
            {
                "edge": {"search": 0.35, "cart": 0.3, "cache": 0.25},
                "search": {"cache": 0.6},
                "cart": {"db": 0.8},
                "cache": {"db": 0.2},
                "db": {"cart": 0.15},
            },
        ),
    )
    yield (
        "payments-6",
        network(
            {
                "ingress": queue(0.01, arrivals=fit(1 / 25, 2.5, decay=0.4)),
                "validate": queue(0.018),
                "risk": queue(0.09, servers=2),
                "bank": think(0.3),
                "ledger": queue(0.025, cv=0.75),
                "notify": queue(0.02),
            },
            {
                "ingress": {"validate": 1.0},
                "validate": {"risk": 0.5, "bank": 0.45},
                "risk": {"bank": 0.9},
                "bank": {"ledger": 0.92, "validate": 0.08},
                "ledger": {"notify": 0.8},
            },
        ),
    )
    yield (
        "microservices-8",
        network(
            {
                "balancer": queue(0.001, arrivals=fit(1 / 300, 1.6, decay=0.6)),
                "web": queue(0.012, servers=6),
                "users": queue(0.005),
                "catalog": queue(0.008, servers=2),
                "orders": queue(0.009),
                "cache": queue(0.001),
                "db": queue(0.005, cv=1.8),
                "bus": queue(0.006),
            },
            {
                "balancer": {"web": 1.0},
                "web": {"users": 0.25, "catalog": 0.45, "orders": 0.2},
                "users": {"cache": 1.0},
                "catalog": {"cache": 0.9},
                "orders": {"db": 0.7, "bus": 0.3},
                "cache": {"db": 0.3, "web": 0.1},
                "db": {"bus": 0.3, "web": 0.1},
            },
        ),
    )


def open_lines():
    yield (
        "line-4",
        line(
            [
                queue(0.7, 0.75, arrival_rate=1.0),
                queue(0.8, 1.5),
                queue(0.6, 0.75),
                queue(0.75, 1.2),
            ]
        ),
    )
    yield (
        "line-6",
        line(
            [
                queue(3.0, 0.75, arrivals=fit(5.0, 0.75)),
                queue(3.6, 1.3),
                queue(7.0, servers=2),
                queue(4.0, 0.75),
                queue(2.5, 2),
                queue(3.2),
            ]
        ),
    )


def blocking_lines():
    means = [1.1, 0.9, 1.2, 1.0, 0.8, 1.15, 0.95]
    stations = [blocking(m, k) for m, k in zip(means, [4, 3, 5, 4, 3, 5, 4], strict=True)]
    yield "pallets-8", line([queue(1.0), *stations], pallets=24)
    times = [(2.1, 4, 1), (1.8, 3, 0.75), (2.4, 6, 1), (1.6, 3, 1), (2.0, 4, 1.4), (1.9, 5, 1)]
    times += [(2.2, 4, 1), (1.5, 3, 1), (2.0, 4, 1)]
    first = queue(1.7, arrival_rate=0.33, capacity=8, when_full="drop")
    yield "orders-10", line([first, *(blocking(*time) for time in times)])
    means = [0.9, 1.0, 0.8, 1.3, 0.9, 1.0, 0.7, 1.1, 0.95, 0.85, 1.0]
    places = [3, 4, 3, 6, 4, 3, 3, 5, 4, 3, 4]
    stations = [blocking(m, k) for m, k in zip(means, places, strict=True)]
    yield "pallets-12", line([queue(0.8), *stations], pallets=30)


def pools():
    def pool(capacity, *stations):
        return {"stations": list(stations), "capacity": capacity}

    yield (
        "threads-300",
        network(
            {
                "users": think(6.0),
                "web": queue(0.012),
                "app": queue(0.05, servers=4),
                "db": queue(0.014, cv=2),
            },
            {
                "users": {"web": 1.0},
                "web": {"app": 1.0},
                "app": {"db": 0.55, "users": 0.45},
                "db": {"app": 0.4, "users": 0.6},
            },
            population=300,
            regions=[pool(20, "app", "db")],
        ),
    )
    yield (
        "connections-500",
        network(
            {
                "users": think(5.0),
                "web": queue(0.03, servers=4),
                "app": queue(0.055, servers=8),
                "cpu": queue(0.012, servers=2),
                "disk": {"service": fit(0.012, 2, decay=0.5)},
            },
            {
                "users": {"web": 1.0},
                "web": {"app": 0.9, "users": 0.1},
                "app": {"cpu": 0.8, "users": 0.2},
                "cpu": {"disk": 0.45, "users": 0.55},
                "disk": {"cpu": 1.0},
            },
            population=500,
            regions=[pool(12, "cpu", "disk")],
        ),
    )
    yield (
        "two-pools-800",
        network(
            {
                "users": think(10.0),
                "web": queue(0.018, servers=2),
                "files": queue(0.02),
                "app": queue(0.06, servers=6),
                "db": queue(0.013, cv=1.5),
            },
            {
                "users": {"web": 1.0},
                "web": {"files": 0.3, "app": 0.7},
                "files": {"users": 1.0},
                "app": {"db": 0.8, "users": 0.2},
                "db": {"app": 0.3, "users": 0.7},
            },
            population=800,
            regions=[pool(50, "web", "files"), pool(16, "app", "db")],
        ),
    )


def larger_models():
    return dict((*services(), *open_lines(), *blocking_lines(), *pools()))


def closed_forms():
    """Yield a name, a model, a measure and its value from a textbook formula."""

    def erlang_b(servers, load):
        weights = [load**n / math.factorial(n) for n in range(servers + 1)]
        return weights[-1] / sum(weights)

    finite = line([queue(1.0, arrival_rate=0.9, capacity=10, when_full="drop")])
    yield "M/M/1/K", finite, "loss", 0.1 * 0.9**10 / (1 - 0.9**11)
    trunks = line([queue(1.0, servers=20, arrival_rate=15, capacity=20, when_full="drop")])
    yield "Erlang's loss formula", trunks, "loss", erlang_b(20, 15)
    waits = 8 * erlang_b(8, 7) / (8 - 7 * (1 - erlang_b(8, 7)))
    yield "M/M/c", line([queue(1.0, servers=8, arrival_rate=7)]), "response_time", 1 + waits
    yield "Pollaczek-Khinchine", line([queue(1.0, cv=2, arrival_rate=0.5)]), "response_time", 3.5
    desk = {"station": "desk", "discipline": "nonpreemptive"}
    classes = {
        "urgent": queue(1.0, arrival_rate=0.3, priority=1, **desk),
        "normal": queue(2.0, cv=2, arrival_rate=0.2, priority=2, **desk),
    }
    residual = (0.3 * 2 + 0.2 * 4 * 5) / 2
    yield "Cobham", network(classes, {}), ("response_time", "normal"), 2 + residual / (0.7 * 0.3)
    nodes = {"cpu": queue(0.1, arrival_rate=2), "disk": queue(0.25)}
    jackson = network(nodes, {"cpu": {"disk": 0.6}, "disk": {"cpu": 1.0}})
    yield "Jackson network", jackson, "response_time", (0.5 / 0.5 + 0.75 / 0.25) / 2
