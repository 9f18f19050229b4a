"""Running code that cannot be interrupted in a child process, which can be killed.

Idle children are kept for a while, since a new one takes long to import its solver.
"""

import os
import sys
import threading
from collections.abc import Callable
from typing import TypeVar

from qnbounds._support.child import Child, ChildDied, ChildTimedOut

T = TypeVar("T")

IDLE_SECONDS = 30.0
_POLL_SECONDS = 0.02

_lock = threading.Lock()
_idle: dict[Child, tuple[object, threading.Timer]] = {}


def run_stoppable(function: Callable[[], T], must_stop: Callable[[], bool]) -> T:
    """Return ``function()``, as run in a child. The function and its value must pickle.

    Once ``must_stop()`` is true the child is killed, and ``ChildTimedOut`` is raised. If it dies
    by itself, ``ChildDied`` is.
    """
    surroundings = os.getpid(), os.getcwd(), tuple(sys.path), dict(os.environ)
    child, done, stopped = _borrow(surroundings), threading.Event(), threading.Event()

    def watch() -> None:
        while not done.wait(_POLL_SECONDS):
            if must_stop():
                stopped.set()
                child.kill()
                return

    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    try:
        return child.call(function)
    except ChildDied:
        if stopped.is_set():
            raise ChildTimedOut("it was stopped") from None
        raise
    finally:
        done.set()
        watcher.join()
        _keep(child, surroundings)


def _borrow(surroundings: object) -> Child:
    """A child must see the same programs and modules as its caller does now."""
    with _lock:
        for child, (its_own, timer) in _idle.items():
            if its_own == surroundings and child.alive:
                timer.cancel()
                del _idle[child]
                return child
    return Child()


def _keep(child: Child, surroundings: object) -> None:
    if not child.alive:
        child.close()
        return
    timer = threading.Timer(IDLE_SECONDS, _close_if_idle, [child])
    timer.daemon = True
    with _lock:
        _idle[child] = surroundings, timer
        timer.start()


def _close_if_idle(child: Child) -> None:
    with _lock:
        if _idle.pop(child, None):
            child.close()
