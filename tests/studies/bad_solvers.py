"""Back ends that misbehave, or that tell the test when they run."""

import ctypes
import os
import resource
import signal
import time
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from qnbounds.solvers.interface import Attempt
from qnbounds.solvers.settings import SETTINGS
from tests.studies import mishaps

simplex = SETTINGS["highs-simplex"]
_seen = set()


def segfault(program, costs, limits):
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    ctypes.string_at(0)


def hang(program, costs, limits):
    ctypes.PyDLL(None).sleep(600)  # holds the interpreter lock, as a stuck extension would


def raise_error(program, costs, limits):
    raise RuntimeError("no licence")


def give_up(program, costs, limits):
    raise SystemExit(3)


def remember(program, costs, limits):
    _seen.add(program)
    return Attempt(f"{len(_seen)} programs")


def junk(program, costs, limits):
    return Attempt("optimal", float("nan"), np.full(program.rows, np.inf))


def wrong_objective(program, costs, limits):
    """Claim the value that zero multipliers prove, so that the loss looks perfect."""
    from qnbounds.solvers import certify

    return Attempt("optimal", certify(program, costs, None), np.zeros(program.rows))


def stop_early(program, costs, limits):
    return replace(simplex(program, costs, limits), status="time limit")


@dataclass(frozen=True)
class Watched:
    """Simplex that logs each start. Start number ``pause_at`` announces itself and stays there."""

    folder: Path
    pause_at: int = 0

    def __call__(self, program, costs, limits):
        with (self.folder / "starts").open("a") as log:
            log.write(f"{os.getpid()}\n")
        if 0 < self.pause_at <= len(self.starts) and mishaps.first_time(self.folder / "paused"):
            mishaps.announce(self.folder, os.getpid())
            time.sleep(600)
        return simplex(program, costs, limits)

    @property
    def starts(self):
        return (self.folder / "starts").read_text().split()


@dataclass(frozen=True)
class KilledOnce:
    marker: Path

    def __call__(self, program, costs, limits):
        if mishaps.first_time(self.marker):
            os.kill(os.getpid(), signal.SIGKILL)
        return simplex(program, costs, limits)
