"""From a result to a file, and back to a verdict."""

import json
import math
import pickle
import subprocess
import sys
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import qnbounds as qb
from qnbounds._cli import main
from qnbounds._methods.lp import narrow_by_program
from qnbounds._model.measures import THROUGHPUT
from qnbounds._results.bracket import Source
from qnbounds._support.deadline import Deadline
from tests.formulations.models import CASES, bounds_of, line, three_tier
from tests.methods.lr.models import random_network
from tests.proofs.documents import assert_holds_exact, document_of, value_of, verdict_on
from tests.proofs.freeze import FOLDER

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def assert_proves(result):
    """The proof verifies, and claims the result's throughput but for rounding."""
    document = document_of(result)
    verdict = verdict_on(document)
    assert verdict, verdict
    claim, shown = document["claims"][0], result.throughput
    assert claim["measure"][0] == "throughput"
    assert (claim["lower"], claim["upper"]) == pytest.approx(
        (shown.lower, shown.upper), rel=1e-5, abs=0
    )
    return verdict


@pytest.mark.parametrize("case", CASES)
def test_a_proof_gives_the_results_brackets(case):
    station, node = ("db", "db") if CASES[case][0] == "lr" else ("B", "b2")
    result = bounds_of(case, measures=["throughput", ("queue_length", node), ("tail", station, 3)])
    verdict = assert_proves(result)
    assert_holds_exact(verdict)
    for measure in ("queue_length", node), ("tail", station, 3):
        proven, shown = verdict.brackets[measure], value_of(result, measure)
        assert (proven.lower, proven.upper) == pytest.approx((shown.lower, shown.upper), abs=1e-6)


@settings(max_examples=8)
@given(st.integers(0, 10**6), st.sampled_from(["basic", "pairwise", "joint"]))
def test_random_networks(seed, level):
    G = random_network(seed, stations=(2, 4), most_jobs=6)
    verdict = verdict_on(document_of(qb.lr_bounds(G, level=level)))
    assert verdict
    assert_holds_exact(verdict)


def test_many_stations_far_from_saturation():
    G = qb.cycle([qb.MAP.fit(1, 2), *np.linspace(0.5, 0.9, 11)])
    assert_proves(qb.lr_bounds(G, 2, level="basic"))


@pytest.mark.parametrize("unit", [1e10, 1e-16])
def test_any_time_unit(unit):
    assert_holds_exact(assert_proves(qb.lr_bounds(three_tier(unit), 5, level="basic")))


def test_a_refined_result():
    assert_holds_exact(assert_proves(qb.lr_bounds(three_tier(), 14, gap=0.03)))


def test_a_result_of_bounds_beyond_the_chains_reach():
    G = qb.cycle([qb.MAP.fit(1, 3, decay=0.5), 0.95, 0.9, 0.85])
    result = qb.bounds(G, 1000, gap=0.2)
    assert result.throughput.lower_source.method == "LR"
    assert_proves(result)


def test_sides_from_different_formulations():
    G = qb.cycle([qb.MAP.fit(1, 3, decay=0.5), 0.9, 0.8])
    result = qb.lr_bounds(G, 5, time_limit=0)
    programs = {"min": qb.lr_program(G, 5), "max": qb.morrison_kumar_program(G, 5)}
    for sense, program in programs.items():
        options = {"solver": "auto", "deadline": Deadline.after(60), "senses": [sense]}
        narrow_by_program(result._ledger, THROUGHPUT, program, Source(sense), **options)
    assert (result.throughput.lower_source, result.throughput.upper_source) == (
        Source("min"),
        Source("max"),
    )
    assert_holds_exact(assert_proves(result))
    assert len(document_of(result)["programs"]) == 2


def test_a_measure_read_later_and_a_pickled_result():
    result = bounds_of("basic")
    tail = result.tail("db", 4)
    verdict = assert_proves(pickle.loads(pickle.dumps(result)))
    assert verdict.brackets["tail", "db", 4].upper == pytest.approx(tail.upper)


@pytest.mark.parametrize("bound", [qb.lr_bounds, qb.morrison_kumar_bounds])
@pytest.mark.parametrize(("jobs", "limit"), [(0, 30), (1, 30), (5000, 1e-6)])
def test_edge_cases_give_a_valid_proof(bound, jobs, limit):
    assert_proves(bound(qb.cycle([1, 2, 0]), jobs, time_limit=limit))


def test_think_time_with_phases_and_a_chosen_reference():
    G = three_tier()
    G.nodes["users"]["service"] = qb.MAP.fit(1.5, 2)
    verdict = assert_proves(qb.lr_bounds(G, 3, level="basic", reference="db"))
    assert qb.exact(G, 3, reference="db").throughput in verdict.brackets["throughput", "db"]


@pytest.mark.parametrize("names", [(1, "1", (1,)), ("=cmd()", "[bold]$x$", "<b>\x1b[2J\ud800")])
def test_any_names_stay_apart_and_stay_text(names):
    G = three_tier(names=names)
    verdict = assert_proves(qb.lr_bounds(G, 3, level="basic"))
    assert len(verdict.model) == 3
    assert "\x1b" not in str(verdict)
    assert "<b>" not in verdict._repr_html_()


