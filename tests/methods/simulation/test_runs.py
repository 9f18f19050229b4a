"""Intervals, stopping, seeds, limits, replay, and the result."""

import json
import math
import os
import pickle
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import qnbounds as qb
from benchmarks.simulation import bursty_model
from qnbounds._cli import main
from qnbounds._methods.simulation import api, batches
from qnbounds._methods.simulation.columns import bin_edges
from qnbounds._methods.simulation.stream import Stream
from tests.common import peak_bytes
from tests.methods.simulation.models import queue, with_outages

pytest.importorskip("numba")

CYCLE = qb.cycle([1, 2])


@pytest.fixture
def stop_after(monkeypatch):
    """Stand in for a time limit that passes after a number of rounds, on any machine."""

    def limit(rounds):
        extend, done = Stream.extend, []

        def counted(stream, count, _):
            done.append(stream)
            return extend(stream, count, lambda: False) and done.count(stream) < rounds

        monkeypatch.setattr(Stream, "extend", counted)

    return limit


def numbers(result):
    return {key: value for key, value in result.to_dict().items() if key != "seconds"}


def test_intervals_hold_as_often_as_they_say(stop_after):
    stop_after(1)
    held = []
    for seed in range(30):
        G, jobs = bursty_model(seed)
        result = qb.simulate(G, jobs, confidence=0.9, seed=seed)
        held.append(qb.exact(G, jobs).queue_length[0] in result.interval(("queue_length", 0)))
    assert sum(held) >= 25


@given(
    means=st.lists(st.sampled_from([0, 0.1, 1, 7]), min_size=1, max_size=4),
    jobs=st.integers(1, 30),
    seed=st.integers(0),
)
def test_estimates_keep_the_laws_that_relate_them(means, jobs, seed):
    result = qb.simulate(qb.cycle([1, *means]), jobs, time_limit=0, seed=seed)
    assert sum(result.queue_length.values()) == pytest.approx(jobs)
    assert sum(result.residence_time.values()) == pytest.approx(result.response_time)
    assert result.throughput * result.response_time == pytest.approx(jobs)
    tails = [result.tail(0, x) for x in range(1, jobs + 2)]
    assert (tails[0], sum(tails)) == pytest.approx((result.utilization[0], result.queue_length[0]))
    assert result.percentile(50) <= result.percentile(95)
    assert result.percentile(95) in result.interval(("percentile", 95))


def test_the_precision_is_reached_and_not_wasted():
    result = qb.simulate(queue(arrival_rate=0.8), precision=0.02, time_limit=math.inf, seed=3)
    interval = result.interval("response_time")
    assert result.converged
    assert not result.notes
    assert 0.02 < (interval.upper - interval.lower) / result.response_time <= 0.04


def test_a_missed_precision_is_said(stop_after):
    stop_after(1)
    result = qb.simulate(CYCLE, 3, precision=1e-5, seed=1)
    assert not result.converged
    assert "precision of 0.001% was not reached" in str(result)
    assert 7 / 15 in result.interval("throughput")


def test_no_time_still_gives_a_result():
    result = qb.simulate(CYCLE, 3, time_limit=0, seed=1)
    assert 7 / 15 in result.interval("throughput")
    assert not result.converged
    assert api.loading_seconds() == 0


@pytest.mark.parametrize("every", [1e4, 3e4, 1e5, 1e9])
def test_long_spells_widen_the_interval_even_if_none_was_seen(stop_after, every):
    stop_after(1)
    result = qb.simulate(with_outages(every, every / 4), 1, precision=0.5, seed=1)
    assert 0.8 / 1.5 in result.interval("throughput")
    assert "too few spells of 'db'" in result.notes[0]


def test_a_rare_long_visit_is_a_spell_too(stop_after):
    stop_after(1)
    G = qb.from_routing([[1 - 1e-8, 1e-8], [1, 0]], [1, 1e8])
    result = qb.simulate(G, 1, seed=1)
    assert 0.5 in result.interval("throughput")
    assert "too few visits to node 1" in result.notes[0]


def test_a_negligible_spell_does_not_hold_up_the_run():
    assert qb.simulate(with_outages(1e12, 1), 1, time_limit=math.inf, seed=1).converged


