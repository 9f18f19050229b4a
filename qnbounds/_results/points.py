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
    also the source of the utilization of a station with a speed table. ``flows`` (by node),
    ``utilizations`` (by station), ``losses`` and ``jobs`` (by chain) are needed only where they do
    not follow from the rest: with drops, modulation or blocking.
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
        flows: Floats | None = None,
        utilizations: Floats | None = None,
        losses: Floats | None = None,
        jobs: Floats | None = None,
    ) -> None:
        self.method = method
        self.notes = tuple(dict.fromkeys((*network.notes, *notes)))
        self.seconds = seconds
        self._network = network
        self._tail_of = tail_of
        given = {
            "throughput": throughputs,
            "queue_length": queue_lengths,
            "flow": flows,
            "utilization": utilizations,
            "loss": losses,
            "jobs": jobs,
        }
        self._values = {kind: values for kind, values in given.items() if values is not None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_values" not in state:  # version 0.1.0
            state["_values"] = {k: state.pop(f"_{k}s") for k in ("throughput", "queue_length")}
        vars(self).update(state)

    @property
    def _throughputs(self) -> Floats:
        return self._values["throughput"]

    @property
    def _queue_lengths(self) -> Floats:
        return self._values["queue_length"]

    def _peek(self, measure: Measure) -> float:
        (kind, place, threshold), network = measure, self._network
        if kind in self._values:
            return float(self._values[kind][place])
        match kind:
            case "tail":
                return self._tail(place, threshold)
            case "utilization":
                return self._utilization(place)
            case "flow":
                return float(self._throughputs[network.nodes[place].chain] * network.visits[place])
            case "loss" if network.can_lose(place):
                return float(1 - self._throughputs[place] / network.chains[place].arrival_rate)
            case "loss":
                return 0.0
            case "jobs":
                return float(self._queue_lengths[network.queueing_nodes(place)].sum())
            case "response_time":
                return self._time(self._peek(Measure("jobs", place)), place)
        return self._time(self._queue_lengths[place], network.nodes[place].chain)

    def _time(self, jobs: float, chain: int) -> float:
        if self._throughputs[chain] == 0:
            return math.inf if jobs else 0.0
        return float(jobs / self._throughputs[chain])

    def _utilization(self, index: int) -> float:
        network, station = self._network, self._network.stations[index]
        if station.speeds is not None and len(station.speeds) > 1:
            return self._tail(index, 1) if self._tail_of else math.nan
        load = sum(self._peek(Measure("flow", n)) * network.nodes[n].mean for n in station.nodes)
        busy = load / (station.speeds[0] if station.speeds else station.servers)
        busy /= station.modulation.mean_factor if station.modulation else 1
        return min(busy, 1.0) if self.kind == "exact" else busy

    def _bottlenecks(self) -> list[int]:
        busy = {k: self._peek(Measure("utilization", k)) for k in self.utilization._places.values()}
        highest = max(busy.values(), default=0)
        return [station for station, value in busy.items() if not value < highest * (1 - 1e-9)]

    def _tail(self, station: int, threshold: int) -> float:
        if threshold <= 0:
            return 1.0
        if self._tail_of is None:
            raise NotApplicable(f"{self.method} gives no distribution; use exact() or bounds()")
        return float(self._tail_of(station, threshold))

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
