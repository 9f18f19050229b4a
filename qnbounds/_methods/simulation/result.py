"""What a simulation gives: estimates with confidence intervals, and percentiles."""

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from qnbounds._methods.simulation.columns import most_counted
from qnbounds._model.measures import Measure, parse_measure
from qnbounds._model.network import Network
from qnbounds._results.points import Estimate
from qnbounds._support.arrays import Floats
from qnbounds._support.errors import ModelError, check_number, shown
from qnbounds._support.tables import Table, json_keys, percent

_KIND_OF_FIELD = {
    "chain_throughput": "throughput",
    "chain_response_time": "response_time",
    "chain_loss": "loss",
    "node_throughput": "flow",
    "utilization": "utilization",
    "queue_length": "queue_length",
    "residence_time": "residence_time",
}


@dataclass(frozen=True)
class Interval:
    """A confidence interval. It proves nothing: a share 1 - ``confidence`` of them miss."""

    lower: float
    upper: float
    confidence: float

    def __contains__(self, value: float) -> bool:
        return self.lower <= value <= self.upper

    def __repr__(self) -> str:
        return f"{self.lower:.6g} to {self.upper:.6g} ({100 * self.confidence:.10g}% confidence)"


def check_percentile(p: object) -> float:
    number = check_number("a percentile", p)
    if not 0 < number < 100:
        raise ModelError(f"a percentile is {shown(p)}; give a number between 0 and 100, such as 95")
    return number


