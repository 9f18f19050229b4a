import math
import pickle
from fractions import Fraction
from itertools import count

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import qnbounds as qb
from qnbounds._methods.markov import finite, method, size
from qnbounds._methods.markov.linear import classes
from qnbounds._methods.markov.linear.direct import Factorization
from qnbounds._methods.markov.linear.iterative import Iteration
from qnbounds._methods.markov.method import ChainMethod, exact_solution
from qnbounds._model.measures import THROUGHPUT
from qnbounds._model.validate import validate
from qnbounds._results.ledger import Ledger
from qnbounds._support import deadline as _deadline
from qnbounds._support.deadline import Deadline
from tests.methods.markov.dense import DenseChain
from tests.methods.markov.models import (
    ALTERNATING,
    bracketed,
    bursty,
    loop,
    mixed_model,
    stiff_model,
    three_tier,
)

FOREVER = Deadline(math.inf)


@pytest.fixture
def as_if_large(monkeypatch):
    monkeypatch.setattr(size.ChainSize, "is_direct", False)
    monkeypatch.setattr(finite, "_CHEAP_SECONDS", 0)


def assert_pins(bracket, value, width=1e-6):
    assert bracket.lower <= value * (1 + 1e-14)
    assert bracket.upper >= value * (1 - 1e-14)
    assert bracket.upper - bracket.lower <= width * value + 1e-7 * (value < 1e-3)


@pytest.mark.parametrize("seed", range(24, 64))
def test_every_measure_is_pinned(seed):
    G, population = mixed_model(seed)
    result, dense = bracketed(G, population), DenseChain(G, population)
    for name in population:
        assert_pins(result.chain_throughput[name], dense.throughput(name))
    for name in G:
        assert_pins(result.queue_length[name], dense.queue_length(name))
    for station in result.utilization:
        assert_pins(result.utilization[station], dense.utilization(station))
        assert_pins(result.tail(station, 2), dense.tail(station, 2))


