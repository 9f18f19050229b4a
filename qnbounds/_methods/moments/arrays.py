"""Which networks the moment programs cover, and a network in their terms."""

import math

import numpy as np

from qnbounds._model.features import Feature, why_not_covered
from qnbounds._model.network import Network
from qnbounds._model.routing import LEAST_EXIT
from qnbounds._model.stages import has_jobs, never_waits, why_instants_wait
from qnbounds._service.map import MAP
from qnbounds._service.process import RENEWAL_TOLERANCE
from qnbounds._support.arrays import Floats
from qnbounds._support.errors import shown
from qnbounds.formulations.moments import model
from qnbounds.formulations.moments.states.layout import MAX_VARIABLES

_COVERED = (
    Feature.SEVERAL_CHAINS
    | Feature.OPEN_CHAIN
    | Feature.BURSTY_ARRIVALS
    | Feature.PHASE_TYPE
    | Feature.CORRELATED_SERVICE
    | Feature.ZERO_TIME
    | Feature.DELAY
    | Feature.MULTISERVER
    | Feature.SHARED_STATION
    | Feature.PROCESSOR_SHARING
    | Feature.PREEMPTIVE
    | Feature.NONPREEMPTIVE
    | Feature.ANY_POLICY
    | Feature.MODULATION
    | Feature.DROPPING
    | Feature.BLOCKING
    | Feature.REGION
)


def why_not(network: Network) -> str | None:
    """Return what keeps the programs from describing a network, and what to do, or None."""
    if reason := why_not_covered(network, _COVERED):
        return f"{reason} (give the station a number of servers instead)"
    if len(network.nodes) > MAX_VARIABLES:
        return f"the model has over {MAX_VARIABLES} nodes (merge stations or classes)"
    for region in network.regions:
        for chain in (chain for chain in network.chains if chain.population):
            if all(network.nodes[node].station in region.stations for node in chain.nodes):
                return "a region holds a whole closed chain (leave one of its stations outside)"
    stations = range(len(network.stations))
    reasons = (why(network, k) for k in stations for why in (_why_not_served, _why_not_blocked))
    return why_instants_wait(network) or next(filter(None, reasons), None)


def _timed_nodes(network: Network, station: int) -> list[int]:
    nodes = network.nodes
    return [
        n for n in network.stations[station].nodes if nodes[n].mean and has_jobs(network, nodes[n])
    ]


def _why_not_served(network: Network, index: int) -> str | None:
    station, kind = network.stations[index], _kind(network, index)
    nodes = [network.nodes[node] for node in _timed_nodes(network, index)]
    name = shown(station.name)
    if kind == "any" and station.servers > 1:
        return f"station {name} has several servers and no fixed policy (give it a discipline)"
    for node in nodes:
        if node.process is None:
            continue
        if not node.process.is_renewal and not _takes_turns(network, index):
            return (
                f"node {shown(node.name)} has correlated service, but serves several jobs at once "
                "(write its slow spells as a modulation of the station)"
            )
        if station.discipline == "any" and kind != "delay":
            return (
                f"station {name} has service with phases and no fixed policy (give it a discipline)"
            )
        if kind == "priority" and station.servers > 1:
            return (
                f"station {name} has several servers, and interrupts service that has phases "
                '(use discipline="nonpreemptive", or exponential times)'
            )
    return None


def _why_not_blocked(network: Network, index: int) -> str | None:
    station = network.stations[index]
    blocks = station.when_full == "block" and network.can_fill(index)
    if not (blocks or network.can_be_blocked(index)):
        return None
    nodes = [network.nodes[node] for node in _timed_nodes(network, index)]
    subject = f"station {shown(station.name)} {'blocks' if blocks else 'can be blocked'}"
    instead = "(a region of one station limits its jobs without blocking)"
    if station.is_delay:
        return f"{subject} and is a delay (a region of the station after it means the same)"
    if network.is_in_region(index):
        return f"{subject} and is in a region (keep one of the two limits)"
    if len(nodes) > 1:
        return f"{subject} and has several nodes {instead}"
    if nodes and nodes[0].process and not _takes_turns(network, index):
        return (
            f"{subject} and serves several jobs at once in times that are not exponential {instead}"
        )
    return None


