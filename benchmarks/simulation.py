"""The simulator: its speed beside Ciw, how often its intervals hold, percentiles, and start-up."""

import math
import time
from collections import Counter

import networkx as nx
import numpy as np
from scipy.optimize import brentq

import qnbounds as qb
from benchmarks.common import is_quick, print_table, run_command
from qnbounds._methods.simulation import simulate


def site(stations=7, jobs=None):
    """A front end that calls the other stations. With ``jobs``, users think and call it."""
    G = nx.DiGraph()
    G.add_node("front", service=0.15)
    for k in range(stations - 1 - bool(jobs)):
        servers = 1 + k % 2
        G.add_node(k, service=0.7 * servers * (stations - 1) / 3, servers=servers)
        G.add_edge(k, "front", p=1)
    G.add_edges_from([("front", k) for k in G if k != "front"], p=0.75 / (len(G) - 1))
    if jobs:
        G.add_node("users", service=0.7 * jobs, servers=math.inf)
        G.add_edges_from([("users", "front", {"p": 1}), ("front", "users", {"p": 0.25})])
    else:
        G.nodes["front"]["arrival_rate"] = 1
    G.graph["population"] = jobs
    return G


def events_per_second(G, seconds):
    """Per second of CPU time, which is the rate of one core."""
    started = time.process_time()
    result = simulate(G, precision=1e-9, time_limit=seconds, seed=1)
    return result.events / (time.process_time() - started)


def ciw_events_per_second(G, duration):
    from tests.methods.simulation.peer import ciw_network, run_ciw

    started = time.process_time()
    simulation = run_ciw(ciw_network(G), duration)
    seconds = time.process_time() - started
    arrivals = simulation.nodes[0].number_of_individuals
    return (arrivals + len(simulation.get_all_records())) / seconds


def speed_rows(quick):
    seconds = 0.5 if quick else 3
    simulate(site(), time_limit=0)
    peer = ciw_events_per_second(site(), 2_000 if quick else 20_000)
    base = events_per_second(site(), seconds)
    yield "7 stations, by Ciw", f"{peer:,.0f}", "", ""
    yield "7 stations", f"{base:,.0f}", f"{base / peer:.0f} times Ciw", "100 times"
    for name, G in (
        ("7 stations, 10,000 jobs", site(jobs=10_000)),
        ("100 stations", site(100)),
        ("100 stations, 10,000 jobs", site(100, 10_000)),
    ):
        rate = events_per_second(G, seconds)
        yield name, f"{rate:,.0f}", f"{rate / base:.2f} of that", "a third"


def bursty_model(seed):
    """Two to four stations and up to 12 jobs; the first station, at least, is bursty."""
    rng = np.random.default_rng(seed)
    count = int(rng.integers(2, 5))
    routing = rng.dirichlet(np.ones(count), count)
    services, servers = rng.uniform(0.2, 2, count).tolist(), [1] * count
    for k in range(count):
        if k == 0 or rng.random() < 0.4:
            decay = rng.choice([0.5, 0.9, 0.95, 0.99])
            services[k] = qb.MAP.fit(services[k], cv=rng.uniform(1.5, 6), decay=decay)
        else:
            servers[k] = [1, 2, math.inf][rng.integers(3)]
    return qb.from_routing(routing, services, servers=servers), int(rng.integers(2, 13))


def coverage_rows(models, **options):
    held, reached = Counter(), 0
    for seed in range(models):
        G, jobs = bursty_model(seed)
        truth, result = qb.exact(G, jobs), simulate(G, jobs, seed=seed, **options)
        reached += result.converged
        values = {"throughput": truth.throughput, "response_time": truth.response_time}
        values |= {("queue_length", 0): truth.queue_length[0], ("tail", 0, 2): truth.tail(0, 2)}
        held.update(measure for measure, v in values.items() if v in result.interval(measure))
    setting = ", ".join(f"{name} {value:g}" for name, value in options.items())
    return setting, reached, *(f"{held[measure] / models:.1%}" for measure in values)


def mmc_percentile(rate, servers, p):
    """Of the response time with unit services: a wait by Erlang's C formula, then a service."""
    terms = [rate**k / math.factorial(k) for k in range(servers + 1)]
    queued = terms[-1] / (1 - rate / servers)
    waits, drain = queued / (sum(terms[:-1]) + queued), servers - rate

    def beyond(t):
        after_wait = (drain * math.exp(-t) - math.exp(-drain * t)) / (drain - 1)
        return (1 - waits) * math.exp(-t) + waits * after_wait

    return brentq(lambda t: beyond(t) - (1 - p / 100), 0, 1e4)


def percentile_rows(seeds):
    for servers, load in ((1, 0.5), (1, 0.9), (4, 0.8), (16, 0.9)):
        G = nx.DiGraph()
        G.add_node("desk", service=1, servers=servers, arrival_rate=load * servers)
        truth = mmc_percentile(load * servers, servers, 95)
        worst = max(abs(simulate(G, seed=seed).percentile(95) / truth - 1) for seed in range(seeds))
        yield f"M/M/{servers} at load {load}", f"{truth:.4f}", f"{worst:.2%}"


def command_rows(repeats):
    lines = "simulate examples/three-tier.toml", "bounds examples/three-tier.toml -n 5"
    run_command(lines[0])
    walls = np.median([[run_command(line)[1] for line in lines] for _ in range(repeats)], axis=0)
    for line, wall in zip(lines, walls, strict=True):
        yield f"`qnbounds {line}`", f"{wall:.2f}", f"{wall / walls[1]:.1f}"


def main():
    quick = is_quick(__doc__)
    header = "model", "events per second", "ratio", "target"
    print_table("Speed on one core", header, speed_rows(quick))
    models = 20 if quick else 300
    settings = {"precision": 0.01, "time_limit": 1}, {"precision": 0.01, "time_limit": 0.03}
    print_table(
        f"99% intervals that hold the exact value, on {models} bursty models (target: 97%)",
        ("run", "precision reached", "throughput", "response time", "queue length", "tail"),
        (coverage_rows(models, **options) for options in settings),
    )
    seeds = 1 if quick else 5
    print_table(
        f"The 95th percentile: the worst of {seeds} seeds (target: 2%)",
        ("model", "formula", "error"),
        percentile_rows(seeds),
    )
    header = "command", "median seconds", "ratio"
    print_table("A whole process (target: 4)", header, command_rows(1 if quick else 5))


if __name__ == "__main__":
    main()
