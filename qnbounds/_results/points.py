"""Results that are single numbers: exact solutions and estimates."""

import math
from collections.abc import Callable, Sequence
from typing import Any

from qnbounds._model.measures import Measure
from qnbounds._model.network import Network
from qnbounds._results.base import Result
from qnbounds._support.arrays import Floats
from qnbounds._support.errors import NotApplicable
from qnbounds._support.tables import Table


class PointResult(Result[float]):
    """Holds throughputs by chain and queue lengths by node.

    ``tail_of(station, x)`` gives Pr(at least x jobs) for x >= 1, and must survive pickling. It is
    also the source of the utilization of a station with a speed table.
    """

    _title: str

    def __init__(
        self,
        network: Network,
        method: str,
        throughputs: Floats,
        queue_lengths: Floats,
        *,
        tail_of: Callable[[int, int], float] | None = None,
        notes: Sequence[str] = (),
        seconds: float = 0.0,
    ) -> None:
        self.method = method
        self.notes = tuple(notes)
        self.seconds = seconds
        self._network = network
        self._throughputs = throughputs
        self._queue_lengths = queue_lengths
        self._tail_of = tail_of

    def _peek(self, measure: Measure) -> float:
        kind, place, threshold = measure
        if kind == "throughput":
            return float(self._throughputs[place])
        if kind == "queue_length":
            return float(self._queue_lengths[place])
        if kind == "tail":
            return self._tail(place, threshold)
        station = self._network.stations[place]
        load = float(self._network.demands[place] @ self._throughputs)
        if station.speeds is not None and len(station.speeds) > 1:
            return self._tail(place, 1) if self._tail_of else math.nan
        busy = load / (station.speeds[0] if station.speeds else station.servers)
        return min(busy, 1.0) if self.kind == "exact" else busy

    def _tail(self, station: int, threshold: int) -> float:
        if threshold <= 0:
            return 1.0
        if self._tail_of is None:
            raise NotApplicable(f"{self.method} gives no distribution; use exact() or bounds()")
        return float(self._tail_of(station, threshold))

    def _peek_response_time(self, chain: int) -> float:
        waiting = self._queue_lengths[self._network.queueing_nodes(chain)].sum()
        if self._throughputs[chain] == 0:
            return math.inf if waiting else 0.0
        return float(waiting / self._throughputs[chain])

    def _peek_node_throughput(self, node: int) -> float:
        chain = self._network.nodes[node].chain
        return float(self._throughputs[chain] * self._network.visits[node])

    def _plain(self, value: float) -> object:
        return value if math.isfinite(value) else None

    def to_dict(self) -> dict[str, Any]:
        """Return the values as plain data for JSON. Names become strings."""
        return super().to_dict() | {"method": self.method, "notes": list(self.notes)}

    def _table(self) -> Table:
        rows = [(label, f"{value:.6g}") for label, value, _ in self._rows()]
        title = f"{self._title} by {self.method}: {self._setting()}"
        return Table(title, ("measure", "value"), rows, self.notes, numeric=(1,))


class Solution(PointResult):
    """Exact values, up to rounding."""

    kind = "exact"
    _title = "Exact solution"


class Estimate(PointResult):
    """Approximate values, with no guarantee."""

    kind = "estimate"
    _title = "Estimate (no guarantee)"
