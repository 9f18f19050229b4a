"""A graph as the plain data of a model file, and back."""

import math
from collections.abc import Hashable, Iterator, Mapping
from pathlib import Path
from typing import Any

import networkx as nx

from qnbounds._files.advice import FILE_KEYS, NODE_KEYS, for_exit, misplaced
from qnbounds._files.checks import check_list, check_model, check_table, check_text
from qnbounds._files.names import from_literal, to_literal, unique_labels
from qnbounds._files.services import ServiceReader
from qnbounds._files.what_if import WHAT_IF_KEYS, stored_sweep
from qnbounds._model.attributes import NODE_ATTRIBUTES
from qnbounds._model.network import Network
from qnbounds._model.validate import MAX_NODES, Graph
from qnbounds._service.map import MAP
from qnbounds._support.errors import ModelError, check_count, shown, suggestion

FORMAT = 1


def to_document(G: Graph) -> dict[str, Any]:
    """Return a valid model as data for JSON. Attributes that no method reads are left out."""
    network = check_model(G)
    labels = unique_labels([*G, *network.station_index])
    document: dict[str, Any] = {"format": FORMAT}
    if isinstance(G.graph.get("description"), str):
        document["description"] = G.graph["description"]
    if notes := G.graph.get("notes"):
        document["notes"] = _notes(notes)
    document |= _population_and_reference(G, network, labels)
    if G.graph.get("invented_routing"):
        document["invented_routing"] = True
    if network.regions:
        document["regions"] = [
            {
                "stations": [_name_value(name, labels) for name in region["stations"]],
                "capacity": int(region["capacity"]),
            }
            for region in G.graph["regions"]
        ]
    if sweep := stored_sweep(G, network):
        document["what_if"] = {"vary": sweep.vary, "values": list(sweep.values)}
        if sweep.node is not None:
            document["what_if"]["node"] = labels[sweep.node]
        if sweep.station is not None:
            document["what_if"]["station"] = _name_value(sweep.station, labels)
    return document | {"nodes": {labels[node]: _node_table(G, node, labels) for node in G}}


def _population_and_reference(
    G: Graph, network: Network, labels: Mapping[Hashable, str]
) -> dict[str, object]:
    entries: dict[str, object] = {}
    population, reference = G.graph.get("population"), G.graph.get("reference")
    closed = [chain for chain in network.chains if not chain.is_open]
    if isinstance(population, Mapping):
        entries["population"] = {labels[node]: int(jobs) for node, jobs in population.items()}
    elif closed:
        if population is not None:
            entries["population"] = int(population)
        if len(closed) == 1:
            # The default depends on the order of the nodes, which tools for JSON may change.
            reference = network.nodes[closed[0].reference].name
    if reference in G:
        entries["reference"] = labels[reference]
    return entries


def _node_table(G: Graph, node: Hashable, labels: Mapping[Hashable, str]) -> dict[str, object]:
    table: dict[str, object] = {}
    if (name := _name_value(node, labels)) != labels[node]:
        table["name"] = name
    for key in NODE_ATTRIBUTES:
        if (value := G.nodes[node].get(key)) is not None:
            table[key] = _name_value(value, labels) if key == "station" else _plain(value)
    if G[node]:
        table["to"] = {
            labels[target]: 1 if edge.get("p") is None else _plain(edge["p"])
            for target, edge in G[node].items()
        }
    return table


def _name_value(name: Hashable, labels: Mapping[Hashable, str]) -> object:
    literal = to_literal(name)
    return labels[name] if literal is None else literal


def _plain(value: Any) -> object:
    if isinstance(value, MAP):
        return {"D0": value.D0.tolist(), "D1": value.D1.tolist()}
    if isinstance(value, str):
        return str.__str__(value)
    if isinstance(value, Mapping):
        return {key: _plain(entry) for key, entry in value.items()}
    if hasattr(value, "__len__"):
        return [_plain(entry) for entry in value]
    if hasattr(value, "__index__"):
        return int(value)
    return "inf" if value == math.inf else float(value)