def test_an_event_that_was_never_seen_is_not_ruled_out():
    G = queue(arrival_rate=0.5, capacity=30, when_full="drop")
    result = qb.simulate(G, precision=0.1, time_limit=math.inf, seed=1)
    assert result.loss == 0
    assert 0.5**31 in result.interval("loss")
    assert 0.5**29 in result.interval(("tail", "desk", 29))
    assert result.interval(("percentile", 99.9999999)).upper == math.inf


def test_the_warm_up_rule_cuts_a_trend_and_spares_noise():
    noise = np.random.default_rng(1).normal(size=(96, 1))
    high_start = noise + 20 * (np.arange(96) < 25)[:, None]
    assert batches.warm_up([noise, noise]) == batches.warm_up([noise, high_start]) == 1 / 16
    assert 25 <= 96 * batches.warm_up([high_start, high_start]) <= 35


def test_an_open_network_fills_up_before_it_is_measured():
    G = queue(arrival_rate=1, service=10_000, servers=math.inf)
    result = qb.simulate(G, time_limit=math.inf, seed=1)
    assert 10_000 in result.interval(("queue_length", "desk"))
    assert 1 in result.interval("throughput")


def test_an_unstable_network_is_named(monkeypatch):
    monkeypatch.setattr(api, "_MOST_QUEUED", 50_000)
    G = nx.DiGraph(regions=[{"stations": ["a", "b"], "capacity": 1}])
    G.add_node("a", service=0.8, arrival_rate=1)
    G.add_node("b", service=0.8)
    G.add_edge("a", "b", p=1)
    result = qb.simulate(G, time_limit=math.inf, seed=1)
    assert "seems unstable" in result.notes[0]
    assert 0.625 in result.interval("throughput")
    assert result.interval("response_time").upper == math.inf


def test_a_starved_class_is_named():
    G = nx.DiGraph()
    G.add_nodes_from([(0, {"priority": 0}), (1, {"priority": 1})], station="cpu", service=1)
    G.add_edges_from([(0, 0), (1, 1)])
    result = qb.simulate(G, {0: 1, 1: 1}, time_limit=math.inf, seed=1)
    assert (result.chain_throughput[1], result.chain_response_time[1]) == (0, math.inf)
    assert "starve" in result.notes[0]


def test_a_seed_repeats_a_run_on_any_number_of_threads(monkeypatch):
    options = {"precision": 0.003, "time_limit": math.inf}
    first, other = (qb.simulate(CYCLE, 3, **options) for _ in range(2))
    monkeypatch.setattr(f"{Stream.__module__}.ThreadPoolExecutor", lambda _: ThreadPoolExecutor(1))
    assert numbers(qb.simulate(CYCLE, 3, seed=first.seed, **options)) == numbers(first)
    assert other.throughput != first.throughput


def test_memory_does_not_grow_with_the_run(stop_after):
    qb.simulate(CYCLE, 3, time_limit=0)
    peaks = []
    for rounds in (14, 2):
        stop_after(rounds)
        peaks.append(peak_bytes(lambda: qb.simulate(CYCLE, 3, precision=1e-9, seed=1)))
    assert peaks[0] < 1.2 * peaks[1]


@pytest.mark.unix
def test_ctrl_c_ends_the_threads(monkeypatch):
    extend, before, once = Stream.extend, threading.active_count(), threading.Lock()

    def endless(stream, _, must_stop):
        extend(stream, 1, must_stop)
        if once.acquire(blocking=False):
            os.kill(os.getpid(), signal.SIGINT)
        return extend(stream, 10**9, must_stop)

    monkeypatch.setattr(Stream, "extend", endless)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            qb.simulate(CYCLE, 3, time_limit=math.inf)
    finally:
        signal.signal(signal.SIGINT, previous)
    for _ in range(3000):  # a thread whose start was interrupted cannot be joined
        if threading.active_count() > before:
            time.sleep(0.01)
    assert threading.active_count() <= before


