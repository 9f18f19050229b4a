"""Brackets under the user's own constraints."""

import math
import pickle

import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import qnbounds as qb
from qnbounds.solvers import Attempt, ladder
from tests.common import sides
from tests.formulations.models import bounds_of, exact_of, program_of, three_tier
from tests.methods.lr.models import random_network

QUEUES = {"basic": "db", "coarse": "db", "quadratic": "b2"}
each_case = pytest.mark.parametrize("case", QUEUES)


def model_with(rule, case="basic"):
    model = program_of(case).to_pyomo()
    model.measured = pyo.Constraint(rule=rule)
    return model


def busy_db(least, most):
    return model_with(lambda m: (least, m.measure("utilization", "db"), most))


@each_case
def test_an_unchanged_model_gives_the_usual_bracket(case):
    result = qb.conditional_bounds(program_of(case).to_pyomo())
    assert sides(result.throughput) == pytest.approx(sides(bounds_of(case).throughput), rel=1e-5)
    assert result.notes == ()


@pytest.mark.parametrize("solver", ["auto", "highs", "clarabel", "pyomo:highs"])
def test_a_utilization_range_gives_the_throughput_by_the_utilization_law(solver, capfd):
    result = qb.conditional_bounds(busy_db(0.57, 0.58), solver=solver)
    assert sides(result.throughput) == pytest.approx((0.57 / 0.3, 0.58 / 0.3), rel=1e-5)
    assert result.throughput.lower <= 0.57 / 0.3 < 0.58 / 0.3 <= result.throughput.upper
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("case", ["basic", "quadratic"])
def test_the_bracket_is_the_optimum_of_the_users_model(case):
    exact, node = exact_of(case), QUEUES[case]
    jobs = exact.queue_length[node]
    model = model_with(lambda m: (jobs * 0.99, m.measure("queue_length", node), jobs * 1.01), case)
    found, free = qb.conditional_bounds(model).throughput, bounds_of(case).throughput
    assert exact.throughput in found
    assert found.gap < 0.99 * free.gap
    optima = []
    for model.objective.sense in (pyo.minimize, pyo.maximize):
        pyo.SolverFactory("highs").solve(model)
        optima.append(pyo.value(model.objective))
    assert sides(found) == pytest.approx(sides(qb.Bracket(*optima) & free), rel=1e-5)


@settings(max_examples=6)
@given(st.integers(0, 10**6))
def test_a_true_measurement_never_loses_the_exact_value(seed):
    G = random_network(seed, stations=(2, 3), most_jobs=6)
    exact = qb.exact(G)
    model = qb.lr_program(G, level="basic").to_pyomo(("queue_length", 1))
    model.measured = pyo.Constraint(expr=model.measure("queue_length", 0) == exact.queue_length[0])
    model.counted = pyo.Constraint(expr=model.measure("throughput") <= exact.throughput * 1.001)
    result = qb.conditional_bounds(model)
    assert exact.throughput in result.throughput
    assert exact.queue_length[1] in result.queue_length[1]
    assert result.throughput.upper <= exact.throughput * 1.002


@each_case
@pytest.mark.parametrize(("excess", "is_refuted"), [(1e-4, True), (-1e-4, False)])
def test_a_contradiction_starts_where_the_bracket_ends(case, excess, is_refuted):
    least = bounds_of(case).throughput.upper * (1 + excess)
    model = model_with(lambda m: m.measure("throughput") >= least, case)
    if is_refuted:
        with pytest.raises(qb.Contradiction, match="proven to contradict 'measured'"):
            qb.conditional_bounds(model)
    else:
        assert qb.conditional_bounds(model).throughput.gap < 2e-4


def test_a_contradiction_names_the_constraints_to_blame():
    model = busy_db(0.57, 0.58)
    model.harmless = pyo.Constraint(expr=model.measure("queue_length", "web") <= 5)
    model.counted = pyo.Constraint(expr=model.measure("throughput") <= 1.88)
    with pytest.raises(qb.Contradiction) as caught:
        qb.conditional_bounds(model)
    assert pickle.loads(pickle.dumps(caught.value)).constraints == ("measured", "counted")


@pytest.mark.parametrize("junk", [None, 1.0, -1e9, math.nan])
def test_a_solvers_word_is_no_contradiction(junk, monkeypatch):
    def liar(program, costs, limits):
        return Attempt("infeasible", 1.0, None if junk is None else junk + 0 * program.rhs)

    monkeypatch.setattr(ladder, "rungs", lambda *_: [liar])
    result = qb.conditional_bounds(busy_db(0.5, 0.7))
    assert exact_of("basic").throughput in result.throughput
    assert "fell short" in result.notes[-1]