def from_document(data: object, folder: Path | None = None) -> Graph:
    """Return the checked graph of a model file's data.

    Traces are looked for relative to ``folder``; without one, no other file is opened.
    """
    # A newer file may have keys that are unknown here, so its format is looked at first.
    stated = check_table("the model", data).get("format", FORMAT)
    if stated == "qnbounds proof":
        raise ModelError("this is a proof, not a model; `qnbounds verify` checks it")
    version = check_count("format", stated, least=1)
    if version > FORMAT:
        raise ModelError(
            f"the model has format {version}, and this release reads format {FORMAT}; "
            "upgrade qnbounds"
        )
    document = check_table("the model", data, FILE_KEYS)
    tables = check_table("nodes", document.get("nodes", {}))
    if not 1 <= len(tables) <= MAX_NODES:
        raise ModelError(f"the model has {len(tables):,} nodes; give from 1 to {MAX_NODES:,}")
    G: Graph = nx.DiGraph()
    services = ServiceReader(folder)
    names = {key: _add_node(G, key, table, services) for key, table in tables.items()}
    for key, table in tables.items():
        what = f"'to' of node {shown(key)}"
        targets = table.get("to", {})
        if isinstance(targets, list):
            raise ModelError(f"{what} is a list; give a table, as in to = {{ node = probability }}")
        targets = {targets: 1} if isinstance(targets, str) else check_table(what, targets)
        for target, p in targets.items():
            G.add_edge(names[key], _node_named(what, target, names), p=p)
    G.graph.update(_graph_attributes(document, names))
    stored_sweep(G, check_model(G))
    return G


def counts_in(data: object, keys: tuple[str, ...] = ()) -> Iterator[tuple[str, object]]:
    """Yield each population, capacity and number of servers in a file's data, with its keys."""
    if isinstance(data, dict | list) and len(keys) < 4:
        pairs = data.items() if isinstance(data, dict) else enumerate(data, 1)
        for key, value in pairs:
            if key not in ("service", "arrivals", "speeds", "to"):
                yield from counts_in(value, (*keys, str(key)))
    elif keys[:1] == ("population",) or keys[-1:] in (("servers",), ("capacity",)):
        yield ".".join(keys)[:100], data


def _add_node(G: Graph, key: str, table: object, services: ServiceReader) -> Hashable:
    owner = f"node {shown(key)}"
    if not isinstance(table, dict) and (advice := misplaced(key)):
        raise ModelError(f"{shown(key)} stands among the nodes; {advice}")
    attributes = dict(check_table(owner, table, NODE_KEYS))
    attributes.pop("to", None)
    name = from_literal(f"name of {owner}", attributes.pop("name", key))
    if name in G:
        raise ModelError(f"two nodes have the name {shown(name)}; rename one")
    for times in ("service", "arrivals"):
        if times in attributes:
            attributes[times] = services.read(times, owner, attributes[times])
    if isinstance(attributes.get("modulation"), dict):
        check_table(f"modulation of {owner}", attributes["modulation"], ("factors", "switching"))
    if attributes.get("servers") == "inf":
        attributes["servers"] = math.inf
    if attributes.get("station") is not None:
        attributes["station"] = from_literal(f"station of {owner}", attributes["station"])
    G.add_node(name, **attributes)
    return name


def _node_named(what: str, key: object, names: Mapping[str, Hashable]) -> Hashable:
    # The key of [nodes.1] is a string, but people refer to it by the number.
    text = shown(key) if isinstance(key, int) else key
    if not isinstance(text, str) or text not in names:
        advice = misplaced(key) or for_exit(key, names) or suggestion(key, names)
        raise ModelError(f"{what} names the unknown node {shown(key)}; {advice}")
    return names[text]


def _graph_attributes(document: dict[str, Any], names: Mapping[str, Hashable]) -> dict[str, object]:
    graph = {
        key: value
        for key, value in document.items()
        if key not in ("format", "nodes") and value is not None
    }
    check_text("description", graph.get("description", ""))
    _notes(graph.get("notes", []))
    if not isinstance(graph.get("invented_routing", False), bool):
        raise ModelError(f"invented_routing is {shown(graph['invented_routing'])}; give true")
    if isinstance(graph.get("population"), dict):
        jobs = graph["population"].items()
        graph["population"] = {_node_named("population", key, names): n for key, n in jobs}
    if "reference" in graph:
        graph["reference"] = _node_named("reference", graph["reference"], names)
    if "regions" in graph:
        graph["regions"] = [_region(entry) for entry in check_list("regions", graph["regions"])]
    if "what_if" in graph:
        sweep = graph["what_if"] = dict(check_table("what_if", graph["what_if"], WHAT_IF_KEYS))
        if "node" in sweep:
            sweep["node"] = _node_named("what_if", sweep["node"], names)
        if "station" in sweep:
            sweep["station"] = from_literal("station of what_if", sweep["station"])
    return graph


def _notes(notes: object) -> list[str]:
    return [check_text("a note", note) for note in check_list("notes", notes)]


def _region(entry: object) -> dict[str, object]:
    region = check_table("a region", entry, ("stations", "capacity"))
    stations = check_list("'stations' of a region", region.get("stations"))
    return region | {"stations": [from_literal("a region's station", name) for name in stations]}
