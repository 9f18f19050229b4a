"""Bounds from upstream parts and from the relatives of a line, against the job chain."""

import math
import random

import networkx as nx
import numpy as np
import pytest
from scipy.linalg import expm

import qnbounds as qb
from benchmarks.open_models import blocking, line, network, queue, think
from qnbounds._methods.scheduler import Scheduler
from qnbounds._methods.select import simpler_refiners
from qnbounds._methods.simpler.upstream import has_parts
from qnbounds._methods.simpler.variability import variability
from qnbounds._model.measures import THROUGHPUT
from qnbounds._model.validate import validate
from qnbounds._results.ledger import Ledger
from qnbounds._support.deadline import Deadline
from tests.validity.job_chain import solve
from tests.validity.models import random_case

BURSTS = qb.MAP.fit(1, cv=2, decay=0.5)


def by_simpler(G, population=None, gap=1e-6):
    """Return bounds from these refiners alone."""
    checked = validate(G, population)
    scheduler = Scheduler(dict.fromkeys(simpler_refiners(checked, "auto"), 1))
    return qb.Bounds(Ledger(checked), [scheduler], gap=gap, measures="throughput", time_limit=600)


def holds(bracket, value, slack=1e-9):
    return bracket.lower - slack * (1 + value) <= value <= bracket.upper + slack * (1 + value)


def test_a_first_station_with_bursty_arrivals_is_exact():
    first = queue(0.6, cv=1.5, arrivals=BURSTS)
    result = qb.bounds(line([first, queue(0.7, cv=2), queue(0.5)]), measures=[], time_limit=600)
    alone = qb.exact(line([first]))
    for found, value in [
        (result.queue_length["m1"], alone.queue_length["m1"]),
        (result.tail("m1", 4), alone.tail("m1", 4)),
    ]:
        assert found.gap < 1e-6
        assert holds(found, value)
        assert "upstream part" in found.upper_source.level


def test_the_loss_at_a_gateway_does_not_depend_on_what_follows_it():
    gateway = queue(0.8, arrival_rate=1, capacity=40, when_full="drop")
    G = line([gateway, queue(0.3, cv=2, arrivals=BURSTS), queue(0.4, cv=2)])
    loss = qb.bounds(G, measures=["loss"], time_limit=600).loss
    assert 0.2 * 0.8**40 / (1 - 0.8**41) / 2 in loss  # half of the arrivals enter after it
    assert loss.gap < 1e-6


@pytest.mark.parametrize("onward", [0.01, 1e-5, 1e-8, 1e-15])
def test_a_rare_route_out_of_a_part_keeps_its_digits(onward):
    nodes = {"loop": queue(onward / 2, arrival_rate=1), "next": queue(0.5, cv=2)}
    G = network(nodes, {"loop": {"loop": 1 - onward, "next": onward}})
    found = by_simpler(G).queue_length["loop"]
    assert 1 in found  # an exponential queue at the load 1/2
    assert found.gap < 1e-6 or onward < 0.01


def test_a_class_that_preempts_the_others_is_solved_without_them():
    nodes = {"users": think(5), "query": queue(0.04, station="cpu", priority=1)}
    routes = {"users": {"query": 1}, "query": {"users": 1}}
    alone = qb.exact(network(nodes, routes), 100).response_time
    nodes |= {"batch": queue(0.1, cv=2, station="cpu", priority=2, arrivals=BURSTS)}
    nodes |= {"tape": queue(0.5, cv=2)}
    G = network(nodes, routes | {"batch": {"tape": 1}})
    measure = "response_time", "users"
    found = qb.bounds(G, 100, measures=[measure], time_limit=600).chain_response_time["users"]
    assert found.gap < 1e-6
    assert holds(found, alone)


@pytest.mark.parametrize(
    "change",
    [
        lambda G: G.nodes["m2"].update(capacity=2, when_full="block"),
        lambda G: G.graph.update(regions=[{"stations": ["m1", "m2"], "capacity": 3}]),
        lambda G: G.add_edge("m2", "m1", p=0.1),
        lambda G: G.nodes["m2"].update(station="m1"),
        lambda G: G.nodes["m1"].update(discipline="any"),
    ],
)
def test_a_station_that_the_next_can_affect_is_not_cut_off(change):
    G = line([queue(0.2, arrivals=BURSTS), queue(0.3)])
    assert has_parts(validate(G))
    change(G)
    assert not has_parts(validate(G))


@pytest.mark.parametrize("kind", ["all", "open"])
def test_upstream_parts_of_random_models_hold_the_truth(kind):
    cases = (random_case(seed, kind, without=("any",), most_states=150) for seed in range(30))
    exact = 0
    for G, population, truths in cases:
        if has_parts(validate(G, population)):
            result = by_simpler(G, population, gap=0.5)
            for truth in truths:
                for field in ("queue_length", "chain_throughput", "chain_loss", "utilization"):
                    for name, value in getattr(truth, field).items():
                        bracket = getattr(result, field)[name]
                        assert holds(bracket, value, 1e-8 + 100 * truth.cut), (field, name)
                        exact += field == "queue_length" and bracket.gap < 1e-6 and value > 0
    assert exact >= 5


