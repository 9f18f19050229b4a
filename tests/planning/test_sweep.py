import csv
import itertools
import json
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import qnbounds as qb
from qnbounds._support.csv_text import csv_text, safe_cell
from tests.planning.models import AWKWARD_NAMES, bursty, cycle_throughput, open_queue, two_chains


def test_each_bracket_holds_the_closed_form():
    sweep = qb.sweep(qb.cycle([1, 2]), range(12), gap=1e-9)
    assert sweep.populations == list(range(12))
    for jobs, result in enumerate(sweep):
        assert cycle_throughput(jobs) in result.throughput
        assert result.throughput.gap <= 1e-9


def test_a_point_is_what_bounds_gives():
    measures = ["throughput", ("queue_length", "db"), ("tail", "db", 3)]
    (point,) = qb.sweep(bursty(), [6], measures=measures)
    alone = qb.bounds(bursty(), 6, measures=measures)
    assert point.throughput == alone.throughput
    assert point.queue_length["db"] == alone.queue_length["db"]
    assert point.tail("db", 3) == alone.tail("db", 3)
    assert point.throughput.lower_source == alone.throughput.lower_source


def test_a_level_forces_the_program():
    (point,) = qb.sweep(bursty(), [8], level="basic", grid="full")
    assert point.throughput.upper_source.level == "basic"
    assert qb.exact(bursty(), 8).throughput in point.throughput


def test_order_is_kept_and_repeats_are_dropped():
    with ThreadPoolExecutor(2) as pool:
        sweep = qb.sweep(qb.cycle([1, 2]), np.array([5, 1, 5, 3]), executor=pool)
    assert sweep.populations == [5, 1, 3]
    assert [cycle_throughput(r.population) in r.throughput for r in sweep] == [True] * 3


def test_several_chains():
    populations = [{"web": jobs, "batch": 2} for jobs in (0, 3)]
    sweep = qb.sweep(two_chains(), populations, gap=1e-6)
    assert sweep.populations == populations
    for record, population in zip(sweep.to_records(), populations, strict=True):
        exact = qb.exact(two_chains(), population).chain_throughput["batch"]
        assert record["population[web]"] == population["web"]
        assert record["throughput[batch]_lower"] <= exact <= record["throughput[batch]_upper"]
    assert str(sweep).count("batch") == 2


def test_a_what_if_leaves_out_overloaded_values():
    with pytest.warns(UserWarning, match="left out 1 of 3 .* 'queue' is overloaded"):
        sweep = qb.sweep(open_queue([0.5, 0.75, 1.5]))
    assert [record["arrival rate"] for record in sweep.to_records()] == [0.5, 0.75]
    for result, exact in zip(sweep, (2, 4), strict=True):
        assert exact in result.response_time
        assert result.response_time.gap < 1e-9
    with pytest.raises(qb.ModelError, match="overloaded"):
        qb.sweep(open_queue([1.0]))


def test_no_time_gives_valid_brackets_and_says_so():
    sweep = qb.sweep(bursty(), [1, 9], time_limit=0)
    assert qb.exact(bursty(), 9).throughput in sweep.results[1].throughput
    assert "reached at 1 of 2 points" in str(sweep)
    assert "At 1 of 2 points: The time limit was hit" in str(sweep)


def test_files_hold_the_exact_numbers(tmp_path):
    sweep = pickle.loads(pickle.dumps(qb.sweep(qb.cycle([1, 2]), [2, 3])))
    sweep.to_csv(tmp_path / "a.csv")
    sweep.to_json(tmp_path / "a.json")
    rows = list(csv.DictReader((tmp_path / "a.csv").read_text().splitlines()))
    objects = json.loads((tmp_path / "a.json").read_text())
    for result, row, plain in zip(sweep, rows, objects, strict=True):
        assert float(row["throughput_lower"]) == result.throughput.lower
        assert float(row["utilization[1]_upper"]) == result.utilization[1].upper
        assert plain["throughput"]["upper"] == result.throughput.upper


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"populations": []}, "no populations"),
        ({"populations": itertools.count()}, "too many"),
        ({"populations": "1:5"}, r"range\(1, 201\)"),
        ({"populations": [1, -2]}, "is -2"),
        ({"populations": [1, 2.5]}, "is 2.5"),
        ({"populations": [{0: 1}, {1: 2}]}, "does not match"),
        ({"solver": "hihgs"}, "did you mean 'highs'"),
        ({"level": "pairwize"}, "did you mean 'pairwise'"),
        ({"gap": -1}, "gap is -1"),
        ({"executor": 4}, "Executor"),
    ],
)
def test_bad_arguments_are_refused_before_a_file_is_made(arguments, message, tmp_path):
    with pytest.raises(qb.ModelError, match=message):
        qb.sweep(qb.cycle([1, 2]), **{"populations": [1, 2]} | arguments, path=tmp_path / "a")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", AWKWARD_NAMES)
def test_names_stay_text(name):
    sweep = qb.sweep(qb.cycle({name: 1, "disk": 2}), [1, 2], measures=[("queue_length", name)])
    assert f"queue length[{name}]" in str(sweep)
    assert "<b>" not in sweep._repr_html_()
    assert "$x$" not in sweep._repr_html_()
    header = next(csv.reader(csv_text(sweep.to_records()).splitlines()))
    assert f"queue_length[{name}]_lower" in header


@pytest.mark.parametrize("text", ["=cmd()", "+1+1", "-1+1", "@SUM(A1)", "  =1", "\t=1", "\r=1"])
def test_no_cell_starts_a_formula(text):
    assert safe_cell(text)[0] in "'\\"


def test_a_semicolon_cannot_start_a_cell():
    line = csv_text([{"name": "a;=cmd()"}]).splitlines()[1]
    assert next(csv.reader([line], delimiter=";")) == ["a;=cmd()"]
