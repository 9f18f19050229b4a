"""Where the jobs of a JSIM file go: a graph of the pairs (node, class) that they can reach."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterable
from typing import TYPE_CHECKING, TypeAlias
from xml.etree.ElementTree import Element

import networkx as nx

from qnbounds._files.jsim.elements import (
    SINK,
    SWITCH,
    Model,
    Part,
    java_class,
    named,
    place,
    text_of,
)
from qnbounds._files.xml_tree import java_count, java_number
from qnbounds._model.validate import MAX_NODES
from qnbounds._support.errors import ModelError, shown

# A class of jobs as it enters a node.
Visit = tuple[str, str]
if TYPE_CHECKING:
    Flows: TypeAlias = nx.DiGraph[Visit]
else:
    Flows = nx.DiGraph

MAX_MOVES = 10**6
_SUM_TOLERANCE = 1e-4
_STRATEGIES = {
    "RoundRobinStrategy": "round robin routing",
    "WeightedRoundRobinStrategy": "weighted round robin routing",
    "ShortestQueueLengthRoutingStrategy": "routing to the shortest queue",
    "ShortestResponseTimeRoutingStrategy": "routing by the shortest response time",
    "LeastUtilizationRoutingStrategy": "routing by the least utilization",
    "FastestServiceRoutingStrategy": "routing by the fastest service",
    "LoadDependentRoutingStrategy": "load-dependent routing",
    "PowerOfKRoutingStrategy": "power of k routing",
}


def reachable(model: Model, starts: Iterable[Visit]) -> Flows:
    """Return the visits that follow from these, with the chance ``p`` of each move.

    Past a refused feature jobs go everywhere, so that the features behind it are named too.
    """
    flows = Flows()
    waiting = list(dict.fromkeys(starts))
    flows.add_nodes_from(waiting)
    count = 0
    for visit in waiting:
        for target, p in _moves(model, *visit).items():
            if target not in flows:
                waiting.append(target)
            flows.add_edge(visit, target, p=p)
            count += 1
        if len(flows) > 2 * MAX_NODES or count > MAX_MOVES:
            raise ModelError(
                f"the classes pass the limit of {2 * MAX_NODES:,} nodes or {MAX_MOVES:,} moves"
            )
    return flows


def closed_starts(model: Model) -> dict[Visit, int]:
    """Return the jobs that start at each place: as preloaded, or else at the reference."""
    starts: dict[Visit, int] = {}
    for name, job_class in model.classes.items():
        if not job_class.jobs:
            continue
        loaded = {
            station.get("stationName", ""): java_count(
                "a preloaded population", entry.get("population")
            )
            for station in model.sim.iterfind("preload/stationPopulations")
            for entry in station.iterfind("classPopulation")
            if entry.get("refClass") == name
        }
        if sum(loaded.values()) != job_class.jobs:
            loaded = {job_class.reference or "": job_class.jobs}
        for node, jobs in loaded.items():
            if jobs and node not in model.parts:
                raise ModelError(f"class {shown(name)} starts at {shown(node)}, which is no node")
            if jobs:
                starts[node, name] = jobs
    return starts


def fold(flows: Flows, instant: Collection[Visit]) -> None:
    """Remove visits that take no time, and join the moves into and out of each."""
    for visit in instant:
        onward = {target: edge["p"] for target, edge in flows[visit].items() if target != visit}
        if not (total := sum(onward.values())):
            raise ModelError(f"jobs circle for ever at {place(*visit)} and take no time")
        for source, edge in list(flows.pred[visit].items()):
            for target, p in onward.items():
                before = flows[source][target]["p"] if target in flows[source] else 0
                if source != visit:
                    flows.add_edge(source, target, p=before + edge["p"] * p / total)
        flows.remove_node(visit)


def _moves(model: Model, node: str, job_class: str) -> dict[Visit, float]:
    part = model.parts[node]
    if part.kind == SINK:
        if model.classes[job_class].jobs is not None:
            model.refusals.add("closed jobs that leave at a sink", node, job_class)
        return {}
    if part.kind is None:
        classes = model.classes if "Firing" in part.sections else [job_class]
        return {(target, name): 1 for target in part.targets for name in classes}
    moves: dict[Visit, float] = defaultdict(float)
    becomes = _switch(model, part, job_class) if part.kind == SWITCH else {job_class: 1.0}
    for name, chance in becomes.items():
        for target, p in _routing(model, part, name).items():
            moves[target] += chance * p
    for _, name in moves:
        if (model.classes[name].jobs is None) != (model.classes[job_class].jobs is None):
            model.refusals.add("a switch between an open and a closed class", node, job_class)
    return moves


def _switch(model: Model, part: Part, job_class: str) -> dict[str, float]:
    row = model.entry(named(part.parameters(SWITCH), "matrix"), job_class)
    what = f"an entry of the class switch {place(part.name, job_class)}"
    weights = {name: java_number(what, text_of(model.entry(row, name))) for name in model.classes}
    if not any(weights.values()):
        model.refusals.add(
            "an all-zero row of a class switch that jobs reach", part.name, job_class
        )
    return _normalized(weights)


def _routing(model: Model, part: Part, job_class: str) -> dict[Visit, float]:
    entry = model.entry(named(part.parameters("Router"), "RoutingStrategy"), job_class)
    strategy, targets = java_class(entry), part.targets
    listed = [] if entry is None else entry.findall("subParameter/subParameter")
    moves: dict[Visit, float] = {}
    if strategy in ("EmpiricalStrategy", "ClassSwitchRoutingStrategy") and listed:
        moves = _listed_moves(model, part, job_class, listed)
    elif strategy != "DisabledRoutingStrategy":
        if strategy == "RandomStrategy" and model.classes[job_class].jobs is not None:
            targets = [target for target in targets if model.parts[target].kind != SINK]
        if strategy != "RandomStrategy" and len(targets) > 1:
            feature = _STRATEGIES.get(strategy, f"the routing strategy {strategy!r}")
            model.refusals.add(feature, part.name, job_class)
        moves = {(target, job_class): 1 / len(targets) for target in targets}
    if not moves:
        feature = "routing that is disabled, all zero or unconnected, though jobs come there"
        model.refusals.add(feature, part.name, job_class)
    return moves


def _listed_moves(
    model: Model, part: Part, job_class: str, listed: list[Element]
) -> dict[Visit, float]:
    """Read entries of a node and its probability, which may go on to list the new classes."""
    moves: dict[Visit, float] = {}
    chances = _probabilities(listed, part.targets, part.name, job_class)
    for entry in listed:
        if (target := _name_in(entry, part.targets)) in chances:
            switches = entry.findall("subParameter/subParameter")
            becomes = (
                _probabilities(switches, model.classes, part.name, job_class)
                if switches
                else {job_class: 1.0}
            )
            if not becomes:
                return {}
            moves |= {(target, name): chances[target] * p for name, p in becomes.items()}
    return moves


def _probabilities(
    entries: list[Element], known: Collection[str], node: str, job_class: str
) -> dict[str, float]:
    what = f"the routing at {place(node, job_class)}"
    weights: dict[str, float] = defaultdict(float)
    for entry in entries:
        name = _name_in(entry, known)
        p = java_number(f"a probability of {what}", text_of(entry.find("subParameter[2]")))
        if p and name not in known:
            raise ModelError(f"{what} names {shown(name)}, which does not follow that node")
        weights[name] += p
    if (total := sum(weights.values())) and not math.isclose(total, 1, abs_tol=_SUM_TOLERANCE):
        raise ModelError(f"{what} sums to {total:.6g}; make its probabilities sum to 1")
    return _normalized(weights)


def _name_in(entry: Element, known: Collection[str]) -> str:
    """Return the name that an entry starts with. It may itself end in a blank."""
    text = entry.findtext("subParameter/value", "")
    return text if text in known else text.strip()


def _normalized(weights: dict[str, float]) -> dict[str, float]:
    total = sum(weights.values())
    return {name: weight / total for name, weight in weights.items() if weight}
