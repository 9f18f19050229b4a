"""A Python process that runs calls one at a time, and can be killed at any moment.

Unlike ``multiprocessing`` it does not run the caller's script again, and it can be started from a
daemonic worker. On POSIX it ends with its parent however that dies, as does all that it started.
"""

import os
import pickle
import signal
import subprocess
import sys
import threading
import traceback
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

from qnbounds._support.errors import Error

T = TypeVar("T")

_SERVE = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve()"
# Leads the child's process group, and kills that group when the parent's end of its pipe closes.
_GUARD = ["/bin/sh", "-c", "read line; kill -s KILL 0"]
_ENDING_SIGNALS = (1, 2, 9, 15)  # HUP, INT, KILL and TERM, which Windows does not all name
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class ChildDied(Error):
    """The child process ended during a call."""


class ChildTimedOut(ChildDied):
    """The child process was killed because a call took too long."""


class Child:
    """The parent's handle. The process keeps its imports and caches from one call to the next."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._killed = self._timed_out = False
        self._guard = None
        if os.name == "posix":
            self._guard = subprocess.Popen(_GUARD, stdin=subprocess.PIPE, process_group=0)
        self._process = subprocess.Popen(
            [sys.executable, "-c", _SERVE, *map(str, sys.path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env={**_ONE_THREAD, **os.environ},
            process_group=self._guard.pid if self._guard else None,
        )

    @property
    def alive(self) -> bool:
        return not self._killed and self._process.poll() is None

    @property
    def was_ended_from_outside(self) -> bool:
        """Whether someone's signal ended it, as opposed to a fault, an exit or a timeout."""
        return not self._timed_out and -(self._process.returncode or 0) in _ENDING_SIGNALS

    def call(self, function: Callable[[], T], timeout: float | None = None) -> T:
        """Return ``function()`` as run in the child, or raise what it raised there."""
        request = pickle.dumps(function)
        timer = threading.Timer(min(timeout or 0, threading.TIMEOUT_MAX), self.kill)
        timer.daemon = True
        try:
            if timeout is not None:
                timer.start()
            reply = self._exchange(request)
        except (EOFError, OSError, ValueError, pickle.UnpicklingError):
            self._timed_out = timeout is not None and self._killed
            self.close()
            raise (ChildTimedOut if self._timed_out else ChildDied)(self._cause()) from None
        except BaseException:
            self.close()
            raise
        finally:
            timer.cancel()
        value: T
        error, value = pickle.loads(reply)
        if error is not None:
            raise error
        return value

    def kill(self) -> None:
        """End the process and all that it started. Any thread may call this."""
        with self._lock:
            if self._killed:
                return
            self._killed = True
            if self._guard:
                # The guard is reaped only after this, so the group's number is still ours.
                with suppress(ProcessLookupError, PermissionError):
                    os.killpg(self._guard.pid, signal.SIGKILL)
            else:
                self._process.kill()

    def close(self) -> None:
        """Kill the process and release its pipes."""
        self.kill()
        for process in filter(None, (self._process, self._guard)):
            with suppress(OSError), process:
                process.wait()

    def _exchange(self, request: bytes) -> bytes:
        assert self._process.stdin
        assert self._process.stdout
        pickle.dump(request, self._process.stdin)
        self._process.stdin.flush()
        return bytes(pickle.load(self._process.stdout))

    def _cause(self) -> str:
        code = self._process.returncode
        if code >= 0:
            return f"the process exited with code {code}"
        return f"the process ended with signal {-code} ({signal.strsignal(-code)})"


def serve() -> None:
    """Answer calls until the parent closes the pipe."""
    with open(os.dup(0), "rb") as requests, open(os.dup(1), "wb") as replies:
        # What the called code reads or prints must stay out of the conversation.
        os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
        os.dup2(2, 1)
        with suppress(EOFError, BrokenPipeError, KeyboardInterrupt):
            while True:
                pickle.dump(_answer(pickle.load(requests)), replies)
                replies.flush()


def _answer(request: bytes) -> bytes:
    try:
        return pickle.dumps((None, pickle.loads(request)()))
    except SystemExit as stop:
        return pickle.dumps((RuntimeError(f"it called exit({stop.code!r})"), None))
    except Exception as error:
        if not isinstance(error, Error):
            error.add_note("In the child process:\n" + "".join(traceback.format_exception(error)))
        return pickle.dumps((_portable(error), None))


def _portable(error: Exception) -> Any:
    try:
        return pickle.loads(pickle.dumps(error))
    except Exception:
        return RuntimeError(f"{type(error).__name__}: {error}")
