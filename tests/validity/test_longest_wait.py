"""The lower bounds from the longest wait, against a chain that follows each job."""

import math

import networkx as nx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import qnbounds as qb
from qnbounds._methods.longest_wait import record_longest_waits
from qnbounds._model.validate import validate
from qnbounds._results.ledger import Ledger
from tests.methods.markov.models import bursty, delay, loop
from tests.validity.job_chain import solve

RANKED = ("priority", "nonpreemptive")
SERVICES = st.builds(qb.MAP.fit, st.sampled_from([0.05, 1, 8]), st.sampled_from([1, 0.75, 3]))


def lower_sides(G, population):
    ledger = Ledger(validate(G, population))
    record_longest_waits(ledger)
    return [ledger[measure].lower for measure in ledger.recorded_measures()]


def two_chains(services, think, discipline, station):
    G = nx.DiGraph()
    for rank, (name, service) in enumerate(zip("ab", services, strict=True)):
        order = {"priority": rank} if discipline in RANKED else {}
        G.add_node(name, service=think, servers=math.inf)
        G.add_node(name * 2, service=service, station="cpu", discipline=discipline, **order)
        G.nodes[name * 2].update(station)
        nx.add_cycle(G, [name, name * 2])
    return G


@settings(max_examples=80)
@given(
    st.tuples(SERVICES, SERVICES),
    st.sampled_from([1e-3, 0.3, 10]),
    st.sampled_from(["fcfs", "ps", *RANKED]),
    st.sampled_from([{}, {"servers": 2}, {"speeds": [2, 0.5, 1]}]),
    st.sampled_from([None, [1, 0], [0.2, 3]]),
    st.sampled_from([(1, 1), (2, 1), (1, 2), (2, 2)]),
)
def test_lower_sides_hold_at_a_shared_queue(services, think, discipline, station, factors, jobs):
    if factors:
        station = station | {"modulation": {"factors": factors, "switching": [[0, 0.3], [2, 0]]}}
    G, population = two_chains(services, think, discipline, station), {"a": jobs[0], "b": jobs[1]}
    truth = solve(G, population).chain_throughput
    first, second = lower_sides(G, population)
    assert first <= truth["a"] * (1 + 1e-9)
    assert second <= truth["b"] * (1 + 1e-9)
    assert first > 0 or (discipline == "priority" and "speeds" in station)
    assert second > 0 or discipline in RANKED


def test_the_first_priority_waits_for_the_slowest_phase_of_one_service():
    G = two_chains((1, qb.MAP.hyperexponential([1, 9], [0.5, 0.5])), 2, "nonpreemptive", {})
    assert lower_sides(G, {"a": 1, "b": 5})[0] == pytest.approx(1 / (2 + 1 + 9))


def test_a_short_job_waits_for_one_long_service():
    G = two_chains((1, 10), 1e-9, "fcfs", {})
    assert lower_sides(G, {"a": 1, "b": 1})[0] == pytest.approx(1 / 11)


def test_every_server_counts_at_a_bursty_station():
    G = loop(delay(1), {"service": bursty(1), "servers": 16})
    assert lower_sides(G, 160)[0] == pytest.approx(160 / (1 + 160 / 16))


def test_jobs_held_outside_a_region_get_no_bound():
    G = loop(delay(1), {"service": 1, "servers": 4})
    G.graph["regions"] = [{"stations": [1], "capacity": 1}]
    assert lower_sides(G, 4)[0] <= qb.exact(loop(delay(1), 1), 4).throughput
