"""One solve of one program, and its stored form."""

import dataclasses
import math
import typing
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from qnbounds._support.errors import ModelError, shown

OPTIMAL = "optimal"
TIME_LIMIT = "time limit"
FAILED = "failed"
CRASHED = "crashed"
HUNG = "hung"
MISSING = "missing"
NOT_BUILT = "not built"
STATUSES = (OPTIMAL, TIME_LIMIT, FAILED, CRASHED, HUNG, MISSING, NOT_BUILT)

_LARGEST = 1e300


@dataclass(frozen=True)
class Row:
    """``objective`` and ``certified`` are values of ``measure``; ``scale`` is the solver's unit."""

    model: str
    population: int
    formulation: str | None
    level: str | None
    grid: str | None
    sense: str
    solver: str
    status: str
    message: str = ""
    rows: int | None = None
    columns: int | None = None
    nonzeros: int | None = None
    build_seconds: float | None = None
    solve_seconds: float | None = None
    cpu_seconds: float | None = None
    objective: float | None = None
    certified: float | None = None
    loss: float | None = None
    scale: float | None = None
    measure: str = "throughput"
    versions: dict[str, str] = field(default_factory=dict)

    @property
    def problem(self) -> tuple[object, ...]:
        """What the rows of different solvers have in common."""
        return self.model, self.population, self.formulation, self.level, self.grid, self.sense


_TYPES = typing.get_type_hints(Row)
_REQUIRED = ("model", "population", "sense", "solver", "status")


def finite(value: float | None) -> float | None:
    """Return a number that can be stored, or None."""
    return float(value) if value is not None and abs(value) < _LARGEST else None


def stored_row(record: Mapping[str, Any]) -> Row:
    """Return the row of a stored record. Fields that a later release adds are ignored."""
    values: dict[str, Any] = dict.fromkeys((*_REQUIRED, "formulation", "level", "grid"))
    values |= {name: record[name] for name in _TYPES if name in record}
    for name, value in values.items():
        if not _fits(name, value):
            raise ModelError(f"its {name} is {shown(value)}")
    values["versions"] = dict(sorted(values.get("versions", {}).items()))
    return Row(**values)


def _fits(name: str, value: object) -> bool:
    if name == "versions":
        return isinstance(value, dict) and all(isinstance(text, str) for text in value.values())
    if name in ("status", "sense"):
        return value in (STATUSES if name == "status" else ("min", "max"))
    kinds = typing.get_args(_TYPES[name]) or (_TYPES[name],)
    if type(value) is int or type(value) is float:
        least = -math.inf if name in ("objective", "loss") else 0
        return (type(value) in kinds or float in kinds) and value >= least and abs(value) < _LARGEST
    return type(value) in kinds


def flat(row: Row) -> dict[str, Any]:
    """Return the row with a column for each version."""
    record = dataclasses.asdict(row)
    versions = record.pop("versions")
    return record | {f"version_{name}": version for name, version in versions.items()}
