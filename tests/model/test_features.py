"""No attribute can be ignored: each is a feature, and each unknown one that matters is an error."""

import math
from dataclasses import fields

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse import csr_array

import qnbounds as qb
from qnbounds._model.attributes import DISCIPLINES, NODE_ATTRIBUTES
from qnbounds._model.features import Feature, features, why_not_covered
from qnbounds._model.network import Network, Node, Station
from qnbounds._model.routing import sparse_stationary_law
from qnbounds._model.stability import require_stable
from qnbounds._model.validate import validate
from tests.common import peak_bytes

SPELLS = {"factors": [1, 0.2], "switching": [[-1, 1], [3, -3]]}
BLOCKS, DROPS = ({"capacity": 2, "when_full": rule} for rule in ("block", "drop"))
BRINGS = [
    ({"service": 0}, Feature.ZERO_TIME),
    ({"service": qb.MAP.erlang(1, 2)}, Feature.PHASE_TYPE),
    ({"service": qb.MAP.fit(1, 2, decay=0.5)}, Feature.CORRELATED_SERVICE),
    ({"servers": 2}, Feature.MULTISERVER),
    ({"servers": math.inf}, Feature.DELAY),
    ({"speeds": [1, 2]}, Feature.SPEEDS),
    ({"station": 0}, Feature.SHARED_STATION),
    ({"discipline": "ps"}, Feature.PROCESSOR_SHARING),
    ({"discipline": "any"}, Feature.ANY_POLICY),
    ({"discipline": "priority", "priority": 1}, Feature.PREEMPTIVE),
    ({"discipline": "nonpreemptive"}, Feature.NONPREEMPTIVE),
    ({"arrivals": qb.MAP.erlang(9, 2)}, Feature.BURSTY_ARRIVALS),
    ({"modulation": SPELLS}, Feature.MODULATION),
    (BLOCKS, Feature.BLOCKING),
    (DROPS, Feature.DROPPING),
]


def line(*nodes, rate=0.1):
    G = nx.DiGraph()
    G.add_nodes_from((k, {"service": 1} | node) for k, node in enumerate(nodes))
    G.add_edges_from(((k, k + 1) for k in range(len(nodes) - 1)), p=1)
    G.nodes[0].setdefault("arrival_rate", rate)
    return G


def ring(*nodes):
    G = line(*nodes, rate=None)
    G.add_edge(len(nodes) - 1, 0)
    return G


@pytest.mark.parametrize(("attributes", "feature"), BRINGS)
def test_each_attribute_is_a_feature_that_names_its_place(attributes, feature):
    network = validate(line({}, attributes))
    assert set(features(network)) == {Feature.OPEN_CHAIN, feature}
    assert why_not_covered(network, Feature.OPEN_CHAIN | feature) is None
    assert any(f" {name}" in why_not_covered(network, Feature.OPEN_CHAIN) for name in "01")


def test_whoever_adds_an_attribute_must_give_it_a_feature():
    assert {key for attributes, _ in BRINGS for key in attributes} == {*NODE_ATTRIBUTES} - {
        "arrival_rate"
    }
    assert {a.get("discipline", "fcfs") for a, _ in BRINGS} == set(DISCIPLINES)
    derived = {"name", "mean", "process", "chain", "nodes"}
    assert {f.name for kind in (Node, Station) for f in fields(kind)} <= {
        *NODE_ATTRIBUTES,
        *derived,
    }
    structure = {"nodes", "stations", "chains", "routes", "visits", "regions"}
    assert {f.name for f in fields(Network)} == structure | {"invented_routing", "notes"}


