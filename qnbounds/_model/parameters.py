"""The parameters of a model, by name, and copies of a graph with other values for them.

A parameter is ``population``, or the name of a node or station, a dot and an attribute.
"""

import math
from collections.abc import Hashable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import networkx as nx

from qnbounds._model.attributes import NODE_ATTRIBUTES, RANKED_DISCIPLINES, read_node
from qnbounds._model.spelling import advice_for
from qnbounds._model.validate import MAX_POPULATION, Graph
from qnbounds._service.map import MAP
from qnbounds._support.errors import ModelError, check_count, check_number, shown, suggestion

# In the order in which they are set, so that a new service comes before its new mean.
_ATTRIBUTES = (
    *(attribute for attribute in NODE_ATTRIBUTES if attribute != "station"),
    *(
        f"{p}.{part}"
        for p in ("service", "arrivals")
        for part in ("mean", "cv", "skewness", "decay")
    ),
    "region.capacity",
    "population",
)
_OF_STATION = ("servers", "speeds", "discipline", "modulation", "capacity", "when_full")
_COUNTS = ("population", "servers", "capacity", "region.capacity")
# Each of a pair is another way to say the same thing, so a new one takes the place of the other.
_REPLACES = {
    "servers": "speeds",
    "speeds": "servers",
    "arrivals": "arrival_rate",
    "arrival_rate": "arrivals",
}


def changed(G: Graph, changes: Mapping[Any, Any]) -> Graph:
    """Return a copy of the graph with new values for some parameters.

    A parameter is ``"population"``, or a node's or station's name, a dot and an attribute, such as
    ``"app.servers"``; a pair ``(node, "servers")`` serves for a name that is no string. It may go
    on into ``service`` or ``arrivals`` with ``.mean``, ``.cv``, ``.skewness`` or ``.decay``. A new
    mean or ``arrival_rate`` keeps the shape of the process. ``"web.population"`` is the population
    of that node's class, and ``"app.region.capacity"`` the capacity of the region around ``app``.

    >>> import qnbounds as qb
    >>> G = qb.cycle({"app": 1, "db": qb.MAP.fit(mean=2, cv=3)})
    >>> H = qb.changed(G, {"app.servers": 8, "db.service.mean": 0.5})
    >>> H.nodes["app"]["servers"], H.nodes["db"]["service"]
    (8, MAP(phases=2, mean=0.5, cv=3, skewness=8.963, lag1=0))
    """
    if not isinstance(changes, Mapping):
        raise ModelError(f'changes is {shown(changes)}; give a dict, such as {{"app.servers": 8}}')
    return with_values(G, {find_parameter(G, name): value for name, value in changes.items()})


@dataclass(frozen=True)
class Parameter:
    """An attribute of some nodes. The population of a model with one closed chain has none."""

    label: str = field(compare=False)
    attribute: str
    nodes: tuple[Hashable, ...] = ()

    @property
    def is_count(self) -> bool:
        return self.attribute in _COUNTS


POPULATION = Parameter("population", "population")


def find_parameter(G: Graph, name: object) -> Parameter:
    """Return the parameter of this name, or raise with the nearest one."""
    if not isinstance(G, nx.DiGraph):
        raise ModelError(f"the model is a {type(G).__name__}; give a networkx DiGraph")
    if name == "population":
        return POPULATION
    owner, attribute = _split(name)
    label = f"{owner}.{attribute}"
    nodes = _nodes_of(G, owner, attribute)
    if attribute.startswith("arrival"):
        nodes = [node for node in nodes if _is_entry(G.nodes[node])] or nodes
    return Parameter(label, attribute, tuple(nodes))


