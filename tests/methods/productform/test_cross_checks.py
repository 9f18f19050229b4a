"""Routed graphs, on which methods that share no formula must agree."""

import math

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import qnbounds as qb
from qnbounds._methods.markov.method import exact_solution as by_markov_chain
from qnbounds._model.validate import validate

FIELDS = "node_throughput", "chain_response_time", "utilization", "queue_length"
KINDS = [
    {},
    {"servers": 2},
    {"servers": math.inf},
    {"speeds": [1, 2.5, 0.8]},
    {"discipline": "ps"},
    {"discipline": "ps", "servers": 2},
]
seeds = st.integers(0, 2**32)


def add_random_routing(G, nodes, rng):
    weights = rng.random((len(nodes),) * 2) * (rng.random((len(nodes),) * 2) < 0.5)
    weights += np.roll(np.eye(len(nodes)), 1, axis=1)
    for i, j in np.argwhere(weights):
        G.add_edge(nodes[i], nodes[j], p=weights[i, j] / weights[i].sum())


def switching_classes(seed):
    """One or two chains whose nodes fall on three stations at random, so jobs switch class."""
    rng = np.random.default_rng(seed)
    kinds, common = rng.choice(KINDS, 3), rng.lognormal(0, 1, 3)
    G = nx.DiGraph(population={})
    for chain in range(rng.integers(1, 3)):
        nodes = [(chain, i) for i in range(rng.integers(2, 5))]
        for node in nodes:
            k = int(rng.integers(3))
            is_free = "discipline" in kinds[k] or kinds[k].get("servers") == math.inf
            time = rng.lognormal(0, 1) if is_free else common[k]
            G.add_node(node, service=time, station=k, **kinds[k])
        add_random_routing(G, nodes, rng)
        G.graph["population"][nodes[0]] = int(rng.integers(1, 4))
    return G


@settings(max_examples=40)
@given(seeds)
def test_mva_convolution_and_the_markov_chain_agree(seed):
    G = switching_classes(seed)
    chain = by_markov_chain(validate(G))
    for solution in qb.mva(G), qb.convolution(G):
        for field in FIELDS:
            assert dict(getattr(solution, field)) == pytest.approx(
                dict(getattr(chain, field)), 1e-8
            )
        for station in chain.utilization:
            assert solution.tail(station, 2) == pytest.approx(chain.tail(station, 2), 1e-8)


@settings(max_examples=15)
@given(seeds)
def test_node_order_and_time_unit_do_not_matter_with_several_chains(seed):
    G = switching_classes(seed)
    H = nx.DiGraph(**G.graph)
    for node, attributes in reversed(list(G.nodes(data=True))):
        H.add_node(node, **attributes | {"service": attributes["service"] * 1e30})
    H.add_edges_from(G.edges(data=True))
    for method in qb.exact, qb.bounds, qb.composite_bounds, qb.interval_mva_bounds, qb.schweitzer:
        first, second = method(G).chain_throughput, method(H).chain_throughput
        for node, value in first.items():
            pair = [
                [x.lower, x.upper] if isinstance(x, qb.Bracket) else x
                for x in (value, second[node])
            ]
            np.testing.assert_allclose(np.multiply(pair[1], 1e30), pair[0], rtol=1e-7)


@pytest.mark.parametrize("level", ["basic", "pairwise"])
@settings(max_examples=10)
@given(seed=seeds)
def test_lr_holds_the_mva_value(level, seed):
    rng, G = np.random.default_rng(seed), nx.DiGraph()
    for node in range(rng.integers(2, 5)):
        G.add_node(node, service=rng.lognormal(0, 1), **(rng.choice(KINDS[:4]) if node else {}))
    add_random_routing(G, list(G), rng)
    jobs = int(rng.integers(1, 7))
    exact, result = qb.mva(G, jobs), qb.lr_bounds(G, jobs, level=level)
    for value, bracket in [
        (exact.throughput, result.throughput),
        (exact.queue_length[0], result.queue_length[0]),
    ]:
        assert bracket.lower * (1 - 1e-12) <= value <= bracket.upper * (1 + 1e-12)


@given(seeds)
def test_a_flow_equivalent_leaves_the_rest_unchanged(seed):
    rng, G = np.random.default_rng(seed), nx.DiGraph()
    for node in range(5):
        G.add_node(node, service=rng.lognormal(0, 1), **rng.choice(KINDS))
    add_random_routing(G, list(G), rng)
    H = qb.flow_equivalent(G, 6, stations=[2, 3, 4], reference=0)
    for jobs in 2, 6:
        whole, merged = qb.exact(G, jobs, reference=0), qb.exact(H, jobs)
        assert merged.throughput == pytest.approx(whole.throughput, rel=1e-9)
        assert merged.queue_length[1] == pytest.approx(whole.queue_length[1], rel=1e-9)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"stations": [0]}, "counted at 0"),
        ({"stations": [1], "name": 2}, "is taken"),
        ({"stations": []}, "no service time"),
        ({"stations": "disk"}, "list of stations"),
        ({"stations": [7]}, "7"),
    ],
)
def test_a_bad_flow_equivalent_is_named(options, message):
    with pytest.raises(qb.ModelError, match=message):
        qb.flow_equivalent(qb.cycle([1, 2, 3]), 3, **options)
