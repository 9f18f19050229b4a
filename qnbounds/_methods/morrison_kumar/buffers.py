"""From a network to the buffers and moves of the Morrison-Kumar programs.

A node is one buffer, with two exceptions. A node that takes no time, and at which no job can
wait, has none. Where several jobs of a node can be part-served at once (``"ps"`` and ``"any"``),
each phase of a phase-type service is a buffer of its own, a stage. Correlated service belongs to
the node and not to a job: it runs while the node is served.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from qnbounds._model.features import Feature, why_not_covered
from qnbounds._model.network import Network, Station
from qnbounds._support.arrays import Floats
from qnbounds._support.errors import shown
from qnbounds.formulations.morrison_kumar import BufferModel, Move

MAX_BUFFERS = 300
MAX_MOVES = 50_000
# Delays, several servers and speeds pass here because a station that takes no time may have them.
# Service that is not preempted is one of the policies that do not idle.
_COVERED = (
    Feature.PHASE_TYPE
    | Feature.CORRELATED_SERVICE
    | Feature.ZERO_TIME
    | Feature.DELAY
    | Feature.MULTISERVER
    | Feature.SPEEDS
    | Feature.SHARED_STATION
    | Feature.PROCESSOR_SHARING
    | Feature.PREEMPTIVE
    | Feature.NONPREEMPTIVE
    | Feature.ANY_POLICY
)


@dataclass(frozen=True, eq=False)
class Buffers:
    """A model, with the buffers of each node and the model's number for each working station."""

    model: BufferModel
    of_node: dict[int, range]
    station_place: dict[int, int]


def why_not(network: Network) -> str | None:
    """Return what keeps a network from being such a model, or None."""
    if reason := why_not_covered(network, _COVERED):
        return reason
    for station in _working_stations(network).values():
        if station.servers > 1 or len(station.speeds or ()) > 1:
            return f"station {shown(station.name)} is not a single server of constant speed"
        for index in station.nodes:
            node = network.nodes[index]
            if station.discipline == "ps" and node.process and not node.process.is_renewal:
                return f"node {shown(node.name)} has correlated service under processor sharing"
    return _race(network)


def _race(network: Network) -> str | None:
    """Name a node that could not be bypassed without fixing the order of instant moves.

    The programs cover every order among their own buffers. A bypassed job always moves first,
    which matters only if it goes between stations where other jobs wait for an instant service.
    """
    instant = [index for index, node in enumerate(network.nodes) if not node.mean]
    kept = set(_kept_nodes(network)) if instant else set()
    holding = {network.nodes[index].station for index in instant if index in kept}
    if not holding:
        return None
    ends = [index for index in kept if network.nodes[index].station in holding]
    bypassed = np.array([index for index in instant if index not in kept], dtype=int)
    is_route = network.routing > 0
    reached = is_route[ends][:, bypassed].any(axis=0)
    among = is_route[np.ix_(bypassed, bypassed)]
    while (further := (reached @ among) & ~reached).any():
        reached |= further
    racing = bypassed[reached & is_route[bypassed][:, ends].any(axis=1)]
    if not len(racing):
        return None
    return (
        f"node {shown(network.nodes[racing[0]].name)} takes no time, and the result depends on "
        "whether its jobs move before or after others that take none (give it a small time)"
    )


def excess_size(network: Network) -> str | None:
    """Return the limit that the model itself would break, or None."""
    kept = _kept_nodes(network)
    stages = np.array([_stages(network, node) for node in kept])
    if stages.sum() > MAX_BUFFERS:
        return f"the model has {stages.sum():,} buffers, and the limit is {MAX_BUFFERS}"
    targets = (_routing_among(network, kept) > 0) @ stages
    moves = 0
    for node, count in zip(kept, targets.tolist(), strict=True):
        process = network.nodes[node].process
        moves += (process.D0 > 0).sum() + (process.D1 > 0).sum() * count if process else count
    if moves > MAX_MOVES:
        return f"the model has {moves:,} kinds of transition, and the limit is {MAX_MOVES:,}"
    return None


