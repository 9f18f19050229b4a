"""The moment bounds as a method: levels, refinement, stability, solvers, export and proofs."""

import json
import math
import pickle

import highspy
import networkx as nx
import pyomo.environ as pyo
import pytest

import qnbounds as qb
from benchmarks.moments_closed import CASES, graph, holds_simulated
from benchmarks.open_models import blocking, line, queue, spec_cases
from qnbounds._methods.moments.designer import Designer
from qnbounds._methods.moments.designs import design_within
from qnbounds._methods.moments.problem import Problem
from qnbounds._methods.moments.recording import STABLE_NOTE, UNPROVEN_NOTE, narrow_by_moments
from qnbounds._methods.moments.sides import Aim, Relaxation
from qnbounds._methods.programs import rebuild
from qnbounds._model.measures import Measure
from qnbounds._model.validate import validate
from qnbounds._results.ledger import Ledger
from qnbounds._support.deadline import Deadline
from qnbounds.solvers import certify

CYCLE = qb.cycle([1.0, 0.8, qb.MAP.fit(mean=0.5, cv=3, decay=0.5)])
TANDEM = spec_cases()["open-tandem"][0]
PLANNING = {case["name"]: case for case in CASES}
JOBS = Measure("jobs", 0)


def lu_kumar(slow):
    """Stable if and only if ``slow`` is below 1/2, though no load is above ``slow`` + 0.1."""
    G = qb.reentrant_line("ABBA", [0.1, slow, 0.1, slow], policy=["b4", "b1", "b2", "b3"])
    G.remove_edge("b4", "b1")
    nx.set_edge_attributes(G, 1.0, "p")
    G.nodes["b1"]["arrival_rate"] = 1.0
    return G


@pytest.mark.parametrize("level", ["quadratic", "cubic", "banded", "joint"])
def test_each_level_holds_the_exact_value(level):
    result = qb.moment_bounds(CYCLE, 12, level=level)
    assert qb.exact(CYCLE, 12).throughput in result.throughput
    assert result.throughput.lower_source.level == level


def test_refinement_reaches_the_gap_on_the_response_time():
    G = graph(PLANNING["portal-slow-spells"])
    result = qb.moment_bounds(G, measures=["response_time"], gap=0.4, time_limit=math.inf)
    assert result.response_time.gap <= 0.4
    assert holds_simulated(result, PLANNING["portal-slow-spells"])


@pytest.mark.parametrize("name", ["portal-knee", "bank-priority", "wafer-line"])
def test_a_population_1000_times_larger_costs_the_solver_no_accuracy(name):
    G = graph(PLANNING[name], 1000)
    result = qb.moment_bounds(G, level="quadratic", measures=["response_time"])
    assert all(bracket.gap < 1000 for bracket in result.chain_response_time.values())
    assert not result.notes


@pytest.mark.parametrize(("level", "slow"), [("quadratic", 0.51), ("cubic", 0.51), ("banded", 0.6)])
def test_an_unstable_network_with_loads_below_1_gets_no_upper_side(level, slow):
    result = qb.moment_bounds(lu_kumar(slow), level=level)
    assert (result.response_time.upper, result.throughput.lower) == (math.inf, 0)
    assert UNPROVEN_NOTE in result.notes
    with pytest.raises(qb.NotApplicable, match="stability was not proven"):
        qb.moment_program(lu_kumar(slow), level=level).to_pyomo("response_time")


def test_the_same_network_is_proven_stable_when_it_is():
    result = qb.moment_bounds(lu_kumar(0.3), level="cubic")
    assert result.response_time.upper < math.inf
    assert result.notes == (STABLE_NOTE,)


@pytest.mark.parametrize(
    ("G", "population", "solver"),
    [(CYCLE, 300, "highs"), (CYCLE, 300, "clarabel"), (TANDEM, None, "pyomo:highs")],
)
def test_other_solvers_prove_the_same_bracket(G, population, solver):
    own, other = (
        qb.moment_bounds(G, population, level="cubic", solver=name).response_time
        for name in ("auto", solver)
    )
    assert (other.lower, other.upper) == pytest.approx((own.lower, own.upper), rel=1e-3)


@pytest.mark.parametrize("sense", ["min", "max"])
def test_highs_reaches_the_bound_on_the_file_and_the_pyomo_model(sense, tmp_path):
    bracket = qb.moment_bounds(TANDEM, level="cubic").response_time
    program = pickle.loads(pickle.dumps(qb.moment_program(TANDEM, level="cubic")))
    program.write(tmp_path / "side.lp", "response_time", sense)
    highs = highspy.Highs()
    highs.readModel(str(tmp_path / "side.lp"))
    highs.run()
    model = program.to_pyomo("response_time", sense)
    pyo.SolverFactory("highs").solve(model)
    side = pytest.approx(bracket.lower if sense == "min" else bracket.upper, rel=1e-3)
    assert (highs.getObjectiveValue(), pyo.value(model.objective)) == (side, side)


