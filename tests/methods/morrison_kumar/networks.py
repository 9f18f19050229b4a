"""Seeded random networks, and the checks that every one of them must pass."""

from itertools import pairwise

import networkx as nx
import numpy as np

import qnbounds as qb
from qnbounds._methods.morrison_kumar.programs import Programs
from qnbounds._model.validate import validate
from qnbounds.formulations.morrison_kumar import LEVELS
from tests.common import holds
from tests.methods.morrison_kumar.chain import exact_law

HUGE = 10**6
MOST_COLUMNS = 600


def random_network(seed, *, most_buffers=5, phased=0, zeros=0, decades=None):
    """Return a line or a network with random routing, whose stations mix all disciplines."""
    rng = np.random.default_rng(seed)
    buffers = int(rng.integers(max(2, zeros + 1, phased + zeros), most_buffers + 1))
    stations = int(rng.integers(2, 4))
    rules = rng.choice(["priority", "any", "fcfs", "ps"], stations, p=[0.64, 0.12, 0.12, 0.12])
    places = rng.permutation(
        np.arange(buffers) % stations if seed % 3 else rng.integers(stations, size=buffers)
    )
    means = 10 ** -rng.uniform(0, rng.integers(1, 5) if decades is None else decades, buffers)
    kinds = rng.permutation(buffers)
    G = nx.DiGraph()
    for node, rank in enumerate(rng.permutation(buffers).tolist()):
        rule, service = str(rules[places[node]]), float(means[node])
        if kinds[node] < phased:
            service = _random_process(rng, service, correlated=rule != "ps")
        elif kinds[node] < phased + zeros:
            service = 0.0
        policy = {"priority": rank} if rule == "priority" else {"discipline": rule}
        G.add_node(node, service=service, station=f"s{places[node]}", **policy)
    routing = np.roll(np.eye(buffers), 1, axis=1)
    if rng.random() < 0.4:
        routing += rng.random(routing.shape) * (rng.random(routing.shape) < 0.35)
    for i, j in np.argwhere(routing).tolist():
        G.add_edge(i, j, p=routing[i, j] / routing[i].sum())
    G.graph["reference"] = int(rng.integers(buffers))
    return G


def _random_process(rng, mean, correlated):
    kind = rng.integers(4 if correlated else 2)
    if kind == 0:
        return qb.MAP.erlang(mean, 2)
    if kind == 3:
        return qb.MAP.mmpp([1, rng.uniform(2, 20)], rng.uniform(0.05, 1, (2, 2))).with_mean(mean)
    return qb.MAP.fit(mean, cv=rng.uniform(1.2, 4), decay=0.9 if kind == 2 else 0)


def nesting_loss(brackets):
    """Return how far a higher level's bracket sticks out of the one below it, relatively."""
    steps = pairwise(brackets)
    return max((max(1 - b.lower / a.lower, b.upper / a.upper - 1) for a, b in steps), default=0)


def examine(G, population, turn):
    """Return the values that a bracket misses, the nesting losses at N and at a huge N, and notes.

    No chain reaches the huge N, so there two levels and the curves must agree with each other.
    ``turn`` picks those two levels, and the level for the other measures.
    """
    law, node = exact_law(G, population), G.graph["reference"]
    sizes = Programs(validate(G, population))
    levels = [level for level in LEVELS if sizes.size(level).columns <= MOST_COLUMNS]
    small = [qb.morrison_kumar_bounds(G, population, level=level) for level in levels]
    start = turn % max(len(levels) - 1, 1)
    huge = [qb.morrison_kumar_bounds(G, HUGE, level=level) for level in levels[start : start + 2]]
    curves = qb.throughput_curves(G, level=levels[start : start + 2][-1])
    result, station = small[turn % len(small)], G.nodes[node]["station"]
    claims = [
        *((result.throughput, law.throughput(node)) for result in small),
        (result.utilization[station], law.tail(station, 1)),
        (result.queue_length[node], law.queue_length(node))
        if turn % 2
        else (result.tail(station, 2), law.tail(station, 2)),
        (curves.at(population), law.throughput(node)),
        *((curves.at(jobs), exact_law(G, jobs).throughput(node)) for jobs in (1, 2)),
    ]
    far = [curves.at(HUGE), *(result.throughput for result in huge)]
    claims += [(bracket, max(other.lower for other in far)) for bracket in far]
    missed = [(bracket, value) for bracket, value in claims if not holds(bracket, value)]
    losses = [nesting_loss([result.throughput for result in results]) for results in (small, huge)]
    notes = [note for result in (*small, *huge, curves) for note in result.notes]
    return missed, losses, notes


def sweep_case(seed):
    """Return a network of the validity sweep and its population."""
    phased, zeros = {1: (1, 0), 3: (2, 0), 5: (0, 1), 7: (0, 2), 9: (1, 1)}.get(seed % 15, (0, 0))
    G = random_network(seed, most_buffers=4 if phased else 5, phased=phased, zeros=zeros)
    return G, 3 + seed % (2 if phased or len(G) == 5 else 4)
