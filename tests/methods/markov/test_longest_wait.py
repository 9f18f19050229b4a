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
from tests.methods.markov.job_chain import job_throughputs
from tests.methods.markov.models import bursty, delay, loop


def lower_sides(G, population):
    ledger = Ledger(validate(G, population))
    record_longest_waits(ledger)
    return [ledger[measure].lower for measure in ledger.recorded_measures()]


def two_chains(means, think, discipline, station):
    G = nx.DiGraph()
    for rank, (name, mean) in enumerate(zip("ab", means, strict=True)):
        order = {"priority": rank} if discipline == "priority" else {"discipline": discipline}
        G.add_node(name, service=think, servers=math.inf)
        G.add_node(name * 2, service=mean, station="cpu", **order, **station)
        nx.add_cycle(G, [name, name * 2])
    return G


@settings(max_examples=40, derandomize=True, deadline=None)
@given(
    st.tuples(st.floats(0.01, 10), st.floats(0.01, 10)),
    st.floats(1e-3, 10),
    st.sampled_from(["fcfs", "ps", "priority"]),
    st.sampled_from([{}, {"servers": 2}, {"speeds": [2, 0.5, 1]}]),
)
def test_lower_sides_hold_at_a_shared_queue(means, think, discipline, station):
    G, population = two_chains(means, think, discipline, station), {"a": 2, "b": 2}
    truth = job_throughputs(G, population)
    first, second = lower_sides(G, population)
    assert first <= truth["a"]
    assert second <= truth["b"]
    assert (second > 0) == (discipline != "priority")


def test_a_short_job_waits_for_one_long_service():
    G = two_chains((1, 10), 1e-9, "fcfs", {})
    assert lower_sides(G, {"a": 1, "b": 1})[0] == pytest.approx(1 / 11)


def test_every_server_counts_at_a_bursty_station():
    G = loop(delay(1), {"service": bursty(1), "servers": 16})
    row = qb.compare(G, 160)["longest wait"]
    assert row.result.throughput.lower == pytest.approx(160 / (1 + 160 / 16))


def test_jobs_held_outside_a_region_get_no_bound():
    G = loop(delay(1), {"service": 1, "servers": 4})
    G.graph["regions"] = [{"stations": [1], "capacity": 1}]
    assert lower_sides(G, 4)[0] <= qb.exact(loop(delay(1), 1), 4).throughput
