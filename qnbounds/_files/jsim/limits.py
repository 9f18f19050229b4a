"""The finite sizes and the regions of a JSIM file, where they mean what ours do."""

import math
from collections.abc import Collection, Iterator, Sequence
from typing import Any
from xml.etree.ElementTree import Element

import networkx as nx

from qnbounds._files.jsim.elements import DELAY, STATIONS, Model, Part, limit_of
from qnbounds._files.jsim.flows import Flows, Visit
from qnbounds._files.jsim.stations import size_of
from qnbounds._support.errors import shown


def capacity_of(
    model: Model,
    flows: Flows,
    part: Part,
    classes: Sequence[str],
    most_jobs: float,
    notes: list[str],
) -> dict[str, Any]:
    """Return the attributes for a node's finite size; ``most_jobs`` can come there."""
    size, when_full, rules = size_of(model, part, classes)
    if size is None or (part.kind not in STATIONS and when_full and size):  # no job stays there
        return {}
    feeders = {
        model.parts[node].kind for name in classes for node, _ in flows.pred[part.name, name]
    }
    if when_full is None:
        feature = f"a finite size with the rule {rules}"
    elif when_full == "drop" and any(model.classes[name].jobs is not None for name in classes):
        feature = "a finite size that drops closed jobs"
    elif when_full == "block" and not feeders <= set(STATIONS):
        feature = "a finite size that blocks a source, a router or a class switch"
    else:
        servers = {"servers": size} if part.kind == DELAY else {}
        return {"capacity": size, "when_full": when_full} | servers
    if most_jobs > size:
        model.refusals.add(feature, part.name)
    else:
        notes.append(
            f"The size of {shown(part.name)} is left out, so results hold for the file's model "
            f"only while at most {size} jobs can come there."
        )
    return {}


def regions_of(model: Model, flows: Flows, kept: Collection[Visit]) -> Iterator[dict[str, Any]]:
    """Yield the regions that have a limit. ``kept`` are the visits that become nodes."""
    for region in model.sim.iterfind("blockingRegion"):
        name = region.get("name", "a region")
        members = {entry.get("nodeName") for entry in region.iterfind("regionNode")}
        inside = [visit for visit in flows if visit[0] in members]
        limits = dict(_limits(region, {job_class for _, job_class in inside}))
        if not inside or not limits:
            continue
        capacity = limits.pop("globalConstraint", None)
        for tag, limit in limits.items():
            if tag != "classConstraint" or limit < (capacity or math.inf):
                model.refusals.add(f"a region with a {tag}", name)
        for feature in _differences(model, flows, region, inside, kept):
            model.refusals.add(f"a region that {feature}", name)
        stations = dict.fromkeys(node for node, job_class in inside if (node, job_class) in kept)
        if capacity is not None and stations:
            yield {"stations": list(stations), "capacity": capacity}


def _limits(region: Element, classes: Collection[str]) -> list[tuple[str, int]]:
    """Return the limits by kind, the least last."""
    limits = [
        (entry.tag, limit_of(f"{key} of a region", text))
        for entry in region
        for key, text in entry.items()
        if key.startswith("max") and entry.get("jobClass") in (None, *classes)
    ]
    return sorted(((tag, n) for tag, n in limits if n is not None), key=lambda pair: -pair[1])


def _differences(
    model: Model, flows: Flows, region: Element, inside: Sequence[Visit], kept: Collection[Visit]
) -> Iterator[str]:
    classes = {job_class for _, job_class in inside}
    for entry in region:
        rules = entry.attrib if entry.get("jobClass") in classes else {}
        if rules.get("dropThisClass", "false").lower() not in ("false", "0"):
            yield "drops jobs"
        if entry.tag == "classWeight" and rules.get("weight", "1") not in ("1", "1.0"):
            yield "weighs its classes"
    kinds = {model.parts[visit[0]].kind for visit in inside if visit in kept}
    if not kinds <= set(STATIONS) - {DELAY}:
        yield "holds a delay, a source or the router where throughput is counted"
    # Folding must not hide a step over the border.
    members = set(inside)
    for is_inside in (True, False):
        instant = [v for v in flows if v not in kept and (v in members) == is_inside]
        between = flows.subgraph(instant)
        entered = [v for v in instant if any((u in members) != is_inside for u in flows.pred[v])]
        passed = {*entered, *(w for v in entered for w in nx.descendants(between, v))}
        if any((w in members) != is_inside for v in passed for w in flows[v]):
            yield "jobs leave and enter again, or only cross, in no time"
