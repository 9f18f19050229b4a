import json
import math
import shutil
from concurrent.futures import ThreadPoolExecutor

import networkx as nx
import pytest

import qnbounds as qb
from qnbounds._studies import solving
from qnbounds._studies.settings import choose_solvers
from qnbounds._support.stoppable import borrowed_child
from qnbounds.solvers.clarabel_backend import Clarabel
from qnbounds.solvers.highs import Highs
from qnbounds.solvers.settings import SETTINGS
from tests.studies import bad_solvers
from tests.studies.mishaps import descendants, wait_until

EXTERNAL = [
    f"pyomo:{name}" for name, file in (("glpk", "glpsol"), ("cbc", "cbc")) if shutil.which(file)
]
GOOD = [*SETTINGS, "pyomo:highs", *EXTERNAL]


def cycle(first=1000.0, second=2000.0):
    """With three jobs the throughput is 7/15 of 1/``first``, and LR at ``joint`` is exact."""
    G = nx.DiGraph([("a", "b"), ("b", "a")])
    nx.set_node_attributes(G, {"a": first, "b": second}, "service")
    return G


def by_solver(study):
    return {row["solver"]: row for row in study.to_records()}


def test_every_solver_certifies_the_closed_form_in_the_users_units():
    before = descendants()
    study = qb.study(cycle(), 3, "joint", GOOD, grids="full")
    assert descendants() <= before
    program, exact = qb.lr_program(cycle(), 3, level="joint", grid="full"), 7 / 15 / 1000
    rows = study.to_records()
    assert [(row["sense"], row["solver"]) for row in rows] == [
        (sense, solver) for sense in ("min", "max") for solver in GOOD
    ]
    for row in rows:
        assert row["status"] == "optimal"
        assert row["certified"] <= exact if row["sense"] == "min" else row["certified"] >= exact
        assert [row["objective"], row["certified"]] == pytest.approx([exact] * 2, rel=1e-5)
        assert (row["rows"], row["columns"]) == program.matrix.shape
        assert row["nonzeros"] == program.nonzeros
        assert min(row["build_seconds"], row["solve_seconds"]) > 0
        name = row["solver"].partition("-")[0]
        package = {"frontal": "qnbounds", "highs": "highspy"}.get(name, name.removeprefix("pyomo:"))
        assert row[f"version_{package}"][0].isdigit()
    assert [line["solved"] for line in study.summary()] == [2] * len(GOOD)


def test_a_level_picks_its_formulation_and_a_misfit_costs_its_own_rows():
    models = {"map": qb.random_network(1), "line": qb.random_reentrant_line(1)}
    with ThreadPoolExecutor(2) as threads:
        study = qb.study(
            models, 6, ["pairwise", "pairs"], "clarabel", grids=["full", "coarse"], executor=threads
        )
    rows = study.to_records()
    assert len(rows) == 2 * 3 * 2
    for row in rows:
        if (row["model"], row["level"]) == ("line", "pairwise"):
            assert (row["status"], row["certified"]) == ("not built", None)
        elif row["status"] != "not built":
            sign = 1 if row["sense"] == "max" else -1
            exact = qb.exact(models[row["model"]], 6).throughput
            assert 0 <= sign * (row["certified"] - exact) < 0.3 * exact
    assert {row["model"] for row in rows if row["status"] == "optimal"} == set(models)
    assert "line, not built (4 rows)" in repr(study)


def test_grids_leave_a_model_without_lr_its_one_program(tmp_path):
    models = [qb.random_network(1), qb.random_reentrant_line(1)]
    manifest = qb.export_instances(tmp_path, models, 4, grids=["full", "coarse"], senses="max")
    assert [(entry["model"], entry["grid"]) for entry in manifest["instances"]] == [
        ("random-1", "full"),
        ("random-1", "coarse"),
        ("line-1", None),
    ]


def test_no_solver_profits_from_what_it_kept_of_an_earlier_solve():
    study = qb.study(cycle(), 3, "basic", bad_solvers.remember)
    assert [row["message"] for row in study.to_records()] == ["1 programs", "2 programs"]


