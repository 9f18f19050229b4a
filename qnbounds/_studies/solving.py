"""Making one row. ``run_solve`` supervises; the other functions run in its child process."""

import dataclasses
import os
import platform
import sys
import textwrap
import time
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache, partial
from importlib import import_module, metadata
from typing import Any

from qnbounds._methods.lp import user_bound
from qnbounds._studies import rows
from qnbounds._studies.instances import Instance
from qnbounds._studies.rows import Row, finite
from qnbounds._support.child import Child, ChildDied, ChildTimedOut
from qnbounds._support.deadline import Deadline
from qnbounds._support.errors import Error
from qnbounds._support.stoppable import borrowed_child
from qnbounds._support.version import __version__
from qnbounds.formulations import Objective, Program
from qnbounds.solvers import certify
from qnbounds.solvers.clarabel_backend import Clarabel
from qnbounds.solvers.highs import Highs
from qnbounds.solvers.interface import Backend, Limits, error_scale
from qnbounds.solvers.pyomo_backend import Pyomo

# Starting Python and building are not the solver's work, so they have a limit of their own.
_BUILD_SECONDS = 300.0
_LOAD_SECONDS = 60.0
_IDLE_SECONDS = 5.0
_GRACE_SECONDS = 2.0
_GRACE_FACTOR = 1.25
_LONGEST_MESSAGE = 400
_ENDINGS: dict[type, str] = {ChildTimedOut: rows.HUNG, ChildDied: rows.CRASHED}
_PACKAGES: dict[type, tuple[str, ...]] = {
    Highs: ("highspy", "highspy-extras"),
    Clarabel: ("clarabel",),
}


@dataclass(frozen=True, eq=False)
class Solve:
    """One task. ``number`` is its place in the study, and ``program`` that of its instance."""

    run: str
    number: int
    program: int
    instance: Instance
    sense: str
    solver: str
    backend: Backend
    time_limit: float


def run_solve(solve: Solve) -> dict[str, Any]:
    """Return the record of a row, whatever the solver does."""
    for _ in range(2):  # being killed by someone else says nothing of the solver, the first time
        with borrowed_child(solve.run, _IDLE_SECONDS) as child:
            row = _supervise(child, solve)
            if not child.was_ended_from_outside:
                break
    return dataclasses.asdict(replace(row, message=textwrap.shorten(row.message, _LONGEST_MESSAGE)))


def _supervise(child: Child, solve: Solve) -> Row:
    asked = solve.instance
    row = Row(**asked.identity(), sense=solve.sense, solver=solve.solver, status="")
    stages = (
        (partial(_build, asked, solve.program, solve.sense), _BUILD_SECONDS, rows.NOT_BUILT),
        (partial(_load, solve.backend), _LOAD_SECONDS, rows.MISSING),
    )
    for stage, seconds, status in stages:
        try:
            row = replace(row, **child.call(stage, seconds))
        except Exception as error:
            return replace(row, status=status, message=_message(error, seconds))
    allowed = _GRACE_FACTOR * solve.time_limit + _GRACE_SECONDS
    stage = partial(_solve, solve.backend, solve.sense, solve.time_limit)
    start = time.perf_counter()
    try:
        return replace(row, **child.call(stage, allowed))
    except Exception as error:
        status = _ENDINGS.get(type(error), rows.FAILED)
        spent = time.perf_counter() - start
        return replace(row, status=status, message=_message(error, allowed), solve_seconds=spent)


def _message(error: Exception, allowed: float) -> str:
    if isinstance(error, ChildTimedOut):
        return f"killed after {allowed:g} s"
    return str(error) if isinstance(error, Error) else f"{type(error).__name__}: {error}"


@dataclass(frozen=True)
class _Built:
    program: Program
    objective: Objective
    seconds: float


_latest: dict[int, tuple[Program, float]] = {}
_sides: dict[str, _Built] = {}


def _build(instance: Instance, number: int, sense: str) -> dict[str, Any]:
    if number not in _latest:
        _latest.clear()
        _sides.clear()
        start = time.perf_counter()
        _latest[number] = instance.build(), time.perf_counter() - start
    if sense not in _sides:
        (whole, seconds), start = _latest[number], time.perf_counter()
        program = whole.side(instance.measure, sense)
        objective = program.objective(instance.measure)
        _sides[sense] = _Built(program, objective, seconds + time.perf_counter() - start)
    built = _sides[sense]
    return {
        **instance.describe(built.program),
        "build_seconds": built.seconds,
        "scale": finite(built.objective.scale),
        "versions": _versions(),
    }


def _load(backend: Backend) -> dict[str, Any]:
    """Import and find the solver, so that the first solve is not charged for it."""
    if highspy := sys.modules.get("highspy"):
        # HiGHS keeps the thread count of its first run, and would refuse a setting with another.
        highspy.Highs.resetGlobalScheduler(True)
    if isinstance(backend, Pyomo):
        return {"versions": _versions("pyomo") | {backend.name: _pyomo_version(backend.name)}}
    packages = _PACKAGES.get(type(backend), ())
    if packages:
        import_module(packages[0])
    return {"versions": _versions(*packages)}


def _solve(backend: Backend, sense: str, time_limit: float) -> dict[str, Any]:
    built = _sides[sense]
    costs = built.objective.costs(sense)
    # A new object, so that no solver is spared the analysis that it cached for the other sense.
    program = replace(built.program)
    start, cpu_start = time.perf_counter(), _cpu_seconds()
    attempt = backend(program, costs.copy(), Limits(Deadline.after(time_limit)))
    seconds, cpu = time.perf_counter() - start, _cpu_seconds() - cpu_start
    certified = certify(built.program, costs, attempt.multipliers)
    claimed = finite(attempt.objective)
    loss = None if claimed is None else finite((claimed - certified) / error_scale(claimed))
    known = attempt.status in (rows.OPTIMAL, rows.TIME_LIMIT)
    unit = built.objective.scale * (1 if sense == "min" else -1)
    return {
        "status": attempt.status if known else rows.FAILED,
        "message": "" if known else str(attempt.status),
        "solve_seconds": seconds,
        "cpu_seconds": max(cpu, 0.0),
        "objective": None if claimed is None else finite(claimed * unit),
        "certified": finite(
            user_bound(built.objective, sense, certified, program.network.rounding)
        ),
        "loss": loss if attempt.status == rows.OPTIMAL else None,
    }


def _cpu_seconds() -> float:
    """Count the programs that Pyomo starts, too."""
    times = os.times()
    return time.process_time() + times.children_user + times.children_system


@cache
def _versions(*packages: str) -> dict[str, str]:
    versions = {"qnbounds": __version__, "python": platform.python_version()}
    for package in ("numpy", "scipy", *packages):
        try:
            versions[package] = metadata.version(package)
        except metadata.PackageNotFoundError:
            versions[package] = "unknown"
    return versions


@cache
def _pyomo_version(name: str) -> str:
    """Return the version of a solver, or raise ``ModelError`` if it is missing."""
    version = None
    Pyomo(name).require_available()
    with suppress(Exception):  # not every interface can tell
        version = Pyomo(name)._solver().version()
    return ".".join(map(str, version)) if isinstance(version, tuple) else str(version or "unknown")