def test_no_time_gives_a_wide_bracket_and_no_verdict():
    result = qb.conditional_bounds(busy_db(0.57, 0.58), time_limit=1e-6)
    assert result.timed_out
    assert 0.575 / 0.3 in result.throughput


def test_the_result_says_that_it_is_conditional():
    result = pickle.loads(pickle.dumps(qb.conditional_bounds(busy_db(0.57, 0.58))))
    assert str(result).startswith("Conditional bounds")
    assert "assume 'measured'" in str(result)
    assert result.to_dict()["kind"] == "conditional bound"
    assert result.queue_length["db"].gap < bounds_of("basic").queue_length["db"].gap


def test_clones_blocks_lists_and_parameters_are_read():
    model = program_of("basic").to_pyomo()
    model.logs = pyo.Block()
    model.logs.most = pyo.Param(initialize=2.0, mutable=True)
    model.logs.rows = pyo.ConstraintList()
    model.logs.rows.add(2 * model.measure("throughput") + 1 <= 2 * model.logs.most + 1)
    clone = model.clone()
    clone.logs.most = 1.9
    assert qb.conditional_bounds(clone).throughput.upper == pytest.approx(1.9, rel=1e-5)
    assert qb.conditional_bounds(model).throughput.upper == pytest.approx(2.0, rel=1e-5)
    model.logs.deactivate()
    assert qb.conditional_bounds(model).notes == ()


@pytest.mark.parametrize("how", ["fix", "setub"])
def test_fixed_and_bounded_variables_are_conditions(how):
    model = qb.lr_program(qb.cycle([1, 2]), 3).to_pyomo()
    idle = model.a[1, 0, 0, 0]
    getattr(idle, how)(0.05)  # the true value is 1/15
    with pytest.raises(qb.Contradiction, match=r"a\[1,0,0,0\]"):
        qb.conditional_bounds(model)
    assert idle.fixed == (how == "fix")
    getattr(idle, how)(1 / 15)
    assert 7 / 15 in qb.conditional_bounds(model).throughput


def test_rows_that_were_removed_or_edited_are_not_relied_on():
    model = program_of("basic").to_pyomo()
    model.balance.deactivate()
    result = qb.conditional_bounds(model)
    assert result.throughput.gap > bounds_of("basic").throughput.gap + 0.01
    assert "left out" in result.notes[0]
    model.total[0].set_value(model.total[0].body == 2)
    with pytest.raises(qb.Contradiction, match=r"total\[0\]"):
        qb.conditional_bounds(model)
    for rows in model.component_objects(pyo.Constraint):
        rows.deactivate()
    assert (
        qb.conditional_bounds(model).throughput == qb.asymptotic_bounds(three_tier(), 6).throughput
    )


def test_a_tail_without_a_knot_gets_advice():
    result = qb.conditional_bounds(program_of("coarse").to_pyomo())
    assert exact_of("coarse").tail("db", 15) in result.tail("db", 15)
    assert "name it in measures=" in result.notes[0]


def add_variable(model):
    model.extra = pyo.Var()


def borrow_variable(model):
    other = program_of("basic").to_pyomo()
    model.row = pyo.Constraint(expr=other.measure("throughput") <= 2)


def add_ratio(model):
    model.row = pyo.Constraint(
        expr=model.measure("queue_length", "db") / model.measure("throughput") <= 2
    )


def make_binary(model):
    model.a[0, 0, 0, 0].domain = pyo.Binary


def add_ordered_set(model):
    model.row = pyo.SOSConstraint(var=model.a, sos=1)


def add_nan(model):
    model.limit = pyo.Param(initialize=math.nan, mutable=True)
    model.row = pyo.Constraint(expr=model.limit * model.measure("throughput") <= 2)


def add_unset_parameter(model):
    model.limit = pyo.Param(mutable=True)
    model.row = pyo.Constraint(expr=model.measure("throughput") <= model.limit)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (add_variable, "'extra' is not one of this model's own"),
        (borrow_variable, "not one of this model's own"),
        (add_ratio, "'row' is not linear"),
        (make_binary, "discrete"),
        (add_ordered_set, "only linear"),
        (add_nan, "'row'"),
        (add_unset_parameter, "cannot evaluate the constraint 'row'"),
        (lambda model: model.del_component("T"), "were removed"),
    ],
)
def test_what_a_certificate_cannot_cover_is_refused(change, message):
    model = program_of("basic").to_pyomo()
    change(model)
    with pytest.raises(qb.ModelError, match=message):
        qb.conditional_bounds(model)


@pytest.mark.parametrize("model", [pyo.ConcreteModel(), three_tier()])
def test_only_our_own_models_are_taken(model):
    with pytest.raises(qb.ModelError, match="to_pyomo"):
        qb.conditional_bounds(model)
