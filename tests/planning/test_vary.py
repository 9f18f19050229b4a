"""Sweeps and targets over parameters, and for open and finite models."""

import json
import math
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import qnbounds as qb
from tests.common import holds
from tests.planning.models import bursty, mm1k_loss, mmc_response_time, queue, two_chains


def test_every_combination_holds_its_exact_value():
    vary = {"web.servers": range(1, 3), "db.service.mean": np.array([0.25, 0.5])}
    with ThreadPoolExecutor(2) as pool:
        sweep = qb.sweep(bursty(), [2, 5], vary=vary, executor=pool)
    assert len(sweep) == 8
    assert sweep.points[1] == {"web.servers": 1, "db.service.mean": 0.25, "population": 5}
    for point, record in zip(sweep.points, sweep.to_records(), strict=True):
        G = qb.cycle([4, 0.4, qb.MAP.fit(point["db.service.mean"], 3, decay=0.8)])
        G.nodes[0]["servers"], G.nodes[1]["servers"] = math.inf, point["web.servers"]
        exact = qb.exact(G, point["population"]).throughput
        assert record["throughput_lower"] <= exact <= record["throughput_upper"]
        assert record.items() >= point.items()


def test_an_overloaded_point_is_kept_and_misses_its_target():
    vary = {"app.servers": [1, 2, 3, 4]}
    sweep = pickle.loads(pickle.dumps(qb.sweep(queue(2), vary=vary)))
    assert [record["overloaded"] for record in sweep.to_records()] == [True, True, False, False]
    for servers, result in enumerate(sweep, 1):
        assert holds(result.response_time, mmc_response_time(2, servers))
    assert sweep.results[0].throughput.lower == 0
    assert "At 2 of 4 points: There is no steady state: station 'app' is overloaded." in str(sweep)
    check = qb.check_target(queue(2), vary=vary, response_time=1.2)
    assert (check.met, check.undecided) == ([{"app.servers": 4}], [])


def test_a_target_on_loss():
    G, sizes = queue(0.9, capacity=1, when_full="drop"), range(1, 12)
    check = qb.check_target(G, vary={"app.capacity": sizes}, loss=0.1)
    assert [p["app.capacity"] for p in check.met] == [k for k in sizes if mm1k_loss(0.9, k) <= 0.1]
    assert check.undecided == []
    for k, record in zip(sizes, check.to_records(), strict=True):
        assert record["loss_lower"] <= mm1k_loss(0.9, k) <= record["loss_upper"]


def test_a_mixed_model():
    G = two_chains()
    G.add_node("calls", service=0.1, station="cpu", discipline="ps", arrival_rate=1)
    jobs, vary = {"web": 2, "batch": 1}, {"calls.arrival_rate": [2, 6, 12]}
    check = qb.check_target(G, jobs, vary=vary, response_time={"calls": 0.4})
    times = [qb.exact(qb.changed(G, {"calls.arrival_rate": r}), jobs) for r in (2, 6)]
    assert times[0].chain_response_time["calls"] < 0.4 < times[1].chain_response_time["calls"]
    assert check.verdicts == ("proven met", "proven missed", "proven missed")


def test_values_that_are_no_numbers(tmp_path):
    processes = [qb.MAP.fit(0.5, 2), qb.MAP.fit(0.5, 2.00001)]  # these print alike
    sweep = qb.sweep(bursty(), 3, vary={"db.service": processes, "web.servers": [math.inf]})
    assert sweep.results[0].throughput.lower > sweep.results[1].throughput.upper
    sweep.to_json(tmp_path / "a.json")
    assert json.loads((tmp_path / "a.json").read_text())[0]["parameters"]["web.servers"] == "inf"


def test_the_population_is_a_parameter_too():
    assert qb.sweep(qb.cycle([1, 2]), vary={"population": [1, 4]}).populations == [1, 4]


def test_a_later_population_that_can_deadlock_is_refused():
    with pytest.raises(qb.ModelError, match="deadlock"):
        qb.sweep(qb.cycle([1, 2], capacity=[2, 2]), [1, 3, 4])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"vary": {"web.servers": 2}}, "give a list or a range"),
        ({"vary": {"web.servers": []}}, "no values of web.servers"),
        ({"vary": {"web.servers": [1, 0]}}, "at web.servers = 0"),
        ({"vary": {"web.servers": [1], ("web", "servers"): [2]}}, "varied twice"),
        ({"vary": {"population": [1, 2]}}, "give it once"),
        ({"vary": {"web.servers": range(1, 999), "db.servers": range(1, 999)}}, "limit is 100,000"),
        ({"vary": ["web.servers"]}, "give a dict"),
        ({"loss": 0.1}, "loses no jobs"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(qb.ModelError, match=message):
        qb.check_target(bursty(), 3, **{"response_time": 1} | arguments)


def test_one_class_is_varied_and_the_other_given():
    sweep = qb.sweep(two_chains(), {"batch": 2}, vary={"web.population": [1, 4]})
    assert sweep.populations == [{"web": 1, "batch": 2}, {"web": 4, "batch": 2}]


def test_an_overloaded_point_shows_no_bracket():
    G = qb.from_routing([[0]], {"app": 1}, arrival_rates={"app": 0.5})
    sweep = qb.sweep(G, vary={"app.arrival_rate": [0.25, 0.5, 2]})
    assert str(sweep).splitlines()[5].split() == ["2", "overloaded", "overloaded"]
    dotted = [line for line in sweep.plot().axes[0].lines if line.get_linestyle() == ":"]
    assert [math.isnan(line.get_ydata()[-1]) for line in dotted] == [True, True]
