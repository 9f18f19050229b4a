"""Child processes for code that cannot be interrupted, since a child can be killed.

Idle children are kept for a while, since a new one takes long to import its solver. They belong to
whichever process runs the task: the caller's, or a worker, which is not told when a job ends.
"""

import os
import sys
import threading
from collections.abc import Callable, Hashable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from typing import TypeVar

from qnbounds._support.child import Child, ChildDied, ChildTimedOut

T = TypeVar("T")

IDLE_SECONDS = 30.0
_POLL_SECONDS = 0.02

_lock = threading.Lock()
_owner_of: dict[Child, Hashable] = {}
_idle: dict[Child, threading.Timer] = {}
_ended: set[Hashable] = set()


def run_stoppable(function: Callable[[], T], must_stop: Callable[[], bool]) -> T:
    """Return ``function()``, as run in a child. The function and its value must pickle.

    Once ``must_stop()`` is true the child is killed, and ``ChildTimedOut`` is raised. If it dies
    by itself, ``ChildDied`` is.
    """
    # A child must see the same programs and modules as its caller does now.
    surroundings = os.getpid(), os.getcwd(), tuple(sys.path), frozenset(os.environ.items())
    done, stopped = threading.Event(), threading.Event()

    def watch(child: Child) -> None:
        while not done.wait(_POLL_SECONDS):
            if must_stop():
                stopped.set()
                child.kill()
                return

    with borrowed_child(surroundings, IDLE_SECONDS) as child:
        watcher = threading.Thread(target=watch, args=[child], daemon=True)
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


@contextmanager
def borrowed_child(owner: Hashable, idle_seconds: float) -> Iterator[Child]:
    """Yield a child for this thread alone, which has served no other ``owner``."""
    with _lock:
        if owner in _ended:
            raise CancelledError
        spare = (child for child in _idle if _owner_of[child] == owner and child.alive)
        child = next(spare, None) or Child()
        _owner_of[child] = owner
        if child in _idle:
            _idle.pop(child).cancel()
    try:
        yield child
    finally:
        timer = threading.Timer(idle_seconds if child.alive else 0, _close_if_idle, [child])
        timer.daemon = True
        with _lock:
            _idle[child] = timer
            timer.start()


def end_children(owner: Hashable) -> None:
    """Kill this process's children of an owner, busy or idle, and start no more of them."""
    with _lock:
        _ended.add(owner)
        children = [child for child, its_own in _owner_of.items() if its_own == owner]
    for child in children:
        child.kill()
        _close_if_idle(child)


def _close_if_idle(child: Child) -> None:
    with _lock:
        if child in _idle:
            _idle.pop(child).cancel()
            del _owner_of[child]
            child.close()
