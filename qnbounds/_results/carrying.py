"""Whether an open network is proven to carry all the traffic that it does not drop.

Loads below 1 are not enough: priorities, regions and blocking can keep a server from work that is
due to it. The queues are cut into parts that feed each other in one direction only, and no part may
gather jobs at a positive rate. That holds for a part in three cases.

- All of its queues have a capacity.
- Its loads sum to less than 1. While jobs pile up in it some queue works, so the work that is left
  for the whole part falls. That queue is at full speed, unless a region or blocking holds it back.
- Each queue has one open node and a load below 1: a Jackson network's fluid model drains.

Closed jobs do no harm where their share of a queue vanishes as the open jobs there pile up.
"""

from itertools import pairwise
from weakref import WeakKeyDictionary

import networkx as nx
import numpy as np

from qnbounds._model.network import Network, Station

_known: WeakKeyDictionary[Network, bool] = WeakKeyDictionary()


def carries_open_traffic(network: Network) -> bool:
    """Return True only if no open queue grows in proportion to time. False proves nothing."""
    if network not in _known:
        rates = np.array([network.chains[node.chain].arrival_rate for node in network.nodes])
        work = (network.node_demands * rates).tolist()
        links, held = _links(network)
        parts = nx.strongly_connected_components(links)
        _known[network] = all(_drains(network, part, work, bool(part & held)) for part in parts)
    return _known[network]


def _links(network: Network) -> tuple["nx.DiGraph[int]", set[int]]:
    """Return which nodes can delay which, and the nodes that a region or blocking can hold up."""
    links: nx.DiGraph[int] = nx.DiGraph()
    links.add_nodes_from(range(len(network.nodes)))
    held: set[int] = set()
    sources, targets = network.routes.nonzero()
    for source, target in zip(sources.tolist(), targets.tolist(), strict=True):
        if network.chains[network.nodes[source].chain].is_open:
            links.add_edge(source, target)
    together = [list(station.nodes) for station in network.stations if not station.is_delay]
    for region in network.regions:
        together.append([node for k in region.stations for node in network.stations[k].nodes])
        held.update(together[-1])
    for station in network.stations:
        if station.when_full == "block":
            feeders = sources[np.isin(targets, station.nodes)]
            together.append([*station.nodes, *feeders.tolist()])
            held.update(together[-1])
    for nodes in together:
        links.add_edges_from(pairwise([*nodes, nodes[0]]))
    return links, held


def _drains(network: Network, part: set[int], work: list[float], is_held: bool) -> bool:
    """Whether a part passes on what it gets, if those before it do."""
    chains = [network.chains[chain] for chain in {network.nodes[node].chain for node in part}]
    stations = [network.stations[k] for k in {network.nodes[node].station for node in part}]
    if not any(chain.is_open for chain in chains) or all(s.capacity for s in stations):
        return True
    queues = [s for s in stations if not s.is_delay and (is_held or not s.capacity)]
    if is_held and any(chain.population for chain in chains):
        return False
    if not all(_serves_open_jobs(network, queue) for queue in queues):
        return False
    speeds = [_sure_speed(queue, is_held) for queue in queues]
    if not all(speeds):
        return False
    loads = [sum(work[n] for n in q.nodes) / s for q, s in zip(queues, speeds, strict=True)]
    is_jackson = not (is_held or any(s.capacity for s in stations)) and all(
        len(_open_nodes(network, queue)) == 1 for queue in queues
    )
    return (max(loads, default=0) if is_jackson else sum(loads)) < 1 - 2 * network.rounding


def _open_nodes(network: Network, station: Station) -> list[int]:
    return [node for node in station.nodes if network.chains[network.nodes[node].chain].is_open]


def _serves_open_jobs(network: Network, station: Station) -> bool:
    """Whether a long queue of open jobs gets the whole station, whatever the closed jobs do."""
    nodes = [network.nodes[node] for node in station.nodes]
    closed = [node.priority or 0 for node in nodes if network.chains[node.chain].population]
    if not closed or station.discipline in ("fcfs", "ps"):
        return True
    ranks = [network.nodes[node].priority or 0 for node in _open_nodes(network, station)]
    return station.discipline != "any" and all(rank < min(closed) for rank in ranks)


def _sure_speed(station: Station, is_held: bool) -> float:
    """Return the speed of a long queue, or if jobs can be held back, that of any one at work."""
    modulation = station.modulation
    if is_held:
        return min(station.speeds or (1,)) * (min(modulation.factors) if modulation else 1)
    full = station.speeds[-1] if station.speeds else station.servers
    return full * (modulation.mean_factor if modulation else 1)
