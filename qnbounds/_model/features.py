"""What a network has beyond one closed chain of exponential FCFS single servers.

Every method, derivation and writer lists the features that it covers, and asks ``why_not_covered``.
There is no name for "all features", so a new one is refused until someone has argued for it.
"""

from collections.abc import Iterator
from enum import Flag, auto
from weakref import WeakKeyDictionary

from qnbounds._model.network import Network, Node
from qnbounds._support.errors import NotApplicable, shown


class Feature(Flag):
    """Join features with ``|``."""

    SEVERAL_CHAINS = auto()
    OPEN_CHAIN = auto()
    BURSTY_ARRIVALS = auto()  # any that are not Poisson
    PHASE_TYPE = auto()  # independent service times that are not exponential
    CORRELATED_SERVICE = auto()
    ZERO_TIME = auto()
    DELAY = auto()
    MULTISERVER = auto()
    SPEEDS = auto()
    SHARED_STATION = auto()  # several nodes at one queue
    PROCESSOR_SHARING = auto()
    PREEMPTIVE = auto()
    NONPREEMPTIVE = auto()
    ANY_POLICY = auto()
    MODULATION = auto()
    DROPPING = auto()
    BLOCKING = auto()
    REGION = auto()


_OF_DISCIPLINE = {
    "fcfs": None,
    "ps": Feature.PROCESSOR_SHARING,
    "priority": Feature.PREEMPTIVE,
    "nonpreemptive": Feature.NONPREEMPTIVE,
    "any": Feature.ANY_POLICY,
}
_OF_FULL_STATION = {"drop": Feature.DROPPING, "block": Feature.BLOCKING}
_found: WeakKeyDictionary[Network, dict[Feature, str]] = WeakKeyDictionary()


def features(network: Network) -> dict[Feature, str]:
    """Return each feature of the network, with a clause that names the first place that has it."""
    if network not in _found:
        clauses: dict[Feature, str] = {}
        for feature, clause in _scan(network):
            clauses.setdefault(feature, clause)
        _found[network] = clauses
    return _found[network]


def why_not_covered(network: Network, covered: Feature) -> str | None:
    """Return a clause that names the first feature outside ``covered``, or None."""
    return next((why for feature, why in features(network).items() if feature not in covered), None)


def require_covered(network: Network, covered: Feature, method: str) -> None:
    """Raise ``NotApplicable`` if the network has a feature outside ``covered``."""
    if reason := why_not_covered(network, covered):
        raise NotApplicable(f"{method} does not cover this model: {reason}; use bounds()")


def _scan(network: Network) -> Iterator[tuple[Feature, str]]:
    if not network.is_closed:
        yield Feature.OPEN_CHAIN, "the model has an open chain"
    if len(network.chains) > 1:
        yield Feature.SEVERAL_CHAINS, "the model has several chains"
    if network.regions:
        yield Feature.REGION, "the model has a finite capacity region"
    for index in range(len(network.stations)):
        yield from _of_station(network, index)
    for node in network.nodes:
        yield from _of_node(node)


def _of_station(network: Network, index: int) -> Iterator[tuple[Feature, str]]:
    station = network.stations[index]
    name = f"station {shown(station.name)}"
    if station.modulation:
        yield Feature.MODULATION, f"{name} has a modulation"
    if station.when_full and network.can_fill(index):
        clause = f"{name} has a capacity, with when_full={station.when_full!r}"
        yield _OF_FULL_STATION[station.when_full], clause
    if station.is_delay:  # nobody waits, so its discipline and its sharing mean nothing
        yield Feature.DELAY, f"{name} is a delay"
        return
    if station.servers > 1:
        yield Feature.MULTISERVER, f"{name} has several servers"
    if station.speeds is not None:
        yield Feature.SPEEDS, f"{name} has a table of speeds"
    if len(station.nodes) > 1:
        yield Feature.SHARED_STATION, f"several nodes share the {name}"
    if scheduling := _OF_DISCIPLINE[station.discipline]:
        yield scheduling, f"{name} has the discipline {station.discipline!r}"


def _of_node(node: Node) -> Iterator[tuple[Feature, str]]:
    if node.arrivals:
        yield Feature.BURSTY_ARRIVALS, f"node {shown(node.name)} has arrivals that are not Poisson"
    if not node.mean:
        yield Feature.ZERO_TIME, f"node {shown(node.name)} takes no time"
    if node.process and node.process.is_renewal:
        yield Feature.PHASE_TYPE, f"node {shown(node.name)} has non-exponential service"
    elif node.process:
        yield Feature.CORRELATED_SERVICE, f"node {shown(node.name)} has correlated (bursty) service"
