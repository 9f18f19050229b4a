"""Small models whose exact values are known independently."""

import math
from fractions import Fraction

import networkx as nx

import qnbounds as qb

AWKWARD_NAMES = ["=cmd()", "[bold]", "$x$", "<b>"]


def cycle_throughput(jobs):
    """The closed form for two exponential queues with mean times 1 and 2."""
    return Fraction(2**jobs - 1, 2 ** (jobs + 1) - 1)


def bursty():
    G = qb.cycle({"users": 4.0, "web": 0.4, "db": qb.MAP.fit(mean=0.5, cv=3, decay=0.8)})
    G.nodes["users"]["servers"] = math.inf
    return G


def two_chains():
    G = nx.DiGraph()
    for name, think, work in (("web", 2.0, 0.1), ("batch", 1.0, 0.5)):
        G.add_node(name, service=think, servers=math.inf)
        G.add_node(f"{name} cpu", service=work, station="cpu", discipline="ps")
        G.add_edges_from([(name, f"{name} cpu"), (f"{name} cpu", name)])
    return G


def open_queue(rates):
    """An M/M/1 queue of mean time 1, with a what-if over its arrival rate."""
    G = nx.DiGraph(what_if={"vary": "arrival_rate", "node": "queue", "values": rates})
    G.add_node("queue", service=1.0, arrival_rate=0.5)
    return G


def queue(rate=1.0, **attributes):
    """One station with Poisson arrivals and exponential service of mean 1."""
    G = nx.DiGraph()
    G.add_node("app", service=1.0, arrival_rate=rate, **attributes)
    return G


def mmc_response_time(rate, servers):
    """Erlang's delay formula, for a mean service time of 1."""
    if rate >= servers:
        return math.inf
    full = rate**servers / math.factorial(servers) / (1 - rate / servers)
    waits = full / (full + sum(rate**k / math.factorial(k) for k in range(servers)))
    return 1 + waits / (servers - rate)


def mm1k_loss(rate, capacity):
    return rate**capacity / sum(rate**k for k in range(capacity + 1))
