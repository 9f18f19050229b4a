"""A product-form graph as the XML of a JMVA file."""

import re
from collections.abc import Iterable, Sequence
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import numpy as np

from qnbounds._files.checks import check_model
from qnbounds._files.jmva.model import WHAT_IF_TYPES
from qnbounds._files.names import claim, unique_labels
from qnbounds._files.what_if import Sweep, stored_sweep
from qnbounds._model.features import Feature, why_not_covered
from qnbounds._model.network import Network, Station
from qnbounds._model.validate import Graph
from qnbounds._support.errors import ModelError, NotApplicable, TooLarge, shown

MAX_ENTRIES = 200_000
# The order of service counts only at a shared station, where it is checked apart.
_COVERED = (
    Feature.SEVERAL_CHAINS
    | Feature.OPEN_CHAIN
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
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_SCHEMA = {
    "xmlns:xsi": "http://www.w3.org/2001/XMLSchema-instance",
    "xsi:noNamespaceSchemaLocation": "JMTmodel.xsd",
}


def jmva_text(G: Graph) -> str:
    """Return the file's text. Each chain becomes a class, and the routing becomes visits."""
    network = check_model(G)
    _check_fits(network)
    if G.graph.get("population") is None and network.population:
        raise ModelError('a JMVA file needs a population; set G.graph["population"]')
    stations = list(unique_labels(network.station_index).values())
    classes = _class_names(network, stations)
    root = Element("model", _SCHEMA)
    texts = [G.graph.get("description"), *(G.graph.get("notes") or ())]
    # JMT fails on an empty description.
    if description := "\n".join(text for text in texts if isinstance(text, str)).strip():
        SubElement(root, "description").text = description
    parameters = SubElement(root, "parameters")
    _add_classes(parameters, network, classes)
    listed = SubElement(parameters, "stations", number=str(len(stations)))
    for station, name in zip(network.stations, stations, strict=True):
        _add_station(listed, network, station, name, classes)
    references = SubElement(parameters, "ReferenceStation", number=str(len(classes)))
    for chain, name in zip(network.chains, classes, strict=True):
        place = stations[network.nodes[chain.reference].station]
        SubElement(
            references, "Class", name=name, refStation="Arrival Process" if chain.is_open else place
        )
    settings = SubElement(root, "algParams")
    SubElement(settings, "algType", maxSamples="10000", name="MVA", tolerance="1.0E-7")
    SubElement(settings, "compareAlgs", value="false")
    if sweep := stored_sweep(G, network):
        _check_sweep_fits(network, sweep)
        _add_what_if(root, network, sweep, classes, stations)
    indent(root)
    text = tostring(root, encoding="unicode")
    if found := _NOT_IN_XML.search(text):
        raise ModelError(f"a name holds {shown(found[0])}, which XML cannot; rename it")
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{text}\n'


def _check_fits(network: Network) -> None:
    if reason := _what_jmva_lacks(network):
        raise NotApplicable(f"a JMVA file cannot hold {reason}; write .toml or .json instead")
    per_class = sum(len(_loads(network, station)) for station in network.stations)
    if per_class * len(network.chains) > MAX_ENTRIES:
        raise TooLarge(
            f"the JMVA file would list {per_class * len(network.chains):,} service times, and "
            f"the limit is {MAX_ENTRIES:,}; write .toml or .json instead"
        )


def _check_sweep_fits(network: Network, sweep: Sweep) -> None:
    cut = (s.name for s in network.stations if len(s.speeds or ()) > network.population)
    for name in cut if sweep.vary == "population" else ():
        raise NotApplicable(
            f"a JMVA file holds the speeds of station {shown(name)} only up to its population, "
            "and the what_if may need more; write .toml or .json instead"
        )


def _what_jmva_lacks(network: Network) -> str | None:
    for node in network.nodes:
        if node.process:
            return f"the MAP service of node {shown(node.name)}"
    for station in network.stations:
        if station.is_delay or len(station.nodes) == 1 or station.discipline == "ps":
            continue
        if station.discipline != "fcfs":
            return f"the discipline {station.discipline!r} of station {shown(station.name)}"
        if len({network.nodes[node].mean for node in station.nodes}) > 1:
            return f"the unequal means at the FCFS station {shown(station.name)}"
    for station in network.stations:
        # JMT lists one time for each closed job, but open ones may go beyond these.
        if (
            station.speeds
            and (1 if network.is_closed else len(station.speeds)) > network.population
        ):
            return f"the speeds of station {shown(station.name)} for more jobs than the population"
    reason = why_not_covered(network, _COVERED)
    return reason and f"this model: {reason}"


def _loads(network: Network, station: Station) -> range:
    """Return the numbers of jobs for which the file lists a time; JMT takes no other count."""
    return range(1, 1 + (network.population if station.speeds else 1))


def _class_names(network: Network, stations: Sequence[str]) -> list[str]:
    if len(network.chains) == 1:
        return ["Class1"]
    taken: set[str] = set()
    references = [network.nodes[chain.reference] for chain in network.chains]
    return [
        claim(str(node.name).removesuffix(f"@{stations[node.station]}"), taken)
        for node in references
    ]


def _add_classes(parameters: Element, network: Network, classes: Sequence[str]) -> None:
    listed = SubElement(parameters, "classes", number=str(len(classes)))
    for chain, name in zip(network.chains, classes, strict=True):
        if chain.is_open:
            SubElement(listed, "openclass", name=name, rate=repr(chain.arrival_rate))
        else:
            SubElement(listed, "closedclass", name=name, population=str(chain.population))


def _add_station(
    listed: Element, network: Network, station: Station, name: str, classes: Sequence[str]
) -> None:
    if station.is_delay:
        element = SubElement(listed, "delaystation", name=name)
    else:
        tag = "ldstation" if station.speeds else "listation"
        element = SubElement(listed, tag, name=name, servers=str(int(station.servers)))
    times, visits = SubElement(element, "servicetimes"), SubElement(element, "visits")
    speeds = station.speed(_loads(network, station))
    for chain, job_class in enumerate(classes):
        mean, count = _time_and_visits(network, station, chain)
        tag = "servicetimes" if station.speeds else "servicetime"
        SubElement(times, tag, customerclass=job_class).text = _joined(mean / speeds)
        SubElement(visits, "visit", customerclass=job_class).text = repr(count)


def _time_and_visits(network: Network, station: Station, chain: int) -> tuple[float, float]:
    """Return a chain's mean time per visit to a station, and its visits per cycle.

    JMVA counts every visit to the reference station. A chain with several nodes there is
    given one visit of their whole demand, so that its throughput stays the same.
    """
    nodes = [node for node in station.nodes if network.nodes[node].chain == chain]
    if not nodes:
        return 0.0, 0.0
    if len(nodes) == 1:
        return network.nodes[nodes[0]].mean, float(network.visits[nodes[0]])
    counted_here = network.chains[chain].reference in nodes and not network.chains[chain].is_open
    visits = 1.0 if counted_here else float(network.visits[nodes].sum())
    return float(network.node_demands[nodes].sum()) / visits, visits


def _add_what_if(
    root: Element, network: Network, sweep: Sweep, classes: Sequence[str], stations: Sequence[str]
) -> None:
    kind = next(name for name, vary in WHAT_IF_TYPES.items() if vary == sweep.vary)
    element = SubElement(root, "whatIf", type=kind, values=_joined(sweep.values))
    if sweep.node is not None:
        element.set("className", classes[sweep.chains[0]])
    if sweep.station is not None:
        element.set("stationName", stations[network.station_index[sweep.station]])


def _joined(values: Iterable[float | np.float64]) -> str:
    return ";".join(repr(float(value)) for value in values)
