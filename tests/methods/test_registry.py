"""A formulation is added in one place, and found everywhere."""

import json
import re

import pytest

import qnbounds as qb
from qnbounds._cli import main
from qnbounds._methods.registry import FORMULATIONS, register
from qnbounds.formulations import lr, morrison_kumar
from tests.common import ROOT
from tests.methods.toy_formulation import TOY

# The toy proves X in [1/3, 1/2].
G = qb.cycle({"a": qb.MAP.erlang(1, 2), "b": 2})


@pytest.fixture
def toy():
    register(TOY)
    yield
    del FORMULATIONS[TOY.name]


@pytest.fixture
def model(tmp_path):
    qb.write(G, tmp_path / "model.toml")
    return str(tmp_path / "model.toml")


def test_bounds_and_compare_find_a_new_formulation(toy):
    long_line = qb.cycle([qb.MAP.erlang(1, 2)] * 600)  # too long for every other method
    assert "The toy ran." in qb.bounds(long_line, 600, time_limit=600).notes
    throughput = qb.compare(G, 3, time_limit=600)["Toy"].result.throughput
    assert (throughput.lower, throughput.upper) == pytest.approx((1 / 3, 1 / 2))


def test_export_finds_it_and_a_released_level_keeps_its_meaning(toy, model, tmp_path):
    path = tmp_path / "program.lp"
    for options, program in [
        ("--formulation toy", "toy, busy"),
        ("--level busy", "toy, busy"),
        ("--formulation toy --level basic", "toy, basic"),
        ("--level basic", "lr, basic"),
        ("--level quadratic", "morrison-kumar, quadratic"),
    ]:
        assert main(["export", model, "-n", "3", "-o", str(path), *options.split()]) == 0
        assert f"Program({program}:" in path.read_text()


def test_its_proof_is_saved_and_checked(toy, model, tmp_path):
    path = tmp_path / "proof.json"
    assert main(["bounds", model, "-n", "3", "--level", "busy", "--proof", str(path)]) == 0
    assert json.loads(path.read_text())["programs"][0]["recipe"]["formulation"] == "toy"
    assert qb.verify(path)


def test_a_study_solves_it_beside_another_with_the_same_level(toy):
    study = qb.study(G, 3, "basic", "highs-simplex", formulations=["toy", "lr"], senses="min")
    found = {row["formulation"]: row["certified"] for row in study.to_records()}
    assert found["toy"] == pytest.approx(1 / 3)
    assert 1 / 3 < found["lr"] < qb.exact(G, 3).throughput
    assert study.summary()[0]["solved"] == 2


@pytest.mark.parametrize(
    ("options", "error"),
    [
        ("--formulation morison-kumar", "did you mean 'morrison-kumar'"),
        ("--formulation lr --level faces", "unknown level 'faces'"),
        ("--formulation morrison-kumar --grid full", "takes no grid"),
    ],
)
def test_options_that_do_not_go_together_are_refused(options, error, model, tmp_path, capsys):
    path = str(tmp_path / "program.lp")
    assert main(["export", model, "-n", "3", "-o", path, *options.split()]) == 2
    assert error in capsys.readouterr().err


def test_the_registry_lists_the_levels_that_are_built():
    assert FORMULATIONS["lr"].levels == lr.LEVELS
    assert FORMULATIONS["morrison-kumar"].levels == morrison_kumar.LEVELS


@pytest.mark.parametrize(
    ("folder", "name"),
    [
        ("lr", r"\bLR\b|\blr\b|\blr_|Linear.?Reduction"),
        ("morrison_kumar", r"(?i)morrison"),
        ("moments", r'moment_bounds|moment_program|\.moments\b.*import|"moments"|[Mm]oment bounds'),
    ],
)
def test_few_files_name_a_formulation(folder, name):
    tops = [*(ROOT / "qnbounds").glob("_*"), ROOT / "formulations", ROOT / "solvers"]
    files = [path for top in tops for path in ([top] if top.is_file() else top.rglob("*.py"))]
    outside = [path for path in files if folder not in path.relative_to(ROOT).parts]
    naming = [path.name for path in outside if re.search(name, path.read_text("utf-8"))]
    assert len(naming) <= 4, naming


def test_a_level_that_two_formulations_have_leads_to_the_one_that_applies(tmp_path, capsys):
    model, path = str(ROOT / "examples/api-gateway.toml"), str(tmp_path / "program.lp")
    assert main(["export", model, "-o", path, "--level", "quadratic"]) == 2
    assert "add --formulation moments" in capsys.readouterr().err
