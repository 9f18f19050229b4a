"""Chains that hold an order of jobs, blocking, regions or modulation."""

import json
import math
from fractions import Fraction
from itertools import count

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import qnbounds as qb
from qnbounds._files.document import from_document
from qnbounds._methods.markov import finite, size
from qnbounds._methods.markov.clock import NO_DEADLINE
from qnbounds._methods.markov.general import states, table
from qnbounds._methods.markov.general.plan import Plan
from qnbounds._methods.markov.general.words import Words
from qnbounds._methods.markov.method import ChainMethod, exact_solution, why_no_chain
from qnbounds._model.measures import THROUGHPUT, Measure
from qnbounds._model.validate import validate
from qnbounds._results.ledger import Ledger
from qnbounds._support import deadline as _deadline
from qnbounds._support.deadline import Deadline
from tests.common import ROOT, holds
from tests.methods.markov.models import (
    blocking_line,
    bracketed,
    delay,
    desk,
    loop,
    mixed_model,
    two_classes,
)
from tests.validity.job_chain import solve

CASES = {c["id"]: c for c in json.loads((ROOT / "tests/cases/open-and-finite.json").read_bytes())}


def at_cpu(service, **attributes):
    return {"service": service, "station": "cpu", **attributes}


@pytest.mark.parametrize(
    ("G", "population", "throughputs", "states"),
    [
        (loop(delay(12), at_cpu(3), 4, at_cpu(1)), 8, [0.2085603089], 1013),
        (*two_classes(5, 5), [0.8787867608, 0.4334660352], 923),
        (loop(delay(4), {"service": qb.MAP.erlang(2, 2), "servers": 2}), 6, [0.8575591828], 18),
    ],
)
def test_small_planning_models_are_exact(G, population, throughputs, states):
    assert finite.FiniteChain(validate(G, population)).size.states == states
    solution, result = qb.exact(G, population), qb.bounds(G, population)
    assert list(solution.chain_throughput.values()) == pytest.approx(throughputs, abs=1e-10)
    for bracket, value in zip(result.chain_throughput.values(), throughputs, strict=True):
        assert holds(bracket, value, 1e-9)
        assert bracket.gap < 1e-9


@pytest.mark.parametrize(
    "name", ["one-queue", "drop", "block-line", "block-merge", "closed-pool", "open-pool-small"]
)
def test_reference_cases(name):
    G = from_document(CASES[name]["model"])
    solution, result = exact_solution(validate(G)), bracketed(G)
    for field, by_chain in CASES[name]["exact"].items():
        (value,) = by_chain.values()
        if field == "time_per_arrival":
            field, value = "response_time", value / (1 - solution.loss)
        assert getattr(solution, field) == pytest.approx(value, 2e-9)
        assert holds(getattr(result, field), value, 2e-9)
        assert getattr(result, field).gap < 1e-7


@pytest.mark.parametrize(
    ("rate", "servers", "capacity"),
    [(0.5, 1, 5), (1, 1, 300), (3, 1, 40), (0.5, 1, 60), (1.5, 2, 3), (8, 10, 10), (1, 20, 20)],
)
def test_finite_queues_and_erlangs_loss_formula(rate, servers, capacity):
    weights = [Fraction(1)]
    for jobs in range(1, capacity + 1):
        weights.append(weights[-1] * Fraction(rate) / min(jobs, servers))
    loss = weights[-1] / sum(weights)
    throughput = Fraction(rate) * (1 - loss)
    time = sum(jobs * weight for jobs, weight in enumerate(weights)) / sum(weights) / throughput
    G = desk(service=1, arrival_rate=rate, servers=servers, capacity=capacity, when_full="drop")
    result, solution = qb.bounds(G), qb.exact(G)
    for field, value in {"loss": loss, "throughput": throughput, "response_time": time}.items():
        bracket = getattr(result, field)
        assert bracket.lower <= value <= bracket.upper
        assert bracket.gap < 1e-7
        assert getattr(solution, field) == pytest.approx(float(value), 1e-9, 0)


def test_jobs_outside_a_region_count_in_the_tail():
    G = loop(delay(1), 0.01, 1)
    G.graph["regions"] = [{"stations": [1, 2], "capacity": 1}]
    assert holds(bracketed(G, 10).tail(1, 5), 0.99684, 1e-5)


def test_blocked_jobs_enter_in_the_order_of_blocking():
    G = loop(delay(0.5), {"service": 0.3, "servers": 2}, {"service": qb.MAP.erlang(0.6, 2)})
    G.nodes[2].update(capacity=1, when_full="block")
    G.add_node(3, service=2)
    G.add_edges_from([(0, 1), (0, 3)], p=0.5)
    G.add_edge(3, 2)
    truth, solution = solve(G, {0: 5}), qb.exact(G, 5)
    assert dict(solution.queue_length) == pytest.approx(truth.queue_length, 1e-10)
    assert dict(solution.utilization) == pytest.approx(truth.utilization, 1e-10)


