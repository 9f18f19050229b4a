"""The exact distribution of the number of jobs at a station, computed when first asked for."""

import math

import numpy as np
import scipy

from qnbounds._methods.productform.closed import NO_DEADLINE, OutOfTime
from qnbounds._methods.productform.exact import log_convolution, station_expansion
from qnbounds._methods.productform.open_traffic import log_weights, weight_rounding
from qnbounds._methods.productform.reduction import own_speeds, reduce_network
from qnbounds._model.network import Network
from qnbounds._support.arrays import Floats
from qnbounds._support.deadline import Deadline
from qnbounds._support.errors import TooLarge, shown

_MOST_SECONDS = 60.0


class Tails:
    """Gives Pr(a station holds at least x jobs).

    ``laws`` holds, by station, the law of the number of closed jobs and its relative error.
    """

    def __init__(self, network: Network, laws: dict[int, tuple[Floats, float]]) -> None:
        self.network = network
        self._laws = laws

    def __call__(self, station: int, threshold: int) -> float:
        return self.with_rounding(station, threshold, NO_DEADLINE)[0]

    def known_stations(self) -> list[int]:
        return list(self._laws)

    def with_rounding(self, index: int, threshold: int, deadline: Deadline) -> tuple[float, float]:
        """Return the probability and a bound on its relative error."""
        if index not in self._laws:
            self._laws[index] = self._closed_law(index, deadline)
        law, rounding = self._laws[index]
        network, station, jobs = self.network, self.network.stations[index], len(law) - 1
        load = float(network.demands[index] @ [chain.arrival_rate for chain in network.chains])
        if not load:
            return min(float(law[threshold:].sum()), 1.0), rounding
        if station.is_delay:
            missing = threshold - np.arange(jobs + 1)
            given_closed = np.where(
                missing > 0, scipy.special.gammainc(np.maximum(missing, 1), load), 1
            )
            rounding += (threshold + load + 1) * (1 + math.log(threshold)) * network.rounding
        else:
            speeds = own_speeds(station)
            kept = log_weights(speeds, load, jobs, threshold) - log_weights(speeds, load, jobs)
            given_closed = np.exp(kept)
            rounding += 2 * weight_rounding(speeds, load, jobs, threshold)
            open_jobs = threshold + (speeds.levels + jobs) / (1 - load / speeds.last)
            rounding += 2 * open_jobs * network.rounding
        return min(float(law @ given_closed), 1.0), math.expm1(min(rounding, 700))

    def _closed_law(self, station: int, deadline: Deadline) -> tuple[Floats, float]:
        reduction = reduce_network(self.network, keep=station)
        if station not in reduction.stations:
            return np.ones(1), reduction.model.rounding
        row = reduction.stations.index(station)
        queues, classes = next(part for part in reduction.model.parts() if row in part[0])
        model, k = reduction.model.restricted(queues, classes), queues.index(row)
        others = reduction.model.restricted([other for other in queues if other != row], classes)
        by_convolution = log_convolution.predicted_seconds(others) / 2
        by_expansion = station_expansion.predicted_seconds(model)
        if min(by_convolution, by_expansion) > _MOST_SECONDS:
            raise TooLarge(
                "the model is too large for the exact distribution at station "
                f"{shown(self.network.stations[station].name)}; use bounds()"
            )
        if min(by_convolution, by_expansion) > 2 * deadline.remaining + 0.01:
            raise OutOfTime
        if by_convolution <= by_expansion:
            law, rounding = log_convolution.law_at(model, k, deadline)
        else:
            means = station_expansion.solve(model, deadline)
            law, rounding = means.laws[k], means.rounding
        return law, math.expm1(min(rounding + reduction.sensitivity, 700))
