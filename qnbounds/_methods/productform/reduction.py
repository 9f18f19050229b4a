"""From a network to its closed model, and from that model's means back to the network."""

import math
from dataclasses import dataclass, replace

import numpy as np

from qnbounds._methods.productform.applicability import by_means
from qnbounds._methods.productform.closed import ClosedModel, Means, Speeds
from qnbounds._methods.productform.open_traffic import effective_speeds, weight_rounding
from qnbounds._model.network import Network, Station
from qnbounds._model.stability import require_stable
from qnbounds._support.arrays import EPSILON, Floats, Ints
from qnbounds._support.errors import NotApplicable, shown


@dataclass(frozen=True, eq=False)
class Reduction:
    """Class r of ``model`` is chain ``chains[r]``, and its queue k is station ``stations[k]``.

    ``loads`` is the work that open chains bring to each station. ``speeds`` holds what they leave
    of each station at which a job can wait; the other stations act as delays.
    """

    network: Network
    model: ClosedModel
    stations: list[int]
    chains: Ints
    loads: Floats
    speeds: dict[int, Speeds]

    @property
    def sensitivity(self) -> float:
        """Bound the relative change of any mean that the model's rounding can cause.

        The weight of a state has one rounded factor for each job, and a mean is a ratio.
        """
        return 4 * (self.model.population + 2) * self.model.rounding

    def with_jobs(self, smaller: Network) -> "Reduction":
        """Return the reduction of the same network with fewer jobs, and no chain emptied."""
        jobs = np.array([smaller.chains[chain].population for chain in self.chains])
        return replace(self, network=smaller, model=replace(self.model, jobs=jobs))

    def throughputs(self, of_classes: Floats) -> Floats:
        """Return the throughput of every chain, from those of the classes."""
        throughputs = np.array([chain.arrival_rate for chain in self.network.chains])
        throughputs[self.chains] = of_classes
        return throughputs

    def queue_lengths(self, means: Means, stretches: Floats) -> Floats:
        """Return the queue length of every node.

        ``stretches[k]`` is the residence time of an open job at queue k per unit of its demand,
        as a multiple of that of a job which has the last speed to itself.
        """
        network = self.network
        per_demand = np.tile(self.throughputs(means.throughputs), (len(network.stations), 1))
        is_open = np.array([chain.is_open for chain in network.chains])
        stretch_at = dict(zip(self.stations, stretches.tolist(), strict=True))
        for station, speeds in self.speeds.items():
            per_demand[station, is_open] *= stretch_at.get(station, 1) / speeds.last
        places = np.ix_(np.array(self.stations, dtype=np.int64), self.chains)
        demands = network.demands[places]
        per_demand[places] = means.queues / np.where(demands > 0, demands, 1)
        nodes = [node.station for node in network.nodes], [node.chain for node in network.nodes]
        return np.asarray(per_demand[nodes] * network.node_demands)


def own_speeds(station: Station) -> Speeds:
    """Return the speeds of a station that is not a delay."""
    if station.speeds is None:
        return Speeds(int(station.servers))
    return Speeds.tabled(np.array(station.speeds))


def reduce_network(network: Network, *, keep: int | None = None) -> Reduction:
    """Return the closed model, whose means are right if the network has product form.

    The station ``keep`` stays a queue of its own even if it acts as a delay.
    """
    network = by_means(network)
    require_stable(network)
    jobs = np.array([chain.population for chain in network.chains], dtype=np.int64)
    chains = np.flatnonzero(jobs)
    demands = network.demands[:, chains]
    loads = network.demands @ [chain.arrival_rate for chain in network.chains]
    visitors = ((demands > 0) @ jobs[chains]).tolist()
    left: dict[int, Speeds] = {}
    rounding = network.rounding
    for index, station in enumerate(network.stations):
        load, most = float(loads[index]), visitors[index]
        if station.is_delay or (not load and station.servers >= max(most, 2)):
            if index == keep:
                left[index] = Speeds(max(most, 1))
            continue
        left[index] = speeds = own_speeds(station)
        if load >= speeds.last:
            raise NotApplicable(
                f"only its region keeps station {shown(station.name)} from an overload, and this "
                "method leaves regions out; use bounds()"
            )
        if load:
            left[index] = effective_speeds(speeds, load, most)
            rounding = max(rounding, _open_rounding(speeds, load, most, network.rounding))
    stations = [index for index in left if visitors[index]]
    constant = [left[index].last if left[index].levels == 1 else 1 for index in stations]
    model = ClosedModel(
        demands[stations] / np.array(constant)[:, None],
        np.delete(demands, list(left), axis=0).sum(axis=0),
        jobs[chains],
        tuple(left[index] if left[index].levels > 1 else Speeds() for index in stations),
        rounding,
    )
    return Reduction(network, model, stations, chains, loads, left)


def _open_rounding(speeds: Speeds, load: float, closed_jobs: int, rounding: float) -> float:
    """Bound the relative error of the effective speeds, which grows as the queue saturates."""
    inherited = math.expm1(min(2 * rounding * speeds.levels / (1 - load / speeds.last), 700))
    if speeds.levels == 1:
        return inherited + 2 * EPSILON
    return inherited + 2 * weight_rounding(speeds, load, min(closed_jobs + 1, speeds.levels))
