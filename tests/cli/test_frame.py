"""What all commands share: help, refusals, and how they end."""

import contextlib
import os
import signal
import subprocess
import sys
import time
from argparse import ArgumentTypeError
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

import qnbounds as qb
from qnbounds._cli import COMMANDS
from qnbounds._cli.output import print_json
from qnbounds._cli.populations import parse_populations


def start(line, **settings):
    environment = os.environ | {"PYTHONIOENCODING": "ascii"}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    command = [sys.executable, "-m", "qnbounds", *line.split()]
    return subprocess.Popen(command, env=environment, **pipes | settings)


@pytest.mark.parametrize("command", COMMANDS)
def test_help(run, command):
    assert command in run("--help").out
    outcome = run(f"{command} --help")
    assert (outcome.status, outcome.err) == (0, "")
    assert outcome.out.startswith(f"usage: qnbounds {command}")


def test_version_and_no_command(run):
    assert run("--version").out == f"qnbounds {qb.__version__}\n"
    outcome = run("")
    assert (outcome.status, outcome.out) == (2, "")
    assert "bounds" in outcome.err


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("bonds cycle.toml", "did you mean 'bounds'"),
        ("cycle.toml", "qnbounds bounds cycle.toml"),
        ("bounds", "MODEL"),
        ("bounds cycle.toml 50", "unexpected argument '50'"),
        ("bounds cycle.toml --timelimit 5", "did you mean --time-limit"),
        ("bounds --timelimit 5 cycle.toml", "did you mean --time-limit"),
        ("bounds missing.toml", "missing.toml"),
        ("bounds cycle.toml", "no population"),
        ("bounds cycle.toml -n 5:1", "is empty"),
        ("bounds cycle.toml -n 1-200", "1:200"),
        ("bounds cycle.toml -n 1,000", "a thousand as 1000"),
        ("bounds cycle.toml -n -3", "whole number"),
        ("bounds cycle.toml -n 1:1e9", "limit is 100,000"),
        ("bounds cycle.toml -n 1e14", "whole number from 0"),
        ("bounds cycle.toml -n cpo=3", "did you mean 'cpu'"),
        ("bounds cycle.toml -n 3 --reference dsk", "did you mean 'disk'"),
        ("bounds cycle.toml -n 3 --gap nan", "not a number"),
        ("bounds cycle.toml -n 3 --time-limit soon", "not a number"),
        ("bounds cycle.toml -n 3 --solver hihgs", "did you mean 'highs'"),
        ("bounds cycle.toml -n 3 --level pairwize", "did you mean 'pairwise'"),
        ("bounds cycle.toml -n 3 --grid course", "did you mean 'coarse'"),
        ("bounds cycle.toml -n 3 --measure utilisation:cpu", "did you mean 'utilization'"),
        ("bounds cycle.toml -n 3 --measure tail:cpu", "tail:STATION:X"),
        ("bounds cycle.toml -n 3 --min-throughput cpu=1,cpu=2", "once for each chain"),
        ("bounds cycle.toml -n 1:3 --jobs 0", "at least 1"),
        ("bounds cycle.toml -n 3 --csv nowhere/a.csv", "no folder 'nowhere'"),
        ("bounds cycle.toml -n 3 --csv .", "regular file"),
        ("bounds cycle.toml -n 3 --csv ./cycle.toml", "named twice"),
        ("bounds cycle.toml -n 3 --plot a.bmp", ".png, .svg"),
        ("bounds cycle.toml -n 3 --results bursty.toml", "not the result file"),
        ("bounds cycle.toml -n 1:3 --proof p.json", "one population"),
        ("bounds cycle.toml -n 3 --set cpu.servers", "app.servers=8"),
        ("bounds cycle.toml -n 3 --set cpu.servers=2:4", "sweep with --vary"),
        ("bounds cycle.toml -n 3 --set population=4", "give it once"),
        ("bounds cycle.toml -n 3 --vary cpu.servers=4:2", "is empty"),
        ("bounds cycle.toml -n 3 --vary cpu.servers=1:1e9", "limit is 100,000"),
        ("bounds cycle.toml -n 3 --vary cpu.servers=1 --vary cpu.servers=2", "varied twice"),
        ("bounds cycle.toml -n 3 --simulate", "add --plot"),
        ("bounds cycle.toml -n 3 --plot a.png --plot-kind map", "needs a target"),
        ("bounds open.toml --max-loss 5", "0.01 for 1%"),
        ("size cycle.toml --vary population=1:9", "give --max-response-time"),
        ("size cycle.toml --vary population=1,9 --min-throughput 1", "two ends"),
        ("draw cycle.toml -o a.jpg", ".png, .svg"),
        ("bounds chains.toml -n 3", "unconnected"),
        ("curves chains.toml", "unconnected"),
    ],
)
def test_bad_input_gets_one_message_and_changes_no_file(run, line, message):
    before = {path: path.read_bytes() for path in Path().iterdir()}
    outcome = run(line)
    assert (outcome.status, outcome.out) == (2, "")
    assert outcome.err.startswith("qnbounds: error: ")
    assert outcome.err.count("\n") == 1
    assert message in outcome.err
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


@pytest.mark.parametrize(
    ("text", "populations"),
    [
        ("50", [50]),
        ("1e3", [1000]),
        ("0:2", [0, 1, 2]),
        ("1:10:4", [1, 5, 9]),
        ("9, 1:2,9", [9, 1, 2]),
        ("a:b=1,3, c d=2", [{"a:b": 1, "c d": 2}, {"a:b": 3, "c d": 2}]),
    ],
)
def test_populations(text, populations):
    assert parse_populations(text) == populations


@given(st.lists(st.sampled_from([*"019:,=-. e", "nan", "inf", "1e999999", "²"])).map("".join))
def test_any_population_text_is_read_or_refused(text):
    with contextlib.suppress(ArgumentTypeError):
        assert parse_populations(text)


def test_json_is_strict(capsys):
    print_json({"a": [float("inf"), (float("nan"), 1.5)]})
    assert "".join(capsys.readouterr().out.split()) == '{"a":[null,[null,1.5]]}'


def test_any_name_prints_on_an_ascii_terminal(tmp_path):
    qb.write(qb.cycle({"caf\xe9": 1, "[bold]\x1b[2J": 2}), tmp_path / "a.json")
    out, err = start(f"bounds {tmp_path / 'a.json'} -n 2").communicate()
    assert err == b""
    assert rb"caf\xe9" in out
    assert rb"[bold]\x1b[2J" in out


@pytest.mark.unix
def test_a_closed_pipe_ends_quietly(run):
    reader, writer = os.pipe()
    os.close(reader)
    process = start("bounds cycle.toml -n 3", stdout=writer)
    os.close(writer)
    assert (process.communicate()[1], process.returncode) == (b"", 141)


@pytest.mark.unix
def test_ctrl_c_ends_quietly_and_keeps_finished_results(run):
    results = Path("kept.jsonl")
    process = start(
        f"bounds bursty.toml -n 1:5000 --level pairwise --results {results}",
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    while process.poll() is None and not (results.exists() and b'"key"' in results.read_bytes()):
        time.sleep(0.02)
    process.send_signal(signal.SIGINT)
    assert (*process.communicate(), process.returncode) == (b"", b"", 130)
    assert '"key": "1"' in results.read_text()
