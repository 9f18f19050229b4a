"""LR's brackets hold the exact values, nest, and stay right at large populations."""

import math
from functools import partial

import pytest
from hypothesis import given
from hypothesis import strategies as st

import qnbounds as qb
from qnbounds.formulations.lr import LEVELS
from tests import common
from tests.methods.lr.models import case_graph, random_network, two_queues
from tests.methods.lr.sweep import examine

holds = partial(common.holds, slack=1e-9)
BURSTY = qb.MAP.fit(0.8, cv=4, decay=0.9)


@pytest.mark.parametrize("seed", range(12))
def test_the_levels_hold_the_exact_values_and_nest(seed):
    finding = examine(seed, stations=(2, 3 + (seed < 2)))
    assert finding.misses == []
    assert max(finding.losses) <= 1e-4
    assert finding.excess <= 1e-4


@given(st.integers(0, 10**6))
def test_every_kind_of_measure_holds_after_refinement(seed):
    G = random_network(seed, stations=(2, 3))
    exact, result = qb.exact(G), qb.lr_bounds(G, gap=0.5, time_limit=600)
    node, level = seed % len(G), 1 + seed % G.graph["population"]
    assert holds(result.response_time, exact.response_time, slack=1e-7)
    assert holds(result.queue_length[node], exact.queue_length[node])
    assert result.tail(node, level).lower - 1e-12 <= exact.tail(node, level)
    assert exact.tail(node, level) <= result.tail(node, level).upper + 1e-12
    for station, utilization in exact.utilization.items():
        assert holds(result.utilization[station], utilization)


def test_joint_is_exact_for_two_stations():
    G = two_queues("MAP", "MAP")
    bracket = qb.lr_bounds(G, 30, level="joint", grid="full").throughput
    assert bracket.gap < 1e-5
    assert holds(bracket, qb.exact(G, 30).throughput)


@pytest.mark.parametrize("jobs", [300, 10**5])
@pytest.mark.parametrize("level", LEVELS)
def test_large_exponential_networks_against_product_form(level, jobs):
    G = qb.cycle([0.95 * jobs, 1.0, 1.9])
    G.nodes[0]["servers"], G.nodes[2]["servers"] = math.inf, 2
    bracket = qb.lr_bounds(G, jobs, level=level, grid="coarse").throughput
    assert holds(bracket, qb.exact(G, jobs).throughput)
    assert level == "basic" or bracket.gap < 0.06


@pytest.mark.parametrize("jobs", [2_000, 50_000])
def test_two_large_stations_against_their_chain(jobs):
    G = qb.cycle([qb.MAP.fit(1, cv=8, decay=0.99), qb.MAP.fit(0.9, cv=3, decay=0.9)])
    result = qb.lr_bounds(G, jobs, gap=1e-3, time_limit=600)
    assert result.gap_reached
    assert holds(result.throughput, qb.exact(G, jobs).throughput)


def test_the_coarse_program_does_not_grow_with_the_population():
    G = case_graph("three-tier-n50")
    sizes = [qb.lr_program(G, jobs, grid="coarse").columns for jobs in (10**4, 10**6, 10**9)]
    assert max(sizes) <= 1.2 * min(sizes)


def test_too_many_phases_give_a_partial_joint_set():
    G = qb.cycle([qb.MAP.fit(1 - k / 20, cv=2 + k, decay=0.5) for k in range(6)])
    recipe = qb.lr_program(G, 2, level="joint").recipe
    assert recipe["J"][0] == [3, 4, 5]
    assert holds(qb.lr_bounds(G, 1, level="joint").throughput, qb.exact(G, 1).throughput)


@pytest.mark.parametrize("unit", [1e10, 1e-16])
@pytest.mark.parametrize("second", [2.0, BURSTY])
def test_the_time_unit_does_not_matter(unit, second):
    scaled = second * unit if isinstance(second, float) else second.with_mean(second.mean * unit)
    plain, other = (
        qb.lr_bounds(qb.cycle(times), 3, level="pairwise").utilization[0]
        for times in ([1.0, second], [unit, scaled])
    )
    assert (other.lower, other.upper) == pytest.approx((plain.lower, plain.upper), rel=1e-5)


@pytest.mark.parametrize(
    ("times", "servers", "jobs", "throughput"),
    [
        ([5, 1], [math.inf, 16], 100, 15.488812868091802),
        ([2, 1], [2, 1], 3, 5 / 7),
        ([200, 1], [math.inf, 1], 200, 0.9456475771613897),
        ([1, 0, 2], [1, 1, 1], 3, 7 / 15),
        ([1, 2], [1, 1], 1, 1 / 3),
        ([2], [1], 4, 0.5),
        ([2], [math.inf], 4, 2),
    ],
)
def test_closed_forms(times, servers, jobs, throughput):
    G = qb.cycle(times)
    for node, count in enumerate(servers):
        G.nodes[node]["servers"] = count
    bracket = qb.lr_bounds(G, jobs, level="joint", grid="full", reference=0).throughput
    assert throughput in bracket
    assert bracket.gap < 1e-4


def test_split_nodes_get_a_larger_rounding_allowance():
    def allowance(think):
        program = qb.lr_program(qb.cycle([think, BURSTY], servers={0: math.inf}), 2)
        return program.magnitude.sum() / abs(program.matrix).sum()

    assert allowance(qb.MAP.erlang(1, 2)) > 10 * allowance(1.0)


def test_no_jobs():
    assert qb.lr_bounds(qb.cycle([1, BURSTY]), 0).throughput == qb.Bracket(0, 0)
