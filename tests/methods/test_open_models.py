"""Open, mixed and finite models in ``bounds``, export, proofs and studies."""

import json
import math

import highspy
import pyomo.environ as pyo
import pytest

import qnbounds as qb
from benchmarks.moments_open import holds_known_values
from benchmarks.open_models import closed_forms, line, queue, spec_cases
from qnbounds._cli import main
from qnbounds._methods.programs import program_for

CASES = spec_cases()


@pytest.mark.parametrize(("name", "G", "measure", "value"), list(closed_forms()))
def test_a_textbook_formula_is_met_to_six_digits(name, G, measure, value):
    result = qb.bounds(G, measures=[measure], time_limit=600)
    bracket = result._peek(result._asked[0])
    assert value in bracket
    assert bracket.gap <= 1e-6


@pytest.mark.parametrize(
    "name", ["one-queue", "drop", "block-line", "block-merge", "closed-pool", "open-pool-small"]
)
def test_a_small_case_is_exact(name):
    G, case = CASES[name]
    result = qb.bounds(G, measures=["response_time"], gap=0.05, time_limit=600)
    assert holds_known_values(result, case)
    assert result.response_time.gap < 1e-6


def test_an_open_network_without_an_exact_answer_gets_a_program():
    G, case = CASES["open-tandem"]
    result = qb.bounds(G, gap=4, time_limit=600)
    assert holds_known_values(result, case)
    assert result.gap_reached


def test_an_unstable_network_with_light_loads_has_no_upper_side():
    result = qb.bounds(CASES["unstable-priorities"][0], time_limit=1)
    assert result.response_time.upper == math.inf
    assert 0.716 in result.throughput


def test_a_model_that_no_program_covers_is_told_how_to_model_it():
    bursty = {"service": qb.MAP.fit(1, cv=2, decay=0.5), "servers": 2}
    result = qb.bounds(line([queue(0.3), bursty], pallets=10), time_limit=600)
    assert 0 < result.throughput.lower < result.throughput.upper <= 2.001
    assert "No program covers this model: node 'm2' has correlated service" in result.notes[0]
    assert "modulation" in result.notes[0]
    with pytest.raises(qb.NotApplicable, match="no linear program covers"):
        program_for(result._network)


def test_a_measured_queue_narrows_an_open_response_time():
    G, case = CASES["open-tandem"]
    model = qb.moment_program(G, level="quadratic").to_pyomo("response_time")
    before = qb.conditional_bounds(model, time_limit=600).response_time
    model.measured = pyo.Constraint(expr=model.measure("queue_length", "pack") <= 1.6)
    after = qb.conditional_bounds(model, time_limit=600).response_time
    assert case["exact"]["response_time"]["cut"] in after
    assert after.upper < 0.9 * before.upper
    model.measured.set_value(model.measure("queue_length", "pack") <= 0.1)
    with pytest.raises(qb.Contradiction):
        qb.conditional_bounds(model, time_limit=600)


@pytest.fixture
def files(tmp_path):
    for name in ("open-tandem", "mixed", "drop"):
        qb.write(CASES[name][0], tmp_path / f"{name}.toml")
    return tmp_path


@pytest.mark.parametrize(
    ("name", "option", "field"),
    [
        ("open-tandem", [], "response_time"),
        ("drop", ["--measure", "loss"], "loss"),
        ("mixed", ["--measure", "response_time:clerks"], "response_time"),
    ],
)
def test_an_exported_upper_side_is_the_brackets(name, option, field, files):
    path, model = str(files / "upper.lp"), str(files / f"{name}.toml")
    program = ["--formulation", "moments", "--level", "quadratic"]
    assert main(["export", model, "-o", path, *program, *option]) == 0
    highs = highspy.Highs()
    highs.silent()
    highs.readModel(path)
    highs.run()
    result = qb.moment_bounds(CASES[name][0], level="quadratic", measures=[field], time_limit=600)
    bracket = next(iter(getattr(result, f"chain_{field}").values()))
    assert highs.getObjectiveValue() == pytest.approx(bracket.upper, rel=2e-3)


@pytest.mark.parametrize("name", ["open-tandem", "mixed", "drop"])
def test_a_proof_of_an_open_response_time_verifies_until_the_load_is_raised(name, tmp_path):
    path = tmp_path / "proof.json"
    result = qb.moment_bounds(CASES[name][0], level="quadratic", time_limit=600)
    qb.save_proof(result, path)
    verdict = qb.verify(path)
    assert verdict
    for node, bracket in result.chain_response_time.known().items():
        assert verdict.brackets["response_time", node].upper == pytest.approx(bracket.upper, 1e-4)
    proof = json.loads(path.read_text())
    node = {"open-tandem": "cut", "mixed": "write", "drop": "back"}[name]
    edited = proof["model"]["nodes"][node]
    edited |= {"arrival_rate": 1.5} if "arrival_rate" in edited else {"service": 0.8}
    path.write_text(json.dumps(proof))
    assert main(["verify", str(path)]) != 0


def test_a_study_takes_open_mixed_and_closed_models_together(files):
    models = [files / "open-tandem.toml", files / "mixed.toml", qb.cycle([1, 2])]
    options = {"formulations": "moments", "senses": "max", "time_limit": 600}
    rows = qb.study(models, 3, "quadratic", "highs-simplex", **options).to_records()
    assert [(row["population"], row["measure"], row["status"]) for row in rows] == [
        (0, "response_time", "optimal"),
        (3, "throughput:clerks", "optimal"),
        (3, "throughput", "optimal"),
    ]
    assert all(row["certified"] == pytest.approx(row["objective"], 1e-4) for row in rows)
    assert rows[0]["certified"] > CASES["open-tandem"][1]["exact"]["response_time"]["cut"]