def _takes_turns(network: Network, index: int) -> bool:
    station = network.stations[index]
    return station.servers == 1 and station.discipline != "ps"


def _kind(network: Network, index: int) -> model.Kind:
    station, nodes = network.stations[index], _timed_nodes(network, index)
    if station.is_delay or (never_waits(network, index) and not network.can_be_blocked(index)):
        return "delay"
    has_phases = any(network.nodes[node].process for node in nodes)
    has_one_count = len(nodes) <= 1 and (station.servers == 1 or not has_phases)
    if has_one_count or station.discipline == "ps":
        return "ps"
    if station.discipline == "any":
        return "any"
    if station.discipline == "priority" and len(nodes) > 1:
        return "priority"
    if station.discipline == "nonpreemptive":
        return "gated priority"
    return "fcfs" if station.servers == 1 else "gated fcfs"


def to_model(network: Network) -> model.Model:
    """Return the arrays of a network for which ``why_not`` finds nothing."""
    routing, entry = _routes(network)
    has_phases = any(node.process for node in network.nodes)
    return model.Model(
        nodes=tuple(_node(network, index) for index in range(len(network.nodes))),
        stations=tuple(_station(network, index) for index in range(len(network.stations))),
        populations=tuple(None if c.is_open else c.population for c in network.chains),
        routing=routing,
        entry=entry,
        regions=tuple(model.Region(r.stations, r.capacity) for r in network.regions),
        rounding=network.rounding + 12 * RENEWAL_TOLERANCE * has_phases,
    )


def _process(process: MAP | None, rate: float) -> model.Process:
    if process is None:
        return model.Process(np.zeros((1, 1)), np.array([[rate]]))
    return model.Process(process.D0 - np.diag(process.D0.diagonal()), process.D1)


def _node(network: Network, index: int) -> model.Node:
    node = network.nodes[index]
    arrivals = _process(node.arrivals, node.arrival_rate) if node.arrival_rate else None
    if not (node.mean and has_jobs(network, node)):
        return model.Node(node.station, node.chain, None, None, arrivals)
    service = _process(node.process, 1 / node.mean)
    law = service.events.sum(axis=0) / service.events.sum()
    offered = network.chains[node.chain].arrival_rate * float(network.node_demands[index])
    if node.process and _takes_turns(network, node.station):
        renewal = law if node.process.is_renewal else None
        return model.Node(node.station, node.chain, service, None, arrivals, offered, renewal)
    return model.Node(node.station, node.chain, service, law, arrivals, offered)


def _station(network: Network, index: int) -> model.Station:
    station, kind = network.stations[index], _kind(network, index)
    nodes = sorted(_timed_nodes(network, index), key=lambda n: network.nodes[n].priority or 0)
    modulation = station.modulation if nodes else None
    return model.Station(
        kind=kind if nodes else "delay",
        servers=0 if station.is_delay else int(station.servers),
        nodes=tuple(nodes),
        factors=np.array(modulation.factors, dtype=float) if modulation else None,
        modulation=np.array(modulation.switching, dtype=float) if modulation else None,
        capacity=station.capacity if network.can_fill(index) else None,
        drops=station.when_full == "drop",
    )


def _routes(network: Network) -> tuple[Floats, Floats]:
    """Return the routing and the entries past the nodes that take no time, without subtracting."""
    size = len(network.nodes)
    routes = np.zeros((2 * size, size + 1))
    routes[size:, :size] = np.eye(size)
    for index, node in enumerate(network.nodes):
        if has_jobs(network, node):
            routes[index, :size] = network.routing[index]
            leaving = math.fsum([1, *-network.routing[index]])
            routes[index, size] = leaving * (
                network.chains[node.chain].is_open and leaving >= LEAST_EXIT
            )
    for index, node in enumerate(network.nodes):
        if not node.mean and has_jobs(network, node):
            routes[index, index] = 0
            routes += np.outer(routes[:, index], routes[index] / routes[index].sum())
            routes[:, index] = routes[index] = 0
    return routes[:size], routes[size:]
