"""Graphs for the tests of the Markov chain, the model and the results."""

import math

import networkx as nx
import numpy as np

import qnbounds as qb
from qnbounds._methods.markov.method import ChainMethod
from qnbounds._model.validate import validate
from qnbounds._results.ledger import Ledger

# Short and long services take turns, so two such stations in a cycle stay in step or out of it.
ALTERNATING = qb.MAP([[-1, 0], [0, -5]], [[0, 1], [5, 0]])


def loop(*nodes):
    """A cycle of nodes 0, 1, ...; each is a service or a dict of attributes."""
    G = nx.DiGraph()
    for name, node in enumerate(nodes):
        G.add_node(name, **(node if isinstance(node, dict) else {"service": node}))
    nx.add_cycle(G, list(G))
    return G


def desk(**attributes):
    """One node, named "q"."""
    G = nx.DiGraph()
    G.add_node("q", **attributes)
    return G


def two_classes(first, second):
    """Users "a" and "b" who think for 5 and 10, and take 0.1 and 1 at one queue."""
    G = nx.DiGraph()
    for name, think, work in (("a", 5, 0.1), ("b", 10, 1)):
        G.add_node(name, **delay(think))
        G.add_node(f"{name} cpu", service=work, station="cpu")
        nx.add_cycle(G, [name, f"{name} cpu"])
    return G, {"a": first, "b": second}


def blocking_line(stations, capacity):
    """An open line that drops jobs at its first station, and blocks at the others."""
    G = nx.DiGraph()
    for k in range(stations):
        G.add_node(k, service=0.8 + 0.03 * k, capacity=capacity, when_full="block" if k else "drop")
    G.nodes[0]["arrival_rate"] = 1
    nx.add_path(G, range(stations), p=1)
    return G


def bracketed(G, population=None, **options):
    """Return the brackets of this family of methods alone."""
    return qb.Bounds(Ledger(validate(G, population)), [ChainMethod()], **options)


def delay(service):
    return {"service": service, "servers": math.inf}


def bursty(mean, decay=0.5):
    return qb.MAP.fit(mean, cv=4, decay=decay)


def three_tier(think):
    G = nx.DiGraph()
    G.add_node("users", **delay(think))
    G.add_node("web", service=0.012)
    G.add_node("db", service=bursty(0.02, decay=0.9))
    G.add_edges_from([("users", "web"), ("db", "web")])
    G.add_edges_from([("web", "users"), ("web", "db")], p=0.5)
    return G


def random_routing(rng, G, names):
    size = len(names)
    weights = rng.uniform(0.1, 1, (size, size)) * (rng.random((size, size)) < 0.4)
    weights += np.roll(np.eye(size), 1, axis=1)
    for i, j in zip(*weights.nonzero(), strict=True):
        G.add_edge(names[i], names[j], p=weights[i, j] / weights[i].sum())


def stiff_model(seed, nodes):
    """One class: demands over four decades, CV up to 10, decay up to 0.99, any time unit."""
    rng = np.random.default_rng(seed)
    G, unit = nx.DiGraph(), 10 ** rng.uniform(-9, 9)
    for name in range(nodes):
        mean = unit * 10 ** rng.uniform(0, 4)
        if name == 0 or rng.random() < 0.3:
            decay = rng.choice([0, 0.5, 0.9, 0.99])
            G.add_node(name, service=qb.MAP.fit(mean, rng.uniform(1.5, 10), decay=decay))
        else:
            G.add_node(name, service=mean, servers=rng.choice([1, 1, 3, math.inf]))
    random_routing(rng, G, list(G))
    return G


def mixed_model(seed):
    """A graph and population that draw on everything that the chain covers."""
    rng = np.random.default_rng(seed)
    stations = [_random_station(rng) for _ in range(3)]
    lengths = [[2], [3], [4], [2, 2], [3, 1]][rng.integers(5)]
    G, population = nx.DiGraph(), {}
    for chain, length in enumerate(lengths):
        names = [f"{'ab'[chain]}{k}" for k in range(length)]
        for name in names:
            place = int(rng.integers(3))
            attributes = stations[place] | {"station": place}
            attributes["service"] = _random_service(rng, attributes, can_be_zero=name != names[0])
            if attributes["discipline"] == "priority":
                attributes["priority"] = rng.random()
            G.add_node(name, **attributes)
        random_routing(rng, G, names)
        population[names[rng.integers(length)]] = int(rng.integers(1, 5 - len(lengths)))
    return G, population


def _random_station(rng):
    capacities = [{}, {}, {"servers": 2}, {"servers": math.inf}, {"speeds": [0.7, 1.9, 1.2]}]
    return capacities[rng.integers(5)] | {"discipline": str(rng.choice(["ps", "priority"]))}


def _random_service(rng, station, can_be_zero):
    mean, servers = rng.uniform(0.2, 2), station.get("servers", 1)
    is_priority = station["discipline"] == "priority"
    if rng.random() < 0.5:
        return mean
    if servers == math.inf and rng.random() < 0.6:
        return qb.MAP.fit(mean, cv=rng.choice([0.8, 2]))
    if servers == 1 and is_priority:
        return bursty(mean) if rng.random() < 0.6 else qb.MAP.fit(mean, cv=0.8)
    return 0 if can_be_zero and (servers == math.inf or not is_priority) else mean