def random_line(rng):
    stations = []
    for _ in range(4):
        servers, mean = rng.choice([1, 1, 1, 2]), rng.uniform(0.5, 1.5)
        station = blocking(mean * servers, servers + rng.randrange(2), servers=servers)
        if servers == 1 and rng.random() < 0.3:
            shape = rng.choice([qb.MAP.erlang(1, 2), qb.MAP.fit(1, cv=2), BURSTS])
            station["service"] = shape.with_mean(mean)
        stations.append(station)
    kind, places = rng.randrange(4), sum(station["capacity"] for station in stations)
    if kind == 0:
        stations[0] |= {"arrival_rate": rng.uniform(0.5, 2), "when_full": "drop"}
        return line(stations)
    if kind < 3:
        stations[0] = rng.choice([queue, think])(rng.uniform(0.5, 2))
    return line(stations, pallets=rng.randrange(2, places))


def test_the_relatives_of_a_blocking_line_hold_its_throughput():
    methods = []
    for seed in range(24):
        G = random_line(random.Random(seed))
        (truth,) = solve(G).chain_throughput.values()
        throughput = by_simpler(G, gap=0.1).throughput
        assert holds(throughput, truth), seed
        methods += [throughput.lower_source.method, throughput.upper_source.method]
    assert min(map(methods.count, ("piece of the line", "smaller capacities"))) >= 12


@pytest.mark.parametrize("seed", range(4))
def test_a_piece_of_a_long_cycle_is_faster_than_the_whole(seed):
    rng = random.Random(seed)
    services = [rng.uniform(0.5, 1) for _ in range(7)]
    services[1], servers = BURSTS, [rng.choice([1, 2, math.inf]), *[1] * 5, rng.choice([1, 3])]
    G = qb.cycle(services, servers=servers)
    (truth,) = solve(G, 4).chain_throughput.values()
    throughput = by_simpler(G, 4, gap=0.1).throughput
    assert holds(throughput, truth)
    assert throughput.upper_source.method == "piece of the line"
    assert throughput.upper < 1.3 * truth


def test_a_long_line_gets_its_upper_side_from_the_piece_around_its_bottleneck():
    stations = [blocking(0.2, 2) for _ in range(30)]
    stations[17:19] = blocking(1, 2), blocking(1, 2)
    ledger = Ledger(validate(line([queue(0.2), *stations], pallets=50)))
    pieces, forever = simpler_refiners(ledger.network, "auto")[0], Deadline(math.inf)
    pieces.offer(ledger, THROUGHPUT, 1e-6, forever).run(forever)
    # Two such machines with two places at the second are an M/M/1/3 queue at the load 1.
    assert 0.74 < ledger[THROUGHPUT].upper < 0.75
    assert ledger[THROUGHPUT].upper_source.method == "piece of the line"


@pytest.mark.parametrize(
    ("services", "sides"),
    [
        ([qb.MAP.erlang(1, 3), qb.MAP.erlang(0.9, 2), 0.8], [True, False]),
        ([qb.MAP.fit(1, cv=2), qb.MAP.fit(0.9, cv=1.5), 0.8], [False, True]),
        ([qb.MAP.erlang(1, 2), qb.MAP.fit(0.9, cv=1.5), BURSTS], [True, True]),
    ],
)
def test_exponential_times_bound_a_cycle_on_the_side_that_the_convex_order_gives(services, sides):
    G = qb.cycle(services)
    throughput = by_simpler(G, 4).throughput
    assert holds(throughput, solve(G, 4).chain_throughput[0])
    sources = throughput.lower_source, throughput.upper_source
    assert [source.method == "convex order" for source in sources] == sides


def test_several_servers_have_no_convex_order():
    G = qb.cycle([qb.MAP.erlang(1, 2), 0.8, 2], servers={2: 2})
    assert simpler_refiners(validate(G, 5), "auto") == []


def excess_over_exponential(process):
    """Return E (X - t)+ less that of an exponential time with the same mean, for many t."""
    start, left = process.D1.sum(axis=0) / process.D1.sum(), -np.linalg.inv(process.D0).sum(axis=1)
    times = process.mean * np.geomspace(1e-3, 50, 40)
    own = np.array([start @ expm(process.D0 * t) @ left for t in times])
    return own - process.mean * np.exp(-times / process.mean)


def test_the_order_is_that_of_the_law_and_not_of_its_cv():
    rng, found = np.random.default_rng(1), []
    laws = [qb.MAP.fit(1, cv) for cv in (0.1, 0.3, 0.6, 0.75, 0.9, 1.1, 2, 10)]
    assert [variability(law) for law in laws] == [-1] * 5 + [1] * 3
    for phases in rng.integers(2, 5, 60):
        laws.append(qb.MAP.coxian(10 ** rng.uniform(-1, 1, phases), rng.random(phases - 1)))
    for law in laws:
        found.append(sign := variability(law))
        assert (sign * excess_over_exponential(law) >= -1e-12).all()
    assert min(map(found.count, (-1, 0, 1))) >= 5
    # A nearly constant time with a rare long one has a CV below 1, and a longer tail.
    rare = qb.MAP.coxian([0.25] * 4 + [4], [1, 1, 1, 0.01])
    assert rare.cv < 1
    assert excess_over_exponential(rare).max() > 1e-3
    assert variability(rare) == variability(BURSTS) == 0


def test_a_graph_is_no_line_if_its_route_branches():
    G = line([queue(1), blocking(1, 2), blocking(1, 2)], pallets=4)
    nx.set_edge_attributes(G, {("m2", "m3"): 0.5}, "p")
    G.add_edge("m2", "m1", p=0.5)
    assert simpler_refiners(validate(G), "auto") == []
