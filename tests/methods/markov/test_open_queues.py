"""The matrix-geometric method and the closed forms, beside textbook formulas."""

import math
import pickle
from fractions import Fraction

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq

import qnbounds as qb
from qnbounds._methods.markov import formulas
from qnbounds._methods.markov.levels.blocks import Blocks
from qnbounds._methods.markov.levels.certificate import LevelCertificate
from qnbounds._methods.markov.method import exact_solution, method_name, why_no_chain
from qnbounds._model.validate import validate
from tests.common import holds
from tests.methods.markov.models import blocking_line, bracketed, bursty, desk
from tests.validity.job_chain import solve


def assert_exact(G, time, method, slack=1e-12):
    result, solution = bracketed(G), exact_solution(validate(G))
    assert method_name(validate(G)) == result.response_time.upper_source.method == method
    assert holds(result.response_time, time, slack)
    assert result.response_time.gap < 1e-7
    assert solution.response_time == pytest.approx(time, max(slack, 1e-9))


def classes(rates, services, **attributes):
    G = nx.DiGraph()
    for k, (rate, service) in enumerate(zip(rates, services, strict=True)):
        G.add_node(k, service=service, arrival_rate=rate, station="cpu", **attributes)
        if attributes:
            G.nodes[k]["priority"] = -k
    return G


def pooled_pair(rate):
    """Two stations of time 0.8 that one job at a time passes: one server with Erlang-2 service."""
    G = desk(service=0.8, arrival_rate=rate)
    G.add_node("next", service=0.8)
    G.add_edge("q", "next", p=1)
    G.graph["regions"] = [{"stations": ["q", "next"], "capacity": 1}]
    return G


@given(servers=st.integers(1, 40), load=st.floats(1e-6, 0.9999), unit=st.sampled_from([1e-9, 1e7]))
def test_erlangs_delay_formula_is_never_lost_to_rounding(servers, load, unit):
    G = desk(service=unit, servers=servers, arrival_rate=load * servers / unit, discipline="ps")
    offered = Fraction(G.nodes["q"]["arrival_rate"]) * Fraction(unit)
    terms = [offered**k / math.factorial(k) for k in range(servers + 1)]
    all_busy = terms.pop() * servers / (servers - offered)
    time = Fraction(unit) * (1 + all_busy / (sum(terms) + all_busy) / (servers - offered))
    bracket = bracketed(G, gap=1e-7).response_time
    assert bracket.lower <= time <= bracket.upper
    assert bracket.gap < 1e-7


@pytest.mark.parametrize("cv", [0.15, 0.8, 2, 30])
def test_pollaczek_khinchine_by_both_methods(cv, monkeypatch):
    G, time = desk(service=qb.MAP.fit(1, cv), arrival_rate=0.5), 1 + (1 + cv**2) / 2
    assert_exact(G, time, "Pollaczek-Khinchine")
    monkeypatch.setattr(formulas, "has_formula", lambda _: False)
    assert_exact(G, time, "matrix-geometric")


def test_renewal_arrivals_at_an_exponential_server():
    root = brentq(lambda s: (3 / (3 + 1.25 * (1 - s))) ** 3 - s, 0, 0.999, xtol=1e-15)
    G = desk(service=0.8, arrivals=qb.MAP.erlang(1, 3))
    assert_exact(G, 0.8 / (1 - root), "matrix-geometric")
    result, solution = bracketed(G), exact_solution(validate(G))
    for jobs in (1, 2, 3, 4, 30):
        assert solution.tail("q", jobs) == pytest.approx(0.8 * root ** (jobs - 1), 1e-9)
        assert holds(result.tail("q", jobs), 0.8 * root ** (jobs - 1), 1e-11)
        assert result.tail("q", jobs).gap < 1e-6
    assert solution.tail("q", 10**15) == 0
    assert result.tail("q", 10**15).upper < 1e-7


def test_a_server_that_breaks_down():
    # It is up for 4/5 of the time. A job needs 1.25 on average, with the second moment 3.625.
    G = desk(service=1, arrival_rate=0.4)
    G.nodes["q"]["modulation"] = {"factors": [1, 0], "switching": [[0, 0.25], [1, 0]]}
    assert_exact(G, 1.25 + 0.4 * 3.625 / (2 * 0.5) + 0.2, "matrix-geometric")


def test_a_region_around_an_open_network():
    assert_exact(pooled_pair(0.5), 1.6 + 0.5 * 3.84 / (2 * 0.2), "matrix-geometric")


@pytest.mark.parametrize("rate", [0.625, 0.63, 1])
def test_a_region_that_cannot_keep_up_gets_no_upper_side(rate):
    result = bracketed(pooled_pair(rate))
    assert result.response_time.upper == math.inf
    assert result.throughput.lower == 0
    assert result.notes[0].startswith("Stability was not proven")
    with pytest.raises(qb.NotApplicable, match="no steady state"):
        exact_solution(validate(pooled_pair(rate)))


def unlimited_feeder():
    G = blocking_line(3, 1)
    G.nodes[0].update(capacity=None, when_full=None, arrival_rate=0.2)
    return G


