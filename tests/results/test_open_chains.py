"""What results say about open chains, and the digits of a rare exit."""

from fractions import Fraction

import networkx as nx
import pytest

import qnbounds as qb
from qnbounds._model.measures import Measure
from qnbounds._model.validate import validate
from qnbounds._results.ledger import Ledger


def two_open_chains():
    G = nx.DiGraph()
    G.add_nodes_from("ab", service=1, arrival_rate=0.5)
    return G


def test_the_title_counts_open_chains():
    G = two_open_chains()
    assert "2 open chains" in str(qb.bounds(G))
    G.add_node("c", service=1)
    G.add_edge("c", "c")
    assert "3 chains with N = 4, 2 of them open" in str(qb.exact(G, 4))


def test_a_response_time_names_the_method_behind_the_queues():
    result = qb.bounds(two_open_chains())
    source = result.chain_response_time["a"].upper_source
    assert source == result.queue_length["a"].upper_source
    assert source.method != "asymptotic"


def test_a_rare_exit_keeps_its_digits():
    G = nx.DiGraph()
    G.add_nodes_from("abc", service=1e-12)
    G.nodes["a"]["arrival_rate"] = 1
    odds = {"a": 0.1, "b": 0.2, "c": 0.7 - 1e-9}
    G.add_weighted_edges_from([("a", target, p) for target, p in odds.items()], weight="p")
    G.add_edges_from(["ba", "ca"], p=1)
    assert 1 / (1 - sum(map(Fraction, odds.values()))) in qb.bounds(G).node_throughput["a"]


def test_a_measure_that_cannot_be_asked_for_says_what_to_do():
    G = qb.cycle({"web": 1, "db": 2})
    with pytest.raises(qb.ModelError, match=r"write ..residence_time., node"):
        qb.bounds(G, 2, measures=["residence_time"])
    with pytest.raises(qb.ModelError, match="did you mean 'db'"):
        qb.bounds(G, 2, measures=[("queue_length", "DB")])


@pytest.mark.parametrize("second_door", [False, True])
def test_flows_follow_from_the_loss_only_where_all_drops_are_at_one_door(second_door):
    G = nx.DiGraph()
    G.add_node("gate", service=1, arrival_rate=1, capacity=1, when_full="drop")
    G.add_node("app", service=0.5, arrival_rate=0.25 * second_door)
    G.add_edge("gate", "app", p=1)
    ledger = Ledger(validate(G))
    loss = 0.5 / (1 + 0.25 * second_door)  # Erlang's formula at the gate
    ledger.record(Measure("loss", 0), qb.Bracket(loss, loss))
    result = qb.Bounds(ledger)
    assert 0.5 + 0.25 * second_door in result.throughput
    assert result.throughput.gap < 1e-9
    assert 0.5 in result.node_throughput["gate"]
    assert (result.utilization["app"].gap < 1e-9) != second_door
