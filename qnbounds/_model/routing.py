"""The routing matrix of a graph, its chains and their visit ratios."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from scipy.sparse import block_array, csr_array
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
# A smaller chance of leaving the network is taken for rounding.
LEAST_EXIT = 1e-14
_VISIT_RANGE = (1e-50, 1e50)
# Up to this many nodes, and past this many new edges for a node, dense elimination is quicker.
_DENSE_NODES, _MOST_FILL = 200, 32


def read_routing(G: Graph, nodes: Sequence[NodeSettings]) -> tuple[csr_array, Ints]:
    """Return the routing matrix and the chain of each node. Edges with p = 0 do not count."""
    index = {node.name: position for position, node in enumerate(nodes)}
    routes: dict[tuple[int, int], float] = {}
    unlabelled = []
    for source, target, attributes in G.edges(data=True):
        owner = f"edge {shown(source)} -> {shown(target)}"
        reject_misspellings(owner, attributes, EDGE_ATTRIBUTES)
        probability = attributes.get("p")
        if probability is None:
            unlabelled.append((source, owner))
            probability = 1
        routes[index[source], index[target]] = check_number(f"p of {owner}", probability)
    if len(nodes) == 1 and not routes and not nodes[0].arrival_rate:
        routes[0, 0] = 1  # a lone node can only feed itself
    sources, targets = np.array(list(routes), dtype=np.int32).reshape(-1, 2).T
    odds = np.array(list(routes.values()), dtype=float)
    routing = csr_array((odds, (sources, targets)), shape=(len(nodes), len(nodes)))
    routing.eliminate_zeros()
    _, chain_of = connected_components(routing, connection="weak")
    is_open = np.bincount(chain_of, [node.arrival_rate for node in nodes])[chain_of] > 0
    for source, owner in unlabelled:
        if is_open[index[source]] or len(G[source]) > 1:
            raise ModelError(
                f"{owner} has no p; only a node's sole out-edge in a closed chain may leave it out"
            )
    _normalize(routing, is_open, nodes)
    return routing, chain_of.astype(np.int64)


def _normalize(routing: csr_array, is_open: Bools, nodes: Sequence[NodeSettings]) -> None:
    degrees = np.diff(routing.indptr)
    totals = np.array([_row_total(routing, row) for row in range(len(nodes))])
    slack = np.minimum(degrees * _ROUNDING_PER_EDGE, _MOST_ROUNDING)
    wrong = (totals > 1 + slack) | (~is_open & (totals < 1 - slack))
    for node in np.flatnonzero(wrong).tolist():
        name = shown(nodes[node].name)
        if totals[node] == 0:
            raise ModelError(f"node {name} has no out-edge; say where its jobs go next")
        raise ModelError(
            f"routing out of node {name} sums to {totals[node]:.6g}; make its probabilities sum to "
            f"{'at most 1' if is_open[node] else '1'}"
        )
    full = ~is_open | (totals > 1 - LEAST_EXIT)
    routing.data /= np.repeat(np.where(full, totals, 1), degrees)


def _row_total(routing: csr_array, row: int) -> float:
    """Sum as a dense row does: a sweep's results file knows its model by the routing's bits."""
    span = slice(*routing.indptr[row : row + 2])
    dense = np.zeros(routing.shape[1])
    dense[routing.indices[span]] = np.minimum(routing.data[span], 1e300)
    return float(dense.sum())


def visit_ratios(routing: csr_array, nodes: Sequence[NodeSettings], reference: int) -> Floats:
    """Return the visits of one chain, per visit to ``reference`` or, if open, per arrival."""
    names = [f"node {shown(node.name)}" for node in nodes]
    arrivals = np.array([node.arrival_rate for node in nodes])
    if arrivals.any():
        # The outside becomes one more node, which closes the chain.
        # A rounded sum would cost a rare exit most of its digits.
        rows = np.split(routing.data, routing.indptr[1:-1])
        exits = np.array([[math.fsum([1, *-row])] for row in rows])
        exits[exits < LEAST_EXIT] = 0
        routing = csr_array(
            block_array([[routing, exits], [arrivals[None, :] / arrivals.sum(), None]])
        )
        names.append("the outside")
        reference = len(nodes)
    parts, part_of = connected_components(routing, connection="strong")
    if parts > 1:
        source, target = min(
            e for e in zip(*routing.nonzero(), strict=True) if part_of[e[0]] != part_of[e[1]]
        )
        raise ModelError(
            f"jobs go from {names[source]} to {names[target]} and can never return; "
            "add the missing edge" + (", or let some probability leave" if arrivals.any() else "")
        )
    with np.errstate(all="ignore"):
        law = sparse_stationary_law(routing)
        visits: Floats = law[: len(nodes)] / law[reference]
    least, most = _VISIT_RANGE
    for node in np.flatnonzero(~((visits >= least) & (visits <= most))):
        raise ModelError(
            f"{names[node]} gets {visits[node]:g} visits per cycle; keep the routing such that "
            f"visits lie in {least:g} to {most:g}"
        )
    return visits


def sparse_stationary_law(routing: csr_array) -> Floats:
    """Return what ``stationary_law`` does, but first eliminate nodes with few edges one by one."""
    size = routing.shape[0]
    if size <= _DENSE_NODES:
        return stationary_law(routing.toarray())
    onward: dict[int, dict[int, float]] = {node: {} for node in range(size)}
    feeders: list[set[int]] = [set() for _ in range(size)]
    edges = routing.tocoo()
    for source, target, p in zip(edges.row.tolist(), edges.col.tolist(), edges.data, strict=True):
        if source != target:
            onward[source][target] = p
            feeders[target].add(source)
    eliminated = []
    for node in range(size - 1, 0, -1):
        if len(feeders[node]) * len(onward[node]) <= _MOST_FILL:
            eliminated.append((node, _eliminate(node, onward, feeders)))
    place = {node: position for position, node in enumerate(onward)}
    rest = np.zeros((len(place), len(place)))
    for source, targets in onward.items():
        rest[place[source], [place[target] for target in targets]] = list(targets.values())
    law = np.zeros(size)
    law[list(place)] = stationary_law(rest)
    for node, shares in reversed(eliminated):
        law[node] = sum(law[source] * share for source, share in shares.items())
    return law / float(law.sum())


def _eliminate(
    node: int, onward: dict[int, dict[int, float]], feeders: list[set[int]]
) -> dict[int, float]:
    """Route past a node, and return the visits to it per visit to each of its feeders."""
    targets = onward.pop(node)
    leaving = sum(targets.values())
    shares = {source: onward[source].pop(node) / leaving for source in feeders[node]}
    for target, p in targets.items():
        feeders[target].remove(node)
        for source, share in shares.items():
            if source != target:
                onward[source][target] = onward[source].get(target, 0.0) + share * p
                feeders[target].add(source)
    return shares
