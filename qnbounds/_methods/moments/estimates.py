"""Rough mean values, by which a moment program is designed. No bound depends on their accuracy."""

from typing import NamedTuple

import numpy as np

from qnbounds._model.network import Network, Node
from qnbounds._support.arrays import Floats

_ROUNDS = 200
_BUSIEST = 0.98


class Estimates(NamedTuple):
    """Each node's mean number of jobs, and its completions per unit of time."""

    means: tuple[float, ...]
    flows: tuple[float, ...]

    @classmethod
    def of(cls, means: Floats, flows: Floats) -> "Estimates":
        """Keep six digits, so that a design reads well and does not hang on the last bits."""
        clean = (np.clip(np.nan_to_num(values), 0, 1e300) for values in (means, flows))
        return cls(*(tuple(float(f"{value:.6g}") for value in values) for values in clean))


def variability(node: Node) -> float:
    """Return about how many times longer the wait at a node is than with exponential times."""
    if node.process is None:
        return 1.0
    return (1 + node.process.cv**2) / 2 * (1 + 2 * max(node.process.autocorrelation(1), 0))


def first_guess(network: Network) -> Estimates:
    """Iterate mean value analysis: a job waits for those in line and for one residual service."""
    nodes, stations = network.nodes, network.stations
    station, chain = np.array([(node.station, node.chain) for node in nodes]).T
    speed = np.array([s.modulation.mean_factor if s.modulation else 1 for s in stations])
    times = np.array([node.mean for node in nodes]) / speed[station]
    is_shared = np.array([s.discipline == "ps" for s in stations])[station]
    residuals = times * np.where(is_shared, 1, [variability(node) for node in nodes])
    servers = np.array([s.servers for s in stations])
    room = np.array([s.capacity or np.inf for s in stations])
    jobs, rates = np.array([(c.population, c.arrival_rate) for c in network.chains]).T
    waits = np.zeros(len(stations))
    for _ in range(_ROUNDS):
        stays = network.visits * (times + waits[station] * (times > 0))
        cycles = np.maximum(np.bincount(chain, stays), 1e-300)
        flows = network.visits * np.where(rates > 0, rates, jobs / cycles)[chain]
        busy = np.maximum(np.bincount(station, flows * times), 1e-300)
        load = np.minimum(busy / servers, _BUSIEST)
        in_line = np.bincount(station, flows * times * waits[station]) / servers
        residual = np.bincount(station, flows * times * residuals) / busy
        waits = (waits + in_line + load ** np.sqrt(servers) * residual / servers) / 2
        waits = np.minimum(waits, room / 2 / np.maximum(np.bincount(station, flows), 1e-200))
    return Estimates.of(flows * (times + waits[station] * (times > 0)), flows)
