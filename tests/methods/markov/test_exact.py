import math
import pickle
from fractions import Fraction

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import qnbounds as qb
from qnbounds._methods.markov import exact, size
from qnbounds._methods.markov.counts.size import counted_size
from qnbounds._methods.markov.counts.states import CountSpace
from qnbounds._methods.markov.linear import elimination
from qnbounds._methods.markov.linear.direct import Factorization
from qnbounds._methods.markov.method import exact_solution, predicted_seconds, why_no_chain
from qnbounds._model.validate import validate
from qnbounds._support.deadline import Deadline
from tests.methods.lr import models as map_networks
from tests.methods.markov.dense import DenseChain
from tests.methods.markov.models import ALTERNATING, bursty, delay, loop, mixed_model, stiff_model
from tests.methods.morrison_kumar.cases import CASES, case_graph

ERLANG = qb.MAP.erlang(1, 2)
BLOCKS = {"service": 1, "capacity": 1, "when_full": "block"}
LINES = [case for case in CASES if case["priority"] and case["population"] < 1000]


def solve(G, population=None, reference=None):
    return exact_solution(validate(G, population, reference))


def assert_matches_dense(G, population, rel=1e-9):
    solution, dense = solve(G, population), DenseChain(G, population)
    for name in population:
        assert solution.chain_throughput[name] == pytest.approx(dense.throughput(name), rel, 0)
    for name in G:
        assert solution.queue_length[name] == pytest.approx(dense.queue_length(name), rel, 1e-13)
    for station in set(dense.stations):
        for x in (1, 2, 3):
            assert solution.tail(station, x) == pytest.approx(dense.tail(station, x), rel, 1e-13)
    for station, busy in solution.utilization.items():
        assert busy == pytest.approx(dense.utilization(station), rel, 1e-13)


@pytest.mark.parametrize("name", [n for n, case in map_networks.CASES.items() if case["exact"]])
def test_reference_map_networks(name):
    G, expected = map_networks.case_graph(name), map_networks.CASES[name]["exact"]
    solution = solve(G)
    assert solution.throughput == pytest.approx(expected["throughput"], 1e-9)
    assert list(solution.queue_length.values()) == pytest.approx(expected["queue_length"], 1e-8)
    assert [solution.tail(node, 1) for node in G] == pytest.approx(expected["busy"], 1e-8)


@pytest.mark.parametrize("case", LINES, ids=lambda case: case["id"])
def test_reference_lines(case):
    assert solve(case_graph(case)).throughput == pytest.approx(case["exact_throughput"], 1e-10)


@pytest.mark.parametrize(
    ("nodes", "jobs", "throughput"),
    [
        ((1, 2), 3, 7 / 15),
        ((1e10, 2e10), 3, 7e-10 / 15),
        ((1e-16, 2e-16), 3, 7e16 / 15),
        ((1, 0, 2, 0), 3, 7 / 15),
        ((0, 1, 2), 3, 7 / 15),
        ((1, 2), 0, 0),
        ((bursty(1), 2), 1, 1 / 3),
        ((bursty(4),), 10**12, 1 / 4),
        ((delay(4),), 10**12, 10**12 / 4),
        ((1, 1), 20_000, 20_000 / 20_001),
        (({"service": 2, "servers": 2}, 1), 3, 5 / 7),
        (({"service": 2, "speeds": [1, 2]}, 1), 3, 5 / 7),
        ((delay(5), {"service": 1, "servers": 16}), 100, 15.488812868091802),
        ((delay(200), 1), 200, 0.9456475771613897),
        ((delay(qb.MAP.fit(200, cv=3)), 1), 1, 1 / 201),
        ((delay(qb.MAP.erlang(2, 3)), 2), 2, 2 / 5),
    ],
)
def test_closed_forms(nodes, jobs, throughput):
    assert solve(loop(*nodes), jobs).throughput == pytest.approx(throughput, 1e-11, 0)


def test_tails_of_a_truncated_geometric_law_keep_their_digits():
    solution = pickle.loads(pickle.dumps(solve(loop(1, 2), 600)))
    for x in (1, 30, 60, 600):
        expected = (2.0 ** (601 - x) - 1) / (2.0**601 - 1)
        assert solution.tail(0, x) == pytest.approx(expected, 1e-9, 0)
    assert (solution.tail(0, 0), solution.tail(0, 601)) == (1, 0)


@pytest.mark.parametrize("seed", [seed for seed in range(70) if seed not in (7, 23)])
def test_mixed_networks_match_a_plain_chain(seed):
    assert_matches_dense(*mixed_model(seed))


