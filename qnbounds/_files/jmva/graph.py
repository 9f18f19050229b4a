"""From a ``JmvaModel`` to a graph, with a routing invented to give the file's visits.

A class goes through its stations in the file's order. With V the visits of a station and f the
flow from each station to the next, a job moves on with chance f / V and otherwise repeats the
station. Equal visits give a plain cycle.
"""

import math
from typing import Any

import networkx as nx

from qnbounds._files.checks import check_model
from qnbounds._files.jmva.model import Center, JmvaModel, JobClass, WhatIf
from qnbounds._files.names import claim
from qnbounds._files.what_if import stored_sweep
from qnbounds._model.validate import MAX_NODES, Graph
from qnbounds._support.errors import ModelError, shown, suggestion

# A delay of time 0 and one visit, for a class that has no station where its cycles can be counted.
SYSTEM = "System"


def jmva_graph(model: JmvaModel) -> Graph:
    """Return the checked graph. Nodes are stations, or ``class@station`` with several classes."""
    size = sum(bool(visits) for center in model.centers for visits in center.visits.values())
    if size > MAX_NODES:
        raise ModelError(f"the classes visit {size:,} stations in all; the limit is {MAX_NODES:,}")
    name = claim(SYSTEM, {center.name for center in model.centers})
    G: Graph = nx.DiGraph(invented_routing=True)
    counted = {}
    for job_class in model.classes:
        system = Center(name, math.inf, None, {job_class.name: 0.0}, {job_class.name: 1.0})
        counted[job_class.name] = _add_class(G, model, job_class, system)
    jobs = {counted[c.name][0]: c.population for c in model.classes if c.population is not None}
    if len(jobs) == 1:
        G.graph["reference"], G.graph["population"] = jobs.popitem()
    elif jobs:
        G.graph["population"] = jobs
    if model.description:
        G.graph["description"] = model.description
    if model.what_if:
        G.graph["what_if"] = _sweep(model.what_if, counted)
    stored_sweep(G, check_model(G))
    return G


def _add_class(
    G: Graph, model: JmvaModel, job_class: JobClass, system: Center
) -> tuple[str, float]:
    """Add a class's chain; return the node where it is counted, and that node's visits."""
    name = job_class.name
    centers = [center for center in model.centers if center.visits[name]]
    if not centers:
        raise ModelError(f"class {shown(name)} visits no station; give it a visit, or remove it")
    counted = _counting_center(job_class, centers) or system
    if counted is system or job_class.population is None:
        centers = [counted, *(center for center in centers if center is not counted)]
    taken = set(G)
    nodes = {}
    for center in centers:
        several = len(model.classes) > 1
        node = nodes[center.name] = claim(
            f"{name}@{center.name}" if several else center.name, taken
        )
        G.add_node(node, **_attributes(center, name, several))
    visits = {nodes[center.name]: center.visits[name] for center in centers}
    if job_class.population is None:
        G.nodes[nodes[counted.name]]["arrival_rate"] = job_class.rate
    _route(G, visits, is_open=job_class.population is None)
    return nodes[counted.name], counted.visits[name] if job_class.population is not None else 1.0


def _counting_center(job_class: JobClass, centers: list[Center]) -> Center | None:
    """Return the station where an open class enters, or where a closed one is counted."""
    name = job_class.name
    once = [center for center in centers if center.visits[name] == 1]
    if job_class.population is None:
        everywhere = all(center.visits[name] >= 1 for center in centers)
        return centers[0] if everywhere else next(iter(once), None)
    named = [center for center in centers if center.name == job_class.reference]
    delays = [center for center in once if math.isinf(center.servers)]
    return next(iter(named or delays or once), None)


def _attributes(center: Center, job_class: str, several: bool) -> dict[str, Any]:
    attributes: dict[str, Any] = {"service": center.times[job_class]}
    if center.speeds:
        attributes["speeds"] = list(center.speeds)
    elif center.servers != 1:
        attributes["servers"] = center.servers
    if several:
        attributes["station"] = center.name
    if sum(map(bool, center.visits.values())) > 1 and math.isfinite(center.servers):
        attributes["discipline"] = "ps"
    return attributes


def _route(G: Graph, visits: dict[str, float], *, is_open: bool) -> None:
    nodes = list(visits)
    flow = min(*visits.values(), 1.0 if is_open else math.inf)
    if len(nodes) == 1 and not is_open:
        G.add_edge(nodes[0], nodes[0], p=1.0)
        return
    for node, following in zip(nodes, [*nodes[1:], None if is_open else nodes[0]], strict=True):
        onward = flow / visits[node]
        if following is not None:
            G.add_edge(node, following, p=onward)
        # Where some station is not visited by all arrivals, the others leave at the entry.
        if onward < 1 and not (is_open and flow < 1 and node == nodes[0]):
            G.add_edge(node, node, p=1 - onward)


def _sweep(what_if: WhatIf, counted: dict[str, tuple[str, float]]) -> dict[str, object]:
    sweep: dict[str, object] = {"vary": what_if.vary, "values": what_if.values}
    if what_if.job_class is not None:
        if what_if.job_class not in counted:
            raise ModelError(
                f"whatIf names the unknown class {shown(what_if.job_class)}; "
                + suggestion(what_if.job_class, counted)
            )
        sweep["node"], visits = counted[what_if.job_class]
        if what_if.vary == "demand":  # a graph's demands are per visit to the reference
            sweep["values"] = [value / visits for value in what_if.values]
    if what_if.station is not None:
        sweep["station"] = what_if.station
    return sweep
