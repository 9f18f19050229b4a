"""--set and --vary, and the commands size and draw."""

import csv
import math
from argparse import ArgumentTypeError
from contextlib import suppress
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

import qnbounds as qb
from qnbounds._cli.options.parameters import parse_ends, parse_setting, parse_variation
from tests.planning.models import mm1k_loss, mmc_response_time, queue


def holds(bracket, value):
    return bracket["lower"] <= value <= bracket["upper"]


@pytest.mark.parametrize(
    "line",
    [
        "bounds -n 2",
        "compare -n 2",
        "curves",
        "draw -o a.png",
        "export -n 2 -o a.lp",
        "simulate -n 2",
        "size --vary population=1:2 --min-throughput 1",
        "study -n 2",
    ],
)
def test_every_command_with_a_model_takes_set(run, line):
    command, _, rest = line.partition(" ")
    outcome = run(f"{command} cycle.toml {rest} --set dsk.servers=2")
    assert outcome.status == 2
    assert "did you mean 'disk'" in outcome.err


def test_set(run):
    plain = run("bounds cycle.toml --set disk.servers=2 --set population=3 --json").json
    assert holds(plain["throughput"], 5 / 7)
    outcome = run(
        "bounds bursty.toml -n 1 --json --set db.service=1 --set", "web.service={mean=2, cv=3}"
    )
    assert holds(outcome.json["response_time"], 3)
    assert "db.service.mean keeps their shape" in outcome.err


def test_vary_on_two_processes_with_a_results_file(run):
    qb.write(queue(1.5), "a.toml")
    line = "bounds a.toml --vary app.servers=1:3 --results kept --csv a.csv --json"
    points = run(line, "--jobs", "2").json
    assert [point["parameters"] for point in points] == [{"app.servers": c} for c in (1, 2, 3)]
    assert points[0]["overloaded"]
    assert holds(points[2]["response_time"], mmc_response_time(1.5, 3))
    assert next(csv.DictReader(Path("a.csv").read_text().splitlines()))["app.servers"] == "1"
    assert run(line).json == points


def test_an_overloaded_model_is_an_error_but_misses_a_target(run):
    qb.write(queue(1.5), "a.toml")
    assert "'app' is overloaded" in run("bounds a.toml").err
    assert run("bounds a.toml --max-response-time 9").out.endswith("is proven missed.\n")
    assert "drawn alone" in run("draw a.toml -o a.svg").err


def test_the_new_measures(run):
    qb.write(queue(0.9, capacity=3, when_full="drop"), "a.toml")
    plain = run("bounds a.toml --measure loss --measure residence-time --max-loss 25% --json").json
    assert holds(plain["loss"], mm1k_loss(0.9, 3))
    assert plain["residence_time"]["app"]["gap"] <= 0.01
    assert (plain["target"], plain["verdict"]) == ("loss <= 0.25", "proven met")
    line = "bounds bursty.toml -n 8 --gap 10% --formulation lr --measure response-time --json"
    assert run(line).json["response_time"]["gap"] <= 0.1


def test_size(run):
    qb.write(queue(6.5), "a.toml")
    line = "size a.toml --vary app.servers=1:64 --max-response-time 1.25"
    plain = run(line, "--json", "--csv", "a.csv").json
    assert mmc_response_time(6.5, plain["met"]) <= 1.25 < mmc_response_time(6.5, plain["missed"])
    assert len(Path("a.csv").read_text().splitlines()) == 1 + len(plain["results"])
    assert f"proven met at app.servers = {plain['met']}.\n" in run(line).out


def test_draw_with_and_without_a_population(run):
    assert "-n" in run("draw cycle.toml -o a.svg").err
    assert run("draw cycle.toml -n 3 -o b.svg").err == "wrote b.svg\n"
    assert ["% busy" in Path(name).read_text() for name in ("a.svg", "b.svg")] == [False, True]


@pytest.mark.parametrize(
    "line",
    [
        "bounds a.toml -n 1:2 --csv db.svg",
        "bounds a.toml -n 1:2 --results db.svg",
        "bounds a.toml -n 1:2 --plot db.svg",
        "bounds a.toml -n 2 --proof db.svg",
        "size a.toml --vary population=1:2 --min-throughput 1 --csv db.svg",
        "draw a.toml -o db.svg",
    ],
)
@pytest.mark.filterwarnings("ignore")
def test_no_output_replaces_a_trace(run, line):
    times = "\n".join(map(str, qb.MAP.exponential(1).sample(200, seed=1)))
    Path("db.svg").write_text(times)
    Path("a.toml").write_text('[nodes.db]\nservice = { trace = "db.svg", max_phases = 1 }')
    outcome = run(line)
    assert (outcome.status, outcome.out) == (2, "")
    assert "would replace the trace" in outcome.err
    assert Path("db.svg").read_text() == times


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("a.servers=2:8:3,inf", [2, 5, 8, math.inf]),
        ("a=b.service.mean = 0.1:0.3:0.1", [0.1, 0.2, 0.3]),
        ("a.service.mean=0.5:1", [0.5, 0.55, 0.6, 0.65, 0.7, 0.75, 0.8, 0.85, 0.9, 0.95, 1]),
        ("a.discipline=fcfs,ps", ["fcfs", "ps"]),
        ("a.capacity=4,none", [4, None]),
    ],
)
def test_the_values_of_vary(text, values):
    assert parse_variation(text)[1] == values


@given(
    st.lists(st.sampled_from([*"019:,=-.e[]{", "nan", "inf", "1e999999", "1e-999"])).map("".join)
)
def test_any_text_is_read_or_refused(text):
    for parse in (parse_setting, parse_variation, parse_ends):
        with suppress(ArgumentTypeError):
            assert parse(f"a.servers={text}")[0].startswith("a.servers")