@pytest.mark.unix
def test_a_bad_solver_costs_its_own_rows_only(tmp_path, monkeypatch):
    # The limit is far away for the solvers that end, and near for the one that does not.
    supervise = solving._supervise
    monkeypatch.setattr(solving, "_GRACE_SECONDS", 0.05)
    monkeypatch.setattr(
        solving,
        "_supervise",
        lambda child, solve: supervise(
            child, solving.replace(solve, time_limit=0.01) if solve.solver == "hang" else solve
        ),
    )
    expected = {
        "missing": ("pyomo:no_such_solver", "missing", "no solver"),
        "segfault": (bad_solvers.segfault, "crashed", "signal 11"),
        "after a crash": ("highs-simplex", "optimal", ""),
        "hang": (bad_solvers.hang, "hung", "killed after"),
        "killed once": (bad_solvers.KilledOnce(tmp_path / "killed"), "optimal", ""),
        "raise": (bad_solvers.raise_error, "failed", "RuntimeError: no licence"),
        "exit": (bad_solvers.give_up, "failed", "exit(3)"),
        "junk": (bad_solvers.junk, "optimal", ""),
        "wrong": (bad_solvers.wrong_objective, "optimal", ""),
        "early": (bad_solvers.stop_early, "time limit", ""),
        "misspelt": (Highs({"presolv": "on"}), "failed", "presolv"),
        "no ladder": (Clarabel({"max_iter": 1}), "failed", "MaxIterations"),
        "one thread": ("highs-ipx threads=1", "optimal", ""),
        "two threads": ("highs-ipx threads=2", "optimal", ""),
    }
    before = descendants()
    solvers = {label: solver for label, (solver, _, _) in expected.items()}
    study = qb.study(cycle(), 3, "joint", solvers, senses="min", path=tmp_path / "s.jsonl")
    assert descendants() <= before
    for label, row in by_solver(study).items():
        assert row["status"] == expected[label][1], label
        assert expected[label][2] in row["message"]
        assert row["columns"] > 0
        assert (row["certified"] or 0) <= 7 / 15 / 1000
    assert [line["solver"] for line in study.summary() if line["loose"]] == ["junk", "wrong"]
    assert qb.read_study(tmp_path / "s.jsonl").to_dict() == study.to_dict()
    json.dumps(study.to_dict(), allow_nan=False)


def test_a_worker_closes_a_child_that_stays_idle():
    with borrowed_child("idle", 0.01) as child:
        assert child.call(dict) == {}
    wait_until(lambda: not child.alive)


def test_options_after_a_name_change_only_those_options():
    chosen = choose_solvers(["highs-ipx  presolve=on threads=2", "clarabel tol_feas=1e-9 a=False"])
    ipx = SETTINGS["highs-ipx"]
    assert chosen == {
        "highs-ipx presolve=on threads=2": Highs(
            {**ipx.options, "presolve": "on", "threads": 2}, ipx.slack
        ),
        "clarabel tol_feas=1e-9 a=False": Clarabel(
            {**SETTINGS["clarabel"].options, "tol_feas": 1e-9, "a": False}
        ),
    }


def test_methods_of_different_objects_are_different_solvers():
    assert len(choose_solvers([Highs({"threads": n}).__call__ for n in (1, 2)])) == 2


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"solvers": "highs-hippo"}, "did you mean 'highs-hipo'"),
        ({"solvers": "glpk"}, "did you mean 'pyomo:glpk'"),
        ({"solvers": "clarabel fast"}, "option=value"),
        ({"solvers": "frontal threads=2"}, "has no options"),
        ({"solvers": []}, "solvers is"),
        ({"solvers": [Highs]}, "give a name"),
        ({"solvers": lambda *_: None}, "cannot be sent"),
        ({"levels": "pairwize"}, "did you mean 'pairwise'"),
        ({"grids": ["ful"]}, "did you mean 'full'"),
        ({"senses": "both"}, "unknown sense"),
        ({"populations": None}, "model 'model-1': the model has no population"),
        ({"populations": [2, 0]}, "population is 0"),
        ({"populations": {"a": 3}}, "population is"),
        ({"populations": range(1, 10**12)}, "1,000,000"),
        ({"populations": range(1, 300_000)}, "split the study"),
        ({"models": {"bad": cycle(-1)}}, "model 'bad'"),
        ({"models": 3}, "DiGraph"),
        ({"models": "absent.toml"}, "absent.toml"),
        ({"time_limit": math.nan}, "time_limit"),
        ({"executor": 2}, "Executor"),
    ],
)
def test_a_bad_argument_is_refused_before_any_file_is_made(tmp_path, arguments, message):
    with pytest.raises(qb.ModelError, match=message):
        qb.study(**{"models": cycle(), "populations": 3, "path": tmp_path / "s.jsonl"} | arguments)
    assert list(tmp_path.iterdir()) == []
