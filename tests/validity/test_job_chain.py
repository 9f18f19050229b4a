"""The judge itself, against closed forms and values that were computed elsewhere."""

import math

import networkx as nx
import pytest

import qnbounds as qb
from tests.validity.job_chain import solve
from tests.validity.jobs import POLICIES


def nodes(*edges, **settings):
    G = nx.DiGraph()
    G.add_nodes_from(settings.items())
    G.add_edges_from(edges, p=1)
    return G


def test_a_finite_queue_drops_as_erlang_says():
    G = nodes(q={"service": 0.5, "arrival_rate": 3, "servers": 2})
    G.nodes["q"].update(capacity=3, when_full="drop")
    truth = solve(G)
    assert (truth.chain_throughput["q"], truth.cut) == (pytest.approx(348 / 143), 0)
    assert truth.chain_loss["q"] == pytest.approx(truth.tail("q", 3))
    assert truth.utilization["q"] == pytest.approx(348 / 143 / 4)


def test_variable_service_follows_pollaczek_and_khinchine():
    truth = solve(nodes(q={"service": qb.MAP.fit(1, cv=2), "arrival_rate": 0.1}))
    assert truth.chain_response_time["q"] == pytest.approx(1 + 0.1 * 5 / 2 / 0.9)


@pytest.mark.parametrize(
    ("discipline", "times"),
    [
        ("nonpreemptive", [1 + 0.3 / 0.9, 2 + 0.3 / 0.9 / 0.8]),
        ("priority", [1 / 0.9, 2 / 0.9 + 0.3 / 0.9 / 0.8]),
    ],
)
def test_priorities_follow_cobham(discipline, times):
    shared = {"station": "s", "discipline": discipline}
    G = nodes(
        a={"service": 1, "arrival_rate": 0.1, "priority": 1, **shared},
        b={"service": 2, "arrival_rate": 0.05, "priority": 2, **shared},
    )
    assert list(solve(G, most_states=500).chain_response_time.values()) == pytest.approx(times)


def test_erlang_arrivals_follow_the_root_of_their_transform():
    root = 0.0
    for _ in range(200):
        root = (1 + 1.5 * (1 - root)) ** -2
    truth = solve(nodes(q={"service": 1, "arrivals": qb.MAP.erlang(3, 2)}))
    assert truth.chain_response_time["q"] == pytest.approx(1 / (1 - root))


def test_breakdowns_follow_white_and_christie():
    spells = {"factors": [1, 0], "switching": [[0, 0.5], [2, 0]]}
    truth = solve(nodes(q={"service": 1, "arrival_rate": 0.2, "modulation": spells}))
    up, down = 0.8, 0.2
    assert truth.queue_length["q"] == pytest.approx(0.2 * (1 + down * up / 2) / (up - 0.2))


def test_three_equal_servers_without_buffers_follow_hunt():
    full = {"service": 1, "capacity": 1, "when_full": "block"}
    G = nodes("ab", "bc", "ca", a={"service": 1}, b=full, c=full)
    assert solve(G, 4).chain_throughput["a"] == pytest.approx(22 / 39)


def test_the_order_at_a_fcfs_station_counts():
    cpu = {"station": "cpu"}
    think = {"service": 12, "servers": math.inf}
    G = nodes(z=think, a={"service": 3, **cpu}, g={"service": 4}, b={"service": 1, **cpu})
    nx.add_cycle(G, "zagb")
    assert solve(G, 8).chain_throughput["z"] == pytest.approx(0.2085603089)


def test_each_server_has_its_own_phase():
    pair = {"service": qb.MAP.erlang(2, 2), "servers": 2}
    truth = solve(nodes("zq", "qz", z={"service": 4, "servers": math.inf}, q=pair), 6)
    assert (truth.chain_throughput["z"], len(truth.states)) == (pytest.approx(0.8575591828), 18)


def test_the_policies_differ():
    shared = {"station": "s", "discipline": "any"}
    G = nodes(a={"service": 1, **shared}, z={"service": 2}, b={"service": 0.3, **shared})
    nx.add_cycle(G, "azb")
    rates = {round(solve(G, 3, policy=policy).chain_throughput["a"], 9) for policy in POLICIES}
    assert len(rates) >= 4
