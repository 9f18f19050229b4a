"""The commands bounds, compare and curves."""

import csv
from pathlib import Path

import pytest

import qnbounds as qb
from qnbounds._planning import running
from qnbounds._results import saving
from tests.planning.models import AWKWARD_NAMES, bursty, cycle_throughput, two_chains


def holds(bracket, value):
    return bracket["lower"] <= value <= bracket["upper"]


def test_one_population_is_one_object(run):
    outcome = run("bounds cycle.toml -n 3 --json")
    assert holds(outcome.json["throughput"], 7 / 15)
    assert outcome.err == ""


def test_the_table(run):
    lines = run("bounds cycle.toml -n 3 --reference disk").out.splitlines()
    assert lines[0] == "Proven bounds: N = 3, throughput counted at disk"
    assert lines[4].split()[:3] == ["throughput", "0.466666", "0.466667"]


def test_a_sweep_with_its_files_on_two_processes(run):
    points = run("bounds cycle.toml -n 1:4 --json --csv a.csv --plot a.PNG --jobs 2").json
    rows = csv.DictReader(Path("a.csv").read_text().splitlines())
    for jobs, point, row in zip(range(1, 5), points, rows, strict=True):
        assert holds(point["throughput"], cycle_throughput(jobs))
        assert float(row["throughput_upper"]) == point["throughput"]["upper"]
    assert Path("a.PNG").read_bytes().startswith(b"\x89PNG")


def test_measures(run):
    plain = run("bounds bursty.toml -n 6 --measure all --measure tail:db:3 --json").json
    exact = qb.exact(bursty(), 6)
    assert holds(plain["tail"][0], exact.tail("db", 3))
    for node in ("web", "db"):
        assert holds(plain["queue_length"][node], exact.queue_length[node])
        assert plain["queue_length"][node]["gap"] <= 0.01


@pytest.mark.parametrize(("model", "level"), [("bursty", "basic"), ("line", "pairs")])
def test_a_level_forces_its_program(run, model, level):
    throughput = run(f"bounds {model}.toml -n 6 --level {level} --json").json["throughput"]
    assert level in (throughput["lower_level"], throughput["upper_level"])
    assert holds(throughput, qb.exact(qb.read(f"{model}.toml"), 6).throughput)


@pytest.mark.parametrize("model", ["bursty", "line"])
def test_a_saved_proof_verifies(run, model):
    assert run(f"bounds {model}.toml -n 5 --gap 10% --proof proof.json").status == 0
    assert run("verify proof.json").status == 0


def test_a_target(run):
    points = run("bounds cycle.toml -n 1:3 --min-throughput 0.4 --max-response-time 5 --json").json
    assert [point["verdict"] for point in points] == [
        "proven missed",
        "proven met",
        "proven missed",
    ]
    last = run("bounds cycle.toml -n 3 --min-throughput 0").out.splitlines()[-1]
    assert last == "The target throughput >= 0 is proven met."


def test_a_target_narrows_far_from_its_limit_only_for_a_plot(run):
    line = "bounds bursty.toml -n 4 --max-response-time 99 --json"
    assert run(line).json["throughput"]["gap"] > 0.1
    assert run(line, "--plot", "a.svg").json["throughput"]["gap"] <= 0.1


def test_several_chains(run):
    plain = run("bounds chains.toml -n batch=2,web=3 --max-response-time web=9 --json").json
    exact = qb.exact(two_chains(), {"web": 3, "batch": 2})
    assert holds(plain["chain_throughput"]["web"], exact.chain_throughput["web"])
    assert plain["verdict"] == "proven met"


def test_a_jmva_class_is_swept_by_name_and_the_others_stay(run):
    G = two_chains()
    G.graph["population"] = {"web": 3, "batch": 2}
    qb.write(G, "a.jmva")
    points = run("bounds a.jmva -n web=1,5 --max-response-time batch=9 --json").json
    for jobs, point in zip((1, 5), points, strict=True):
        exact = qb.exact(G, {"web": jobs, "batch": 2}).chain_throughput.values()
        assert list(point["population"].values()) == [jobs, 2]
        assert all(map(holds, point["chain_throughput"].values(), exact))
    node = next(iter(points[0]["population"]))
    assert "given twice" in run(f"bounds a.jmva -n web=1,{node}=2").err