@given(seed=st.integers(0, 10**6), nodes=st.integers(2, 4))
def test_stiff_networks_match_a_plain_chain(seed, nodes):
    assert_matches_dense(stiff_model(seed, nodes), {0: 60 // nodes**2})


@pytest.mark.parametrize("seed", range(6))
def test_multigrid_agrees_with_lu_on_stiff_networks(seed, monkeypatch):
    network = validate(stiff_model(seed, 4), 14)
    monkeypatch.setattr(size.ChainSize, "direct_seconds", 0)
    direct = exact_solution(network)
    monkeypatch.setattr(size.ChainSize, "direct_seconds", math.inf)
    monkeypatch.setattr(elimination, "_MOST_STATES", 0)
    iterated = exact_solution(network)
    assert iterated.throughput == pytest.approx(direct.throughput, 1e-9, 0)
    assert dict(iterated.queue_length) == pytest.approx(dict(direct.queue_length), 1e-8)


def test_shared_fcfs_with_equal_means_has_the_product_form():
    shared = {"service": 1, "station": "cpu"}
    # Demands 2 and 2.
    solution = solve(loop(shared, 2, shared), 4)
    assert solution.throughput == pytest.approx(4 / 10)
    assert solution.queue_length[0] == pytest.approx(1)


def test_a_chain_without_jobs_takes_no_part():
    G = nx.disjoint_union(loop(1, 2), loop({"service": bursty(1), "station": 0}, bursty(3)))
    solution = solve(G, {0: 3, 2: 0})
    assert dict(solution.chain_throughput) == pytest.approx({0: 7 / 15, 2: 0})


def two_wells(jobs):
    """Each station slows down as it fills, so the jobs stay at one of them for ages."""
    speeds = [Fraction(1, 2**k) for k in range(jobs)]
    weights = [math.prod(1 / s for s in speeds[:n] + speeds[: jobs - n]) for n in range(jobs + 1)]
    weights = [weight * Fraction(21, 20) ** n for n, weight in enumerate(weights)]
    G = loop({"service": 1.05, "speeds": speeds}, {"service": 1, "speeds": speeds})
    return G, float(sum(n * weight for n, weight in enumerate(weights)) / sum(weights))


def test_a_chain_that_hardly_mixes_is_solved_by_elimination():
    G, queue_length = two_wells(24)
    assert solve(G, 24).queue_length[0] == pytest.approx(queue_length, 1e-12)


@pytest.mark.parametrize("seed", range(8))
def test_elimination_matches_a_plain_chain(seed, monkeypatch):
    monkeypatch.setattr(exact, "_passes_check", lambda *_: False)
    assert_matches_dense(stiff_model(seed, 3), {0: 6}, rel=1e-12)


def test_times_may_span_a_hundred_decades():
    instant = solve(loop(bursty(1), 0, 1), 30)
    assert solve(loop(bursty(1), 1e-100, 1), 30).throughput == pytest.approx(
        instant.throughput, 1e-12
    )


def test_a_chain_that_hardly_mixes_raises_if_too_large_to_eliminate(monkeypatch):
    monkeypatch.setattr(elimination, "_MOST_STATES", 0)
    with pytest.raises(qb.ConvergenceError, match=r"mixes too slowly.*bounds\(\)"):
        solve(two_wells(24)[0], 24)


def test_a_wrong_law_is_never_returned(monkeypatch):
    def faulty(self):
        return (1 - 1e-6) * self.law + 1e-6 / len(self.law)

    monkeypatch.setattr(Factorization, "stationary_law", faulty)
    assert solve(loop(1, 2), 3).throughput == pytest.approx(7 / 15, 1e-14)


def test_several_closed_classes_raise():
    with pytest.raises(qb.NotApplicable, match=r"2 closed classes.*bounds\(\)"):
        solve(loop(ALTERNATING, ALTERNATING), 2)


def at_cpu(service, **attributes):
    return {"service": service, "station": "cpu", **attributes}


@pytest.mark.parametrize(
    ("nodes", "reason"),
    [
        (({"service": bursty(1), "servers": 2}, 1), "node 0 .* several servers"),
        (({"service": bursty(1), "discipline": "ps"}, 1), "node 0 .* processor sharing"),
        ((delay(bursty(1)), 1), "delay 0 has correlated times"),
        (
            (at_cpu(ERLANG, servers=2, priority=1), at_cpu(1, servers=2, priority=2), 1),
            "node 0 .* several preemptive servers",
        ),
        (({"service": 1, "speeds": [1, 2]}, BLOCKS, 1), "station 0 has speeds"),
        ((at_cpu(1), at_cpu(0), 1), "node 1 takes no time but waits"),
        ((at_cpu(1, discipline="any"), at_cpu(1), 1), "'cpu' has no fixed policy"),
        ((at_cpu(1, priority=1), at_cpu(0, priority=2), 1), "node 1 takes no time but waits"),
    ],
)
def test_what_is_no_markov_chain_is_refused(nodes, reason):
    network = validate(loop(*nodes), 3)
    assert why_no_chain(network)
    assert predicted_seconds(network) == math.inf
    with pytest.raises(qb.NotApplicable, match=reason + r".*bounds\(\)"):
        exact_solution(network)


def test_the_policy_is_immaterial_where_no_job_waits():
    assert solve(loop(at_cpu(1, discipline="any"), at_cpu(2), 1), 1).throughput == pytest.approx(
        0.25
    )
    roomy = loop(at_cpu(1, servers=3), at_cpu(2, servers=3))
    assert solve(roomy, 3).throughput == pytest.approx(1)


@pytest.mark.parametrize(
    ("nodes", "jobs", "message"),
    [
        ([1, 1], 10**12, "1,000,000,000,001 states"),
        ([1] * 400, 10**12, "over 1e30 states"),
        ([bursty(1)] * 40, 1, "43,980,465,111,040 states"),
        ([1] * 1000, 2, "500,500,000 queue lengths"),
    ],
)
def test_a_large_chain_is_refused_with_its_size(nodes, jobs, message):
    with pytest.raises(qb.TooLarge, match=message + r".*limit.*bounds\(\)"):
        solve(loop(*nodes), jobs)


@given(seed=st.integers(0, 10**6))
def test_states_are_counted_before_building(seed):
    network = validate(*mixed_model(seed))
    space, counted = CountSpace(network), counted_size(network)
    assert len(space) == counted.states
    assert np.unique(space.counts, axis=0).size == counted.counts
    assert space.rates(Deadline(math.inf)).nnz <= counted.transitions * (1 + 1e-12)
