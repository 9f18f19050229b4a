"""Summaries, plots and stored studies."""

import csv
import json
import math
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import qnbounds as qb

SAMPLE = Path(__file__).with_name("study-format-1.jsonl")
LINES = [json.loads(line) for line in SAMPLE.read_text().splitlines()]


def stored(folder, lines):
    path = folder / "s.jsonl"
    path.write_text("".join(json.dumps(line) + "\n" for line in lines))
    return qb.read_study(path)


def made_up(folder, rows):
    """Return a study of rows (solver, population, status, seconds, lower bound, loss)."""
    fields = ("solver", "population", "status", "solve_seconds", "certified", "loss")
    solvers = [[name, ""] for name in dict.fromkeys(row[0] for row in rows)]
    lines = [{"format": 1, "kind": "study", "work": {"solvers": solvers, "rows": len(rows)}}]
    for key, row in enumerate(rows):
        record = dict(zip(fields, row, strict=True), model=rows[0][0], sense="min", scale=1)
        lines.append({"key": str(key), "result": record})
    return stored(folder, lines)


@pytest.fixture
def worked_example(tmp_path):
    return made_up(
        tmp_path,
        [
            ("a", 1, "optimal", 1, 0.5, 1e-9),
            ("b", 1, "optimal", 4, 0.5, -1e-9),
            ("a", 2, "optimal", 1, 0.499, 2e-3),  # quick, but its certificate falls short
            ("b", 2, "optimal", 3, 0.5, 1e-8),
            ("a", 3, "crashed", 1, None, None),
            ("b", 3, "time limit", 9, 0.1, None),
            ("a", 4, "optimal", 6, 0.5, 1e-7),
            ("b", 4, "optimal", 1, 0.4, 0),  # agrees with its own objective, which is wrong
            ("a", 5, "not built", None, None, None),
            ("b", 5, "not built", None, None, None),
        ],
    )


def test_the_summary_of_a_worked_example(worked_example):
    keys = ("problems", "solved", "loose", "crashed", "time_limit", "fastest", "seconds")
    a, b = worked_example.summary()
    assert [a[key] for key in keys] == [4, 2, 1, 1, 0, 2, 9]
    assert [b[key] for key in keys] == [4, 2, 1, 0, 1, 1, 17]
    assert (a["median_loss"], a["worst_loss"], b["median_loss"]) == (1e-7, 2e-3, 0)
    assert [line["solved"] for line in worked_example.summary(tolerance=0.01)] == [3, 2]


def test_an_objective_that_the_certificate_disproves_is_not_solved(tmp_path):
    [line] = made_up(tmp_path, [("a", 1, "optimal", 1, 0.5, -0.2)]).summary()
    assert (line["solved"], line["loose"]) == (0, 1)


def test_the_profile_of_a_worked_example(worked_example):
    a, b = (line.get_xydata().tolist() for line in worked_example.plot().axes[0].lines)
    assert a == [[1, 0.5], [6, 0.5]]
    assert b == [[1, 0.25], [4, 0.5], [6, 0.5]]


def test_names_stay_text(tmp_path):
    names = ["=cmd()", "[bold]", "$x^$", "<b>", "_hidden", "\x1b[2J"]
    study = made_up(tmp_path, [(name, 1, "optimal", 1, 0.5, 0) for name in names])
    study.write(tmp_path / "rows.csv")
    with (tmp_path / "rows.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [row["solver"] for row in rows] == ["'=cmd()", *names[1:-1], r"\x1b[2J"]
    assert "[bold]" in repr(study)
    assert "\x1b" not in repr(study)
    assert "<b>" not in study._repr_html_()
    assert len(study.plot(tmp_path / "p.svg").legends[0].texts) == len(names)


def test_the_frozen_sample_still_opens(tmp_path):
    study = qb.read_study(SAMPLE)
    assert study.complete
    solved = [row for row in study.to_records() if row["status"] == "optimal"]
    assert [row["certified"] for row in solved] == pytest.approx([7 / 15] * 4, rel=1e-6)
    assert [(line["solver"], line["solved"], line["missing"]) for line in study.summary()] == [
        ("highs-simplex", 2, 0),
        ("clarabel", 2, 0),
        ("pyomo:ipopt", 0, 2),
    ]
    assert stored(tmp_path, [LINES[0], *LINES[:0:-1]]).to_dict() == study.to_dict()
    study.write(tmp_path / "s.json")
    assert json.loads((tmp_path / "s.json").read_text()) == study.to_dict()


def test_a_study_with_no_rows_yet(tmp_path):
    study = stored(tmp_path, LINES[:1])
    assert "Unfinished: 0 of 6" in repr(study)
    study.plot(tmp_path / "empty.png")
    assert (tmp_path / "empty.png").read_bytes().startswith(b"\x89PNG")


def test_a_wrong_field_is_named(tmp_path):
    row = {"key": "0", "result": LINES[1]["result"] | {"solve_seconds": "1,5"}}
    with pytest.raises(qb.ModelError, match=r"s\.jsonl.*key '0'.*solve_seconds is '1,5'"):
        stored(tmp_path, [LINES[0], row])


def check_result_or_clear_error(path):
    try:
        study = qb.read_study(path)
    except qb.ModelError as error:
        assert path.name in str(error)  # noqa: PT017
        return
    assert repr(study).startswith("Solver study")
    assert len(json.loads(json.dumps(study.to_dict(), allow_nan=False))["rows"]) == len(study)
    study.write(path.with_suffix(".csv"))


ODD_VALUES = st.sampled_from(
    [
        None,
        True,
        -1,
        0,
        1e-320,
        1e299,
        10**400,
        math.nan,
        math.inf,
        "",
        "\ud800",
        [],
        [[1]],
        {"": 1},
    ]
)


@settings(max_examples=150)
@given(st.data())
def test_damaged_values(tmp_path, data):
    lines = json.loads(json.dumps(LINES))
    line = data.draw(st.sampled_from(lines))
    table = data.draw(st.sampled_from([line, *[line.get("work") or line["result"]] * 4]))
    key = data.draw(st.sampled_from(sorted(table)))
    table[key] = data.draw(ODD_VALUES)
    if data.draw(st.integers(0, 5)) == 5:
        del table[key]
    (tmp_path / "s.jsonl").write_text("\n".join(map(json.dumps, lines)))
    check_result_or_clear_error(tmp_path / "s.jsonl")


@settings(max_examples=100)
@given(st.integers(0, SAMPLE.stat().st_size), st.integers(0, 700), st.binary(max_size=6))
def test_damaged_bytes(tmp_path, start, length, junk):
    data = SAMPLE.read_bytes()
    (tmp_path / "s.jsonl").write_bytes(data[:start] + junk + data[start + length :])
    check_result_or_clear_error(tmp_path / "s.jsonl")
