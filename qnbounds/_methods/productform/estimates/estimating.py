"""Approximate MVA as named methods, each of which turns a network into an ``Estimate``."""

import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from qnbounds._methods.productform.applicability import estimate_notes, speed_notes
from qnbounds._methods.productform.closed import NO_DEADLINE, ClosedModel, Means, from_residences
from qnbounds._methods.productform.estimates import approximate
from qnbounds._methods.productform.estimates.idling import idle_terms
from qnbounds._methods.productform.reduction import own_speeds, reduce_network
from qnbounds._model.network import Network
from qnbounds._results.points import Estimate
from qnbounds._support.arrays import Floats
from qnbounds._support.deadline import Deadline
from qnbounds._support.errors import NotApplicable

_UNLIMITED = 10**15


@dataclass(frozen=True)
class Approximation:
    name: str
    solve: Callable[[ClosedModel, Deadline], Means]

    def __call__(self, network: Network, deadline: Deadline = NO_DEADLINE) -> Estimate:
        started, reduction = time.monotonic(), reduce_network(network)
        model = reduction.model
        means = (
            self.solve(model, deadline) if model.speeds else from_residences(model, model.demands)
        )
        throughputs = reduction.throughputs(means.throughputs)
        return Estimate(
            reduction.network,
            self.name,
            throughputs,
            reduction.queue_lengths(means, _stretches(model, means)),
            tail_of=BusyChance(reduction.network, throughputs),
            notes=estimate_notes(network) + speed_notes(network),
            seconds=time.monotonic() - started,
        )


SCHWEITZER = Approximation("Schweitzer-Bard", approximate.schweitzer)
LINEARIZER = Approximation("Linearizer", approximate.linearizer)
CHOW = Approximation("Chow", approximate.chow)
BAHADORI = {
    1: Approximation("Bahadori I", approximate.algorithm_1),
    2: Approximation("Bahadori II", approximate.algorithm_2),
}


def _stretches(model: ClosedModel, means: Means) -> Floats:
    stretches: Floats = 1 + means.queues.sum(axis=1)
    loads = (model.demands @ means.throughputs).tolist()
    for k in model.varying:
        speeds = model.speeds[k]
        stretch = stretches[k] + idle_terms(speeds, loads[k], model.population)[0]
        stretches[k] = max(stretch, speeds.last / speeds.greatest_per_job)
    return stretches


@dataclass(frozen=True, eq=False)
class BusyChance:
    """Estimates Pr(busy) of a queue from its load, which a speed table needs as its utilization."""

    network: Network
    throughputs: Floats

    def __call__(self, index: int, threshold: int) -> float:
        station = self.network.stations[index]
        if threshold > 1 or station.is_delay:
            raise NotApplicable("this estimate gives no distribution; use exact() or bounds()")
        load, speeds = (
            float(np.dot(self.network.demands[index], self.throughputs)),
            own_speeds(station),
        )
        if speeds.levels == 1:
            return load / speeds.last
        most = int(min(self.network.most_jobs(index), _UNLIMITED))
        return 1 - float(idle_terms(speeds, load, most)[1])
