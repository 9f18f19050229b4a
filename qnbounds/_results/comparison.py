"""The result of running several methods on one model."""

import math
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from qnbounds._results.base import UnknownName
from qnbounds._results.bounds import Bounds
from qnbounds._results.bracket import Bracket
from qnbounds._results.points import PointResult
from qnbounds._support.errors import shown, suggestion
from qnbounds._support.tables import Table, Tabular, json_keys, percent

# An iteration is stopped at about this relative error, so a smaller miss says nothing.
_NOISE = 1e-8


@dataclass(frozen=True)
class Row:
    """What one method gave. ``kind`` is "exact", "bound" or "estimate".

    ``outside`` holds, for each chain whose estimated throughput misses the proven bracket, the
    miss as a fraction of the nearer side: positive if too high, negative if too low.
    """

    method: str
    kind: str
    seconds: float
    result: Bounds | PointResult = field(repr=False)
    outside: Mapping[Hashable, float]

    @property
    def chain_throughput(self) -> dict[Hashable, Bracket | float]:
        return dict(self.result.chain_throughput.known())

    def to_dict(self) -> dict[str, Any]:
        plain = self.result.to_dict()
        names = dict(zip(self.chain_throughput, plain["chain_throughput"], strict=True))
        misses = {names[n]: m if math.isfinite(m) else None for n, m in self.outside.items()}
        own = {"method": self.method, "kind": self.kind, "seconds": self.seconds}
        return plain | own | {"outside": misses}


def misses(estimate: PointResult, proven: Bounds) -> dict[Hashable, float]:
    """Return ``Row.outside`` for an estimate."""
    found = {}
    for name, bracket in proven.chain_throughput.known().items():
        value = estimate.chain_throughput[name]
        nearest = min(max(value, bracket.lower), bracket.upper)
        if abs(value - nearest) > _NOISE * nearest:
            found[name] = value / nearest - 1 if nearest else math.inf
    return found


class Comparison(Tabular):
    """The ``rows`` of the methods that ran, and why the others were ``skipped``.

    ``bounds`` is the intersection of all that was proven. ``comparison["MVA"]`` is a row.
    """

    def __init__(
        self,
        rows: Sequence[Row],
        bounds: Bounds,
        skipped: Mapping[str, str],
        notes: Sequence[str],
        seconds: float,
    ) -> None:
        self.rows = tuple(rows)
        self.bounds = bounds
        self.skipped = dict(skipped)
        self.notes = tuple(notes)
        self.seconds = seconds

    @property
    def flagged(self) -> tuple[Row, ...]:
        """The estimates that are proven wrong."""
        return tuple(row for row in self.rows if row.outside)

    def __iter__(self) -> Iterator[Row]:
        return iter(self.rows)

    def __len__(self) -> int:
        return len(self.rows)

    def __contains__(self, method: object) -> bool:
        return any(row.method == method for row in self.rows)

    def __getitem__(self, method: str) -> Row:
        rows = {row.method: row for row in self.rows}
        if method not in rows:
            why = self.skipped.get(method) or suggestion(method, rows)
            raise UnknownName(f"there is no row {shown(method)}; {why}")
        return rows[method]

    def to_dict(self) -> dict[str, Any]:
        """Return plain values for JSON: the proven bounds, and each method's whole result."""
        proven = self.bounds.to_dict()
        shared = ("population", "reference", "throughput", "chain_throughput")
        return {
            "kind": "comparison",
            **{key: proven[key] for key in shared if key in proven},
            "methods": [row.to_dict() for row in self.rows],
            "skipped": self.skipped,
            "notes": list(self.notes),
            "seconds": self.seconds,
        }

    def _table(self) -> Table:
        proven = self.bounds.chain_throughput.known()
        lines = []
        for chain, label in zip(proven, json_keys(proven), strict=True):
            lines += [(label, *_cells(row, chain)) for row in self.rows]
            response = self.bounds.chain_response_time.known()[chain]
            lines.append(
                (label, "all together", "bound", str(proven[chain]), str(response), "", "")
            )
        header = ("chain", "method", "kind", "throughput", "response time", "seconds", "check")
        first = 0 if len(proven) > 1 else 1
        return Table(
            f"Methods compared: {self.bounds._setting()}",
            header[first:],
            [line[first:] for line in lines],
            self.notes,
            numeric=[column - first for column in (3, 4, 5)],
        )


def _cells(row: Row, chain: Hashable) -> tuple[str, ...]:
    values = row.chain_throughput[chain], row.result.chain_response_time.known()[chain]
    check = ""
    if miss := row.outside.get(chain):
        check = f"OUTSIDE: {percent(abs(miss))} {'above' if miss > 0 else 'below'} the bracket"
    texts = [_text(value, row.kind) for value in values]
    return row.method, row.kind, *texts, f"{row.seconds:.3f}", check


def _text(value: Bracket | float, kind: str) -> str:
    if not isinstance(value, Bracket):
        return f"{value:.6g}"
    return f"{(value.lower + value.upper) / 2:.6g}" if kind == "exact" else str(value)
