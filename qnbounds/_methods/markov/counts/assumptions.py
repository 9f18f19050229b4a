"""Which networks are Markov chains in their counts of jobs and phases of service."""

from qnbounds._model.network import Network, Node, Station
from qnbounds._model.stages import is_split, why_no_stages


def counts_suffice(network: Network) -> bool:
    """Whether a network that is a Markov chain is one in its counts and phases alone."""
    if why_no_stages(network):
        return False
    contended = [network.stations[k] for k in range(len(network.stations)) if _waits(network, k)]
    has_phases = any(node.process and not is_split(network, node) for node in network.nodes)
    # In a product-form network, FCFS with equal means has the law of processor sharing.
    order_is_immaterial = not has_phases and all(s.discipline != "priority" for s in contended)
    return all(
        order_is_immaterial and len({node.mean for node in _occupied_nodes(network, station)}) == 1
        for station in contended
        if station.discipline not in ("ps", "priority")
    )


def _occupied_nodes(network: Network, station: Station) -> list[Node]:
    nodes = [network.nodes[index] for index in station.nodes]
    return [node for node in nodes if network.chains[node.chain].population]


def _waits(network: Network, index: int) -> bool:
    """Whether a job of one node can be held up by a job of another."""
    station = network.stations[index]
    nodes = _occupied_nodes(network, station)
    jobs = sum(network.chains[chain].population for chain in {node.chain for node in nodes})
    return len(nodes) > 1 and jobs > station.servers and any(node.mean for node in nodes)
