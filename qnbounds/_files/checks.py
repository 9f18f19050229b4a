"""Checks on the shape of a file's data, and on the graph that a file holds."""

from collections.abc import Collection, Hashable
from typing import Any

import networkx as nx

from qnbounds._files.advice import for_key
from qnbounds._model.attributes import read_node
from qnbounds._model.network import Network
from qnbounds._model.routing import read_routing
from qnbounds._model.validate import MAX_NODES, Graph, validate
from qnbounds._support.errors import ModelError, shown


def check_table(what: str, value: object, keys: Collection[str] | None = None) -> dict[str, Any]:
    """Return ``value`` if it is a table, with no key outside ``keys``."""
    if not isinstance(value, dict):
        raise ModelError(f"{what} is {shown(value)}; give a table of keys and values")
    for key in value:
        if keys is not None and key not in keys:
            advice = for_key(str(key), value, keys)
            raise ModelError(f"{what} has the unknown key {shown(key)}; {advice}")
    return value


def check_list(what: str, value: object) -> list[Any]:
    """Return ``value`` as a list."""
    if not isinstance(value, list | tuple):
        raise ModelError(f"{what} is {shown(value)}; give a list")
    return list(value)


def check_text(what: str, value: object) -> str:
    """Return ``value`` if it is a string."""
    if not isinstance(value, str):
        raise ModelError(f"{what} is {shown(value)}; give a text in quotes")
    return value


def check_model(G: Graph) -> Network:
    """Return the network of a graph whose population may be left for later."""
    if not isinstance(G, nx.DiGraph) or G.is_multigraph() or G.graph.get("population") is not None:
        return validate(G)
    closed = _closed_parts(G)
    return validate(G, 1 if len(closed) == 1 else dict.fromkeys(closed, 1))


def _closed_parts(G: Graph) -> list[Hashable]:
    """Return one node of each closed chain."""
    settings = [read_node(name, attributes) for name, attributes in G.nodes(data=True)]
    if not 1 <= len(settings) <= MAX_NODES:
        return []
    _, chain_of = read_routing(G, settings)
    members = dict(zip(chain_of.tolist(), G, strict=True))
    fed = {chain for chain, node in zip(chain_of, settings, strict=True) if node.arrival_rate}
    return [node for chain, node in members.items() if chain not in fed]