def test_the_file_holds_matrices_and_survives_sorted_keys():
    document = document_of(bounds_of("coarse"))
    process = three_tier().nodes["db"]["service"]
    stored = document["model"]["nodes"]["db"]["service"]
    assert stored == {"D0": process.D0.tolist(), "D1": process.D1.tolist()}
    assert {"version", "level", "J", "knots"} <= set(document["programs"][0]["recipe"])
    assert verdict_on(json.dumps(document, sort_keys=True).encode("utf-16"))


def test_multipliers_are_those_of_the_unscaled_rows():
    # Another time unit moves the rows' scales, which must not show in the file.
    result = qb.lr_bounds(three_tier(1e-3), 3, level="basic")
    program = qb.lr_program(three_tier(1e-3), 3, level="basic")
    certificate = document_of(result)["programs"][0]["certificates"][0]
    unscaled = result._ledger.evidence[THROUGHPUT, certificate["sense"]].multipliers
    unscaled = unscaled * program.row_scale
    assert len(set(program.row_scale)) > 1
    for family in program.families:
        stored = {
            tuple(row[:-1]): row[-1] for row in certificate["multipliers"].get(family.name, [])
        }
        found = [stored.get(tuple(key), 0) for key in family.index.tolist()]
        assert found == unscaled[family.span].tolist()


@pytest.mark.parametrize("bound", [qb.lr_bounds, qb.morrison_kumar_bounds])
def test_other_last_bits_do_not_break_a_proof(bound):
    # Equal demands and equal phases are ties that rounding could decide either way.
    G = qb.cycle({"a": qb.MAP.fit(1, 2), "b": 1, "c": 1, "d": qb.MAP.erlang(1, 2)})
    document = document_of(bound(G, 3, level="pairwise" if bound is qb.lr_bounds else "quadratic"))
    nodes = document["model"]["nodes"]
    for name in "bc":
        nodes[name]["service"] = math.nextafter(math.nextafter(1, 2), 2)
        assert verdict_on(document)
        nodes[name]["service"] = 1
    D0, D1 = nodes["d"]["service"].values()
    for rate in math.nextafter(2, 0), math.nextafter(2, 3), 2 + 2e-15:
        D0[1][1], D1[1][0] = -rate, rate
        assert verdict_on(document)


def test_an_exact_side_is_not_claimed(tmp_path):
    result = bounds_of("basic")
    exact = qb.bounds(three_tier(), 6)
    with pytest.raises(qb.NotApplicable, match=r"no multipliers.*lr_bounds"):
        qb.save_proof(exact, tmp_path / "proof.json")
    assert not list(tmp_path.iterdir())
    shown = result.throughput
    result._ledger.record(THROUGHPUT, exact.throughput)
    with pytest.warns(UserWarning, match="wider than the result"):
        document = document_of(result)
    assert document["claims"][0]["lower"] == pytest.approx(shown.lower)
    assert verdict_on(document)


def test_what_has_no_proof_is_refused(tmp_path):
    G, path = qb.cycle([1, 2]), tmp_path / "proof.json"
    with pytest.raises(qb.ModelError, match="Estimate has no proof"):
        qb.save_proof(qb.schweitzer(G, 3), path)
    with pytest.raises(qb.ModelError, match=r"save_proof\(result, path\)"):
        qb.save_proof(path, qb.lr_bounds(G, 3))
    with pytest.raises(qb.NotApplicable, match="your own constraints"):
        qb.save_proof(qb.conditional_bounds(qb.lr_program(G, 3).to_pyomo()), path)
    opened = nx.DiGraph()
    opened.add_node("a", service=1, arrival_rate=0.5)
    with pytest.raises(qb.NotApplicable, match="no multipliers"):
        qb.save_proof(qb.bounds(opened), path)
    assert not path.exists()


@pytest.mark.parametrize("graph", [three_tier, line])
def test_the_commands(graph, in_a_scratch_folder, capsys):
    qb.write(graph(), "model.toml")
    assert (
        main(["bounds", "model.toml", "-n", "5", "--gap", "5%", "--proof", "proof.json", "--json"])
        == 0
    )
    shown = json.loads(capsys.readouterr().out)["throughput"]
    assert main(["verify", "proof.json", "--json"]) == 0
    claim = json.loads(capsys.readouterr().out)["claims"][0]
    assert (claim["lower"], claim["proven"]) == (pytest.approx(shown["lower"]), True)
    document = json.loads(Path("proof.json").read_text())
    document["claims"][0]["lower"] *= 1.001
    Path("proof.json").write_text(json.dumps(document))
    assert main(["verify", "proof.json"]) == 1
    assert capsys.readouterr().out.count("NOT PROVEN") == 1
    assert main(["verify", "model.toml"]) == 2
    assert "not a proof file" in capsys.readouterr().err


def test_verifying_needs_no_solver():
    script = (
        "import sys\n"
        "sys.modules.update(highspy=None, clarabel=None, pyomo=None)\n"
        "import qnbounds as qb\n"
        "from qnbounds.solvers import ladder\n"
        "del ladder._Ladder\n"
        "sys.exit(not all(map(qb.verify, sys.argv[1:])))"
    )
    files = [*FOLDER.glob("*-triple.json"), *FOLDER.glob("*-faces.json")]
    assert len(files) >= 2
    subprocess.run([sys.executable, "-c", script, *files], check=True)