def to_buffers(network: Network) -> Buffers:
    """Return the model of a network that breaks no assumption."""
    kept = _kept_nodes(network)
    stages = [_stages(network, node) for node in kept]
    ends = np.cumsum(stages).tolist()
    of_node = {n: range(end - count, end) for n, count, end in zip(kept, stages, ends, strict=True)}
    stations = _working_stations(network)
    capacities = [s.speed(1) / network.demands[index, 0] for index, s in stations.items()]
    entry = np.concatenate([_entry_law(network, node) for node in kept])
    onward = np.repeat(_routing_among(network, kept), stages, axis=1) * entry
    # Rounding must not decide a tie: stored multipliers belong to one choice.
    bottleneck = int(np.argmax(np.array(capacities) <= min(capacities) * (1 + 1e-10)))
    most_throughput = float(capacities[bottleneck])
    moves = (
        move
        for node, targets in zip(kept, onward, strict=True)
        for move in _moves(network, node, of_node[node], targets, most_throughput)
    )
    processes = [network.nodes[node].process for node in kept]
    phases = [process.phases if process else 1 for process in processes]
    skipped = len(network.nodes) - len(kept)
    model = BufferModel(
        stations=tuple(_in_order(network, station, of_node) for station in stations.values()),
        is_ordered=tuple(station.discipline == "priority" for station in stations.values()),
        phases=tuple(np.repeat(np.array(phases) // stages, stages).tolist()),
        instant=tuple(of_node[node][0] for node in kept if not network.nodes[node].mean),
        moves=tuple(m for m in moves if (m.source, m.phase) != (m.target, m.next_phase)),
        bottleneck=bottleneck,
        bottleneck_rate=most_throughput,
        inexactness=1 + (skipped**2 * len(network.nodes) + max(stages) - 1) / 16,
    )
    return Buffers(model, of_node, {index: place for place, index in enumerate(stations)})


def _working_stations(network: Network) -> dict[int, Station]:
    return {index: s for index, s in enumerate(network.stations) if network.demands[index, 0]}


def _rank(network: Network, node: int) -> float:
    """Return a node's place in the order of service; the same for all without preemption."""
    preempts = network.stations[network.nodes[node].station].discipline == "priority"
    return (network.nodes[node].priority or 0.0) if preempts else 0.0


def _kept_nodes(network: Network) -> list[int]:
    """Return the nodes that take time, or at which a job can wait behind one that does."""
    kept = []
    for station in _working_stations(network).values():
        timed = [node for node in station.nodes if network.nodes[node].mean]
        first = min(_rank(network, node) for node in timed)
        waiting = [node for node in station.nodes if _rank(network, node) >= first]
        kept += timed if station.discipline == "ps" else waiting
    return sorted(kept)


def _stages(network: Network, index: int) -> int:
    node = network.nodes[index]
    interleaves = network.stations[node.station].discipline in ("ps", "any")
    return node.process.phases if node.process and node.process.is_renewal and interleaves else 1


def _entry_law(network: Network, node: int) -> Floats:
    """Return the probability that a job starts at each stage of a node."""
    process = network.nodes[node].process
    if process is None or _stages(network, node) == 1:
        return np.ones(1)
    return np.asarray(process.D1.sum(axis=0) / process.D1.sum(), dtype=float)


def _routing_among(network: Network, kept: list[int]) -> Floats:
    """Return the probability that each kept node is the next kept one after another."""
    routing = network.routing.copy()
    for node in sorted(set(range(len(routing))) - set(kept)):
        routing[node, node] = 0
        feeders = np.flatnonzero(routing[:, node])
        routing[feeders] += np.outer(routing[feeders, node], routing[node] / routing[node].sum())
        routing[node], routing[:, node] = 0, 0
    return routing[np.ix_(kept, kept)]


def _in_order(network: Network, station: Station, of_node: dict[int, range]) -> tuple[int, ...]:
    nodes = sorted(station.nodes, key=lambda node: _rank(network, node))
    return tuple(buffer for node in nodes for buffer in of_node.get(node, ()))


def _moves(
    network: Network, index: int, buffers: range, targets: Floats, most_throughput: float
) -> Iterator[Move]:
    """Yield the moves of a node, whose jobs go on to each buffer with the odds ``targets``."""
    node = network.nodes[index]
    speed = float(network.stations[node.station].speed(1))
    if node.process:
        hidden, completing = node.process.D0 * speed, node.process.D1 * speed
    else:
        most_flow = most_throughput * network.visits[index] * (1 + network.rounding)
        hidden = np.zeros((1, 1))
        completing = np.array([[speed / node.mean if node.mean else most_flow]])
    staged, own = len(buffers) > 1, buffers[0]
    for h, k in np.argwhere(hidden > 0).tolist():
        rate = float(hidden[h, k])
        yield Move(own + h, own + k, rate) if staged else Move(own, own, rate, h, k)
    if staged:
        completing = completing.sum(axis=1, keepdims=True)
    for h, k in np.argwhere(completing).tolist():
        for target in np.flatnonzero(targets).tolist():
            rate = float(completing[h, k] * targets[target])
            yield Move(own + h, target, rate) if staged else Move(own, target, rate, h, k)
