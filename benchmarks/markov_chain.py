"""The time that the Markov chain takes to prove a 1% bracket, beside its prediction.

Run ``python -m benchmarks.markov_chain``; add ``--quick`` for the small models alone.
"""

import argparse
import math
import time

import networkx as nx

import qnbounds as qb
from qnbounds._ledger import Ledger
from qnbounds._markov.method import ChainMethod, predicted_seconds
from qnbounds._markov.size import chain_size
from qnbounds._tables import percent
from qnbounds._validate import validate

GAP = 0.01
QUICK_STATES = 200_000


def three_tier(jobs):
    """Users, a web tier and a bursty database, with the think time that puts N at the knee."""
    G = nx.DiGraph()
    G.add_node("users", service=jobs / 50, servers=math.inf)
    G.add_node("web", service=0.012)
    G.add_node("db", service=qb.MAP.fit(0.02, cv=4, decay=0.9))
    G.add_edges_from([("users", "web"), ("db", "web")])
    G.add_edges_from([("web", "users"), ("web", "db")], p=0.5)
    return validate(G, jobs)


def series(stations, jobs):
    """A nearly balanced cycle whose first and third stations are bursty."""
    G = nx.cycle_graph(stations, nx.DiGraph)
    for node, mean in zip(G, [1, 0.9, 0.8, 0.7, 0.95, 0.85], strict=False):
        G.nodes[node]["service"] = qb.MAP.fit(mean, cv=4, decay=0.5) if node in (0, 2) else mean
    return validate(G, jobs)


def priority_line(jobs):
    """Two passes over three stations, with priority to the second."""
    return validate(qb.reentrant_line("abcabc", [1, 0.9, 1.1, 1, 1.1, 0.9], policy="lbfs"), jobs)


def markdown(title, header, rows):
    lines = ["| " + " | ".join(map(str, row)) + " |" for row in (header, *rows)]
    return "\n".join([title, "", lines[0], "|" + "---|" * len(header), *lines[1:]])


def bracket(network, gap, time_limit):
    started, cpu = time.monotonic(), time.process_time()
    result = qb.Bounds(Ledger(network), [ChainMethod()], gap=gap, time_limit=time_limit)
    return result.throughput, time.monotonic() - started, time.process_time() - cpu


def speed_table(models):
    rows = []
    for name, network in models:
        throughput, _, cpu = bracket(network, GAP, math.inf)
        states, ratio = chain_size(network).states, cpu / predicted_seconds(network)
        size = (name, network.population, f"{states:,}")
        rows.append((*size, percent(throughput.gap), f"{cpu:.2f}", f"{ratio:.2f}"))
    header = ("model", "N", "states", "gap", "CPU s", "over predicted")
    return markdown("Time to a 1% bracket:", header, rows)


def deadline_table(network):
    rows = []
    for share in (0.3, 0.75, 1.2):
        limit = share * predicted_seconds(network)
        throughput, wall, _ = bracket(network, 0, limit)
        rows.append((f"{limit:.2f}", f"{wall:.2f}", percent(throughput.gap)))
    title = f"Stopping at the time limit with {chain_size(network).states:,} states"
    target = "the target is an overrun of at most 20% or a second"
    return markdown(f"{title}; {target}:", ("limit s", "took s", "gap"), rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="only the small models")
    quick = parser.parse_args().quick
    models = [("three tiers", three_tier(jobs)) for jobs in (50, 200, 600, 1500)]
    models += [("5 stations, 2 MAPs", series(5, jobs)) for jobs in (12, 25, 50)]
    models += [("6 stations, 2 MAPs", series(6, jobs)) for jobs in (10, 20, 35)]
    models += [("6 buffers, priorities", priority_line(jobs)) for jobs in (20, 45)]
    if quick:
        models = [model for model in models if chain_size(model[1]).states <= QUICK_STATES]
    print(speed_table(models), end="\n\n")
    print(deadline_table(three_tier(300 if quick else 1000)))


if __name__ == "__main__":
    main()