@pytest.mark.parametrize(
    ("attributes", "advice"),
    [
        ({"capacity": 3}, "no when_full"),
        ({"when_full": "drop"}, "no capacity"),
        ({"capacity": 1, "servers": 2, "when_full": "drop"}, "counts the jobs in service too"),
        (DROPS | {"servers": math.inf}, "a delay with a capacity"),
        ({"capacity": 2, "when_full": "reject"}, "unknown when_full"),
        (BLOCKS | {"arrival_rate": 1}, "no place to wait"),
        ({"arrivals": 1, "arrival_rate": 1}, "keep one of them"),
        ({"arrivals": 0}, "mean time between two arrivals"),
        ({"modulation": [1, 2]}, "factors"),
        ({"modulation": SPELLS | {"factors": [1]}}, "a row and a column"),
        ({"modulation": SPELLS | {"factors": [0, 0]}}, "make one positive"),
        ({"modulation": SPELLS | {"switching": [[0, 1], [0, 0]]}}, "cannot reach"),
        ({"modulation": SPELLS, "station": 0}, "differ in modulation"),
        ({"discipline": "nonpreemptive", "priority": 1, "station": 0}, "has no priority"),
        *(({key: 3}, "give capacity") for key in ("queue_size", "queue_capacity", "buffer")),
        ({"cv": 2}, "MAP.fit"),
        ({"SCV": 4}, "square root"),
        ({"std": 2}, "deviation over the mean"),
        ({"variance": 4}, "square root of the variance"),
        ({"distribution": "lognormal"}, "MAP.fit"),
        ({"rate": 80}, "1 / rate"),
        ({"think-time": 5}, "servers=inf"),
        ({"numServers": 5}, "'servers'"),
        ({"timeout": 5}, "another system"),
    ],
)
def test_what_would_be_another_model_is_an_error(attributes, advice):
    with pytest.raises(qb.ModelError, match=advice):
        qb.bounds(line({}, attributes))


def test_drawing_attributes_and_stored_results_are_harmless():
    keys = [
        "pos",
        "label",
        "color",
        "opacity",
        "size",
        "weight",
        "queue_length",
        "utilization",
        "response_time",
    ]
    assert 0.1 in qb.bounds(line(dict.fromkeys(keys, 1) | {"cv": None})).throughput


def test_only_open_jobs_can_be_dropped():
    with pytest.raises(qb.ModelError, match="closed chain"):
        validate(ring({}, DROPS), 3)


def test_a_cycle_that_can_fill_is_refused_by_name():
    G = ring(BLOCKS, BLOCKS, BLOCKS)
    assert validate(G, 5).can_be_blocked(0)
    with pytest.raises(qb.ModelError, match=r"\[0, 1, 2\] form a cycle of 6 places"):
        validate(G, 6)
    G.add_edges_from([(2, 0), (2, 1)], p=0.5)
    validate(G, 3)
    with pytest.raises(qb.ModelError, match=r"\[1, 2\] form a cycle of 4 places"):
        validate(G, 4)
    with pytest.raises(qb.ModelError, match="never leave"):
        validate(ring(BLOCKS), 3)


def test_a_capacity_that_cannot_fill_changes_nothing():
    assert qb.mva(ring({}, BLOCKS), 2).throughput == pytest.approx(2 / 3)


def test_an_overload_is_an_error_unless_jobs_can_be_dropped_first():
    require_stable(validate(line(DROPS, {}, rate=5)))
    for nodes, load in [(({}, DROPS), "1.5"), (({"servers": 2}, BLOCKS), "1.5")]:
        with pytest.raises(qb.ModelError, match=f"is overloaded: the arrivals need {load} times"):
            require_stable(validate(line(*nodes, rate=1.5)))
    require_stable(validate(line({"modulation": SPELLS}, rate=0.79)))
    with pytest.raises(qb.ModelError, match="overloaded"):
        require_stable(validate(line({"modulation": SPELLS}, rate=0.81)))


def test_a_region_keeps_a_station_that_thrashes_from_being_overloaded():
    G = nx.DiGraph(regions=[{"stations": ["db"], "capacity": 2}])
    G.add_node("db", service=1, speeds=[1, 2, 0.5], arrival_rate=1)
    assert 4 / 3 in qb.bounds(G).response_time  # as with two servers
    assert 4 / 3 in qb.compare(G, time_limit=1).bounds.response_time
    with pytest.raises(qb.NotApplicable, match="only its region"):
        qb.schweitzer(G)
    G.graph["regions"][0]["capacity"] = 1
    with pytest.raises(qb.ModelError, match="need 1 times"):
        qb.bounds(G)


@given(seed=st.integers(0, 10**6), extra=st.integers(0, 900))
def test_sparse_elimination_balances_the_flows(seed, extra):
    rng, size = np.random.default_rng(seed), 260
    odds = np.roll(np.eye(size), 1, axis=1)
    odds[tuple(rng.integers(size, size=(2, extra)))] += rng.random(extra)
    odds /= odds.sum(axis=1, keepdims=True)
    law = sparse_stationary_law(csr_array(odds))
    assert law @ odds == pytest.approx(law, rel=1e-11, abs=0)
    assert law.sum() == pytest.approx(1)


def test_a_long_cycle_takes_memory_in_line_with_its_edges():
    G = qb.cycle([1.0] * 3000)
    assert peak_bytes(lambda: validate(G, 5)) < 3000**2
