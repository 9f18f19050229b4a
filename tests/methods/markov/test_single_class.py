import math

import networkx as nx
import numpy as np
import pytest

import qnbounds as qb
from qnbounds._model.single_class import prepare
from qnbounds._model.validate import validate
from tests.methods.markov.models import bursty, delay, loop


def test_zero_time_nodes_are_routed_through_and_visits_are_kept():
    G = nx.DiGraph()
    for name, service in {"hub": 0, "relay": 0, "a": 1, "b": 2}.items():
        G.add_node(name, service=service)
    edges = [("hub", "hub", 0.5), ("hub", "a", 0.125), ("hub", "relay", 0.375), ("relay", "b", 1)]
    G.add_weighted_edges_from([*edges, ("a", "hub", 1), ("b", "hub", 1)], weight="p")
    prepared = prepare(validate(G, 2, "hub"))
    assert prepared.node_of == (2, 3)
    assert prepared.routing == pytest.approx(np.array([[0.25, 0.75], [0.25, 0.75]]))
    assert prepared.visits == pytest.approx([0.125, 0.375])


def test_a_delay_with_phases_becomes_one_delay_a_phase():
    prepared = prepare(validate(loop(delay(qb.MAP.coxian([1, 4], [0.25])), bursty(1)), 5))
    assert prepared.node_of == (0, 0, 1)
    assert prepared.servers == (math.inf, math.inf, 1)
    assert [rates.tolist() for rates in prepared.D1[:2]] == [[[1]], [[0.25]]]
    assert prepared.routing.tolist() == [[0, 0.25, 0.75], [0, 0, 1], [1, 0, 0]]
    assert prepared.visits == pytest.approx([1, 0.25, 1])
    assert np.array_equal(prepared.D0[2], bursty(1).D0)


def test_a_shared_delay_is_split():
    shared = [delay(mean) | {"station": "users"} for mean in (1, 2)]
    prepared = prepare(validate(loop(*shared, {"service": 1, "speeds": [1, 3, 3]}), 5))
    assert prepared.servers == (math.inf, math.inf, 1)
    assert prepared.speeds == (None, None, (1, 3))


@pytest.mark.parametrize(
    ("G", "population", "reason"),
    [
        (loop(1, {"service": 1, "station": 0}), 2, "share the station 0"),
        (nx.disjoint_union(loop(1, 2), loop(1, 2)), {0: 1, 2: 1}, "several chains"),
        (loop(1, {"service": bursty(1), "servers": 2}), 2, "several servers"),
        (loop(1, {"service": bursty(1), "discipline": "ps"}), 2, "processor sharing"),
        (loop(1, delay(bursty(1))), 2, "correlated"),
    ],
)
def test_refusals(G, population, reason):
    with pytest.raises(qb.NotApplicable, match=reason):
        prepare(validate(G, population))
