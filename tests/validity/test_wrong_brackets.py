"""Models on which a bracket can look proven and be false, each with its right answer."""

import math

import networkx as nx
import pytest

import qnbounds as qb
from tests.common import holds
from tests.validity.job_chain import solve
from tests.validity.jobs import INSTANTS
from tests.validity.judging import examine, judge
from tests.validity.models import Case


def line(*, closed=False, **nodes):
    G = nx.DiGraph()
    G.add_nodes_from(nodes.items())
    (nx.add_cycle if closed else nx.add_path)(G, nodes, p=1)
    return G


def pooled(G, stations, capacity=1):
    G.graph["regions"] = [{"stations": list(stations), "capacity": capacity}]
    return G


def lu_kumar(rate):
    ranks, means, stations = [2, 1, 2, 1], [0.1, 0.6, 0.1, 0.6], "ABBA"
    keys = "service", "station", "priority"
    rows = zip(means, stations, ranks, strict=True)
    G = line(**{n: dict(zip(keys, r, strict=True)) for n, r in zip("abcd", rows, strict=True)})
    G.nodes["a"]["arrival_rate"] = rate
    return G


def below_a_closed_job(**scheduling):
    G = line(a={"service": 0.1, "arrival_rate": 1, "station": "s", "priority": 2, **scheduling})
    G.add_node("hog", service=1, station="s", priority=1)
    G.add_edge("hog", "hog")
    return G


def test_jobs_outside_a_region_count_in_a_tail():
    users = {"service": 1, "servers": math.inf}
    G = line(closed=True, users=users, web={"service": 0.01}, db={"service": 1})
    truth = solve(pooled(G, ["web", "db"]), 10)
    assert truth.tail("web", 5) == pytest.approx(0.99684, abs=1e-5)
    assert holds(qb.bounds(G, 10).tail("web", 5), truth.tail("web", 5), 1e-9)
    assert not judge(Case(G, {"users": 10}, [truth])).misses


@pytest.mark.parametrize(
    ("G", "population", "carried"),
    [
        (
            pooled(line(a={"service": 0.8, "arrival_rate": 1}, b={"service": 0.8}), "ab"),
            None,
            0.625,
        ),
        (lu_kumar(1), None, 0.716),
        (below_a_closed_job(), {"hog": 1}, 0),
        (below_a_closed_job(discipline="nonpreemptive"), {"hog": 2}, 0),
        (
            line(
                a={"service": 0.8, "arrival_rate": 1},
                b={"service": 0.8, "capacity": 1, "when_full": "block"},
            ),
            None,
            2 / 3 / 0.8,
        ),
    ],
    ids=["region", "Lu-Kumar", "starved", "starved without preemption", "blocking"],
)
def test_loads_below_one_do_not_prove_that_the_traffic_is_carried(G, population, carried):
    options = {"gap": math.inf, "time_limit": 5}
    for result in (
        qb.asymptotic_bounds(G, population),
        qb.bounds(G, population, **options),
        qb.compare(G, population, **options).bounds,
    ):
        assert carried in result.chain_throughput["a"]
        assert result.chain_response_time["a"].upper == math.inf


@pytest.mark.parametrize(
    "G",
    [
        line(a={"service": qb.MAP.fit(0.9, cv=3), "arrival_rate": 1}, b={"service": 0.9}),
        line(
            a={"service": 0.9, "arrivals": qb.MAP.fit(1, cv=2, decay=0.5)},
            b={"service": 1.9, "modulation": {"factors": [0, 4], "switching": [[0, 1], [1, 0]]}},
        ),
        nx.compose(
            line(a={"service": qb.MAP.erlang(0.45, 2), "arrival_rate": 1}, b={"service": 0.9}),
            nx.DiGraph([("a", "b", {"p": 0.5}), ("b", "a", {"p": 1})]),
        ),
        pooled(line(a={"service": 0.4, "arrival_rate": 1}, b={"service": 0.5}), "ab"),
        line(
            a={"service": 0.4, "arrival_rate": 1, "station": "s"},
            b={"service": 0.9},
            c={"service": 0.4, "station": "s"},
        ),
    ],
    ids=["line", "modulated", "feedback", "light region", "product form"],
)
def test_traffic_is_carried_where_that_can_be_proven(G):
    bracket = qb.asymptotic_bounds(G).throughput
    assert (1 in bracket, bracket.gap < 1e-9) == (True, True)


def test_a_bracket_covers_every_order_of_instant_moves():
    def shared(time, rank):
        return {"service": time, "priority": rank, "station": "s"}

    nodes = {"a": shared(0, 2), "z": {"service": 0}, "b": shared(1, 1), "c": shared(0, 3)}
    G = line(closed=True, **nodes, d={"service": 1})
    truths = [solve(G, {"a": 3}, instants=order) for order in INSTANTS]
    rates = [truth.chain_throughput["a"] for truth in truths]
    assert sorted(rates) == pytest.approx([0.652174, 0.677935, 0.727273], abs=1e-6)
    assert not judge(Case(G, {"a": 3}, truths)).misses


def test_a_speed_that_outgrows_its_jobs_shortens_the_other_queues():
    G = line(closed=True, a={"service": 4, "speeds": [0.017, 0.5]}, b={"service": 0.6})
    G.add_node("c", service=0.25)
    G.remove_edge("b", "a")
    nx.add_path(G, "bca")
    assert holds(qb.queue_length_bounds(G, 2).queue_length["b"], solve(G, 2).queue_length["b"])


@pytest.mark.parametrize(
    "estimate", [qb.schweitzer, qb.linearizer, qb.chow, qb.closed_to_mixed, qb.bottlenecks]
)
def test_an_estimate_refuses_a_capacity_and_averages_a_modulation(estimate):
    G = qb.cycle([1, 4])
    G.nodes[1]["modulation"] = {"factors": [1, 3], "switching": [[0, 1], [1, 0]]}
    found, plain = estimate(G, 3), estimate(qb.cycle([1, 2]), 3)
    assert dict(found.utilization) == pytest.approx(dict(plain.utilization))
    assert any("has a modulation" in note for note in found.notes)
    G.nodes[1].update(capacity=2, when_full="block")
    with pytest.raises(qb.NotApplicable, match="station 1 has a capacity"):
        estimate(G, 3)


def test_a_station_with_speeds_is_idle_while_its_jobs_wait_outside_its_region():
    G = line(closed=True, a={"service": 1}, b={"service": 1, "speeds": [1, 3]}, c={"service": 2})
    G.graph["regions"] = [{"stations": ["b", "c"], "capacity": 2}]
    assert dict(qb.exact(G, 5).utilization) == pytest.approx(solve(G, 5).utilization)


@pytest.mark.parametrize("seed", [1700, 2579])
def test_an_exact_answer_is_right_or_refused_where_a_long_queue_freezes_the_rest(seed):
    assert examine(seed, kind="all", functions=["exact"], solves=1, every=1).misses == []
