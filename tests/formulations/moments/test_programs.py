"""What single families of rows achieve, and how a program is sized, refused and built again."""

import math
import os
import subprocess
import sys

import networkx as nx
import numpy as np
import pytest

import qnbounds as qb
from qnbounds._methods.moments.problem import Problem
from qnbounds._methods.moments.sides import Aim, Relaxation
from qnbounds._model.measures import Measure
from qnbounds._model.validate import validate
from qnbounds._support.deadline import Deadline
from qnbounds._support.errors import TooLarge
from qnbounds.formulations import SENSES
from qnbounds.formulations.moments import Design, Knots, View
from tests.formulations.moments.exact_point import exact_point
from tests.validity.job_chain import solve

VARIABLE = qb.MAP.fit(0.6, cv=2)


def problem_of(G, population=None):
    return Problem(validate(G, population))


def build(problem, *views):
    return problem.build(Design(3, views, *problem.first_guess))


def bracket(program, measure):
    objective = program.linear.objective(measure)
    costs = [objective.costs(sense) for sense in SENSES]
    least, most = Relaxation(program, "auto").solve(costs, Aim(), Deadline.after(600))
    return least.certified * objective.scale, -most.certified * objective.scale


def open_line(*services):
    G = nx.path_graph(len(services), nx.DiGraph)
    nx.set_node_attributes(G, dict(enumerate(services)), "service")
    nx.set_edge_attributes(G, 1.0, "p")
    G.nodes[0]["arrival_rate"] = 1.0
    return G


def test_the_entropy_row_proves_that_an_exponential_queue_sends_out_a_poisson_stream():
    problem = problem_of(open_line(0.7, VARIABLE))
    pollaczek_khinchine = 0.6 + 0.6**2 * (1 + 2**2) / (2 * 0.4)
    view = View((Knots((1,), (1,)),), phases=(1,))
    plain = bracket(build(problem, view), Measure("queue_length", 1))
    lower, upper = bracket(
        build(problem, view._replace(entropy=((0,),))), Measure("queue_length", 1)
    )
    assert lower <= pollaczek_khinchine <= upper
    assert upper - lower < 0.01 * lower < (plain[1] - plain[0]) / 10


@pytest.mark.parametrize(("inside", "slack"), [((0, 1, 2), 1e-5), ((1,), 2e-3)])
def test_the_entropy_row_is_nearly_tight_under_product_form(inside, slack):
    G = qb.cycle([40.0, 1.0, 0.5], servers=[math.inf, 2, 1])
    program = build(problem_of(G, 30), View((Knots((2,), (1,)),), entropy=(inside,)))
    linear, truth = program.linear, solve(G, 30)
    (row,) = (family.span for family in linear.families if family.name == "entropy")
    (value,) = linear.matrix[row] @ exact_point(program, truth) / linear.row_scale[row]
    assert -slack <= value / truth.chain_throughput[0] <= 1e-12


def test_an_entropy_row_for_a_queue_that_another_feeds_is_refused():
    with pytest.raises(qb.ModelError, match="entropy row that does not hold"):
        build(problem_of(open_line(VARIABLE, 0.7)), View(entropy=((1,),)))


def test_the_phase_of_a_service_that_has_not_begun_is_known_to_be_independent():
    lower, upper = bracket(
        build(problem_of(open_line(VARIABLE)), View(phases=(0,))), Measure("jobs", 0)
    )
    assert lower == pytest.approx(2.85, rel=1e-5)
    assert upper == pytest.approx(2.85, rel=1e-5)


def test_the_size_does_not_depend_on_the_population():
    def columns(jobs):
        G = qb.cycle([1.0 * jobs, VARIABLE, 0.5], servers=[math.inf, 2, 1])
        views = View(), View((Knots((1,), (2, 6)),), tracked=(1,))
        return build(problem_of(G, jobs), *views).linear.columns

    assert columns(50) == columns(50_000_000)