def test_a_jmva_what_if_is_a_sweep(run):
    G = qb.cycle({"cpu": 1, "disk": 2})
    G.graph.update(population=2, what_if={"vary": "population", "node": "cpu", "values": [1, 2, 3]})
    qb.write(G, "a.jmva")
    for command in ("bounds", "compare"):
        points = run(f"{command} a.jmva --json").json
        for jobs, point in zip((1, 2, 3), points, strict=True):
            assert holds(point["throughput"], cycle_throughput(jobs))
    assert run("bounds a.jmva -n 7 --json").json["population"] == 7


def test_the_same_command_resumes_from_its_results(run, monkeypatch):
    first = run("bounds cycle.toml -n 1:3 --results kept.jsonl --json").json
    monkeypatch.setattr(running, "solve_case", lambda *_: pytest.fail("solved again"))
    assert run("bounds cycle.toml -n 1:3 --results kept.jsonl --json").json == first


def test_a_sweep_on_a_dask_cluster(run):
    distributed = pytest.importorskip("distributed")
    settings = {"processes": False, "n_workers": 1, "dashboard_address": None}
    with distributed.LocalCluster(**settings, protocol="inproc://") as cluster:
        points = run("bounds cycle.toml -n 1:3 --json --scheduler", cluster.scheduler_address).json
        assert cluster.workers[0].state.executed_count == 3
    for jobs, point in zip((1, 2, 3), points, strict=True):
        assert holds(point["throughput"], cycle_throughput(jobs))


@pytest.mark.parametrize("name", AWKWARD_NAMES)
def test_names_stay_text(run, name):
    qb.write(qb.cycle({name: 1, "disk": 2}), "a.toml")
    for line in ("bounds a.toml -n 1:2", "compare a.toml -n 2 --csv a.csv", "curves a.toml"):
        assert f"counted at {name}\n" in run(line).out
    row = next(csv.DictReader(Path("a.csv").read_text().splitlines()))
    assert row["chain"] == ("'=cmd()" if name == "=cmd()" else name)


@pytest.mark.filterwarnings("default")
def test_a_what_if(run):
    outcome = run("bounds open.toml --json")
    assert [point["what_if"]["value"] for point in outcome.json] == [0.5, 0.75]
    assert holds(outcome.json[1]["response_time"], 4)
    assert outcome.err.startswith("qnbounds: warning: left out 1 of 3")
    assert holds(run("bounds open.toml --no-what-if --json").json["response_time"], 2)
    assert "What if arrival rate = 0.75" in run("compare open.toml").out


def test_a_missed_gap_is_a_warning(run):
    outcome = run("bounds bursty.toml -n 9 --time-limit 0 --json")
    assert outcome.json["timed_out"]
    assert "gap was not reached" in outcome.err


def test_a_gap_that_looks_like_a_percentage_is_questioned(run):
    assert "write 5% if you meant that" in run("bounds cycle.toml -n 3 --gap 5").err
    assert run("bounds cycle.toml -n 3 --gap 5% --json").json["asked_gap"] == 0.05


def test_a_failed_write_still_shows_the_result(run, monkeypatch):
    def full_disk(path, text):
        raise qb.ModelError("no space left")

    monkeypatch.setattr(saving, "write_text", full_disk)
    outcome = run("bounds cycle.toml -n 3 --csv a.csv")
    assert (outcome.status, outcome.err) == (2, "qnbounds: error: no space left\n")
    assert "0.466667" in outcome.out


def test_compare_flags_mva_on_a_bursty_model(run):
    plain = run("compare bursty.toml -n 8 --gap 20% --time-limit 5 --json --csv a.csv").json
    rows = {row["method"]: row for row in plain["methods"]}
    assert rows["MVA"]["outside"]["users"] > 0.05
    assert holds(plain["throughput"], qb.exact(bursty(), 8).throughput)
    saved = {row["method"]: row for row in csv.DictReader(Path("a.csv").read_text().splitlines())}
    assert float(saved["MVA"]["throughput"]) == rows["MVA"]["throughput"]
    assert float(saved["LR"]["throughput_lower"]) == rows["LR"]["throughput"]["lower"]
    assert saved["MVA"]["throughput_lower"] == saved["LR"]["throughput"] == ""


def test_compare_at_several_populations(run):
    out = run("compare chains.toml -n web=1:2,batch=1 --skipped").out
    assert out.count("Methods compared") == out.count("Skipped LR: ") == 2


def test_curves_find_the_lu_kumar_line_not_efficient(run):
    assert "Verdict: not efficient" in run("curves line.toml --plot a.svg").out
    assert "<svg" in Path("a.svg").read_text()
    assert holds(run("curves line.toml --json").json["limit"], 1 / 1.2)
