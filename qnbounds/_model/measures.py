"""The quantities that can be bounded."""

import math
from collections.abc import Iterable
from typing import NamedTuple

from qnbounds._model.network import Network
from qnbounds._model.validate import MAX_POPULATION, find
from qnbounds._support.errors import ModelError, check_choice, check_number, shown

_FORMS = {
    "throughput": '"throughput" or ("throughput", node)',
    "response_time": '"response_time" or ("response_time", node)',
    "loss": '"loss" or ("loss", node)',
    "utilization": '("utilization", station)',
    "queue_length": '("queue_length", node)',
    "residence_time": '("residence_time", node)',
    "tail": '("tail", station, x)',
}
# The names of a result's fields serve too.
_OTHER_NAMES = {
    "chain_throughput": "throughput",
    "chain_response_time": "response_time",
    "chain_loss": "loss",
    "node_throughput": "flow",
}
CHAIN_KINDS = ("throughput", "response_time", "loss", "jobs")
NODE_KINDS = ("queue_length", "residence_time", "flow")


class Measure(NamedTuple):
    """A measure by position: of a chain, a node, or else a station.

    Beside the kinds that callers name there are "jobs", the mean number of a chain's jobs that are
    not in service at a delay, and "flow", the completions per unit of time at a node.
    """

    kind: str
    place: int
    threshold: int = 0


THROUGHPUT = Measure("throughput", 0)


def throughputs(network: Network) -> list[Measure]:
    return [Measure("throughput", chain) for chain in range(len(network.chains))]


def parse_measure(network: Network, measure: object) -> Measure:
    """Return the ``Measure`` for the caller's form of one."""
    if isinstance(measure, Measure):
        return measure
    parts = tuple(measure) if isinstance(measure, tuple | list) and measure else (measure,)
    kind = _kind(parts[0])
    match parts[1:]:
        case () if kind in CHAIN_KINDS and len(network.chains) == 1:
            return Measure(kind, 0)
        case (node,) if kind in CHAIN_KINDS:
            return Measure(kind, network.nodes[find("node", node, network.node_index)].chain)
        case (node,) if kind in NODE_KINDS:
            return Measure(kind, find("node", node, network.node_index))
        case (name,) if kind == "utilization":
            station = find("station", name, network.station_index)
            if network.stations[station].is_delay:
                raise ModelError(f"the delay {shown(name)} has no utilization; use queue_length")
            return Measure(kind, station)
        case (name, jobs) if kind == "tail":
            least = math.ceil(check_number("x of a tail", jobs, least=-math.inf))
            station = find("station", name, network.station_index)
            return Measure(kind, station, min(max(least, 0), 10**4 * MAX_POPULATION))
    form = _FORMS.get(kind, f"({shown(parts[0])}, node)")
    raise ModelError(f"cannot use the measure {shown(measure)} here; write {form}")


def _kind(name: object) -> str:
    if isinstance(name, str):
        name = name.replace("-", "_")
        if name in ("jobs", *_OTHER_NAMES):
            return _OTHER_NAMES.get(name, name)
    return check_choice("measure", name, _FORMS)


def parse_measures(network: Network, measures: Iterable[object] | None) -> list[Measure]:
    """Return the measures to solve first. A kind of a chain, named alone, means every chain.

    The default is the throughput of a closed chain, and the response time and loss of an open one.
    """
    chains = range(len(network.chains))
    if measures is None:
        kinds = ["response_time" if chain.is_open else "throughput" for chain in network.chains]
        losses = [Measure("loss", chain) for chain in chains if network.can_lose(chain)]
        return [*map(Measure, kinds, chains), *losses]
    if isinstance(measures, str) or not isinstance(measures, Iterable) or _is_one_measure(measures):
        measures = [measures]
    parsed: list[Measure] = []
    for measure in measures:
        if isinstance(measure, str) and (kind := _kind(measure)) in CHAIN_KINDS:
            parsed += [Measure(kind, chain) for chain in chains]
        else:
            parsed.append(parse_measure(network, measure))
    return list(dict.fromkeys(parsed))


def _is_one_measure(measures: object) -> bool:
    """A tuple that starts with a kind of a chain lists measures, unless it goes on with a node."""
    if isinstance(measures, Measure):
        return True
    if not isinstance(measures, tuple) or not measures or not _is_kind(measures[0]):
        return False
    if _kind(measures[0]) not in CHAIN_KINDS:
        return True
    return len(measures) == 2 and not (
        _is_kind(measures[1]) or isinstance(measures[1], tuple | list)
    )


def _is_kind(name: object) -> bool:
    return isinstance(name, str) and name.replace("-", "_") in (*_FORMS, *_OTHER_NAMES)


def public_form(network: Network, measure: Measure) -> object:
    """Return the caller's form of a measure; the inverse of ``parse_measure``."""
    kind, place, threshold = measure
    if kind in CHAIN_KINDS:
        reference = network.nodes[network.chains[place].reference].name
        return kind if len(network.chains) == 1 else (kind, reference)
    if kind in NODE_KINDS:
        return "node_throughput" if kind == "flow" else kind, network.nodes[place].name
    name = network.stations[place].name
    return (kind, name, threshold) if kind == "tail" else (kind, name)
