"""Killed runs and killed workers."""

import json
import os
import signal
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import psutil
import pytest

import qnbounds as qb
from qnbounds._cli import main
from qnbounds._support.parallel import open_executor
from tests.studies.bad_solvers import Watched
from tests.studies.mishaps import announced, is_gone, wait_until

POPULATIONS = range(1, 7)


def run(folder, executor=None, **changes):
    """Solve a cycle with times 1 and 2 at six populations; the fourth start pauses, once."""
    arguments = {
        "models": qb.cycle([1, 2]),
        "populations": POPULATIONS,
        "levels": "joint",
        "solvers": Watched(Path(folder), pause_at=4),
        "senses": "max",
        "time_limit": 600,
    }
    return qb.study(**arguments | changes, executor=executor, path=Path(folder, "s.jsonl"))


def check_whole(study, folder):
    exact = [(2**n - 1) / (2 ** (n + 1) - 1) for n in POPULATIONS]
    assert [row["certified"] for row in study.to_records()] == pytest.approx(exact, rel=1e-6)
    lines = (folder / "s.jsonl").read_text().splitlines()[1:]
    assert sorted(json.loads(line)["key"] for line in lines) == list("012345")


@pytest.mark.unix
def test_a_killed_run_resumes_with_nothing_lost_or_repeated(tmp_path):
    script = "import sys; from tests.studies.test_scale import run; run(sys.argv[1])"
    command = [sys.executable, "-c", script, str(tmp_path)]
    with subprocess.Popen(command) as process:
        [solver] = announced(tmp_path, 1)
        process.kill()
    wait_until(lambda: is_gone(solver))
    path = tmp_path / "s.jsonl"
    kept = path.read_bytes()
    path.write_bytes(kept + b'{"key": "3", "resu')
    assert "Unfinished: 3 of 6 rows" in repr(qb.read_study(path))

    check_whole(run(tmp_path), tmp_path)
    assert path.read_bytes().startswith(kept)
    starts = Watched(tmp_path).starts
    assert len(starts) == 4 + 3
    assert len(set(starts)) == 2  # one child served each run
    assert run(tmp_path).complete
    assert Watched(tmp_path).starts == starts

    whole = path.read_bytes()
    others = {"models": qb.cycle([1, 3]), "solvers": "clarabel", "levels": "basic", "time_limit": 9}
    for name, value in others.items():
        with pytest.raises(qb.ModelError, match=f"other work: its '{name}'"):
            run(tmp_path, **{name: value})
    assert path.read_bytes() == whole


@pytest.mark.unix
def test_an_interrupt_ends_the_running_solve_and_records_no_failure(tmp_path):
    def interrupt():
        [solver] = announced(tmp_path, 1)
        wait_until(lambda: len(qb.read_study(tmp_path / "s.jsonl")) == 3)
        os.kill(os.getpid(), signal.SIGUSR1)
        return solver

    previous = signal.signal(signal.SIGUSR1, signal.default_int_handler)
    try:
        with ThreadPoolExecutor(1) as user, ThreadPoolExecutor(1) as executor:
            solver = user.submit(interrupt)
            with pytest.raises(KeyboardInterrupt):
                run(tmp_path, executor)
    finally:
        signal.signal(signal.SIGUSR1, previous)
    assert is_gone(solver.result())
    rows = qb.read_study(tmp_path / "s.jsonl").to_records()
    assert [row["status"] for row in rows] == ["optimal"] * 3


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
        local_directory=str(tmp_path_factory.mktemp("dask")),
        silence_logs=100,
    ) as started:
        yield started


def test_the_command_uses_a_cluster_of_its_own_release_only(tmp_path, cluster, capsys, monkeypatch):
    qb.write(qb.cycle([1, 2]), model := tmp_path / "cycle.toml")
    command = ["study", str(model), "--scheduler", cluster.scheduler_address]
    command += ["-n", "3", "--levels", "joint", "--senses", "max", "--solvers", "frontal", "--json"]
    assert main(command) == 0
    [row] = json.loads(capsys.readouterr().out)["rows"]
    assert row["certified"] == pytest.approx(7 / 15, rel=1e-5)
    monkeypatch.setattr("qnbounds._support.parallel.__version__", "99")
    assert main(command) == 2
    assert "install qnbounds 99 on the whole cluster" in capsys.readouterr().err


def test_a_scheduler_that_does_not_answer(monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr("qnbounds._support.parallel._CONNECT_SECONDS", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        with pytest.raises(qb.ModelError, match="cannot reach"), open_executor(None, address):
            pass


@pytest.mark.unix
def test_a_dask_cluster_finishes_although_a_worker_is_killed(tmp_path, cluster):
    def kill_the_worker():
        [solver] = announced(tmp_path, 1)
        worker = psutil.Process(solver).parent()
        assert worker.pid in {nanny.pid for nanny in cluster.workers.values()}
        # A row that the worker had finished but not yet handed over would rightly be solved again.
        path = tmp_path / "s.jsonl"
        wait_until(lambda: len(qb.read_study(path)) == len(Watched(tmp_path).starts) - 1)
        wait_until(lambda: all(t.state != "memory" for t in list(cluster.scheduler.tasks.values())))
        worker.kill()
        return solver

    with ThreadPoolExecutor(1) as user, open_executor(None, cluster.scheduler_address) as executor:
        solver = user.submit(kill_the_worker)
        study = run(tmp_path, executor)
    check_whole(study, tmp_path)
    wait_until(lambda: is_gone(solver.result()))
    assert len(Watched(tmp_path).starts) == 6 + 1
