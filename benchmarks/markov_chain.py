"""The time that the Markov chain takes to prove a 1% bracket, beside its prediction.

Run ``python -m benchmarks.markov_chain``; add ``--quick`` for the small models alone.
"""

import math

import networkx as nx

import qnbounds as qb
from benchmarks.common import is_quick, print_table, timed_with_cpu
from qnbounds._methods.markov.finite import FiniteChain
from qnbounds._methods.markov.method import ChainMethod, predicted_seconds
from qnbounds._model.validate import validate
from qnbounds._results.ledger import Ledger
from qnbounds._support.tables import percent
from tests.methods.markov.models import three_tier

GAP = 0.01
QUICK_STATES = 200_000


def at_the_knee(jobs):
    """Users, a web tier and a bursty database, with the think time that puts N at the knee."""
    return validate(three_tier(think=jobs / 50), jobs)


def series(stations, jobs):
    """A nearly balanced cycle whose first and third stations are bursty."""
    G = nx.cycle_graph(stations, nx.DiGraph)
    for node, mean in zip(G, [1, 0.9, 0.8, 0.7, 0.95, 0.85], strict=False):
        G.nodes[node]["service"] = qb.MAP.fit(mean, cv=4, decay=0.5) if node in (0, 2) else mean
    return validate(G, jobs)


def priority_line(jobs):
    """Two passes over three stations, with priority to the second."""
    return validate(qb.reentrant_line("abcabc", [1, 0.9, 1.1, 1, 1.1, 0.9], policy="lbfs"), jobs)


def bracket(network, gap, time_limit):
    options = {"gap": gap, "time_limit": time_limit}
    result, wall, cpu = timed_with_cpu(qb.Bounds, Ledger(network), [ChainMethod()], **options)
    return result.throughput, wall, cpu


def speed_row(name, network):
    throughput, _, cpu = bracket(network, GAP, math.inf)
    size = name, network.population, f"{FiniteChain(network).size.states:,}"
    return *size, percent(throughput.gap), f"{cpu:.2f}", f"{cpu / predicted_seconds(network):.2f}"


def deadline_row(network, share):
    limit = share * predicted_seconds(network)
    throughput, wall, _ = bracket(network, 0, limit)
    return (
        f"{limit:.2f}",
        f"{wall:.2f}",
        f"{limit + max(1, limit / 5):.2f}",
        percent(throughput.gap),
    )


def main():
    quick = is_quick(__doc__)
    models = [("three tiers", at_the_knee(jobs)) for jobs in (50, 200, 600, 1500)]
    models += [("5 stations, 2 MAPs", series(5, jobs)) for jobs in (12, 25, 50)]
    models += [("6 stations, 2 MAPs", series(6, jobs)) for jobs in (10, 20, 35)]
    models += [("6 buffers, priorities", priority_line(jobs)) for jobs in (20, 45)]
    if quick:
        models = [model for model in models if FiniteChain(model[1]).size.states <= QUICK_STATES]
    header = "model", "N", "states", "gap", "CPU s", "over predicted"
    print_table("Time to a 1% bracket", header, (speed_row(*model) for model in models))
    network = at_the_knee(300 if quick else 1000)
    title = f"Stopping at the time limit with {FiniteChain(network).size.states:,} states"
    rows = (deadline_row(network, share) for share in (0.3, 0.75, 1.2))
    print_table(title, ("limit s", "took s", "target s", "gap"), rows)


if __name__ == "__main__":
    main()
