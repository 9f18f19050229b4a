"""Times and flows as objectives: the optimum of a file is the bound that is reported."""

import math
import pickle

import highspy
import pytest

import qnbounds as qb

BURSTY = qb.MAP.fit(0.8, cv=3, decay=0.5)
WITH_USERS = qb.cycle({"users": 4, "app": 0.5, "db": BURSTY}, servers={"users": math.inf})
LINE = qb.reentrant_line("ABBA", [0.1, 0.6, 0.1, 0.6], policy="lbfs")


def optimum(program, measure, sense, folder):
    program.write(folder / "program.lp", measure, sense)
    highs = highspy.Highs()
    highs.silent()
    highs.readModel(str(folder / "program.lp"))
    highs.run()
    return highs.getObjectiveValue()


def optima(program, measure, folder):
    return [optimum(program, measure, sense, folder) for sense in ("min", "max")]


@pytest.mark.parametrize(
    ("G", "bounds", "program", "level"),
    [
        (WITH_USERS, qb.lr_bounds, qb.lr_program, "pairwise"),
        (LINE, qb.morrison_kumar_bounds, qb.morrison_kumar_program, "quadratic"),
    ],
)
def test_an_exported_response_time_solves_to_its_bracket(G, bounds, program, level, tmp_path):
    bracket = bounds(G, 6, level=level).response_time
    assert bracket.gap > 1e-3
    found = optima(program(G, 6, level=level), "response_time", tmp_path)
    assert found == pytest.approx([bracket.lower, bracket.upper], rel=1e-4)


def test_a_residence_time_is_bounded_as_a_ratio(tmp_path):
    measure = "residence_time", "db"
    lower, upper = optima(qb.lr_program(WITH_USERS, 6), measure, tmp_path)
    by_parts = qb.lr_bounds(WITH_USERS, 6, level="pairwise", measures=[measure]).residence_time
    exact = qb.exact(WITH_USERS, 6).residence_time["db"]
    assert by_parts["db"].lower - 1e-6 <= lower < exact < upper <= by_parts["db"].upper + 1e-6


def test_a_flow_is_the_throughput_times_the_visits(tmp_path):
    G = qb.from_routing([[0, 1], [0.25, 0.75]], [1, BURSTY])
    program = pickle.loads(pickle.dumps(qb.lr_program(G, 3)))
    flow = optimum(program, ("node_throughput", 1), "max", tmp_path)
    assert flow == pytest.approx(4 * optimum(program, "throughput", "max", tmp_path))


def test_a_model_that_is_divided_by_its_throughput_has_no_other_measure():
    model = qb.lr_program(WITH_USERS, 3).to_pyomo("response_time")
    with pytest.raises(qb.ModelError, match="divided by its throughput"):
        model.measure("utilization", "db")
    with pytest.raises(qb.ModelError, match="divided by its throughput"):
        qb.conditional_bounds(model)


def test_a_proof_claims_the_times_that_were_asked_for(tmp_path):
    measures = ["response_time", ("residence_time", "db")]
    result = qb.lr_bounds(WITH_USERS, 6, level="pairwise", measures=measures)
    qb.save_proof(result, tmp_path / "proof.json")
    verdict = qb.verify(tmp_path / "proof.json")
    assert verdict
    proven, found = verdict.brackets["residence_time", "db"], result.residence_time["db"]
    assert (proven.lower, proven.upper) == pytest.approx((found.lower, found.upper))
