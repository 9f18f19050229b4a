"""The child processes in which a study builds and solves, kept from one solve to the next.

They belong to whichever process runs the task: the caller's, or a worker of its executor. A worker
is not told when a study ends, so a child that stays idle is closed.
"""

import threading
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager

from qnbounds._support.child import Child

IDLE_SECONDS = 5.0

_lock = threading.Lock()
_run_of: dict[Child, str] = {}
_idle: dict[Child, threading.Timer] = {}
_ended_runs: set[str] = set()


@contextmanager
def borrowed_child(run: str) -> Iterator[Child]:
    """Yield a child for this thread alone. ``run`` names the study that it serves."""
    child = _borrow(run)
    try:
        yield child
    finally:
        timer = threading.Timer(IDLE_SECONDS if child.alive else 0, _close_if_idle, [child])
        timer.daemon = True
        with _lock:
            _idle[child] = timer
            timer.start()


def end_run(run: str) -> None:
    """Kill this process's children of a study, busy or idle, and start no more of them."""
    with _lock:
        _ended_runs.add(run)
        children = [child for child, owner in _run_of.items() if owner == run]
    for child in children:
        child.kill()
        _close_if_idle(child)


def _borrow(run: str) -> Child:
    with _lock:
        if run in _ended_runs:
            raise CancelledError
        for child in _idle:
            if _run_of[child] == run and child.alive:
                _idle.pop(child).cancel()
                return child
        child = Child()
        _run_of[child] = run
        return child


def _close_if_idle(child: Child) -> None:
    with _lock:
        if child in _idle:
            _idle.pop(child).cancel()
            del _run_of[child]
            child.close()
