"""From a JSIM file to a graph, with a node for each class at each station that it can reach."""

import math
from collections import Counter
from typing import Any

import networkx as nx

from qnbounds._files.checks import check_model
from qnbounds._files.jsim.distributions import Times, TimesReader
from qnbounds._files.jsim.elements import (
    DELAY,
    SINK,
    SOURCE,
    STATIONS,
    Model,
    java_class,
    named,
    read_model,
    text_of,
)
from qnbounds._files.jsim.flows import Flows, Visit, closed_starts, fold, reachable
from qnbounds._files.jsim.limits import capacity_of, regions_of
from qnbounds._files.jsim.stations import station_nodes
from qnbounds._files.names import claim
from qnbounds._files.xml_tree import parse_xml
from qnbounds._model.validate import Graph
from qnbounds._service.map import MAP
from qnbounds._support.errors import ModelError

Nodes = dict[Visit, dict[str, Any]]
# A source, a router or a class switch that has to stay as a node.
_INSTANT = {"service": 0.0, "servers": math.inf}


def jsim_graph(data: bytes, approximate: bool) -> Graph:
    """Return the checked graph. Nodes are stations, or ``class@station`` with several classes."""
    model = read_model(parse_xml(data))
    times = TimesReader(model.refusals, approximate)
    streams, starts = _streams(model, times), closed_starts(model)
    flows = reachable(model, [*streams, *starts])
    chains = _closed_chains(model, flows, starts)
    nodes = _stations(model, flows, chains, times)
    jobs = {_reference(model, members): count for members, count in chains.items()}
    nodes |= {visit: dict(_INSTANT) for visit in jobs if visit not in nodes}
    regions = list(regions_of(model, flows, {*nodes, *streams}))
    model.refusals.raise_any()
    if not flows:
        raise ModelError("the model has no jobs; give a class customers or arrivals")
    # Jobs may start where they never return.
    lasting = {*streams, *(visit for members in chains for visit in members)}
    lasting.update(*(nx.descendants(flows, source) for source in streams))
    flows.remove_nodes_from([visit for visit in flows if visit not in lasting])
    fold(
        flows, [v for v in flows if v not in nodes and model.parts[v[0]].kind not in (SOURCE, SINK)]
    )
    _add_arrivals(flows, nodes, streams)
    G, names = _graph(model, flows, {v: node for v, node in nodes.items() if v in flows})
    if len(jobs) == 1:
        (reference,) = jobs
        G.graph.update(reference=names[reference], population=jobs[reference])
    elif jobs:
        G.graph["population"] = {names[visit]: count for visit, count in jobs.items()}
    extras = {"regions": regions, "notes": times.notes}
    G.graph.update((key, value) for key, value in extras.items() if value)
    check_model(G)
    return G


def _streams(model: Model, times: TimesReader) -> dict[Visit, Times]:
    """Return the times between the arrivals of each class at each source that emits it."""
    streams = {}
    for part in model.parts.values():
        listed = named(part.parameters(SOURCE), "ServiceStrategy", "ServerStrategy")
        for name, job_class in model.classes.items() if listed is not None else ():
            entry = model.entry(listed, name)
            is_off = text_of(entry) == "null" or java_class(entry) in (
                "",
                "DisabledServiceTimeStrategy",
            )
            if job_class.jobs is None and not is_off:
                streams[part.name, name] = times.read(entry, part.name, name)
                if streams[part.name, name] == 0:
                    model.refusals.add("arrivals with no time between them", part.name, name)
    return streams


def _closed_chains(
    model: Model, flows: Flows, starts: dict[Visit, int]
) -> dict[frozenset[Visit], int]:
    """Return each set of visits in which closed jobs end up, and the number of these jobs."""
    chains: dict[frozenset[Visit], int] = Counter()
    cycles = [frozenset(members) for members in nx.attracting_components(flows)]
    for start, jobs in starts.items():
        ahead = {start, *nx.descendants(flows, start)}
        ends = [members for members in cycles if members <= ahead]
        # A dead end or a sink is refused already, and so is what a refused node leads to.
        if sum(bool(flows[min(members)]) for members in ends) > 1 and all(
            model.parts[node].kind for node, _ in ahead
        ):
            model.refusals.add("jobs that end up in one of several separate cycles", *start)
        chains[ends[0]] += jobs
    return chains


def _stations(
    model: Model, flows: Flows, chains: dict[frozenset[Visit], int], times: TimesReader
) -> Nodes:
    nodes: Nodes = {}
    for part in model.parts.values():
        classes = [name for name in model.classes if (part.name, name) in flows]
        if not classes or part.kind is None:
            continue
        is_open = any(model.classes[name].jobs is None for name in classes)
        visits = [(part.name, name) for name in classes]
        closed = sum(jobs for members, jobs in chains.items() if not members.isdisjoint(visits))
        limit = capacity_of(
            model, flows, part, classes, math.inf if is_open else closed, times.notes
        )
        if part.kind in STATIONS:
            for name, attributes in station_nodes(model, part, classes, times).items():
                nodes[part.name, name] = attributes | limit
    return nodes


def _reference(model: Model, members: frozenset[Visit]) -> Visit:
    """Return where a chain is counted: at a class's own reference, or else at a delay."""
    ranks = {name: rank for rank, name in enumerate(model.classes)}

    def preference(visit: Visit) -> tuple[object, ...]:
        job_class, kind = model.classes[visit[1]], model.parts[visit[0]].kind
        is_named = job_class.reference == visit[0]
        return (
            not is_named,
            not job_class.jobs,
            kind != DELAY,
            kind not in STATIONS,
            ranks[visit[1]],
            visit,
        )

    return min(members, key=preference)


def _add_arrivals(flows: Flows, nodes: Nodes, streams: dict[Visit, Times]) -> None:
    """Move each stream to the nodes that it feeds, where that keeps it as it is."""
    for source, times in streams.items():
        targets = flows[source]
        is_bursty = isinstance(times, MAP) and times.phases > 1
        stays = any(target not in nodes for target in targets)  # some jobs go straight to a sink
        if is_bursty:
            feeders = {feeder for target in targets for feeder in flows.pred[target]}
            stays = stays or len(targets) > 1 or len(feeders & streams.keys()) > 1
        if stays:
            nodes[source] = dict(_INSTANT)
        for target, p in (
            {source: 1}.items() if stays else ((t, e["p"]) for t, e in targets.items())
        ):
            if is_bursty:
                nodes[target]["arrivals"] = times
            else:
                mean = times.mean if isinstance(times, MAP) else times
                nodes[target]["arrival_rate"] = nodes[target].get("arrival_rate", 0) + p / mean


def _graph(model: Model, flows: Flows, nodes: Nodes) -> tuple[Graph, dict[Visit, str]]:
    G: Graph = nx.DiGraph()
    several = len(model.classes) > 1
    taken: set[str] = set()
    names = {}
    for (station, job_class), attributes in nodes.items():
        name = claim(f"{job_class}@{station}" if several else station, taken)
        names[station, job_class] = name
        G.add_node(name, **attributes, **{"station": station} if several else {})
    for source, target, edge in flows.edges(data=True):
        if source in names and target in names:
            G.add_edge(names[source], names[target], p=edge["p"])
    return G, names