@pytest.mark.parametrize("bits", [2, 8])
def test_the_event_loop_and_the_analysis_agree_on_bins(bits):
    from qnbounds._methods.simulation.primitives import bin_of

    edges = bin_edges(bits, 10**6)
    assert edges[-2] <= 10**6 < edges[-1]
    assert [bin_of.py_func(edge, bits) for edge in edges] == list(range(len(edges)))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"precision": 0}, "above 0"),
        ({"precision": 5}, "0.01 for 1%"),
        ({"confidence": 99}, "0.99 for 99%"),
        ({"percentiles": [100]}, "between 0 and 100"),
        ({"seed": -1}, "whole number"),
        ({"time_limit": -1}, "at least 0"),
        ({"replay": True}, "no trace to replay"),
        ({"replay": [1, 2]}, "give True"),
        ({"replay": {7: [1]}}, "no node 7"),
        ({"replay": {0: "db.csv"}}, "read_trace"),
        ({"replay": {0: [1, math.nan]}}, "holds nan"),
        ({"replay": {0: [0, 0]}}, "only zeros"),
        ({"replay": {(0, "arrivals"): [1]}}, "nothing to replace"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(qb.ModelError, match=message):
        qb.simulate(CYCLE, 3, **options)


def test_refusals():
    with pytest.raises(qb.NotApplicable, match="discipline 'any'"):
        qb.simulate(queue(discipline="any"), 2)
    with pytest.raises(qb.TooLarge, match="5,000,000"):
        qb.simulate(CYCLE, 10**9)
    with pytest.raises(qb.TooLarge, match="changes of phase"):
        qb.simulate(queue(service=qb.MAP.mmpp([1, 2], [[0, 1e9], [1e9, 0]])), 1)
    with pytest.raises(qb.ModelError, match="overloaded"):
        qb.simulate(queue(arrival_rate=0.5), replay={"desk": [2, 3]})


def test_numba_is_imported_only_on_use_and_missed_by_name():
    script = (
        "import sys, qnbounds as qb; qb.simulate; assert 'numba' not in sys.modules; "
        "sys.modules['numba'] = None; qb.simulate(qb.cycle([1, 2]), 3)"
    )
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert "NotApplicable: simulation needs numba; run `pip install" in run.stderr


def test_a_replay_shows_what_a_fit_lost():
    G = queue(arrival_rate=0.5)
    result = qb.simulate(G, replay={"desk": [1.0]}, precision=0.02, time_limit=math.inf, seed=1)
    assert 1.5 in result.interval("response_time")  # M/D/1
    assert G.nodes["desk"]["service"] == 1


def test_the_result_is_an_estimate_that_pickles_and_never_looks_proven():
    result = qb.simulate(CYCLE, 3, seed=1, time_limit=math.inf, percentiles=[90, 99.9])
    plain = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    assert isinstance(result, qb.Estimate)
    assert not isinstance(result.interval("throughput"), qb.Bracket)
    assert "[" not in f"{result} {result.interval('throughput')}"
    assert set(plain) >= set(qb.schweitzer(CYCLE, 3).to_dict())
    assert list(plain["percentiles"]) == ["90", "99.9"]
    for key, sides in plain["intervals"].items():
        assert set(sides) == (
            set(plain[key]) if isinstance(plain[key], dict) else {"lower", "upper"}
        )
    assert plain["intervals"]["throughput"]["upper"] == result.interval("throughput").upper
    again = pickle.loads(pickle.dumps(result))
    assert (again.to_dict(), again.tail(1, 2)) == (result.to_dict(), result.tail(1, 2))


def test_the_command_replays_the_traces_of_a_model_file(tmp_path, capsys):
    times = np.random.default_rng(1).choice([0.5, 1.5], 400)
    np.savetxt(tmp_path / "db.csv", times)
    model = tmp_path / "model.toml"
    model.write_text('population = 1\n[nodes.db]\nservice = { trace = "db.csv" }\n')
    line = ["simulate", str(model), "--seed", "1", "--precision", "5%", "--time-limit", "inf"]
    assert main([*line, "--replay", "--json", "--percentiles", "25,99"]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert printed["percentiles"] == pytest.approx({"25": 0.5, "99": 1.5}, rel=0.01)
    assert main(line) == 0
    assert "99% confidence interval" in capsys.readouterr().out
    assert main([*line, "--confidence", "99"]) == 2
