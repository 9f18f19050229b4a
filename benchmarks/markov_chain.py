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
from tests.methods.markov.models import blocking_line, delay, desk, loop, three_tier, two_classes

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


def variable_multiserver(jobs):
    """Users, four servers with a CV of 2, and a station with slow spells."""
    spells = {"factors": [1.2, 0.3], "switching": [[0, 0.01], [0.04, 0]]}
    servers = {"service": qb.MAP.fit(1.8, cv=2), "servers": 4}
    return validate(loop(delay(jobs / 2), servers, {"service": 0.4, "modulation": spells}), jobs)


def queue_row(servers, cv):
    """Bursty arrivals at a load of 0.9."""
    service, arrivals = qb.MAP.fit(0.9 * servers, cv), qb.MAP.fit(1, cv=3, decay=0.8)
    network = validate(desk(service=service, servers=servers, arrivals=arrivals))
    result, _, cpu = timed_with_cpu(qb.Bounds, Ledger(network), [ChainMethod()], gap=1e-6)
    ratio = cpu / predicted_seconds(network)
    return servers, cv, f"{result.response_time.gap:.0e}", f"{cpu:.2f}", f"{ratio:.2f}"


def bracket(network, gap, time_limit):
    options = {"gap": gap, "time_limit": time_limit, "measures": ["throughput"]}
    result, wall, cpu = timed_with_cpu(qb.Bounds, Ledger(network), [ChainMethod()], **options)
    return max(result.chain_throughput.values(), key=lambda sides: sides.gap), wall, cpu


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
    models += [("2 classes, FCFS", validate(*two_classes(jobs, jobs))) for jobs in (5, 9, 11)]
    models += [(f"{k} stations that block", validate(blocking_line(k, 3))) for k in (5, 7, 9)]
    models += [("4 servers, slow spells", variable_multiserver(jobs)) for jobs in (40, 150, 450)]
    if quick:
        models = [model for model in models if FiniteChain(model[1]).size.states <= QUICK_STATES]
    header = "model", "N", "states", "gap", "CPU s", "over predicted"
    print_table("Time to a 1% bracket", header, (speed_row(*model) for model in models))
    queues = [(1, 2), (1, 0.1), (8, 0.5), (40, 2), *[(200, 2)] * (not quick)]
    header = "servers", "CV", "gap", "CPU s", "over predicted"
    print_table("One open queue", header, (queue_row(*queue) for queue in queues))
    network = at_the_knee(300 if quick else 1000)
    title = f"Stopping at the time limit with {FiniteChain(network).size.states:,} states"
    rows = (deadline_row(network, share) for share in (0.3, 0.75, 1.2))
    print_table(title, ("limit s", "took s", "target s", "gap"), rows)


if __name__ == "__main__":
    main()
