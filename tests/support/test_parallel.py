import math
import os
import signal
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import closing
from functools import partial
from multiprocessing import get_context

import pytest

from qnbounds._support.child import Child, ChildDied, ChildTimedOut
from qnbounds._support.errors import Error, ModelError
from qnbounds._support.parallel import as_finished, open_executor
from tests.studies import mishaps
from tests.studies.mishaps import announced, descendants, is_gone, wait_until


@pytest.mark.parametrize("jobs", [1, 2])
def test_each_task_comes_back_once_with_its_result(jobs):
    before = descendants()
    with open_executor(jobs) as executor:
        assert (executor is None) == (jobs == 1)
        pairs = list(as_finished(math.factorial, range(30), executor))
    assert sorted(pairs) == [(n, math.prod(range(1, n + 1))) for n in range(30)]
    assert descendants() <= before


def test_more_tasks_than_are_submitted_at_once():
    with ThreadPoolExecutor(2) as executor:
        pairs = list(as_finished(str, range(5000), executor))
    assert sorted(pairs) == [(n, str(n)) for n in range(5000)]


@pytest.mark.unix
def test_the_task_of_a_killed_worker_runs_again(tmp_path):
    with open_executor(2) as executor:
        task = partial(mishaps.square_dying_once, tmp_path / "died")
        assert sorted(as_finished(task, range(8), executor)) == [(n, n * n) for n in range(8)]
    assert (tmp_path / "died").exists()


@pytest.mark.unix
def test_a_task_that_ends_every_worker_is_reported():
    with open_executor(2) as executor, pytest.raises(Error, match="exited with code 7"):
        list(as_finished(os._exit, [7], executor))


@pytest.mark.unix
def test_a_broken_pool_of_the_callers_is_reported():
    pool = ProcessPoolExecutor(1, get_context("spawn"))
    with pool, pytest.raises(Error, match="lost its workers"):
        list(as_finished(os._exit, [7], pool))


def test_an_error_in_a_task_keeps_its_type():
    with open_executor(2) as executor, pytest.raises(ValueError, match="invalid literal"):
        list(as_finished(int, ["x"], executor))


@pytest.mark.unix
@pytest.mark.parametrize("ending", ["SIGINT", "SIGTERM", "SIGKILL"])
def test_no_process_outlives_its_caller(tmp_path, ending):
    script = (
        "import signal, sys\n"
        "from qnbounds._support.parallel import as_finished, open_executor\n"
        "from tests.studies.mishaps import hang_with_a_program\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "with open_executor(2) as executor:\n"
        "    list(as_finished(hang_with_a_program, [sys.argv[1]] * 5, executor))\n"
    )
    command = [sys.executable, "-c", script, str(tmp_path)]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as caller:
        pids = announced(tmp_path, 4)
        caller.send_signal(signal.Signals[ending])
    wait_until(lambda: all(map(is_gone, pids)))
    assert len(announced(tmp_path, 4)) == 4


def test_a_child_is_reused_and_may_print_or_raise_anything():
    with closing(Child()) as child:
        pid = child.call(os.getpid)
        assert child.call(partial(mishaps.noisy, "text")) == "text"
        with pytest.raises(RuntimeError, match="Awkward: this and that"):
            child.call(mishaps.raise_awkward)
        assert child.call(partial(bytes, 10**6), math.inf) == bytes(10**6)
        assert child.call(os.getpid) == pid != os.getpid()
    with pytest.raises(ChildDied):
        child.call(os.getpid)


@pytest.mark.unix
def test_a_timeout_also_ends_what_the_child_started(tmp_path):
    with closing(Child()) as child:
        child.call(partial(mishaps.first_time, tmp_path / "warm"))
        program = child.call(partial(os.spawnlp, os.P_NOWAIT, "sleep", "sleep", "600"))
        with pytest.raises(ChildTimedOut):
            child.call(signal.pause, 0.05)
        assert not child.alive
    wait_until(lambda: is_gone(program))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"jobs": 0}, "jobs is 0"),
        ({"jobs": 10**6}, "1,024"),
        ({"jobs": 2, "scheduler": "somewhere"}, "not both"),
        ({"scheduler": " "}, "tcp://HOST:PORT"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(ModelError, match=message), open_executor(**arguments):
        pass


def test_a_scheduler_without_dask(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(ModelError, match=r"qnbounds\[dask\]"), open_executor(scheduler="somewhere"):
        pass


def test_what_is_no_executor_is_refused():
    with pytest.raises(ModelError, match="executor is 4"):
        list(as_finished(str, [1], 4))
