import csv
import json
import shlex
import shutil
from pathlib import Path

import pytest

import qnbounds as qb
from qnbounds._cli import main

SAMPLE = Path(__file__).with_name("study-format-1.jsonl")


@pytest.fixture(autouse=True)
def in_a_folder_with_a_model(in_a_scratch_folder):
    G = qb.cycle([1, 2])
    G.graph["population"] = 3
    qb.write(G, "cycle.toml")
    shutil.copy(SAMPLE, "old.jsonl")


def study(arguments):
    return main(["study", *shlex.split(arguments)])


def test_from_a_model_file_to_rows_and_a_plot(capsys):
    solvers = "--solvers 'clarabel,highs-simplex presolve=on'"
    assert study(f"cycle.toml --levels joint {solvers} -j 2 --results s.jsonl --json") == 0
    printed = json.loads(capsys.readouterr().out)
    assert [row["certified"] for row in printed["rows"]] == pytest.approx([7 / 15] * 4, rel=1e-6)
    assert "'presolve': 'on'" in printed["solvers"]["highs-simplex presolve=on"]

    assert study("--read s.jsonl --csv rows.csv --plot profile.svg") == 0
    assert "Solver study: 2 problems" in capsys.readouterr().out
    rows = list(csv.DictReader(Path("rows.csv").read_text().splitlines()))
    assert [float(row["certified"]) for row in rows] == [r["certified"] for r in printed["rows"]]
    assert "<svg" in Path("profile.svg").read_text()


def test_export_of_seeded_families(capsys):
    families = "--random 1:2 --random-lines 7 --stations 2 --think 3"
    assert study(f"{families} -n 4 --senses max --export set --format mps") == 0
    assert "Wrote 3 programs" in capsys.readouterr().out
    models = json.loads(Path("set/manifest.json").read_text())["models"]
    assert list(models) == ["random-1", "random-2", "line-7"]
    assert list(models["random-2"]["nodes"]) == ["users", "q1", "q2"]
    assert len(list(Path("set").glob("*.mps"))) == 3


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("", "no model"),
        ("cycle.toml --results cycle.toml", "named twice"),
        ("cycle.toml --results old.jsonl", "other work"),
        ("cycle.toml --solvers hipo", "did you mean 'highs-hipo'"),
        ("cycle.toml --time-limit 0", "above 0"),
        ("cycle.toml --tolerance 0", "above 0"),
        ("cycle.toml --stations 3", "no effect without --random"),
        ("cycle.toml --plot p.bmp", ".png"),
        ("cycle.toml --export .", "not empty"),
        ("cycle.toml --export out --csv a.csv", "solves nothing"),
        ("cycle.toml --read old.jsonl", "solves nothing"),
        ("--read cycle.toml", "not the result file of a study"),
        ("--read old.jsonl --csv old.jsonl", "named twice"),
        ("old.jsonl", "--read old.jsonl"),
        ("--random 1", "no population"),
        ("--random 1 -n 3 --bursty 4", "bursty is 4"),
    ],
)
def test_bad_input_gives_one_message_and_changes_nothing(capsys, arguments, message):
    before = {path: path.read_bytes() for path in Path().iterdir()}
    assert study(arguments) == 2
    printed = capsys.readouterr()
    assert message in printed.err
    assert (printed.out, printed.err.count("\n")) == ("", 1)
    assert {path: path.read_bytes() for path in Path().iterdir()} == before
