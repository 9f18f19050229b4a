"""Estimates for open networks that take each station alone, and know two moments of each time.

A station has c servers, the arrival rate l, the mean service time t, and the load r = l t / c. The
squared CVs of the times between its arrivals and of its services are a and s. Every formula gives
the mean wait as (a + s) / 2 times a wait for exponential times. The values of a come from the
linear equations of Whitt, "The Queueing Network Analyzer".
"""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.linalg import spsolve

from qnbounds._methods.productform.applicability import ESTIMATED, by_means
from qnbounds._methods.productform.closed import NO_DEADLINE
from qnbounds._model.features import Feature, features, require_covered
from qnbounds._model.network import Network
from qnbounds._model.stability import require_stable
from qnbounds._results.points import Estimate
from qnbounds._service.map import MAP
from qnbounds._support.arrays import Floats
from qnbounds._support.deadline import Deadline
from qnbounds._support.errors import NotApplicable

_COVERED = ESTIMATED & ~(Feature.SPEEDS | Feature.REGION)
_UNSEEN = (
    Feature.CORRELATED_SERVICE
    | Feature.MODULATION
    | Feature.PREEMPTIVE
    | Feature.NONPREEMPTIVE
    | Feature.ANY_POLICY
)
# Whitt's floor on the variability that a service hands on to the departures.
_LEAST_SERVICE_SCV = 0.2


@dataclass(frozen=True)
class Formula:
    """``wait(c, r, a, s)`` is the mean wait in units of t (a + s) / 2."""

    name: str
    wait: Callable[[float, float, float, float], float]

    def __call__(self, network: Network, deadline: Deadline = NO_DEADLINE) -> Estimate:
        started, method = time.monotonic(), f"the {self.name} estimate"
        require_covered(network, _COVERED, method)
        if network.population:
            raise NotApplicable(f"{method} needs every chain open; use linearizer()")
        require_stable(network)
        notes = [
            f"This uses two moments of each time and the order of arrival, but {clause}."
            for feature, clause in features(network).items()
            if feature in _UNSEEN
        ]
        rates = np.array([chain.arrival_rate for chain in network.chains])
        lengths = self._queue_lengths(by_means(network), rates)
        seconds = time.monotonic() - started
        return Estimate(network, self.name, rates, lengths, notes=notes, seconds=seconds)

    def _queue_lengths(self, network: Network, rates: Floats) -> Floats:
        flows = network.visits * rates[[node.chain for node in network.nodes]]
        means = np.array([node.mean for node in network.nodes])
        home = np.array([node.station for node in network.nodes])
        servers = np.array([station.servers for station in network.stations])
        shares = np.array([station.discipline == "ps" for station in network.stations])
        squares = means**2 * [1 + _scv(node.process) for node in network.nodes]
        through, work, second = (np.bincount(home, flows * part) for part in (1, means, squares))
        # Under processor sharing only the mean of a service counts.
        service = np.where(shares | (work == 0), 1, _ratio(second * through, work**2) - 1)
        loads = work / servers
        arrival = _arrival_scvs(network, flows, loads, service)
        waits = (arrival + service) / 2
        for k, load in enumerate(loads.tolist()):
            waits[k] *= load and self.wait(servers[k], load, arrival[k], service[k])
        unit = np.where(shares[home], means, _ratio(work, through)[home])
        return np.asarray(flows * (means + waits[home] * unit))


def _scv(process: MAP | None) -> float:
    return process.cv**2 if process else 1.0


def _ratio(top: ArrayLike, bottom: ArrayLike) -> Floats:
    return np.asarray(np.divide(top, np.where(bottom, bottom, 1)))


def _arrival_scvs(network: Network, flows: Floats, loads: Floats, service: Floats) -> Floats:
    """Solve for a - 1 at every station, which Poisson streams and exponential times keep at 0.

    Departures have the excess (1 - r^2)(a - 1) + r^2 (s - 1) / sqrt(c), and a stream that takes
    the share q of them has q times that. A merge averages its streams by their shares p, and
    damps the result by 1 + 4 (1 - r)^2 (1 / sum p^2 - 1).
    """
    home, count = np.array([node.station for node in network.nodes]), len(network.stations)
    sources, targets = np.nonzero(network.routing)
    moved = flows[sources] * network.routing[sources, targets]
    streams = sparse.csr_array((moved, (home[sources], home[targets])), (count, count)).tocoo()
    through, start, end = np.bincount(home, flows), streams.row, streams.col
    split, merged = _ratio(streams.data, through[start]), _ratio(streams.data, through[end])
    fresh = _ratio(np.array([node.arrival_rate for node in network.nodes]), through[home])
    concentration = np.bincount(home, fresh**2) + np.bincount(end, merged**2, count)
    damping = 1 + 4 * np.square(1 - loads) * _ratio(1 - concentration, concentration)
    passed = sparse.csc_array((split * merged / damping[end], (end, start)), (count, count))
    servers = np.array([station.servers for station in network.stations])
    added = loads**2 * (np.maximum(service, _LEAST_SERVICE_SCV) - 1) / np.sqrt(servers)
    outside = np.bincount(home, fresh * [_scv(node.arrivals) - 1 for node in network.nodes])
    equations = sparse.eye_array(count) - passed @ sparse.diags_array(1 - loads**2)
    return np.asarray(1 + spsolve(equations.tocsc(), outside / damping + passed @ added))


def _kingman(servers: float, load: float, *_: float) -> float:
    """Kingman's r / (1 - r), with Sakasegawa's power of r for several servers."""
    return math.pow(load, math.sqrt(2 * (servers + 1)) - 1) / (servers * (1 - load))


def _allen_cunneen(servers: float, load: float, *_: float) -> float:
    """The wait of the M/M/c queue, from Erlang's loss formula."""
    offered = servers * load
    full = math.exp(servers * math.log(offered) - offered - scipy.special.gammaln(servers + 1))
    lost = full / float(scipy.special.pdtr(servers, offered))
    return lost / (1 - load * (1 - lost)) / (servers * (1 - load))


def _whitt(servers: float, load: float, arrival: float, service: float) -> float:
    """Allen and Cunneen's wait, with Kraemer and Langenbach-Belz's factor for regular arrivals."""
    wait = _allen_cunneen(servers, load)
    if servers > 1 or arrival >= 1:
        return wait
    return wait * math.exp(-2 * (1 - load) * (1 - arrival) ** 2 / (3 * load * (arrival + service)))


FORMULAS = (
    Formula("Kingman", _kingman),
    Formula("Allen-Cunneen", _allen_cunneen),
    Formula("Whitt", _whitt),
)
