import json
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import qnbounds as qb
from qnbounds._planning import running
from tests.common import holds
from tests.planning.models import bursty, cycle_throughput, open_queue, queue

_KILLED_AT_FOUR = """
import os, signal, sys
import qnbounds as qb
from qnbounds._planning import running

solve = running.solve_case

def solve_or_die(settings, case):
    if case.network.population == 4:
        os.kill(os.getpid(), signal.SIGKILL)
    return solve(settings, case)

running.solve_case = solve_or_die
qb.sweep(qb.cycle([1, 2]), range(1, 7), path=sys.argv[1])
"""


@pytest.fixture
def solved(monkeypatch):
    """The populations that get solved."""
    populations, solve = [], running.solve_case

    def counted(settings, case):
        populations.append(case.network.population)
        return solve(settings, case)

    monkeypatch.setattr(running, "solve_case", counted)
    return populations


@pytest.mark.unix
def test_a_killed_sweep_loses_and_repeats_nothing(tmp_path, solved):
    path = tmp_path / "sweep.jsonl"
    killed = subprocess.run([sys.executable, "-c", _KILLED_AT_FOUR, path])
    assert killed.returncode == -signal.SIGKILL
    with path.open("a") as file:
        file.write('{"key": "4", "res')
    sweep = qb.sweep(qb.cycle([1, 2]), range(1, 7), path=path)
    assert solved == [4, 5, 6]
    assert [json.loads(line)["key"] for line in path.read_text().splitlines()[1:]] == list("123456")
    assert all(cycle_throughput(result.population) in result.throughput for result in sweep)


def test_a_wider_range_reuses_the_file(tmp_path, solved):
    options = {"path": tmp_path / "a", "time_limit": float("inf"), "throughput": 0.45}
    first = qb.check_target(qb.cycle([1, 2]), [2, 3], **options)
    second = qb.check_target(qb.cycle([1, 2]), [1, 2, 3], **options)
    assert solved == [2, 3, 1]
    assert second.to_records()[1:] == first.to_records()


@pytest.mark.parametrize(
    ("change", "word"),
    [({"G": qb.cycle([1, 3])}, "model"), ({"reference": 1}, "model"), ({"gap": 0.5}, "gap")],
)
def test_a_file_of_other_work_is_refused_and_kept(change, word, tmp_path):
    arguments = {"G": qb.cycle([1, 2]), "populations": [2], "path": tmp_path / "a"}
    qb.sweep(**arguments)
    before = (tmp_path / "a").read_bytes()
    with pytest.raises(qb.ModelError, match=f"other work: its '{word}'"):
        qb.sweep(**arguments | change)
    assert (tmp_path / "a").read_bytes() == before


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ('"brackets"', '"b"'),
        ('"lower": ', '"lower": 9'),
        ('["throughput", 0', '["throughput", 7'),
        ('["throughput"', '["x"'),
        ('"seconds": ', '"seconds": NaN, "s": '),
    ],
)
def test_a_damaged_result_is_named(old, new, tmp_path):
    path = tmp_path / "a"
    qb.sweep(qb.cycle([1, 2]), [2], path=path)
    header, line = path.read_text().splitlines()
    path.write_text(f"{header}\n{line.replace(old, new)}\n")
    with pytest.raises(qb.ModelError, match=r"key '2' in .* is damaged"):
        qb.sweep(qb.cycle([1, 2]), [2], path=path)


def test_other_values_of_a_parameter_reuse_the_file(tmp_path, solved):
    G, path = queue(1.5), tmp_path / "a"
    first = qb.sweep(G, vary={"app.servers": [1, 2]}, path=path)
    second = qb.sweep(G, vary={"app.servers": [3, 1, 2]}, path=path)
    assert len(solved) == 3
    assert second.to_records()[1:] == first.to_records()


@pytest.mark.parametrize(
    "change",
    [
        {"app.capacity": 3},
        {"app.arrivals.cv": 2},
        {"app.modulation": {"factors": [1, 2], "switching": [[0, 1], [1, 0]]}},
    ],
)
def test_every_attribute_is_part_of_the_model(change, tmp_path):
    G = queue(0.5, capacity=2, when_full="drop")
    qb.sweep(G, path=tmp_path / "a")
    with pytest.raises(qb.ModelError, match="other work: its 'model'"):
        qb.sweep(qb.changed(G, change), path=tmp_path / "a")


@pytest.mark.filterwarnings("ignore:left out")
@pytest.mark.parametrize(
    ("name", "G", "populations", "options", "unsolved"),
    [
        ("populations", bursty(), [2, 4], {"measures": ["throughput", ("queue_length", "db")]}, 0),
        ("target", bursty(), [2, 6], {"response_time": 3}, 0),
        ("what-if", open_queue([0.5, 0.75, 1.5]), None, {}, 0),
        ("what-if-target", open_queue([0.5, 0.75, 1.5]), None, {"response_time": 3}, 1),
    ],
)
def test_files_of_the_first_release_resume(
    name, G, populations, options, unsolved, tmp_path, solved
):
    path = shutil.copy(Path(__file__).parent / "released" / f"{name}.jsonl", tmp_path)
    run = qb.check_target if "response_time" in options else qb.sweep
    resumed = run(G, populations, **options, path=path)
    assert len(solved) == unsolved  # that release left out the overloaded value
    assert resumed.verdicts == run(G, populations, **options).verdicts
    exact = qb.exact(G, populations and populations[0])
    assert holds(resumed.results[0].response_time, exact.response_time)