def with_values(G: Graph, values: Mapping[Parameter, object]) -> Graph:
    """Return a copy of the graph with these values, each checked on its own."""
    H = G.copy()
    for parameter in sorted(values, key=lambda parameter: _ATTRIBUTES.index(parameter.attribute)):
        value = values[parameter]
        try:
            if parameter.attribute == "population":
                _set_population(H, parameter.nodes, value)
            elif parameter.attribute == "region.capacity":
                _set_region(H, parameter.nodes[0], value)
            else:
                for node in parameter.nodes:
                    set_attribute(H.nodes[node], parameter.attribute, value)
            if parameter.attribute == "arrival_rate" and value == 0:
                _require_entry(H, parameter.nodes[0])
        except ModelError as error:
            raise ModelError(f"cannot set {shown(parameter.label)}: {error}") from None
    for node in dict.fromkeys(node for parameter in values for node in parameter.nodes):
        read_node(node, H.nodes[node])
    return H


def set_attribute(attributes: dict[str, Any], attribute: str, value: object) -> None:
    """Set one attribute of a node, or one part of its service or arrivals."""
    key, _, part = attribute.partition(".")
    if key == "arrival_rate" and value and attributes.get("arrivals") is not None:
        key, part, value = "arrivals", "mean", 1 / check_number("the rate", value)
    if part:
        old = attributes.get(key)
        if old is None and key == "arrivals" and attributes.get("arrival_rate"):
            old = 1 / check_number("arrival_rate", attributes["arrival_rate"])
        if old is None and part != "mean":
            raise ModelError(f"the node has no {key}; give it a mean first")
        value = _reshaped(old, part, check_number(part, value, least=-math.inf))
    if value is None:
        attributes.pop(key, None)
        if key == "capacity":
            attributes.pop("when_full", None)
    else:
        attributes.pop(_REPLACES.get(key, key), None)
        attributes[key] = value
        if key == "discipline" and value not in RANKED_DISCIPLINES:
            attributes.pop("priority", None)


def _split(name: object) -> tuple[Hashable, str]:
    """A name may hold dots itself, so the attribute is read from the end."""
    if isinstance(name, tuple) and len(name) > 1 and isinstance(name[0], Hashable):
        owner, attribute = name[0], ".".join(map(str, name[1:]))
    elif isinstance(name, str) and "." in name:
        owner, _, attribute = name.rpartition(".")
        head, dot, before = owner.rpartition(".")
        is_process = before in ("service", "arrivals") and attribute not in _ATTRIBUTES
        if dot and (is_process or f"{before}.{attribute}" in _ATTRIBUTES):
            owner, attribute = head, f"{before}.{attribute}"
    else:
        raise ModelError(
            f"unknown parameter {shown(name)}; write population, or a node or station, a dot and "
            "an attribute, as in app.servers or db.service.mean"
        )
    attribute = attribute.replace("-", "_")
    if attribute not in _ATTRIBUTES:
        advice = _attribute_advice(attribute)
        if meant := next((known for known in _ATTRIBUTES if f"mean {known!r}?" in advice), None):
            advice = f"did you mean {shown(f'{owner}.{meant}')}?"
        raise ModelError(f"unknown parameter {shown(name)}; {advice}")
    return owner, attribute


def _attribute_advice(attribute: str) -> str:
    if attribute.endswith("scv"):
        return "set the cv, which is its square root"
    if (longer := f"service.{attribute}") in _ATTRIBUTES:
        return f"did you mean {longer!r}?"
    return advice_for(attribute, NODE_ATTRIBUTES) or suggestion(attribute, _ATTRIBUTES)


def _nodes_of(G: Graph, owner: Hashable, attribute: str) -> list[Hashable]:
    """Return the node, or all nodes of the station, that an attribute of ``owner`` is set at."""
    station_of = {node: _station(G, node) for node in G}
    names = [*G, *station_of.values()]
    if owner not in names:
        found = next((name for name in names if str(name) == owner), None)
        if found is None and attribute in ("population", "arrival_rate"):  # a class of a JMT file
            of_class = [node for node in G if str(node).startswith(f"{owner}@")]
            if of_class:
                return of_class if attribute == "arrival_rate" else of_class[:1]
        if found is None:
            hint = suggestion(owner, names)
            raise ModelError(f"there is no node or station {shown(owner)}; {hint}")
        owner = found
    if owner in G and attribute not in _OF_STATION:
        return [owner]
    station = owner if owner in station_of.values() else station_of[owner]
    return [node for node in G if station_of[node] == station]


