import csv
import json
import math
import pickle

import pytest
from hypothesis import given
from hypothesis import strategies as st

import qnbounds as qb
from qnbounds._planning.search import Finding, Search
from qnbounds._planning.target import MET, MISSED, UNDECIDED
from tests.planning.models import bursty, cycle_throughput, mm1k_loss, mmc_response_time, queue


@given(st.floats(1.5, 40), st.floats(1.01, 3))
def test_servers_against_erlang_s_formula(rate, limit):
    found = qb.size(queue(rate), "app.servers", within=(1, 64), response_time=limit)
    assert mmc_response_time(rate, found.met) <= limit < mmc_response_time(rate, found.missed)
    assert found.met == found.missed + 1 or found.undecided
    assert len(found.tried) <= 2 + 6 + len(found.undecided) * 4


@pytest.mark.parametrize(
    ("parameter", "within", "boundary"),
    [
        ("app.arrival_rate", (0, 1000), 0.75),
        ("app.service.mean", (0, 7), 4 / 3),
        ("app.arrivals.mean", (0.1, 99), 4 / 3),
    ],
)
def test_a_rate_or_a_time_is_found_to_the_tolerance(parameter, within, boundary):
    found = qb.size(queue(0.5), parameter, within, response_time=4)  # R = s / (1 - rate s)
    assert min(found.met, found.missed) < boundary < max(found.met, found.missed)
    assert (found.met > boundary) == (parameter == "app.arrivals.mean")
    assert found.met == pytest.approx(found.missed, rel=0.011)  # a tie may lie between
    assert len(found.tried) <= 20


def test_a_capacity_for_a_loss():
    found = qb.size(queue(0.9, capacity=1, when_full="drop"), "app.capacity", (1, 200), loss=0.01)
    assert mm1k_loss(0.9, found.met) <= 0.01 < mm1k_loss(0.9, found.missed)
    assert found.met == found.missed + 1


def test_a_target_that_is_met_only_inside_the_range():
    found = qb.size(qb.cycle([1, 2]), "population", (1, 500), throughput=0.49, response_time=15)
    meeting = [n for n in range(1, 20) if 0.49 <= cycle_throughput(n) >= n / 15]
    assert (found.met, found.missed) == (meeting[-1], meeting[-1] + 1)


def test_a_range_with_one_verdict_gives_the_end_nearest_the_other():
    def ends(G, parameter, within, **target):
        found = qb.size(G, parameter, within, **target)
        return found.met, found.missed

    assert ends(queue(0.1), "app.servers", (2, 9), response_time=2) == (2, None)
    assert ends(queue(99), "app.servers", (2, 9), response_time=2) == (None, 9)
    assert ends(qb.cycle([1, 2]), "population", (2, 9), response_time=99) == (9, None)


def test_only_what_is_proven_is_stated():
    found = qb.size(bursty(), "population", (1, 40), response_time=3, time_limit=0)
    assert found.met < min(found.undecided) <= max(found.undecided) < found.missed
    assert qb.exact(bursty(), found.met).response_time <= 3
    assert qb.exact(bursty(), found.missed).response_time > 3
    assert found.estimate is None
    assert "It is undecided at" in str(pickle.loads(pickle.dumps(found)))
    plain = json.loads(json.dumps(found.to_dict(), allow_nan=False))
    assert {point["value"]: point["verdict"] for point in plain["results"]} == found.tried


def test_a_simulation_estimates_what_stays_undecided():
    times = [qb.exact(bursty(), jobs).response_time for jobs in (6, 7)]
    options = {"response_time": sum(times) / 2, "time_limit": 0, "simulate": True}
    found = qb.size(bursty(), "population", (1, 40), **options)
    assert found.met < found.estimate == 6 < found.missed
    assert "Estimate by simulation (not proven)" in str(found)


@given(st.lists(st.sampled_from([MET, MISSED, UNDECIDED]), min_size=1, max_size=200), st.booleans())
def test_the_search_names_only_values_that_it_tried(verdicts, is_reversed):
    ends = 0, len(verdicts) - 1
    search = Search(ends[::-1] if is_reversed else ends, is_count=True, tolerance=0)
    search.run(lambda value: Finding(verdicts[value]))
    tried = {value: verdicts[value] for value in search.findings}
    for value, verdict in zip(search.closest(), (MET, MISSED), strict=True):
        assert tried[value] == verdict if value is not None else verdict not in tried.values()


@given(st.integers(1, 999), st.integers(0, 300))
def test_an_undecided_stretch_at_most_doubles_the_search(first, length):
    search = Search((0, 1300), is_count=True, tolerance=0)
    search.run(lambda n: Finding(MET if n < first else UNDECIDED if n < first + length else MISSED))
    met, missed = search.closest()
    assert missed - met <= 1.5 * length + 1
    assert len(search.findings) <= 2 + math.ceil(math.log2(1300)) * (2 if length else 1)


@pytest.mark.parametrize(
    ("parameter", "within", "message"),
    [
        ("app.servers", 64, "two ends"),
        ("app.servers", (1.5, 3), "whole number"),
        ("app.servers", (0, 3), "at app.servers = 0"),
        ("app.service.mean", (1, math.inf), "finite"),
        ("app.discipline", (1, 2), "cannot be sized"),
        ("population", (1, 2), "no population"),
    ],
)
def test_bad_arguments(parameter, within, message):
    with pytest.raises(qb.ModelError, match=message):
        qb.size(queue(0.5), parameter, within, response_time=4)


def test_a_sizing_saves_itself_as_a_sweep_does(tmp_path):
    G = qb.from_routing([[0]], {"app": 1}, arrival_rates={"app": 6.5})
    found = qb.size(G, "app.servers", within=(1, 16), response_time=1.25)
    found.to_csv(tmp_path / "tried.csv")
    found.to_json(tmp_path / "tried.json")
    rows = csv.DictReader((tmp_path / "tried.csv").read_text(encoding="utf-8-sig").splitlines())
    assert {int(row["app.servers"]): row["verdict"] for row in rows} == found.tried
    assert json.loads((tmp_path / "tried.json").read_text())["met"] == 9
