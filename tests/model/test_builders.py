"""The builders give plain graphs whose solutions are the textbook ones."""

import math

import networkx as nx
import numpy as np
import pytest

import qnbounds as qb


def test_a_cycle_by_list_or_by_name():
    listed, named = qb.cycle(np.array([1, 2])), qb.cycle({"cpu": 1, "disk": 2})
    assert type(listed) is type(named) is nx.DiGraph
    assert (list(listed), list(named)) == ([0, 1], ["cpu", "disk"])
    assert qb.exact(listed, 3).throughput == qb.exact(named, 3).throughput == pytest.approx(7 / 15)


def test_a_cycle_of_one_station():
    assert qb.exact(qb.cycle([4]), 5).throughput == pytest.approx(0.25)


@pytest.mark.parametrize("servers", [[2, 1], {0: 2}, np.array([2, 1])])
def test_servers_for_all_or_for_some(servers):
    solution = qb.exact(qb.cycle([2, 1], servers=servers), 3)
    assert [solution.throughput, *solution.utilization.values()] == pytest.approx([5 / 7] * 3)


def test_a_routing_matrix_gives_visits():
    G = qb.from_routing([[0, 1], [0.25, 0.75]], [2, 0.5], servers={0: math.inf})
    solution = qb.exact(G, 2)
    assert list(G.edges) == [(0, 1), (1, 0), (1, 1)]
    assert solution.throughput == pytest.approx(2 / 5)
    assert dict(solution.queue_length) == pytest.approx({0: 0.8, 1: 1.2})


def test_an_open_queue_with_feedback():
    G = qb.from_routing([[0.5]], {"queue": 0.2}, arrival_rates={"queue": 2})
    assert qb.exact(G).queue_length["queue"] == pytest.approx(0.8 / (1 - 0.8))


def test_demands_with_think_time():
    G = qb.from_demands({"cpu": 1}, think_time=5, servers={"cpu": 16})
    assert qb.exact(G, 100).throughput == pytest.approx(15.488812868091802, rel=1e-12)
    assert G.graph == {"reference": "think", "invented_routing": True}


@pytest.mark.parametrize(
    ("demands", "classes"),
    [({"a": {"x": 1, "y": 2}, "b": {"x": 3, "y": 1}}, "ab"), (np.array([[1, 2], [3, 1]]), (0, 1))],
)
def test_demands_of_two_classes(demands, classes):
    G = qb.from_demands(demands, think_time=[1, 0])
    solution = qb.exact(G, dict.fromkeys(classes, 1))
    # Alone, each class has cycle time 4. By MVA, the first then waits 1 (1 + 3/4) + 2 (1 + 1/4)
    # and the second 3 (1 + 1/4) + 1 (1 + 2/4).
    assert [solution.chain_response_time[name] for name in classes] == pytest.approx([4.25, 5.25])
    assert [solution.chain_throughput[name] for name in classes] == pytest.approx([1 / 5.25] * 2)


def test_a_station_may_be_named_think_with_several_classes():
    G = qb.from_demands({"a": {"think": 2}, "b": {"think": 2}}, servers={"think": 2})
    assert qb.exact(G, {"a": 1, "b": 1}).chain_throughput["a"] == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: qb.cycle([]), "0 entries"),
        (lambda: qb.cycle("abc"), "give a list"),
        (lambda: qb.cycle({1, 2}), "give a list"),
        (lambda: qb.cycle({None: 1}), "name None"),
        (lambda: qb.cycle(range(10**12)), "5,000"),
        (lambda: qb.cycle([1, 2], servers=[1]), "1 entries; give 2"),
        (lambda: qb.cycle({"disk": 1}, servers={"disc": 2}), "did you mean 'disk'"),
        (lambda: qb.from_routing([[0, 1], [1]], [1, 2]), "equal length"),
        (lambda: qb.from_routing([[0, 1], [1, 0]], [1, 2, 3]), "each of the 3"),
        (lambda: qb.from_routing([[0, 1], [math.nan, 0]], [1, 2]), r"routing\[1\]\[0\]"),
        (lambda: qb.from_demands({"think": 1}, think_time=2), "rename"),
        (lambda: qb.from_demands([1], think_time=-1), "think_time"),
        (lambda: qb.from_demands([[1], 2]), "class 1"),
    ],
)
def test_bad_arguments_name_the_cause(build, message):
    with pytest.raises(qb.ModelError, match=message):
        build()


def test_builders_take_buffers_bursts_and_slow_spells():
    spells, bursts = {"factors": [1, 0], "switching": [[0, 1], [9, 0]]}, qb.MAP.fit(2, 3)
    line = qb.cycle({"a": 1, "b": 2}, capacity={"b": 3}, modulation={"a": spells})
    assert dict(line.nodes(data=True)) == {
        "a": {"service": 1, "modulation": spells},
        "b": {"service": 2, "capacity": 3, "when_full": "block"},
    }
    options = {"arrivals": {0: bursts}, "capacity": [4, 2], "when_full": ["drop", "block"]}
    G = qb.from_routing([[0, 1], [0, 0]], [1, 1], **options)
    assert G.nodes[0] == {"service": 1, "arrivals": bursts, "capacity": 4, "when_full": "drop"}
    assert G.nodes[1] == {"service": 1, "capacity": 2, "when_full": "block"}