def _station(G: Graph, node: Hashable) -> Hashable:
    station: Hashable = G.nodes[node].get("station")
    return node if station is None else station


def _is_entry(attributes: Mapping[str, Any]) -> bool:
    return bool(attributes.get("arrival_rate")) or attributes.get("arrivals") is not None


def _require_entry(G: Graph, node: Hashable) -> None:
    if not any(_is_entry(G.nodes[other]) for other in nx.ancestors(G, node)):
        raise ModelError("no job would ever come to the node; give a rate above 0")


def _reshaped(old: object, part: str, value: float) -> MAP | float:
    """Return a process with one statistic changed, and as many of the others kept as can be."""
    if part == "mean":
        return old.with_mean(value) if isinstance(old, MAP) and value else value
    process = old if isinstance(old, MAP) else MAP.exponential(check_number("the mean", old))
    now = {"cv": process.cv, "skewness": process.skewness, "decay": _decay(process)}
    if math.isclose(now[part], value, rel_tol=1e-9):
        return process
    *preferred, plainest = _fits_to_try(now, part, value)
    for statistics in preferred:
        with suppress(ModelError):
            return MAP.fit(process.mean, **statistics)
    return MAP.fit(process.mean, **plainest)


def _decay(process: MAP) -> float:
    first = 0 if process.is_renewal else process.autocorrelation(1)
    return round(process.autocorrelation(2) / first, 12) if abs(first) > 1e-12 else 0.0


def _fits_to_try(now: dict[str, float], part: str, value: float) -> Iterator[dict[str, float]]:
    """A skewness is kept only if it was chosen, and a decay only where a CV above 1 allows it."""
    wanted = now | {part: value}
    wanted["cv"] = round(wanted["cv"], 12)
    if part == "cv" and value <= 1:
        yield {"cv": value}
        return
    was_chosen = now["cv"] > 1 and not math.isclose(MAP.fit(1, now["cv"]).skewness, now["skewness"])
    if was_chosen or part == "skewness":
        yield wanted
    if part == "cv" or (part == "decay" and not was_chosen):
        yield {"cv": wanted["cv"], "decay": wanted["decay"]}


def _set_population(G: Graph, nodes: tuple[Hashable, ...], jobs: object) -> None:
    if isinstance(jobs, Mapping) and not nodes:
        G.graph["population"] = dict(jobs)
        return
    count = check_count("the population", jobs, most=MAX_POPULATION)
    used = nx.Graph((a, b) for a, b in G.edges if G.edges[a, b].get("p") != 0)
    used.add_nodes_from(G)
    parts = nx.connected_components(used)
    closed = [part for part in parts if not any(_is_entry(G.nodes[node]) for node in part)]
    meant = [part for part in closed if not nodes or not part.isdisjoint(nodes)]
    if not meant:
        raise ModelError("an open class has no population; change its arrival_rate")
    if len(meant) > 1:
        raise ModelError("there are several closed classes; name a node of one, as NODE.population")
    stored = G.graph.get("population")
    if len(closed) == 1 and not isinstance(stored, Mapping):
        G.graph["population"] = count
        return
    by_node = dict(stored) if isinstance(stored, Mapping) else {}
    counted_at = next(node for node in (*by_node, *nodes, *G) if node in meant[0])
    G.graph["population"] = by_node | {counted_at: count}


def _set_region(G: Graph, node: Hashable, jobs: object) -> None:
    station, regions = _station(G, node), list(G.graph.get("regions") or ())
    for position, region in enumerate(regions):
        if isinstance(region, Mapping) and station in region.get("stations", ()):
            regions[position] = {**region, "capacity": check_count("the capacity", jobs, least=1)}
            G.graph["regions"] = regions
            return
    raise ModelError(f"station {shown(station)} is in no region")
