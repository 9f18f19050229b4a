"""The result of running several methods on one model."""

import math
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from qnbounds._model.measures import Measure
from qnbounds._results.base import UnknownName
from qnbounds._results.bounds import Bounds
from qnbounds._results.bracket import Bracket
from qnbounds._results.points import PointResult
from qnbounds._results.saving import Records
from qnbounds._support.errors import shown, suggestion
from qnbounds._support.tables import Table, json_keys, percent

# An iteration is stopped at about this relative error, so a smaller miss says nothing.
_NOISE = 1e-8
_SIDES = ("lower", "upper")


@dataclass(frozen=True)
class Row:
    """What one method gave. ``kind`` is "exact", "bound" or "estimate".

    ``outside`` holds, for each chain whose estimate misses the proven bracket, the miss as a
    fraction of the nearer side: positive if too high, negative if too low. It is that of the
    throughput of a closed chain, and of the response time of an open one.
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
    found, network = {}, proven._network
    for index, chain in enumerate(network.chains):
        measure = Measure("response_time" if chain.is_open else "throughput", index)
        bracket, (least, most) = proven._peek(measure), _range(estimate, measure)
        value, nearest = (least, bracket.upper) if least > bracket.upper else (most, bracket.lower)
        is_outside = least > bracket.upper or most < bracket.lower
        if is_outside and abs(value - nearest) > _NOISE * nearest:
            name = network.nodes[chain.reference].name
            found[name] = value / nearest - 1 if nearest else math.inf
    return found


def _range(estimate: PointResult, measure: Measure) -> tuple[float, float]:
    """A simulation misses only if its whole confidence interval does."""
    if interval_of := getattr(estimate, "interval", None):
        interval = interval_of(measure)
        return interval.lower, interval.upper
    return (estimate._peek(measure),) * 2


class Comparison(Records):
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
        shared = ["population", "reference", *self._kinds(), *(f"chain_{k}" for k in self._kinds())]
        return {
            "kind": "comparison",
            **{key: proven[key] for key in shared if key in proven},
            "methods": [row.to_dict() for row in self.rows],
            "skipped": self.skipped,
            "notes": list(self.notes),
            "seconds": self.seconds,
        }

    def to_records(self) -> list[dict[str, Any]]:
        """Return a flat row for each method and chain, as ``pandas.DataFrame`` takes them.

        An estimate has a column of its own, so that it cannot pass for a side of a bracket.
        """
        records = []
        for row in self.rows:
            for index, chain in enumerate(row.chain_throughput):
                record: dict[str, Any] = {
                    "chain": str(chain),
                    "method": row.method,
                    "kind": row.kind,
                }
                for kind in self._kinds():
                    value = row.result._peek(Measure(kind, index))
                    record[kind] = None if isinstance(value, Bracket) else value
                    record |= {f"{kind}_{side}": getattr(value, side, None) for side in _SIDES}
                records.append(record | {"outside": row.outside.get(chain), "seconds": row.seconds})
        return records

    def _kinds(self) -> list[str]:
        network = self.bounds._network
        can_lose = any(map(network.can_lose, range(len(network.chains))))
        return ["throughput", "response_time"] + ["loss"] * can_lose

    def _table(self) -> Table:
        chains, kinds = list(self.bounds.chain_throughput.known()), self._kinds()
        together = Row("all together", "bound", math.nan, self.bounds, {})
        lines = [
            (label, *_cells(row, chain, [Measure(kind, index) for kind in kinds]))
            for index, (chain, label) in enumerate(zip(chains, json_keys(chains), strict=True))
            for row in (*self.rows, together)
        ]
        header = (
            "chain",
            "method",
            "kind",
            *(k.replace("_", " ") for k in kinds),
            "seconds",
            "check",
        )
        first = 0 if len(chains) > 1 else 1
        return Table(
            f"Methods compared: {self.bounds._setting()}",
            header[first:],
            [line[first:] for line in lines],
            self.notes,
            numeric=range(3 - first, len(header) - 1 - first),
        )


def _cells(row: Row, chain: Hashable, measures: Sequence[Measure]) -> tuple[str, ...]:
    check = ""
    if miss := row.outside.get(chain):
        check = f"OUTSIDE: {percent(abs(miss))} {'above' if miss > 0 else 'below'} the bracket"
    texts = [_text(row.result._peek(measure), row.kind) for measure in measures]
    return row.method, row.kind, *texts, f"{row.seconds:.3f}" * (row.seconds >= 0), check


def _text(value: Bracket | float, kind: str) -> str:
    if not isinstance(value, Bracket):
        return f"{value:.6g}"
    return f"{(value.lower + value.upper) / 2:.6g}" if kind == "exact" else str(value)