def test_a_view_of_two_neighbours_costs_the_same_in_a_longer_line():
    def added_columns(stations):
        problem = problem_of(open_line(*[0.5] * stations))
        pair = View((Knots((1,), (1, 4)), Knots((2,), (1, 4))), tracked=(1, 2))
        alone, both = (Design(3, v, *problem.first_guess) for v in [(View(),), (View(), pair)])
        assert problem.fits(both, problem.size(both))
        assert not problem.fits(both, problem.size(both) - 1)
        return problem.size(both) - problem.size(alone)

    assert added_columns(4) == added_columns(9) > 0


def test_building_stops_at_the_deadline():
    problem = problem_of(open_line(0.5))
    with pytest.raises(TimeoutError):
        problem.build(Design(3, (View(),), *problem.first_guess), Deadline.after(0))


def test_a_design_with_too_many_cells_is_refused_before_it_is_built():
    knots = tuple(Knots((k,), tuple(range(1, 40))) for k in range(5))
    with pytest.raises(TooLarge, match="cells"):
        build(problem_of(open_line(*[0.5] * 5)), View(knots))


def test_a_drift_with_too_many_terms_is_given_up_but_refinement_goes_on(monkeypatch):
    monkeypatch.setattr("qnbounds.formulations.moments.rows.drift.MAX_TERMS", 5000)
    G = open_line(VARIABLE, 0.7)
    with pytest.raises(TooLarge, match="terms of drift"):
        build(problem_of(G), View(tuple(Knots((k,), (1, 2, 4, 8, 16)) for k in (0, 1))))
    first = qb.moment_bounds(G, level="quadratic").response_time
    refined = qb.moment_bounds(G, gap=1e-6, time_limit=math.inf).response_time
    assert 1e-6 < refined.gap < first.gap / 2


@pytest.mark.parametrize(
    "damage",
    [{"degree": 99}, {"views": []}, {"views": [{}]}, {"means": [1]}, {"flows": [1, math.nan]}],
)
def test_a_damaged_recipe_is_refused(damage):
    problem = problem_of(open_line(0.5, 0.5))
    recipe = Design(3, (View(),), *problem.first_guess).recipe()
    with pytest.raises(qb.ModelError):
        Design.from_recipe(recipe | damage, problem.model)


def test_a_region_around_a_whole_closed_chain_is_refused():
    G = qb.cycle([1, 2])
    G.graph["regions"] = [{"stations": [0, 1], "capacity": 1}]
    with pytest.raises(qb.NotApplicable, match="whole closed chain"):
        problem_of(G, 3)


def fingerprint():
    G = qb.cycle([40.0, 0.3, VARIABLE], servers=[math.inf, 2, 1])
    views = View(phases=(2,)), View((Knots((2,), (1, 3)),), (2,), (1,), ((1,),), (1, 2))
    matrix = build(problem_of(G, 30), *views).linear.matrix
    return float(np.cos(np.arange(matrix.shape[0])) @ matrix @ np.sin(np.arange(matrix.shape[1])))


def test_another_process_builds_the_same_program():
    """A saved proof relies on it, and sets of strings have another order in each process."""
    code = f"from {__name__} import fingerprint; print(fingerprint())"
    environment = os.environ | {"PYTHONHASHSEED": "7", "PYTHONPATH": os.pathsep.join(sys.path)}
    output = subprocess.check_output([sys.executable, "-c", code], env=environment)
    assert float(output) == pytest.approx(fingerprint(), rel=1e-12)


def test_no_estimate_can_scale_an_objective_down_to_nothing():
    G = open_line(1e30)
    G.nodes[0].update(arrival_rate=1e-30, capacity=2, when_full="drop")
    program = problem_of(G).build(Design(2, (View(),), (1.0,), (1e300,)))
    objective = program.linear.objective("throughput")
    value = objective.scale * objective.weights @ exact_point(program, solve(G))
    assert value == pytest.approx(2e-30 / 3, rel=1e-9, abs=0)