class Simulation(Estimate):
    """An ``Estimate`` from a simulation, with confidence intervals and percentiles.

    ``converged`` says whether the asked precision was reached, and ``precision`` is the one that
    was. ``seed`` repeats the run, and ``events`` is its length.
    """

    def __init__(
        self,
        network: Network,
        means: Mapping[str, Floats],
        tails: Sequence[Floats],
        response_times: Sequence[Floats],
        *,
        confidence: float,
        precision: float,
        converged: bool,
        percentiles: Sequence[float],
        seed: int,
        events: int,
        notes: Sequence[str],
        seconds: float,
    ) -> None:
        """``means`` has by kind the rows value, lower and upper.

        ``tails`` (by station) and ``response_times`` (by chain) have a row of points x, and then
        those three rows for the probability of at least x.
        """
        values = {kind: rows[0] for kind, rows in means.items()}
        throughputs, queue_lengths = values["throughput"], values["queue_length"]
        super().__init__(
            network, "simulation", throughputs, queue_lengths, notes=notes, seconds=seconds
        )
        self._values |= values
        self.confidence, self.precision, self.converged = confidence, precision, converged
        self.seed, self.events = seed, events
        self._means, self._tails, self._response_times = dict(means), tails, response_times
        self._percentiles = tuple(percentiles)

    def interval(self, measure: object) -> Interval:
        """Return the confidence interval of a measure, which is written as for ``bounds``.

        ``("node_throughput", node)``, ``("percentile", p)`` and ``("percentile", p, node)`` serve
        too.
        """
        match measure:
            case ("percentile", p, *node) if len(node) <= 1:
                _, lower, upper = self._percentile(p, self._chain(*node))
            case _:
                _, lower, upper = self._estimate(parse_measure(self._network, measure))
        return Interval(lower, upper, self.confidence)

    def percentile(self, p: float, node: Hashable = None) -> float:
        """Return the time within which ``p`` percent of the responses end.

        With several classes, name a ``node`` of one. Dropped jobs have no response.
        """
        return self._percentile(p, self._chain(node))[0]

    def to_dict(self) -> dict[str, Any]:
        """Return the keys of an estimate, the percentiles, and ``intervals`` with the same keys."""
        chains = self._chain_places()
        estimates: dict[str, dict[Hashable, Any]] = {
            field: {
                name: self._estimate(Measure(kind, place))
                for name, place in getattr(self, field)._places.items()
            }
            for field, kind in _KIND_OF_FIELD.items()
        }
        intervals: dict[str, Any] = {
            field: dict(zip(json_keys(known), map(self._sides, known.values()), strict=True))
            for field, known in estimates.items()
        }
        values: dict[str, Any] = {"chain_percentiles": {}}
        intervals["chain_percentiles"] = {}
        for key, chain in zip(json_keys(chains), chains.values(), strict=True):
            found = {f"{p:.10g}": self._percentile(p, chain) for p in self._percentiles}
            values["chain_percentiles"][key] = {p: self._plain(e[0]) for p, e in found.items()}
            intervals["chain_percentiles"][key] = {p: self._sides(e) for p, e in found.items()}
        if len(chains) == 1:
            (values["percentiles"],) = values["chain_percentiles"].values()
            for field in ("throughput", "response_time", "loss", "percentiles"):
                (intervals[field],) = intervals[f"chain_{field}"].values()
        run = {name: getattr(self, name) for name in ("confidence", "converged", "seed", "events")}
        run["precision"] = self._plain(self.precision)
        return super().to_dict() | values | {"intervals": intervals} | run

    def _sides(self, estimate: Sequence[float]) -> dict[str, object]:
        return {"lower": self._plain(estimate[1]), "upper": self._plain(estimate[2])}

    def _chain(self, node: Hashable = None) -> int:
        if node is None and len(self._network.chains) > 1:
            names = shown(list(self._chain_places()))
            raise ModelError(f"each class has its own percentiles; name a node from {names}")
        return 0 if node is None else parse_measure(self._network, ("throughput", node)).place

    def _tail(self, station: int, threshold: int) -> float:
        return self._estimate(Measure("tail", station, threshold))[0]

    def _estimate(self, measure: Measure) -> list[float]:
        """Return the value, and the lower and upper side of its interval."""
        kind, place, jobs = measure
        if kind != "tail":
            return list(map(float, self._means[kind][:, place]))
        if not 0 < jobs <= most_counted(self._network, place):
            return [float(jobs <= 0)] * 3
        # Inside a wide bin, the sides come from its two ends.
        points, value, lower, upper = self._tails[place]
        after = min(int(np.searchsorted(points, jobs)), len(points) - 1)
        before = np.searchsorted(points, jobs, side="right") - 1
        return [float(np.interp(jobs, points, value)), float(lower[after]), float(upper[before])]

    def _percentile(self, p: object, chain: int) -> list[float]:
        """Find where the estimated law, and each side of its band, passes p (Woodruff)."""
        beyond = 1 - check_percentile(p) / 100
        times, value, lower, upper = self._response_times[chain]
        if len(times) == 1:  # no response has ended
            return self._estimate(Measure("response_time", chain))
        end = max(int(np.argmax(value <= beyond)), 1)
        share = (value[end - 1] - beyond) / (value[end - 1] - value[end])
        # The first bin holds the responses that take no time.
        time = times[end - 1] and times[end - 1] + share * (times[end] - times[end - 1])
        shortest = times[max(int(np.argmax(lower <= beyond)) - 1, 0)]
        longest = np.append(times, math.inf)[np.flatnonzero(upper > beyond).max(initial=0) + 1]
        return [float(time), float(shortest), float(longest)]

    def _table(self) -> Table:
        rows = []
        for label, _, measure in self._rows():
            rows.append((label, self._estimate(measure)))
            if measure.kind == "response_time":
                for p in self._percentiles:
                    rows.append((f"  percentile {p:.10g}", self._percentile(p, measure.place)))
        cells = [
            (label, f"{value:.5g}", f"{lower:.5g} to {upper:.5g}")
            for label, (value, lower, upper) in rows
        ]
        header = "measure", "estimate", f"{100 * self.confidence:.10g}% confidence interval"
        reached = (
            f"Precision {percent(self.precision)} after" if self.converged else "Stopped after"
        )
        run = f"{reached} {self.events:,} events, with seed {self.seed}. Took {self.seconds:.2f} s."
        title = f"Simulation (no guarantee): {self._setting()}"
        return Table(title, header, cells, (*self.notes, run), numeric=(1,))