@pytest.mark.parametrize(
    "G",
    [
        desk(service=qb.MAP.fit(1, cv=1.5), servers=3, arrivals=qb.MAP.fit(1, cv=1.5, decay=0.3)),
        desk(service=qb.MAP.fit(0.2, cv=1.5, decay=0.4), arrivals=qb.MAP.erlang(1, 2)),
        desk(service=qb.MAP.erlang(1, 2), speeds=[1, 0.5, 4], arrival_rate=1),
        unlimited_feeder(),
    ],
)
def test_a_deeply_cut_job_chain_agrees(G):
    truth = solve(G, most_states=1000)
    assert truth.cut < 1e-13
    assert_exact(G, *truth.chain_response_time.values(), "matrix-geometric", 1e-9)
    solution, station = exact_solution(validate(G)), next(iter(G))
    assert solution.tail(station, 9) == pytest.approx(truth.tail(station, 9), 1e-6)


@pytest.mark.parametrize("part", ["a", "u", "v", "boundary", "descent"])
@pytest.mark.parametrize("error", [1e-6, 0.01, math.nan])
def test_wrong_values_still_give_a_valid_bracket(part, error, monkeypatch):
    G = desk(service=bursty(0.7), arrivals=qb.MAP.fit(1, cv=2, decay=0.5))
    exact, rng = exact_solution(validate(G)), np.random.default_rng(0)
    find_values, find_descent = LevelCertificate._values, Blocks.find_descent

    def spoilt(values):
        return values * (1 - error * rng.random(np.shape(values)))

    def wrong_values(*arguments):
        values = find_values(*arguments)
        return values._replace(**{part: spoilt(getattr(values, part))})

    def wrong_descent(blocks, deadline):
        find_descent(blocks, deadline)
        blocks.descent = spoilt(blocks.descent)

    if part == "descent":
        monkeypatch.setattr(Blocks, "find_descent", wrong_descent)
    else:
        monkeypatch.setattr(LevelCertificate, "_values", wrong_values)
    result = bracketed(G, gap=10)
    assert exact.response_time in result.response_time
    assert exact.tail("q", 2) in result.tail("q", 2)


def test_slow_spells_a_million_services_long():
    G = desk(service=1, arrival_rate=0.1)
    G.nodes["q"]["modulation"] = {"factors": [1.5, 0.2], "switching": [[0, 1e-6], [4e-6, 0]]}
    assert bracketed(G, gap=1e-7).response_time.gap < 1e-7
    mixture = 0.8 / (1.5 - 0.1) + 0.2 / (0.2 - 0.1)
    assert exact_solution(validate(G)).response_time == pytest.approx(mixture, 1e-3)


@pytest.mark.parametrize(
    ("discipline", "times"),
    [
        (None, [3.2, 5.2]),
        ("nonpreemptive", [1 + 1.1 / 0.35, 3 + 1.1 / 0.7]),
        ("priority", [3.2 / 0.7, 3 / 0.7]),
    ],
)
def test_poisson_classes_at_one_server(discipline, times):
    G = classes([0.2, 0.1], [1, 3], **{"discipline": discipline} if discipline else {})
    result, solution = qb.bounds(G), qb.exact(G)
    assert list(solution.chain_response_time.values()) == pytest.approx(times, 1e-12)
    assert solution.tail("cpu", 1) == pytest.approx(0.5)
    for bracket, time in zip(result.chain_response_time.values(), times, strict=True):
        assert holds(bracket, time)
        assert bracket.gap < 1e-9


@pytest.mark.parametrize(
    "attributes", [{}, {"discipline": "priority"}, {"discipline": "nonpreemptive"}]
)
def test_the_closed_forms_agree_with_the_job_chain(attributes):
    G = classes([0.01, 0.02, 0.01], [qb.MAP.erlang(1, 2), 0.5, qb.MAP.fit(0.4, 1.3)], **attributes)
    truth = solve(G, most_states=1200)
    assert dict(exact_solution(validate(G)).queue_length) == pytest.approx(truth.queue_length, 1e-3)


@pytest.mark.parametrize(
    "G",
    [
        classes([0.2, 0.1], [1, bursty(1)]),
        classes([0.5, 0.5], [1, 1]),
        classes([0.2, 0.1], [1, 3], discipline="priority", servers=2),
        classes([0.2, 0.1], [1, 3], discipline="priority", speeds=[1, 2]),
        desk(service=qb.MAP.erlang(1, 2), discipline="ps", arrivals=bursty(2)),
        desk(service=1, servers=math.inf, arrivals=bursty(2)),
    ],
)
def test_other_open_queues_are_refused(G):
    assert "no limit" in why_no_chain(validate(G))


@pytest.mark.parametrize("G", [pooled_pair(0.5), classes([0.2, 0.1], [1, 3])])
def test_a_solution_survives_pickling(G):
    solution, station = exact_solution(validate(G)), validate(G).stations[0].name
    assert pickle.loads(pickle.dumps(solution)).tail(station, 1) == solution.tail(station, 1)


def test_the_entry_points_use_these_methods():
    variable = desk(service=qb.MAP.fit(1, cv=2), arrival_rate=0.5)
    for G, times in ((variable, [3.5]), (classes([0.2, 0.1], [1, 3]), [3.2, 5.2])):
        assert list(qb.exact(G).chain_response_time.values()) == pytest.approx(times)
        for bracket, time in zip(qb.bounds(G).chain_response_time.values(), times, strict=True):
            assert holds(bracket, time)
            assert bracket.gap < 1e-6
