"""Which networks are Markov chains in their counts of jobs and phases of service."""

from qnbounds._model.network import Network, Node, Station
from qnbounds._model.stages import is_split, why_instants_wait, why_no_stages
from qnbounds._support.errors import shown


def why_not_markov(network: Network) -> str | None:
    """Return the assumption that the network breaks, or None."""
    if reason := why_no_stages(network) or why_instants_wait(network):
        return reason
    contended = [network.stations[k] for k in range(len(network.stations)) if _waits(network, k)]
    has_phases = any(node.process and not is_split(network, node) for node in network.nodes)
    # In a product-form network, FCFS with equal means has the law of processor sharing.
    order_is_immaterial = not has_phases and all(s.discipline != "priority" for s in contended)
    for station in contended:
        nodes, name = _occupied_nodes(network, station), shown(station.name)
        if station.discipline == "any":
            return f"station {name} has no fixed policy"
        if station.discipline == "fcfs" and not (
            order_is_immaterial and len({node.mean for node in nodes}) == 1
        ):
            return f"the order of the jobs at the shared FCFS station {name} matters"
    return None


def _occupied_nodes(network: Network, station: Station) -> list[Node]:
    nodes = [network.nodes[index] for index in station.nodes]
    return [node for node in nodes if network.chains[node.chain].population]


def _waits(network: Network, index: int) -> bool:
    """Whether a job of one node can be held up by a job of another."""
    station = network.stations[index]
    nodes = _occupied_nodes(network, station)
    jobs = sum(network.chains[chain].population for chain in {node.chain for node in nodes})
    return len(nodes) > 1 and jobs > station.servers and any(node.mean for node in nodes)
