"""The quantities that can be bounded."""

import math
from collections.abc import Iterable
from typing import NamedTuple

from qnbounds._model.network import Network
from qnbounds._model.validate import MAX_POPULATION, find
from qnbounds._support.errors import ModelError, check_choice, check_number, shown

_FORMS = {
    "throughput": '"throughput" or ("throughput", node)',
    "utilization": '("utilization", station)',
    "queue_length": '("queue_length", node)',
    "tail": '("tail", station, x)',
}
_FROM_THROUGHPUT = ("response_time", "chain_response_time", "chain_throughput", "node_throughput")


class Measure(NamedTuple):
    """A measure by position: of a chain (throughput), a node (queue length) or a station."""

    kind: str
    place: int
    threshold: int = 0


THROUGHPUT = Measure("throughput", 0)


def parse_measure(network: Network, measure: object) -> Measure:
    """Return the ``Measure`` for the caller's form of one."""
    if isinstance(measure, Measure):
        return measure
    parts = tuple(measure) if isinstance(measure, tuple | list) and measure else (measure,)
    if isinstance(parts[0], str) and parts[0] in _FROM_THROUGHPUT:
        raise ModelError(
            f"{parts[0]} follows from the throughput, so it needs no measure of its own; "
            "a smaller gap narrows it"
        )
    kind = check_choice("measure", parts[0], _FORMS)
    match (kind, *parts[1:]):
        case ("throughput",) if len(network.chains) == 1:
            return THROUGHPUT
        case ("throughput", node):
            return Measure(kind, network.nodes[find("node", node, network.node_index)].chain)
        case ("queue_length", node):
            return Measure(kind, find("node", node, network.node_index))
        case ("utilization", name):
            station = find("station", name, network.station_index)
            if network.stations[station].is_delay:
                raise ModelError(f"the delay {shown(name)} has no utilization; use queue_length")
            return Measure(kind, station)
        case ("tail", name, jobs):
            least = math.ceil(check_number("x of a tail", jobs, least=-math.inf))
            station = find("station", name, network.station_index)
            return Measure(kind, station, min(max(least, 0), 10**4 * MAX_POPULATION))
    raise ModelError(f"cannot use the measure {shown(measure)} here; write {_FORMS[kind]}")


def parse_measures(network: Network, measures: Iterable[object] | None) -> list[Measure]:
    """Return the measures to solve first; by default the throughput of every chain."""
    throughputs = [Measure("throughput", chain) for chain in range(len(network.chains))]
    if measures is None:
        return throughputs
    if isinstance(measures, str) or not isinstance(measures, Iterable) or _is_one_measure(measures):
        measures = [measures]
    parsed: list[Measure] = []
    for measure in measures:
        parsed += throughputs if measure == "throughput" else [parse_measure(network, measure)]
    return list(dict.fromkeys(parsed))


def _is_one_measure(measures: object) -> bool:
    return isinstance(measures, tuple) and measures[:1] in [
        (kind,) for kind in _FORMS if kind != "throughput"
    ]


def public_form(network: Network, measure: Measure) -> object:
    """Return the caller's form of a measure; the inverse of ``parse_measure``."""
    kind, place, threshold = measure
    if kind == "throughput":
        reference = network.nodes[network.chains[place].reference].name
        return kind if len(network.chains) == 1 else (kind, reference)
    if kind == "queue_length":
        return kind, network.nodes[place].name
    name = network.stations[place].name
    return (kind, name, threshold) if kind == "tail" else (kind, name)
