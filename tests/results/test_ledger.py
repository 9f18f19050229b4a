import math

import networkx as nx
import pytest

import qnbounds as qb
from qnbounds._methods.markov.method import exact_solution
from qnbounds._model.measures import THROUGHPUT, Measure
from qnbounds._model.validate import validate
from qnbounds._results.bracket import Source, proven
from qnbounds._results.ledger import Ledger
from tests.common import holds
from tests.methods.markov.models import delay, loop, mixed_model, stiff_model

# These mixed models have several closed classes, and so no single exact solution.
SEEDS = [seed for seed in range(260) if seed not in (7, 23, 77, 91, 96, 138, 174, 201)]
FIELDS = [
    "chain_throughput",
    "chain_response_time",
    "node_throughput",
    "utilization",
    "queue_length",
]


def assert_implied_brackets_hold(network):
    exact, ledger = exact_solution(network), Ledger(network)
    result = qb.Bounds(ledger)
    known = [Measure("throughput", chain) for chain in range(len(network.chains))]
    known += [Measure("queue_length", node) for node in range(len(network.nodes) - 1)]
    for measure in [None, *known]:
        if measure:
            value = exact._peek(measure)
            ledger.record(measure, proven(value, value, Source("test"), 1e-9))
        for field in FIELDS:
            for name, bracket in getattr(result, field).items():
                assert holds(bracket, getattr(exact, field)[name]), (measure, field, name)
        for station in network.station_index:
            for x in (0, 1, 2, 3, 99):
                assert holds(result.tail(station, x), exact.tail(station, x)), (measure, station, x)


@pytest.mark.parametrize("seed", SEEDS)
def test_implied_brackets_hold_on_mixed_networks(seed):
    assert_implied_brackets_hold(validate(*mixed_model(seed)))


@pytest.mark.parametrize("seed", range(30))
def test_implied_brackets_hold_on_stiff_networks(seed):
    assert_implied_brackets_hold(validate(stiff_model(seed, 2 + seed % 3), seed % 7))


def test_throughput_implies_the_rest_of_a_simple_model():
    ledger = Ledger(validate(loop(delay(2), 2), 2))
    ledger.record(THROUGHPUT, qb.Bracket(0.4, 0.4))
    result = qb.Bounds(ledger)
    implied = [result.utilization[1], result.queue_length[0], result.queue_length[1]]
    for bracket, value in zip([*implied, result.response_time], [0.8, 0.8, 1.2, 3], strict=True):
        assert value in bracket
        assert bracket.gap < 1e-11


def test_a_record_only_narrows_and_a_contradiction_raises():
    ledger = Ledger(validate(loop(1, 2), 3))
    ledger.record(THROUGHPUT, qb.Bracket(0.45, 0.47))
    ledger.record(THROUGHPUT, qb.Bracket(0.46, 0.9))
    assert ledger[THROUGHPUT] == qb.Bracket(0.46, 0.47)
    with pytest.raises(qb.Error, match="disjoint"):
        ledger.record(THROUGHPUT, qb.Bracket(0.48, 0.49))


def test_a_starved_chain_has_no_least_throughput():
    hog, victim = ({"service": 1, "station": "cpu", "priority": rank} for rank in (1, 2))
    result = qb.Bounds(Ledger(validate(nx.disjoint_union(loop(hog), loop(victim)), {0: 1, 1: 1})))
    assert result.chain_throughput[1].lower == 0
    assert result.chain_response_time[1].upper == math.inf


def test_a_chain_proven_starved_never_responds():
    hog, victim = ({"service": 1, "station": "cpu", "priority": rank} for rank in (1, 2))
    result = qb.bounds(nx.disjoint_union(loop(hog), loop(victim)), {0: 1, 1: 1})
    assert result.chain_throughput[1] == qb.Bracket(0, 0)
    assert result.chain_response_time[1] == qb.Bracket(math.inf, math.inf)


def test_a_job_that_needs_no_service_can_still_wait():
    hog, visitor = ({"service": service, "station": "cpu"} for service in (1, 0))
    G = nx.disjoint_union(loop(hog), loop(delay(1), visitor))
    # The visitor waits for the rest of one exponential service.
    assert 1 in qb.Bounds(Ledger(validate(G, {0: 1, 1: 1}))).chain_response_time[1]
