"""Which stations saturate as the population grows with a fixed mix."""

import math
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np

from qnbounds._methods.productform.applicability import by_means, estimate_notes
from qnbounds._methods.productform.newton import balance_point
from qnbounds._methods.productform.open_traffic import effective_speeds
from qnbounds._methods.productform.reduction import own_speeds
from qnbounds._model.network import Network
from qnbounds._model.validate import Graph, Population, validate
from qnbounds._support.arrays import Floats
from qnbounds._support.errors import ConvergenceError, ModelError, NotApplicable, shown
from qnbounds._support.tables import Table, Tabular, json_keys

# Tied queues leave the equations nearly singular, and a smaller population less so.
_HUGE_POPULATIONS = (1e14, 1e12, 1e10)
_SATURATED = 1 - 1e-6


@dataclass(frozen=True, repr=False)
class Bottlenecks(Tabular):
    """Limits, not bounds. ``queue_length`` is by node, and is infinite at the bottlenecks."""

    stations: tuple[Hashable, ...]
    chain_throughput: dict[Hashable, float]
    utilization: dict[Hashable, float]
    queue_length: dict[Hashable, float]
    notes: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        """Return plain values for JSON, where None stands for infinity."""
        plain: dict[str, Any] = {"kind": "limit", "stations": json_keys(self.stations)}
        for field in ("chain_throughput", "utilization", "queue_length"):
            limits = getattr(self, field)
            values = [value if math.isfinite(value) else None for value in limits.values()]
            plain[field] = dict(zip(json_keys(limits), values, strict=True))
        return plain | {"notes": list(self.notes)}

    def _table(self) -> Table:
        fields = {
            "throughput": self.chain_throughput,
            "utilization": self.utilization,
            "queue length": self.queue_length,
        }
        rows = [
            (f"{label} {name}", f"{value:.6g}")
            for label, limits in fields.items()
            for name, value in limits.items()
        ]
        title = f"Bottlenecks as the population grows: {', '.join(map(str, self.stations))}"
        return Table(title, ("measure", "limit"), rows, self.notes, numeric=(1,))


def bottlenecks(
    G: Graph, population: Population = None, *, reference: Hashable = None
) -> Bottlenecks:
    """Return the stations that saturate as a closed population grows, and the limiting measures.

    Only the mix of the population matters. Under product form the limiting throughputs maximize
    sum_r N_r log X_r within the capacity of every queue. ``utilization`` is the share of the
    capacity at the last speed. A model without product form gets a note that says so.

    >>> import qnbounds as qb
    >>> limits = qb.bottlenecks(qb.cycle([1, 2]), 1)
    >>> limits.stations, round(limits.queue_length[0], 6)
    ((1,), 1.0)
    """
    network = validate(G, population, reference)
    if not network.is_closed or network.regions:
        raise NotApplicable("bottlenecks needs closed chains and no regions; use bounds()")
    notes, network = tuple(estimate_notes(network)), by_means(network, "bottlenecks")
    queues = [k for k, station in enumerate(network.stations) if not station.is_delay]
    speeds = {k: own_speeds(network.stations[k]) for k in queues}
    demands = network.demands[queues] / np.array([speeds[k].last for k in queues])[:, None]
    rates = _limiting_rates(network, demands)
    utilization = dict(zip(queues, (demands @ rates).tolist(), strict=True))
    stretches = np.ones(len(network.stations))
    for k, busy in utilization.items():
        if busy > _SATURATED:
            stretches[k] = math.inf
        elif busy:
            stretches[k] = 1 / effective_speeds(speeds[k], busy * speeds[k].last, 0).last
    loads = network.node_demands * rates[[node.chain for node in network.nodes]]
    return Bottlenecks(
        tuple(network.stations[k].name for k in queues if utilization[k] > _SATURATED),
        {network.nodes[c.reference].name: float(rates[r]) for r, c in enumerate(network.chains)},
        {network.stations[k].name: min(busy, 1.0) for k, busy in utilization.items()},
        {
            node.name: float(load and load * stretches[node.station])
            for node, load in zip(network.nodes, loads, strict=True)
        },
        notes,
    )


def _limiting_rates(network: Network, demands: Floats) -> Floats:
    """Return Chow's estimate at a huge population, where think times no longer count."""
    jobs = np.array([chain.population for chain in network.chains], dtype=float)
    if not jobs.any():
        raise ModelError("the population is 0, so it has no mix; give at least one job")
    for chain in np.flatnonzero((jobs > 0) & ~demands.any(axis=0)).tolist():
        name = shown(network.nodes[network.chains[chain].reference].name)
        raise NotApplicable(
            f"the chain of node {name} never queues, so it has no limit; use exact()"
        )
    used, rates = jobs > 0, np.zeros(len(jobs))
    for total in _HUGE_POPULATIONS:
        huge = jobs[used] / jobs.sum() * total
        rates[used], _, queues = balance_point(demands[:, used], np.zeros(len(huge)), huge)
        busiest = float((demands @ rates).max())
        if abs(busiest - 1) < 1e-7 and np.allclose(queues.sum(axis=0), huge, 1e-9):
            return rates / busiest
    raise ConvergenceError("the limiting throughputs did not settle; use linearizer()")