@given(seed=st.integers(0, 10**6), nodes=st.integers(2, 4))
def test_stiff_networks_are_pinned(seed, nodes):
    G, population = stiff_model(seed, nodes), {0: 60 // nodes**2}
    result, dense = bracketed(G, population), DenseChain(G, population)
    assert dense.throughput(0) in result.throughput
    assert result.throughput.gap < 1e-6
    assert_pins(result.queue_length[0], dense.queue_length(0))


@given(first=st.floats(1e-3, 1e3), second=st.floats(1e-3, 1e3), jobs=st.integers(1, 30))
def test_rounding_never_loses_the_rational_answer(first, second, jobs):
    def constant(n):
        return sum(Fraction(first) ** k * Fraction(second) ** (n - k) for k in range(n + 1))

    bracket = bracketed(loop(first, second), jobs).throughput
    assert bracket.lower <= constant(jobs - 1) / constant(jobs) <= bracket.upper
    assert bracket.gap < 1e-9


@pytest.mark.parametrize("tiny", [1e-9, 1e-12, 1e-15])
def test_a_nearly_instant_node_is_pinned_like_an_instant_one(tiny):
    instant = DenseChain(loop(bursty(1), 0, 1), {0: 30}).throughput(0)
    bracket = bracketed(loop(bursty(1), tiny, 1), 30).throughput
    assert [bracket.lower, bracket.upper] == pytest.approx([instant] * 2, 2e-9)


def test_a_small_mean_keeps_its_digits():
    bracket = bracketed(loop(1, 1e12), 5).queue_length[0]
    assert 1e-12 / (1 - 1e-12) in bracket
    assert bracket.gap < 1e-8


def test_a_value_lost_in_rounding_is_said_to_be(monkeypatch):
    monkeypatch.setattr(classes, "_SHARPENINGS", 0)
    result = bracketed(loop(1, 1e12), 5, gap=0.01)
    assert not result.notes
    assert 1e-12 / (1 - 1e-12) in result.queue_length[0]
    assert result.queue_length[0].gap > 0.01
    assert result.notes == (finite.ROUNDING_NOTE,)


def test_the_bracket_covers_every_closed_class():
    # One job meets the means 1 and 1/5 in turn at each station, in step or out of step.
    assert 1 / 1.2 in bracketed(loop(ALTERNATING, ALTERNATING), 1).throughput
    G = loop(ALTERNATING, ALTERNATING)
    in_step = DenseChain(G, {0: 2}).throughput(0)
    G.nodes[1]["service"] = qb.MAP(ALTERNATING.D0[::-1, ::-1], ALTERNATING.D1[::-1, ::-1])
    out_of_step = DenseChain(G, {0: 2}).throughput(0)
    result = bracketed(G, 2)
    assert abs(in_step - out_of_step) > 0.01
    sides = [result.throughput.lower, result.throughput.upper]
    assert sides == pytest.approx(sorted([in_step, out_of_step]), 1e-9)
    assert "2 closed classes" in result.notes[0]


@pytest.mark.parametrize("junk", [math.nan, math.inf, 1e300, 1e17, 1.0])
def test_junk_values_still_give_a_valid_bracket(junk, monkeypatch):
    rng = np.random.default_rng(0)
    monkeypatch.setattr(Factorization, "values", lambda _, r: junk * rng.normal(size=len(r)))
    result = bracketed(loop(1, 2), 3)
    assert 7 / 15 in result.throughput
    assert result.notes == (finite.STALLED_NOTE,)


@pytest.mark.usefixtures("as_if_large")
def test_iteration_stops_at_the_gap_and_goes_on_later(monkeypatch):
    ledger, chain = Ledger(validate(three_tier(1.0), 60)), ChainMethod()
    exact = exact_solution(ledger.network).throughput
    chain.narrow(ledger, THROUGHPUT, 0.01, FOREVER)
    assert 1e-5 < ledger[THROUGHPUT].gap <= 0.01
    monkeypatch.setattr(finite, "CountSpace", None)  # so that building again would fail
    chain.narrow(ledger, THROUGHPUT, 1e-7, FOREVER)
    assert ledger[THROUGHPUT].gap <= 1e-7
    assert exact in ledger[THROUGHPUT]


@pytest.mark.usefixtures("as_if_large")
@pytest.mark.parametrize(
    ("nodes", "jobs"),
    [([bursty(1)] * 10, 2), ([bursty(1)] + [1] * 40, 2), ([bursty(1), 0.9], 1500)],
)
def test_multigrid_copes_with_many_phases_many_stations_and_long_queues(nodes, jobs, monkeypatch):
    monkeypatch.setattr(size.ChainSize, "direct_seconds", math.inf)
    result = bracketed(loop(*nodes), jobs, gap=1e-4, measures=[("queue_length", 0)])
    assert result.gap_reached
    assert not result.notes


@pytest.mark.usefixtures("as_if_large")
def test_a_stalled_iteration_falls_back_to_lu(monkeypatch):
    monkeypatch.setattr(Iteration, "values", lambda _, reward, *rest: np.zeros_like(reward))
    assert bracketed(three_tier(1.0), 30).throughput.gap < 1e-9


@pytest.mark.usefixtures("as_if_large")
def test_a_slow_iteration_gives_way_to_lu():
    chain, regular = ChainMethod(), qb.MAP.erlang(1, 10)
    ledger = Ledger(validate(loop(regular, regular), 60))
    chain.narrow(ledger, THROUGHPUT, 0, FOREVER)
    assert method._LATEST_WORK[chain][1]._classes[0].is_direct
    assert ledger[THROUGHPUT].gap < 1e-9


@pytest.mark.usefixtures("as_if_large")
def test_a_deadline_at_any_step_leaves_a_valid_bracket(monkeypatch):
    network = validate(three_tier(1.0), 50)
    exact, gaps = exact_solution(network).throughput, []
    for steps in range(0, 100, 4):
        # Each look at the clock takes one second.
        monkeypatch.setattr(_deadline, "time", type("Clock", (), {"monotonic": count().__next__}))
        ledger = Ledger(network)
        ChainMethod().narrow(ledger, THROUGHPUT, 0, Deadline(steps))
        assert exact in ledger[THROUGHPUT]
        assert ledger.timed_out == (ledger[THROUGHPUT].gap > 1e-7)
        gaps.append(ledger[THROUGHPUT].gap)
    assert any(1e-7 < gap < gaps[0] / 10 for gap in gaps)


def test_a_chain_that_cannot_finish_is_not_started(monkeypatch):
    monkeypatch.setattr(finite, "CountSpace", None)
    assert bracketed(three_tier(30.0), 1500, time_limit=1).timed_out
    assert bracketed(loop(1, 2), 3, time_limit=0).timed_out


def test_a_model_without_a_chain_is_left_alone():
    result = bracketed(loop(1, 1, 1), 10**6)
    assert result.throughput.lower_source.method == "asymptotic"
    assert not result.notes


def test_a_pickled_result_is_small_and_can_still_solve():
    stored = pickle.dumps(bracketed(three_tier(1.0), 40))
    assert len(stored) < 5000
    assert pickle.loads(stored).queue_length["db"].gap < 1e-8


def test_only_the_latest_result_keeps_its_chain():
    results = [bracketed(loop(1, 2), jobs) for jobs in (3, 4, 5)]
    assert len(method._LATEST_WORK) == 1
    assert 11 / 15 in results[0].queue_length[0]
