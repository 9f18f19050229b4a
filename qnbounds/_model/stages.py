"""A closed network rewritten so that counts of jobs and phases of servers describe its state.

Nodes that take no time are routed through. Where all jobs present are served at once, as at a
delay, each phase of an uncorrelated service is an exponential stage. Any other node is one stage.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from qnbounds._model.features import Feature, why_not_covered
from qnbounds._model.network import Network, Node
from qnbounds._service.map import MAP
from qnbounds._service.process import RENEWAL_TOLERANCE
from qnbounds._support.arrays import Floats, read_only, stationary_law
from qnbounds._support.errors import shown

STAGE_FEATURES = (
    Feature.SEVERAL_CHAINS
    | Feature.PHASE_TYPE
    | Feature.CORRELATED_SERVICE
    | Feature.ZERO_TIME
    | Feature.DELAY
    | Feature.MULTISERVER
    | Feature.SPEEDS
    | Feature.SHARED_STATION
    | Feature.PROCESSOR_SHARING
    | Feature.PREEMPTIVE
    | Feature.ANY_POLICY
)


@dataclass(frozen=True, eq=False)
class Stages:
    """The stages, in node order. ``visits`` are per visit to the chain's original reference.

    ``rounding`` bounds the relative error of a visit ratio, or of a rate times a probability.
    """

    D0: tuple[Floats, ...]
    D1: tuple[Floats, ...]
    routing: Floats
    visits: Floats
    node_of: tuple[int, ...]
    rounding: float


def why_no_stages(network: Network) -> str | None:
    """Return what keeps counts and phases from describing the network, or None."""
    if reason := why_not_covered(network, STAGE_FEATURES):
        return reason
    for node in network.nodes:
        station, name = network.stations[node.station], shown(node.name)
        if node.process is None or is_split(network, node):
            continue
        if station.is_delay:
            return f"the delay {name} has correlated times"
        if station.servers > 1:
            return f"node {name} has service with phases at several servers"
        if station.discipline == "ps":
            return f"node {name} has correlated service under processor sharing"
        # A policy may leave one job part-served for another, even of the same node.
        has_choice = station.discipline == "any" and network.chains[node.chain].population > 1
        if has_choice and node.process.is_renewal:
            return f"node {name} has service with phases and no fixed policy"
    return None


def why_instants_wait(network: Network) -> str | None:
    """Return why a node that takes no time cannot be routed through, or None.

    Where such a node holds jobs, several can move at one instant. The model does not say in which
    order, and the order can change every measure.
    """
    for index, node in enumerate(network.nodes):
        if not node.mean and has_jobs(network, node) and (cause := _holds_up(network, index)):
            return f"node {shown(node.name)} takes no time but {cause} (give it a small time)"
    return None


def has_jobs(network: Network, node: Node) -> bool:
    """Whether the chain of a node is open or has a population."""
    chain = network.chains[node.chain]
    return chain.is_open or chain.population > 0


def _holds_up(network: Network, index: int) -> str | None:
    node = network.nodes[index]
    station = network.stations[node.station]
    others = [network.nodes[n] for n in station.nodes]
    rivals = [other for other in others if other.mean and has_jobs(network, other)]
    if station.discipline == "priority":
        rivals = [other for other in rivals if (other.priority or 0) < (node.priority or 0)]
    is_crowded = station.discipline != "ps" and network.most_jobs(node.station) > station.servers
    can_stop = station.modulation is not None and min(station.modulation.factors) == 0
    if (rivals and is_crowded) or can_stop or network.can_be_blocked(node.station):
        return f"waits at station {shown(station.name)}"
    if network.can_fill(node.station):
        return f"is at the station {shown(station.name)}, which can be full"
    for region in network.regions:
        inside = np.array([other.station in region.stations for other in network.nodes])
        if inside[index] and (node.arrival_rate or network.routing[~inside, index].any()):
            return "has jobs that wait outside a region"
        is_exit = not inside[index] and network.routing[inside, index].any()
        if is_exit and inside[next_timed_nodes(network, index)].any():
            return "leads out of a region and back into it"
    return None


def next_timed_nodes(network: Network, index: int) -> list[int]:
    """Return the nodes that take time and can follow a node, at once or by way of instant ones."""
    routes, unvisited = network.routes, [index]
    reached: set[int] = set()
    while unvisited:
        node = unvisited.pop()
        new = set(routes.indices[routes.indptr[node] : routes.indptr[node + 1]].tolist()) - reached
        reached |= new
        unvisited += [other for other in new if not network.nodes[other].mean]
    return sorted(node for node in reached if network.nodes[node].mean)


def is_split(network: Network, node: Node) -> bool:
    """Whether each job of a node has a phase of its own, which makes each phase a stage."""
    if node.process is None:
        return False
    station = network.stations[node.station]
    serves_all = station.discipline == "ps" or never_waits(network, node.station)
    return serves_all and node.process.is_renewal


def never_waits(network: Network, station: int) -> bool:
    """Whether a station has several servers, and one for every job that can visit it."""
    servers = network.stations[station].servers
    return servers > 1 and servers >= network.most_jobs(station)


def stage_count(network: Network, node: Node) -> int:
    """Return how many stages a node becomes."""
    if node.process and is_split(network, node):
        return node.process.phases
    return int(node.mean > 0)


def split_into_stages(network: Network) -> Stages:
    """Return the stages of a network for which ``why_no_stages`` finds nothing."""
    timed = [index for index, node in enumerate(network.nodes) if node.mean > 0]
    parts = [_stages_of(network, network.nodes[index]) for index in timed]
    entering = _block_diagonal([part.entering[None, :] for part in parts])
    leaving = _block_diagonal([part.leaving[:, None] for part in parts])
    routing = leaving @ _bypass_instant_nodes(network)[np.ix_(timed, timed)] @ entering
    routing += _block_diagonal([part.inside for part in parts]).toarray()
    visits = [network.visits[index] * part.visits for index, part in zip(timed, parts, strict=True)]
    any_split = len(routing) > len(timed)
    return Stages(
        D0=tuple(read_only(hidden) for part in parts for hidden, _ in part.processes),
        D1=tuple(read_only(completing) for part in parts for _, completing in part.processes),
        routing=read_only(routing),
        visits=read_only(np.concatenate(visits)),
        node_of=tuple(np.repeat(timed, [len(part.visits) for part in parts]).tolist()),
        rounding=network.rounding + (network.rounding + 4 * RENEWAL_TOLERANCE) * any_split,
    )


@dataclass(frozen=True, eq=False)
class _NodeStages:
    """The stages of one node: how jobs enter, move among and leave them, per visit to the node."""

    processes: list[tuple[Floats, Floats]]
    entering: Floats
    inside: Floats
    leaving: Floats
    visits: Floats


def _stages_of(network: Network, node: Node) -> _NodeStages:
    if node.process and is_split(network, node):
        return _phases_as_stages(node.process)
    process = (node.process.D0, node.process.D1) if node.process else _exponential(1 / node.mean)
    return _NodeStages([process], np.ones(1), np.zeros((1, 1)), np.ones(1), np.ones(1))


def _phases_as_stages(process: MAP) -> _NodeStages:
    outflow = -process.D0.diagonal()
    return _NodeStages(
        processes=[_exponential(rate) for rate in outflow],
        entering=process.D1.sum(axis=0) / process.D1.sum(),
        inside=(process.D0 + np.diag(outflow)) / outflow[:, None],
        leaving=process.D1.sum(axis=1) / outflow,
        visits=stationary_law(process.D0 + process.D1) * process.mean * outflow,
    )


def _block_diagonal(blocks: list[Floats]) -> sparse.csr_array:
    """SciPy's own makes a sparse array of each block, which is slow for thousands of them."""
    corners = np.cumsum([(0, 0), *(block.shape for block in blocks)], axis=0)
    places = [np.argwhere(block) + corners[k] for k, block in enumerate(blocks)]
    rows, columns = np.concatenate(places).T
    values = np.concatenate([block[block != 0] for block in blocks])
    return sparse.csr_array((values, (rows, columns)), shape=tuple(corners[-1]))


def _exponential(rate: float) -> tuple[Floats, Floats]:
    return np.array([[-rate]]), np.array([[rate]])


def _bypass_instant_nodes(network: Network) -> Floats:
    """Return the routing in which no job enters a zero-time node. Nothing is subtracted."""
    routing = np.array(network.routing)
    for index, node in enumerate(network.nodes):
        if node.mean == 0:
            routing[index, index] = 0
            feeders = np.flatnonzero(routing[:, index])
            onward = routing[index] / routing[index].sum()
            routing[feeders] += np.outer(routing[feeders, index], onward)
            routing[:, index] = routing[index] = 0
    return routing
