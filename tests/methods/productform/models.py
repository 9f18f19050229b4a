"""Graphs for the reference cases, random models, and a slow independent solver."""

import itertools
import json
import math
from collections import defaultdict
from fractions import Fraction
from pathlib import Path

import networkx as nx
import numpy as np
from hypothesis import strategies as st

CASES = json.loads((Path(__file__).parents[2] / "cases" / "product-form.json").read_text())


def build(demands, think, jobs, servers=None, open_demands=None, rates=()):
    """Return a graph with the node (k, r) for class r at station k, and ("think", r).

    An entry of ``servers`` that is a list is a speed table. Open class r is named ("open", r).
    """
    G = nx.DiGraph(population={("think", r): n for r, n in enumerate(jobs)})
    count = len(demands if len(jobs) else open_demands)
    servers = servers or [1] * count
    size = [{"speeds": c} if isinstance(c, list) else {"servers": c} for c in servers]

    def add(name, times):
        for k, time in enumerate(times):
            G.add_node((k, name), service=float(time), station=k, discipline="ps", **size[k])
        return [(k, name) for k in range(count)]

    for r, time in enumerate(think):
        G.add_node(("think", r), service=float(time), servers=math.inf, station="think")
        nx.add_cycle(G, [("think", r), *add(r, [row[r] for row in demands])])
    for r, rate in enumerate(rates):
        path = add(("open", r), [row[r] for row in open_demands])
        nx.add_path(G, path, p=1)
        G.nodes[path[0]]["arrival_rate"] = rate
    return G


def single(demands, think, jobs, servers=None):
    return build([[d] for d in demands], [think], [jobs], servers)


def of_case(case):
    model = case["model"]
    if "demands" in model:
        return single(model["demands"], model["delay"], model["population"], model.get("servers"))
    return build(
        model.get("demands_by_station_then_class", []),
        model.get("delays", []),
        model.get("populations", []),
        model.get("servers"),
        model.get("open_demands_by_station_then_class"),
        model.get("arrival_rates", ()),
    )


def throughputs(result):
    return [x for node, x in result.chain_throughput.items() if node[0] == "think"]


def queues(result, stations, classes):
    return [[result.queue_length[k, r] for r in classes] for k in range(stations)]


def by_enumeration(demands, think, jobs, servers=None):
    """Return X, Q and each station's law (the delay's last), summing all states in fractions."""
    rows = [[Fraction(time) for time in row] for row in [*demands, think]]
    servers = [*(servers or [1] * len(demands)), math.inf]

    def weight(k, counts):
        value = Fraction(math.factorial(sum(counts)))
        for time, count in zip(rows[k], counts, strict=True):
            value *= time**count / math.factorial(count)
        for j in range(1, sum(counts) + 1):
            c = servers[k]
            value /= Fraction(c[min(j, len(c)) - 1] if isinstance(c, list) else min(j, c))
        return value

    def states(left, k=0):
        if k == len(demands):
            yield [tuple(left)], weight(k, left)
            return
        for counts in itertools.product(*(range(n + 1) for n in left)):
            if own := weight(k, counts):
                for rest, value in states(
                    [n - m for n, m in zip(left, counts, strict=True)], k + 1
                ):
                    yield [counts, *rest], own * value

    listed = list(states(jobs))
    total = sum(value for _, value in listed)
    fewer = [[n - (r == s) for s, n in enumerate(jobs)] for r in range(len(jobs))]
    X = [sum(v for _, v in states(less)) / total if min(less) >= 0 else 0 for less in fewer]
    Q = sum(np.array(state, dtype=object) * value for state, value in listed) / total
    laws = [defaultdict(Fraction) for _ in rows]
    for state, value in listed:
        for law, counts in zip(laws, state, strict=True):
            law[sum(counts)] += value / total
    return X, Q[:-1], laws


@st.composite
def random_models(draw, classes=(1, 3), stations=(1, 4), most_jobs=5, kinds="1"):
    """Draw the arguments of ``build``. ``kinds`` are 1 (one server), c (several) and t (table)."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    R, K = rng.integers(classes[0], classes[1] + 1), rng.integers(stations[0], stations[1] + 1)
    demands = rng.lognormal(0, rng.choice([0.02, 1, 3]), (K, R)) * (rng.random((K, R)) > 0.15)
    if rng.random() < 0.2:
        demands[-1] = demands[0]
    jobs = rng.integers(0, most_jobs + 1, R)
    think = rng.lognormal(0, 1, R) * (jobs + 1) * (rng.random(R) > 0.4)
    think[demands.sum(axis=0) == 0] = 1
    choices = {
        "1": lambda: 1,
        "c": lambda: int(rng.integers(2, 7)),
        "t": lambda: rng.uniform(0.3, 3, rng.integers(1, 5)).tolist(),
    }
    servers = [choices[rng.choice(list(kinds))]() for _ in range(K)]
    return demands.tolist(), think.tolist(), jobs.tolist(), servers
