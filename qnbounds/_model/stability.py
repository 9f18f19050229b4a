"""The one case in which an open network is known to be unstable: an overloaded station."""

import numpy as np

from qnbounds._model.network import Network
from qnbounds._support.arrays import Floats
from qnbounds._support.errors import ModelError, shown


def require_stable(network: Network) -> None:
    """Raise ``ModelError`` if open chains surely bring a station more work than it can do.

    To pass proves nothing: priorities, regions and blocking can make a network unstable whose
    loads are all below 1.
    """
    if network.is_closed:
        return
    work = _sure_flows(network) * [node.mean for node in network.nodes]
    loads = np.bincount([node.station for node in network.nodes], work)
    room = {k: region.capacity for region in network.regions for k in region.stations}
    for index, (station, load) in enumerate(zip(network.stations, loads.tolist(), strict=True)):
        most, places = station.servers, room.get(index, station.capacity)
        if station.speeds:  # a queue that grows works at the last speed, and a finite one at any
            most = max(station.speeds[:places]) if places else station.speeds[-1]
        most *= station.modulation.mean_factor if station.modulation else 1
        if load >= most * (1 - network.rounding):
            raise ModelError(
                f"station {shown(station.name)} is overloaded: the arrivals need "
                f"{load / most:.4g} times its capacity; lower the arrival rate or speed it up"
            )


def _sure_flows(network: Network) -> Floats:
    """Return the rate of open jobs at each node, if every station that may drop a job did."""
    rates = np.array([network.chains[node.chain].arrival_rate for node in network.nodes])
    flows: Floats = network.visits * rates
    for index, chain in enumerate(network.chains):
        if network.can_lose(index):
            stations = (network.stations[network.nodes[node].station] for node in chain.nodes)
            safe = np.array(chain.nodes)[[station.when_full != "drop" for station in stations]]
            entering = [network.nodes[node].arrival_rate for node in safe]
            staying = np.eye(len(safe)) - network.routing[np.ix_(safe, safe)]
            flows[list(chain.nodes)] = 0
            flows[safe] = np.linalg.solve(staying.T, entering)
    return flows
