"""The Pyomo model of a program."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.repn import generate_standard_repn

import qnbounds as qb
from tests.formulations.models import CASES, optimum, program_of, three_tier


def solved(model):
    pyo.assert_optimal_termination(pyo.SolverFactory("highs").solve(model))
    return pyo.value(model.objective)


@pytest.mark.parametrize("case", CASES)
def test_the_model_is_the_program(case):
    program = program_of(case)
    model = program.to_pyomo()
    assert isinstance(model, pyo.ConcreteModel)
    for kind, blocks in (pyo.Var, program.tables), (pyo.Constraint, program.families):
        found = [(c.name.rstrip("_"), len(c)) for c in model.component_objects(kind)]
        assert found == [(block.name, len(block.index)) for block in blocks]
    columns = {id(x): j for j, x in enumerate(model.component_data_objects(pyo.Var))}
    rows = list(model.component_data_objects(pyo.Constraint))
    matrix = np.zeros(program.matrix.shape)
    for row, constraint in zip(matrix, rows, strict=True):
        form = generate_standard_repn(constraint.body)
        row[[columns[id(x)] for x in form.linear_vars]] = form.linear_coefs
    assert np.array_equal(matrix, program.matrix.toarray())
    assert [row.ub for row in rows] == program.rhs.tolist()
    assert [not row.equality for row in rows] == program.is_inequality.tolist()


@pytest.mark.parametrize("sense", ["min", "max"])
@pytest.mark.parametrize("case", ["basic", "quadratic"])
def test_solving_it_reaches_our_optimum(case, sense):
    program = program_of(case)
    ours = optimum(program, "throughput", sense)
    assert solved(program.to_pyomo(sense=sense)) == pytest.approx(ours, rel=2e-5)


def test_variables_and_measures_mean_what_they_say():
    # The program of two exponential queues is exact: Pr(n at b) = 2^n / 15.
    model = qb.lr_program(qb.cycle({"a": 10, "b": 20}), 3).to_pyomo(("queue_length", "b"), "min")
    assert solved(model) == pytest.approx(34 / 15)
    assert [model.a[1, n, 0, 0].value * 15 for n in range(4)] == pytest.approx([1, 2, 4, 8])
    assert pyo.value(model.measure("throughput")) == pytest.approx(7 / 150)
    assert pyo.value(model.measure("tail", "b", 3)) == pytest.approx(8 / 15)
    assert pyo.value(model.measure(("utilization", "a"))) == pytest.approx(7 / 15)


def test_the_model_explains_its_indices():
    model = program_of("basic").to_pyomo()
    assert "station 2 is 'db'" in model.doc
    assert model.a.doc.startswith("[i, n, r, p] Pr(")


def test_symbolic_labels_do_not_collide(tmp_path):
    model = qb.lr_program(three_tier(names=("users", "a b", "a_b")), 3).to_pyomo()
    model.write(str(tmp_path / "p.lp"), io_options={"symbolic_solver_labels": True})
    assert "total(2)" in (tmp_path / "p.lp").read_text()


def test_bad_arguments_get_a_suggestion():
    program = program_of("basic")
    with pytest.raises(qb.ModelError, match="did you mean 'min'"):
        program.to_pyomo(sense="minimize")
    with pytest.raises(qb.ModelError, match="did you mean 'db'"):
        program.to_pyomo().measure("utilization", "dbs")
    with pytest.raises(qb.ModelError, match="not linear"):
        program.to_pyomo().measure("response_time")