@pytest.mark.parametrize("seed", range(24, 36))
def test_both_generators_agree(seed, monkeypatch):
    by_counts = exact_solution(validate(*mixed_model(seed)))
    monkeypatch.setattr(finite, "counts_suffice", lambda _: False)
    general = exact_solution(validate(*mixed_model(seed)))
    assert dict(general.queue_length) == pytest.approx(dict(by_counts.queue_length), 1e-9)
    assert dict(general.node_throughput) == pytest.approx(dict(by_counts.node_throughput), 1e-9)


@given(st.lists(st.integers(0, 2), max_size=7))
def test_words_are_first_in_first_out(kinds):
    words, word = Words(np.bincount(kinds, minlength=3)[None, :], NO_DEADLINE), 0
    for kind in kinds:
        word = words.pushed[word, kind]
    assert words.starts[0] <= word < words.starts[0] + words.sizes[0]
    for kind in kinds:
        assert words.first[word] == kind
        word = words.popped[word]
    assert word == 0


def test_states_too_wide_for_one_integer_are_still_told_apart():
    nodes = [{"service": 1 + k / 10} for k in range(70)]
    steady = {"factors": [2, 2], "switching": [[0, 1], [1, 0]]}
    modulated = loop({"service": 2, "modulation": steady}, *nodes[1:])
    assert qb.exact(modulated, 1).throughput == pytest.approx(qb.exact(loop(*nodes), 1).throughput)


@pytest.mark.parametrize("model", [two_classes(6, 6), (blocking_line(5, 3), None)])
def test_multigrid_in_several_batches_agrees_with_lu(model, monkeypatch):
    monkeypatch.setattr(size.ChainSize, "is_direct", True)
    direct = exact_solution(validate(*model))
    monkeypatch.setattr(size.ChainSize, "is_direct", False)
    monkeypatch.setattr(size.ChainSize, "direct_seconds", math.inf)
    monkeypatch.setattr(finite, "_CHEAP_SECONDS", 0)
    monkeypatch.setattr(states, "_BATCH_STATES", 900)
    result = bracketed(*model, gap=1e-4, measures=["response_time"])
    assert result.gap_reached
    for name, value in direct.chain_response_time.items():
        assert value in result.chain_response_time[name]


def test_a_sampled_size_is_near_the_true_one():
    network = validate(blocking_line(7, 3))
    estimate, space = (
        finite.FiniteChain(network).size,
        states.GeneralSpace(Plan(network), NO_DEADLINE),
    )
    assert estimate.is_estimate
    assert estimate.states == pytest.approx(len(space), 0.1)
    assert estimate.transitions == pytest.approx(space.rates(NO_DEADLINE).nnz, 0.2)


@pytest.mark.parametrize(
    "model", [two_classes(13, 13), two_classes(10**12, 10**12), (blocking_line(40, 5), None)]
)
def test_a_large_chain_is_refused_before_it_is_listed(model, monkeypatch):
    monkeypatch.setattr(finite, "GeneralSpace", None)
    assert "states, and the limit" in why_no_chain(validate(*model))
    with pytest.raises(qb.TooLarge, match=r"limit.*bounds\(\)"):
        exact_solution(validate(*model))


def test_a_chain_that_outgrows_its_estimate_is_given_up(monkeypatch):
    network = validate(blocking_line(5, 3))
    assert why_no_chain(network) is None
    monkeypatch.setattr(table, "MAX_STATES", 100)
    result = qb.Bounds(Ledger(network), [ChainMethod()])
    assert "the limit is 100" in result.notes[0]


def test_a_deadline_at_any_step_leaves_a_valid_bracket(monkeypatch):
    network = validate(*two_classes(2, 2))
    exact, finished = exact_solution(network).chain_throughput["a"], []
    for steps in range(0, 90, 5):
        # Each look at the clock takes one second.
        monkeypatch.setattr(_deadline, "time", type("Clock", (), {"monotonic": count().__next__}))
        ledger = Ledger(network)
        ChainMethod().narrow(ledger, THROUGHPUT, 0, Deadline(steps))
        assert holds(ledger[THROUGHPUT], exact)
        assert ledger.timed_out == (ledger[THROUGHPUT].gap > 1e-7)
        finished.append(not ledger.timed_out)
    assert set(finished) == {False, True}


def test_one_solve_of_a_small_chain_records_every_mean():
    ledger = Ledger(validate(blocking_line(3, 2)))
    ChainMethod().narrow(ledger, THROUGHPUT, 0.01, NO_DEADLINE)
    kinds = "queue_length", "utilization", "residence_time", "flow"
    measures = [Measure(kind, place) for kind in kinds for place in range(3)]
    for measure in [*measures, Measure("loss", 0), Measure("response_time", 0)]:
        assert ledger[measure].gap < 1e-7, measure