@pytest.mark.parametrize(("G", "population"), [(CYCLE, 10**5), (TANDEM, None)])
def test_a_saved_proof_gives_the_same_bracket(G, population, tmp_path):
    result = qb.moment_bounds(G, population, level="cubic")
    qb.save_proof(result, tmp_path / "proof.json")
    verified = qb.verify(tmp_path / "proof.json")
    (time,) = (found for (kind, *_), found in verified.brackets.items() if kind == "response_time")
    assert verified
    assert time.upper == pytest.approx(result.response_time.upper, rel=1e-4)


def refined(G, degree=3):
    """Solve one program as a later step of refinement does."""
    problem, ledger = Problem(network := validate(G)), Ledger(network)
    design = Designer(problem, problem.first_guess, [JOBS]).design(2, 1, degree)
    relaxation = Relaxation(problem.build(design), "auto")
    narrow_by_moments(ledger, JOBS, relaxation, Aim(0.01, 1e-3), Deadline.after(600))
    return ledger


def test_an_upper_side_proves_stability_in_a_form_that_can_be_checked(monkeypatch):
    monkeypatch.delattr(Relaxation, "_prove_stability")
    G = line([queue(0.7, 2, arrival_rate=1.0), queue(1e-3)])
    ledger = refined(G)
    pollaczek_khinchine = 0.7 + 0.7**2 * (1 + 2**2) / (2 * 0.3)
    assert ledger[JOBS].lower < pollaczek_khinchine + 2e-3
    assert pollaczek_khinchine < ledger[JOBS].upper < 1.05 * pollaczek_khinchine
    side = ledger.evidence[JOBS, "max"]
    assert upper_side((ledger.network, side), len) == pytest.approx(side.bound)


@pytest.mark.parametrize("degree", [2, 3])
def test_an_upper_side_proves_no_stability_where_there_is_none(degree):
    ledger = refined(lu_kumar(0.51), degree)
    assert (ledger[JOBS].upper, ledger.notes) == (math.inf, [UNPROVEN_NOTE])


def test_a_blocking_line_too_long_for_the_degree_3_gets_views_of_pairs():
    first = queue(1.0, arrival_rate=0.6, capacity=2, when_full="drop")
    G = line([first, *(blocking(1.0, 2) for _ in range(5))])
    problem, ledger = Problem(network := validate(G)), Ledger(network)
    truth, gaps = qb.exact(G), []
    cubic = Designer(problem, problem.first_guess, [JOBS]).plain(3)
    for design in (
        cubic,
        design_within(problem, problem.first_guess, problem.size(cubic), [JOBS])[0],
    ):
        relaxation = Relaxation(problem.build(design), "auto")
        narrow_by_moments(ledger, JOBS, relaxation, Aim(0.01), Deadline.after(600))
        assert sum(truth.queue_length.values()) in ledger[JOBS]
        gaps.append(ledger[JOBS].gap)
    assert gaps[1] < 0.7 * gaps[0]


@pytest.fixture(scope="module")
def evidence():
    ledger = qb.moment_bounds(TANDEM, level="cubic")._ledger
    return ledger.network, ledger.evidence[JOBS, "max"]


def upper_side(evidence, change):
    network, side = evidence
    recipe = json.loads(json.dumps(side.recipe))
    change(recipe)
    program = rebuild(network, recipe)
    objective = program.objective(JOBS)
    return -certify(program, objective.costs("max"), side.multipliers) * objective.scale


@pytest.mark.parametrize(
    "change",
    [
        lambda recipe: recipe.pop("stability"),
        lambda recipe: recipe["stability"]["multipliers"].pop("growth"),
    ],
)
def test_without_its_argument_for_stability_a_recipe_proves_nothing(evidence, change):
    assert upper_side(evidence, len) == pytest.approx(evidence[1].bound)
    assert upper_side(evidence, change) == math.inf


@pytest.mark.parametrize(
    "damage",
    [
        {"version": 2},
        {"level": "quartic"},
        {"design": None},
        {"cuts": 3},
        {"cuts": [[1.0]]},
        {"stability": []},
        {"stability": {"cuts": "x", "multipliers": {}}},
    ],
)
def test_a_damaged_recipe_is_refused(evidence, damage):
    with pytest.raises(qb.ModelError):
        upper_side(evidence, lambda recipe: recipe.update(damage))


def test_no_time_leaves_a_true_bracket_and_says_so():
    result = qb.moment_bounds(CYCLE, 12, time_limit=1e-9)
    assert result.timed_out
    assert qb.exact(CYCLE, 12).throughput in result.throughput


def test_other_measures_are_solved_when_read():
    result, exact = qb.moment_bounds(CYCLE, 12, level="banded"), qb.exact(CYCLE, 12)
    for node in CYCLE:
        assert exact.queue_length[node] in result.queue_length[node]
        assert result.queue_length[node].gap < 1
    assert exact.tail(0, 5) in result.tail(0, 5)
    assert result.tail(0, 5).lower_source.method == "moments"
