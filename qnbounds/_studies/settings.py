"""The solvers of a study: from the caller's names to back ends."""

import dataclasses
import hashlib
import inspect
import pickle
from collections.abc import Iterable, Mapping
from typing import Any

from qnbounds._studies.instances import listed
from qnbounds._support.errors import ModelError, check_choice, shown
from qnbounds._support.tables import json_keys
from qnbounds.solvers.clarabel_backend import Clarabel
from qnbounds.solvers.highs import Highs
from qnbounds.solvers.interface import Backend
from qnbounds.solvers.pyomo_backend import Pyomo
from qnbounds.solvers.settings import SETTINGS

Solver = str | Backend
Solvers = Solver | Iterable[Solver] | Mapping[Any, Solver]


def choose_solvers(solvers: Solvers | None) -> dict[str, Backend]:
    """Return the back ends by label; by default all the built-in settings."""
    if solvers is None:
        return dict(SETTINGS)
    given = listed("solvers", solvers)
    if isinstance(solvers, Mapping):
        return dict(zip(json_keys(given), map(_backend, solvers.values()), strict=True))
    chosen: dict[str, Backend] = {}
    for solver in given:
        backend = _backend(solver)
        label = " ".join(solver.split()) if isinstance(solver, str) else describe(backend)
        chosen[label] = backend
    return chosen


def describe(backend: Backend) -> str:
    """Return text that tells one configuration from another, and is the same in every run."""
    if inspect.isfunction(backend):
        return f"{backend.__module__}.{backend.__qualname__}"
    if " at 0x" not in (text := repr(backend)):
        return text
    return f"{type(backend).__name__} {hashlib.sha256(pickle.dumps(backend, 4)).hexdigest()[:8]}"


def _backend(solver: object) -> Backend:
    if isinstance(solver, str):
        return _parse(solver)
    if not callable(solver) or isinstance(solver, type):
        raise ModelError(f"a solver is {shown(solver)}; give a name, or an object such as Highs()")
    try:
        importable = b"__main__" not in pickle.dumps(solver)
    except (pickle.PicklingError, AttributeError, TypeError):
        importable = False
    if not importable:
        raise ModelError(
            f"the solver {shown(solver)} cannot be sent to another process; define it at the top "
            "level of a module that can be imported"
        )
    backend: Backend = solver
    return backend


def _parse(text: str) -> Backend:
    """Read ``NAME [OPTION=VALUE ...]``."""
    name, *words = text.split() or [""]
    backend: Backend
    if name.startswith("pyomo:") and name != "pyomo:":
        backend = Pyomo(name.removeprefix("pyomo:"))
    else:
        backend = SETTINGS[check_choice("solver", name, [*SETTINGS, "pyomo:glpk", "pyomo:cbc"])]
    if not words:
        return backend
    if not isinstance(backend, Highs | Clarabel | Pyomo):
        raise ModelError(f"the solver {shown(name)} has no options; leave out {shown(words[0])}")
    options = dict(map(_option, words))
    return dataclasses.replace(backend, options={**backend.options, **options})


def _option(word: str) -> tuple[str, object]:
    name, equals, text = word.partition("=")
    if not (name and equals):
        raise ModelError(f"cannot read the solver option {shown(word)}; write option=value")
    if text.lower() in ("true", "false"):
        return name, text.lower() == "true"
    for number in (int, float):
        try:
            return name, number(text)
        except ValueError:
            continue
    return name, text
