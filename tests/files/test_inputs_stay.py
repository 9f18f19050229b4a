"""No output of a command or a function replaces a file that was read."""

import os
from pathlib import Path

import pytest

import qnbounds as qb
from qnbounds._cli import build_parser, main

pytestmark = pytest.mark.filterwarnings("ignore:.*the trace is short")
TIMES = "1\n2\n0.5\n4\n0.25\n"
MODEL = """population = 2
nodes.a = { service = { trace = "times.txt", max_phases = 1 }, to = "b" }
nodes.b = { service = 1, to = "a" }
"""
# What each command needs besides its model.
ARGUMENTS = {"size": "--vary b.servers=1:2 --max-response-time 9"}


def outputs():
    """Yield each option of each command that names a file to write."""
    commands = next(a.choices for a in build_parser()._actions if a.dest == "command")
    for name, parser in commands.items():
        for action in parser._actions:
            if "output_path" in getattr(action.type, "__qualname__", ""):
                yield name, action.option_strings[-1]


def suffix_for(command, option):
    if command == "export":
        return ".lp"
    return ".png" if option == "--plot" or command == "draw" else ".json"


@pytest.fixture(autouse=True)
def files(in_a_scratch_folder):
    Path("times.txt").write_text(TIMES)
    Path("m.toml").write_text(MODEL)
    yield
    assert Path("times.txt").read_text() == TIMES


@pytest.mark.parametrize(("source", "link"), [("times.txt", os.symlink), ("m.toml", os.link)])
@pytest.mark.parametrize(("command", "option"), list(outputs()))
def test_no_command_replaces_an_input(command, option, source, link, capsys):
    target = "out" + suffix_for(command, option)
    link(source, target)
    assert main([command, "m.toml", *ARGUMENTS.get(command, "").split(), option, target]) == 2
    printed = capsys.readouterr()
    assert f"{source!r}, which is an input" in printed.err
    assert not printed.out  # refused before the work
    assert Path("m.toml").read_text() == MODEL


def test_the_search_for_outputs_finds_them():
    assert {("bounds", "--csv"), ("study", "--results")} <= set(outputs())


@pytest.mark.parametrize(
    ("suffix", "save"),
    [
        (".csv", lambda G, path: qb.sweep(G, [1]).to_csv(path)),
        (".json", lambda G, path: qb.sweep(G, [1]).to_json(path)),
        (".jsonl", lambda G, path: qb.sweep(G, [1], path=path)),
        (".json", lambda G, path: qb.save_proof(qb.lr_bounds(G, level="basic"), path)),
        (".lp", lambda G, path: qb.lr_program(G, level="basic").write(path, "throughput", "max")),
        (".toml", qb.write),
    ],
)
def test_no_function_replaces_a_trace(suffix, save):
    Path("out" + suffix).symlink_to("times.txt")
    with pytest.raises(qb.ModelError, match=r"'times\.txt', which is an input"):
        save(qb.read("m.toml"), "out" + suffix)


def test_a_model_may_be_saved_again_and_a_removed_input_frees_its_name():
    qb.write(qb.read("m.toml"), "m.toml")
    result = qb.sweep(qb.read("m.toml"), [1], path="kept.jsonl")
    for name in ("m.toml", "kept.jsonl"):
        with pytest.raises(qb.ModelError, match="which is an input"):
            result.to_csv(name)
    Path("m.toml").unlink()
    result.to_csv("m.toml")
    result.to_csv("m.toml")
    assert Path("m.toml").read_text().startswith("population,")
