import math
import re

import numpy as np
import pytest

import qnbounds as qb
from benchmarks import estimate_errors
from qnbounds._methods.productform.closed import Speeds
from qnbounds._methods.productform.estimates import approximate, opening
from qnbounds._methods.productform.estimates.idling import idle_terms
from tests.methods.productform.models import CASES, build, single, throughputs

LOOPS = [qb.schweitzer, qb.linearizer, qb.chow, qb.bahadori]


def largest_errors(function):
    """Return the largest errors that a docstring quotes, up to its last digit."""
    return [float(x) / 100 + 5e-4 for x in re.findall(r"% / ([\d.]+)%", function.__doc__)]


@pytest.mark.parametrize(("column", "servers"), [(0, 1), (1, 4)])
def test_errors_are_within_what_the_docstrings_say(column, servers):
    for name, found in estimate_errors.errors(8, servers).items():
        quoted = largest_errors(getattr(qb, name.partition(",")[0]))
        largest = quoted[column + 2 * name.endswith("2")]
        assert largest / 10 < max(found) <= largest, name


def test_region_errors_are_within_what_the_docstring_says():
    samples = estimate_errors.REGION_SAMPLES.values()
    for sample, largest in zip(samples, largest_errors(qb.region_estimate), strict=True):
        for error, warned in estimate_errors.region_errors(8, *sample):
            assert error <= largest
            assert warned or error < 0.2


@pytest.mark.parametrize("name", ["region-small", "region-bad-estimate"])
def test_the_chain_that_judges_the_region_estimate_is_right(name):
    (case,) = [case for case in CASES if case["id"] == name]
    keys = "demands_by_station_then_class", "delays", "populations"
    model = [case["model"][key] for key in keys] + case["model"]["region_capacities"]
    assert estimate_errors.region_throughputs(*model) == pytest.approx(case["exact"]["throughput"])


@pytest.mark.parametrize("speeds", [Speeds(3), Speeds(900), Speeds.tabled(np.array([1, 4, 0.5]))])
@pytest.mark.parametrize("most", [0, 2, 1200])
def test_the_idle_term_matches_its_definition(speeds, most):
    loads, mu = speeds.last * np.array([0.01, 0.6, 1, 1.3]), speeds.first(most + 1)
    for load, together in zip(loads, idle_terms(speeds, loads, most)[0], strict=True):
        logs = np.append(0, np.cumsum(np.log(load / mu[:-1])))
        law = np.exp(logs - np.logaddexp.reduce(logs))
        gamma = law @ (np.arange(1, most + 2) * (speeds.last / mu - 1))
        assert [together, *idle_terms(speeds, load, most)] == pytest.approx([gamma, gamma, law[0]])


@pytest.mark.parametrize("estimate", [*LOOPS, qb.closed_to_mixed])
def test_huge_populations_reach_the_fluid_limit(estimate):
    G = build([[2, 1], [1, 2], [0.5, 0.5]], [5, 5], [10**7, 10**7], [1, 1, 8])
    assert throughputs(estimate(G)) == pytest.approx([1 / 3, 1 / 3], rel=1e-5)


@pytest.mark.parametrize("estimate", [*LOOPS, qb.closed_to_mixed])
@pytest.mark.parametrize(("jobs", "apart"), [(10**8, 0), (10**10, 1e-6), (10**12, 1e-10)])
def test_nearly_tied_queues_settle_at_any_population(estimate, jobs, apart):
    demands = [[1.1, 1.2, 0.9], [1.1 * (1 + apart), 1.2 * (1 - apart), 0.9], [0.3, 0.5, 0.2]]
    result = estimate(build(demands, [0.4 * jobs] * 3, [jobs, jobs // 3, 14], [1, 1, 1]))
    assert max(result.utilization.values()) == pytest.approx(1, abs=1e-6)
    # At one shared bottleneck every job waits the same time per unit of its demand.
    cycles = np.array([jobs, jobs // 3, 14]) / throughputs(result) - 0.4 * jobs
    assert cycles[1] / 1.2 == pytest.approx(cycles[0] / 1.1, rel=1e-4)


def test_long_queues_share_the_jobs_by_their_demands():
    result = qb.linearizer(qb.cycle([1, 1 - 1e-11]), 10**12)
    assert result.queue_length[1] == pytest.approx(1e11, rel=0.15)


def test_a_million_servers_are_no_harder():
    result = qb.schweitzer(single([10**6], 10**6, 3 * 10**6, [10**6]))
    assert result.throughput == pytest.approx(1, rel=1e-3)


@pytest.mark.parametrize("estimate", [*LOOPS, qb.closed_to_mixed])
def test_empty_chains_and_unused_stations_change_nothing(estimate):
    padded = estimate(build([[1, 5], [0, 0], [2, 1]], [3, 1], [4, 0]))
    assert throughputs(padded) == pytest.approx([estimate(single([1, 2], 3, 4)).throughput, 0])


def test_opening_every_chain_is_chows_method():
    G = build([[2, 1], [1, 3]], [5, 9], [4, 3])
    assert throughputs(qb.decoupling(G, sites=[[0], [1]])) == pytest.approx(throughputs(qb.chow(G)))


def test_a_chain_is_opened_beside_traffic_that_almost_fills_a_queue():
    G = build([[1]], [1], [1000], None, [[1 - 1e-6]], [1])
    assert throughputs(qb.closed_to_mixed(G)) == pytest.approx([1e-6], rel=2e-3)


def test_failure_to_converge_raises(monkeypatch):
    monkeypatch.setattr(approximate, "_PASSES_PER_ROUND", 1)
    monkeypatch.setattr(approximate, "_MOST_ROUNDS", 1)
    monkeypatch.setattr(opening, "_MOST_STEPS", 1)
    for estimate in *LOOPS, qb.closed_to_mixed:
        with pytest.raises(qb.ConvergenceError, match="did not settle"):
            estimate(build([[2, 1], [1, 3]], [5, 9], [4, 3]))


def test_a_queue_that_slows_down_is_warned_of():
    assert "slows down" in qb.linearizer(single([2], 21, 8, [[1, 0.8, 0.6]])).notes[0]


def test_tied_queues_are_all_bottlenecks():
    limits = qb.bottlenecks(build(np.ones((12, 2)), [1, 0], [9447, 41966]))
    assert limits.stations == tuple(range(12))
    assert throughputs(limits) == pytest.approx(np.array([9447, 41966]) / 51413)
    assert limits.queue_length[0, 0] == math.inf


def test_a_crowded_region_is_warned_of():
    G = build([[1, 1.5], [1, 1]], [0.5, 0.5], [3, 3])
    G.graph["regions"] = [{"stations": [0, 1], "capacity": 2}]
    assert any("crowd" in note for note in qb.region_estimate(G).notes)
