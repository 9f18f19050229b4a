"""The routing matrix of a graph, its chains and their visit ratios."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from scipy.sparse.csgraph import connected_components

from qnbounds._model.attributes import EDGE_ATTRIBUTES, NodeSettings
from qnbounds._model.spelling import reject_misspellings
from qnbounds._support.arrays import Bools, Floats, Ints, stationary_law
from qnbounds._support.errors import ModelError, check_number, shown

if TYPE_CHECKING:
    import networkx as nx

    Graph: TypeAlias = nx.DiGraph[Any]
else:
    from networkx import DiGraph as Graph

# Probabilities rounded to four decimals are accepted, and scaled to sum to 1.
_ROUNDING_PER_EDGE = 5.0001e-5
_MOST_ROUNDING = 1e-3
_LEAST_EXIT = 1e-14
_VISIT_RANGE = (1e-50, 1e50)


def read_routing(G: Graph, nodes: Sequence[NodeSettings]) -> tuple[Floats, Ints]:
    """Return the routing matrix and the chain of each node. Edges with p = 0 do not count."""
    index = {node.name: position for position, node in enumerate(nodes)}
    routing = np.zeros((len(nodes), len(nodes)))
    unlabelled = []
    for source, target, attributes in G.edges(data=True):
        owner = f"edge {shown(source)} -> {shown(target)}"
        reject_misspellings(owner, attributes, EDGE_ATTRIBUTES)
        probability = attributes.get("p")
        if probability is None:
            unlabelled.append((source, owner))
            probability = 1
        routing[index[source], index[target]] = check_number(f"p of {owner}", probability)
    _, chain_of = connected_components(routing > 0, connection="weak")
    is_open = np.bincount(chain_of, [node.arrival_rate for node in nodes])[chain_of] > 0
    for source, owner in unlabelled:
        if is_open[index[source]] or len(G[source]) > 1:
            raise ModelError(
                f"{owner} has no p; only a node's sole out-edge in a closed chain may leave it out"
            )
    if len(nodes) == 1 and not is_open[0] and not G.number_of_edges():
        routing[0, 0] = 1  # a lone node can only feed itself
    _normalize(routing, is_open, nodes)
    return routing, chain_of.astype(np.int64)


def _normalize(routing: Floats, is_open: Bools, nodes: Sequence[NodeSettings]) -> None:
    totals = np.minimum(routing, 1e300).sum(axis=1)
    slack = np.minimum((routing > 0).sum(axis=1) * _ROUNDING_PER_EDGE, _MOST_ROUNDING)
    wrong = (totals > 1 + slack) | (~is_open & (totals < 1 - slack))
    for node in np.flatnonzero(wrong).tolist():
        name = shown(nodes[node].name)
        if totals[node] == 0:
            raise ModelError(f"node {name} has no out-edge; say where its jobs go next")
        raise ModelError(
            f"routing out of node {name} sums to {totals[node]:.6g}; make its probabilities sum to "
            f"{'at most 1' if is_open[node] else '1'}"
        )
    full = ~is_open | (totals > 1 - _LEAST_EXIT)
    routing[full] /= totals[full, None]


def visit_ratios(routing: Floats, nodes: Sequence[NodeSettings], reference: int) -> Floats:
    """Return the visits of one chain, per visit to ``reference`` or, if open, per arrival."""
    names = [f"node {shown(node.name)}" for node in nodes]
    arrivals = np.array([node.arrival_rate for node in nodes])
    if arrivals.any():
        # The outside becomes one more node, which closes the chain.
        # A rounded sum would cost a rare exit most of its digits.
        exits = np.array([[math.fsum([1, *-row[row > 0]])] for row in routing])
        exits[exits < _LEAST_EXIT] = 0
        routing = np.block([[routing, exits], [arrivals / arrivals.sum(), 0.0]])
        names.append("the outside")
        reference = len(nodes)
    parts, part_of = connected_components(routing > 0, connection="strong")
    if parts > 1:
        sources, targets = np.nonzero((routing > 0) & (part_of[:, None] != part_of))
        raise ModelError(
            f"jobs go from {names[sources[0]]} to {names[targets[0]]} and can never return; "
            "add the missing edge" + (", or let some probability leave" if arrivals.any() else "")
        )
    with np.errstate(all="ignore"):
        law = stationary_law(routing)
        visits: Floats = law[: len(nodes)] / law[reference]
    least, most = _VISIT_RANGE
    for node in np.flatnonzero(~((visits >= least) & (visits <= most))):
        raise ModelError(
            f"{names[node]} gets {visits[node]:g} visits per cycle; keep the routing such that "
            f"visits lie in {least:g} to {most:g}"
        )
    return visits
