"""Which design a network gets for an effort, and what the joint view is worth."""

import math

import pytest

import qnbounds as qb
from benchmarks.lr_models import series_of_five, six_stations, web_farm
from benchmarks.morrison_kumar import long_line
from qnbounds._methods.moments.designer import Designer
from qnbounds._methods.moments.designs import design_within, opening, opening_effort
from qnbounds._methods.moments.problem import Problem
from qnbounds._methods.moments.recording import narrow_by_moments
from qnbounds._methods.moments.sides import Aim, Relaxation
from qnbounds._model.measures import THROUGHPUT, Measure
from qnbounds._model.validate import validate
from qnbounds._results.ledger import Ledger
from qnbounds._support.deadline import Deadline
from tests.formulations.moments.test_rows import FAMILIES, check_point, covered_case

THREE_TIERS = qb.read("examples/three-tier.toml")
SIX_STATIONS = six_stations(qb.MAP.fit(0.02, cv=4, decay=0.9))


def designer_of(G, jobs, measure=THROUGHPUT):
    problem = Problem(validate(G, jobs))
    return Designer(problem, problem.first_guess, [measure])


def throughput_by(designer, design):
    ledger, relaxation = (
        Ledger(designer.network),
        Relaxation(designer.problem.build(design), "auto"),
    )
    narrow_by_moments(ledger, THROUGHPUT, relaxation, Aim(0.01), Deadline.after(600))
    return ledger[THROUGHPUT]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("family", FAMILIES)
def test_the_exact_law_is_a_point_of_the_joint_program(family, seed):
    problem, truths = covered_case(family, f"joint {seed}")
    designer = Designer(problem, problem.first_guess, [])
    degree = 4 if problem.fits(designer.joint(3, 4), 5000) else 3
    check_point(problem.build(designer.joint(3, degree)), truths[0])


def test_a_joint_view_of_degree_4_beats_a_larger_design_of_degree_3():
    designer = designer_of(THREE_TIERS, 60)
    designs = designer.joint(3, degree=4), designer.design(4, 2)
    joint, pairs = (throughput_by(designer, design) for design in designs)
    assert designer.problem.size(designs[0]) < designer.problem.size(designs[1])
    assert qb.exact(THREE_TIERS, 60).throughput in joint
    assert joint.gap < pairs.gap / 2


def test_knowing_what_every_server_does_narrows_a_priority_line():
    G = long_line(6, 3, is_balanced=True)
    designer = designer_of(G, 10)
    designs = designer.plain(3), designer.plain(3, anchors=1), designer.joint(0, degree=3)
    plain, anchored, joint = (throughput_by(designer, design) for design in designs)
    assert qb.exact(G, 10).throughput in joint
    assert joint.gap < anchored.gap < plain.gap


def test_a_joint_view_keeps_the_knot_of_a_tail():
    tail = Measure("tail", 4, 70)
    (view,) = designer_of(SIX_STATIONS, 250, tail).joint(2, degree=4).views
    assert 70 in view.knots[0].values


@pytest.mark.parametrize(
    ("G", "jobs"), [(SIX_STATIONS, 250), (long_line(12, 4, is_balanced=True), 20)]
)
@pytest.mark.parametrize("effort", [4000, 15_000])
def test_a_design_stays_within_its_effort_and_uses_much_of_it(G, jobs, effort):
    problem = Problem(validate(G, jobs))
    design, cost = design_within(problem, problem.first_guess, effort, [THROUGHPUT])
    assert effort / 2 < cost * problem.size(design) <= effort


@pytest.mark.parametrize(
    ("G", "jobs"), [(THREE_TIERS, 60), (SIX_STATIONS, 250), (series_of_five(0), 100)]
)
def test_the_effort_of_the_opening_is_forecast_without_laying_it_out(G, jobs):
    problem = Problem(validate(G, jobs))
    design, cost = opening(problem, [THROUGHPUT])
    assert 0.6 < opening_effort(problem.network) / (cost * problem.size(design)) < 1.7


@pytest.mark.parametrize("G", [web_farm(10), long_line(4, 2, is_balanced=True)])
def test_many_queues_and_shared_stations_get_no_opening(G):
    assert opening_effort(validate(G, 50)) == math.inf


def test_bounds_turns_to_the_joint_view_where_the_chain_is_too_large():
    G = series_of_five(0)
    found = qb.bounds(G, 300, gap=0.04, time_limit=600, progress=False).throughput
    assert found.gap <= 0.04
    assert "moments" in (found.lower_source.method, found.upper_source.method)


def test_a_million_jobs_get_a_degree_that_rounding_leaves_useful():
    G = SIX_STATIONS.copy()
    G.nodes["users"]["service"] = 28_000
    designer = designer_of(G, 10**6)
    design, _ = design_within(designer.problem, designer.estimates, 3000, [THROUGHPUT])
    assert opening_effort(designer.network) == math.inf
    assert throughput_by(designer, design).gap < 0.005
