"""Bounding a measure on the part of the network that can affect it.

A node is affected by those that send it jobs, by a station that can block it, by the rest of its
region, and by the nodes that it shares servers with, unless it preempts them. Take the nodes of a
measure, those that affect them, and so on. A job that leaves this part never affects it again, so
the part behaves as a network of its own, whatever happens further on.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial
from itertools import pairwise

import networkx as nx
from scipy.sparse.csgraph import connected_components

from qnbounds._methods.scheduler import Scheduler
from qnbounds._methods.simpler.graphs import graph_of
from qnbounds._methods.steps import Offer, Refiner
from qnbounds._model.features import Feature, why_not_covered
from qnbounds._model.measures import CHAIN_KINDS, NODE_KINDS, Measure
from qnbounds._model.network import Network
from qnbounds._model.routing import LEAST_EXIT
from qnbounds._model.validate import validate
from qnbounds._results.asymptotic import ASYMPTOTIC
from qnbounds._results.bracket import Bracket, Source, scaled
from qnbounds._results.ledger import Ledger
from qnbounds._support.arrays import EPSILON
from qnbounds._support.deadline import Deadline

# Not the discipline "any": such a policy may look at any station.
_COVERED = (
    Feature.SEVERAL_CHAINS
    | Feature.OPEN_CHAIN
    | Feature.BURSTY_ARRIVALS
    | Feature.PHASE_TYPE
    | Feature.CORRELATED_SERVICE
    | Feature.ZERO_TIME
    | Feature.DELAY
    | Feature.MULTISERVER
    | Feature.SPEEDS
    | Feature.SHARED_STATION
    | Feature.PROCESSOR_SHARING
    | Feature.PREEMPTIVE
    | Feature.NONPREEMPTIVE
    | Feature.MODULATION
    | Feature.DROPPING
    | Feature.BLOCKING
    | Feature.REGION
)
# A response time is built up from its queues only where it has no more than these.
_MOST_QUEUES = 30
# Programs for each queue add up to about twice the gap that one program for their sum leaves.
_SUM_DISCOUNT = 0.1
_EXIT_ERROR = 16 * EPSILON


def has_parts(network: Network) -> bool:
    """Whether some node is not affected by some other."""
    if (len(network.chains) == 1 and network.is_closed) or why_not_covered(network, _COVERED):
        return False
    return not nx.is_strongly_connected(_influences(network))


def _influences(network: Network) -> "nx.DiGraph[int]":
    """Return a graph in which a node leads to each node that it can affect."""
    graph: nx.DiGraph[int] = nx.DiGraph()
    graph.add_nodes_from(range(len(network.nodes)))
    for source, target in zip(*(ends.tolist() for ends in network.routes.nonzero()), strict=True):
        graph.add_edge(source, target)
        if network.stations[network.nodes[target].station].when_full == "block":
            graph.add_edge(target, source)
    for index, station in enumerate(network.stations):
        is_plain = not (station.capacity or station.speeds or network.can_be_blocked(index))
        if station.discipline == "priority" and is_plain:
            ranked = sorted(station.nodes, key=lambda node: network.nodes[node].priority or 0)
            graph.add_edges_from(pairwise(ranked))
        elif not station.is_delay:
            nx.add_cycle(graph, station.nodes)
    for region in network.regions:
        nx.add_cycle(graph, [node for k in region.stations for node in network.stations[k].nodes])
    return graph


def _keeps_exits(network: Network, nodes: frozenset[int]) -> bool:
    """Whether a part's exits, which are what its routes leave of 1, are those of the whole.

    Beside a route of 0.99999 the subtraction loses five digits, and brackets allow for fewer.
    """
    routes = network.routes
    for node in nodes:
        row = slice(*routes.indptr[node : node + 2])
        odds, stays = routes.data[row], [k in nodes for k in routes.indices[row].tolist()]
        misfit, leaving = abs(math.fsum([1, *-odds])), math.fsum([1, *-odds[stays]])
        is_off = leaving < LEAST_EXIT or _EXIT_ERROR * leaving < misfit < LEAST_EXIT
        if is_off and not all(stays):
            return False
    return True


class _Part:
    """Some nodes as a network, with what is known of it."""

    def __init__(
        self, whole: Network, nodes: frozenset[int], methods: Callable[[Network], Scheduler]
    ) -> None:
        G = graph_of(whole)
        G.remove_nodes_from(node.name for n, node in enumerate(whole.nodes) if n not in nodes)
        kept = {whole.stations[whole.nodes[node].station].name for node in nodes}
        G.graph["regions"] = [r for r in G.graph["regions"] if r["stations"][0] in kept]
        jobs = {name: n for name, n in G.graph.pop("population", {}).items() if name in G}
        self._whole, self.network = whole, validate(G, jobs or None)
        self._nodes, self.ledger = nodes, Ledger(self.network)
        self.scheduler = methods(self.network)

    def own(self, measure: Measure) -> Measure:
        """Return a measure of the whole network, all of whose nodes are here, as the part's."""
        (kind, place, _), whole, part = measure, self._whole, self.network
        if kind in CHAIN_KINDS:
            nodes = _needed_nodes(whole, measure)
            name = whole.nodes[nodes[0]].name
            return measure._replace(place=part.nodes[part.node_index[name]].chain)
        if kind in NODE_KINDS:
            return measure._replace(place=part.node_index[whole.nodes[place].name])
        return measure._replace(place=part.station_index[whole.stations[place].name])

    def hand_over(self, ledger: Ledger, measure: Measure) -> None:
        """Record the measure, and all else that the part says of the whole."""
        whole, every = self._whole, range(len(self._whole.chains))
        measures = [Measure(kind, c) for c in every for kind in ("jobs", "loss", "throughput")]
        measures += [Measure(k, n) for n in sorted(self._nodes) for k in ("queue_length", "flow")]
        for each in (*measures, measure):
            if self._nodes.issuperset(_needed_nodes(whole, each)):
                ledger.record(each, self.bracket(each))

    def bracket(self, measure: Measure) -> Bracket:
        """Return what the part says of a measure of the whole."""
        own, whole, share = self.own(measure), self._whole, 1.0
        if measure.kind == "loss" and whole.can_lose(measure.place):  # others may enter further on
            share = (
                self.network.chains[own.place].arrival_rate
                / whole.chains[measure.place].arrival_rate
            )
        found = scaled(self.ledger[own], share, whole.rounding)
        sources = _on_part(found.lower_source), _on_part(found.upper_source)
        return Bracket(found.lower, found.upper, *sources)


def _needed_nodes(network: Network, measure: Measure) -> Sequence[int]:
    """Return the nodes whose history fixes a measure. A loss needs only those that drop jobs."""
    if measure.kind in NODE_KINDS:
        return [measure.place]
    if measure.kind not in CHAIN_KINDS:
        return network.stations[measure.place].nodes
    nodes = network.chains[measure.place].nodes
    dropping = [n for n in nodes if network.stations[network.nodes[n].station].when_full == "drop"]
    if measure.kind != "loss" or not dropping:
        return nodes
    routes = network.routes[dropping][:, dropping]
    is_joined = connected_components(routes, connection="weak")[0] == 1  # so one chain in any part
    return dropping if is_joined else nodes


def _on_part(source: Source) -> Source:
    if source == ASYMPTOTIC:
        return source
    return replace(source, level=", ".join(filter(None, (source.level, "upstream part"))))


class Upstream(Refiner):
    """Runs the ``methods`` of the smallest part that holds a measure, or one of its queues."""

    name = "the part upstream"
    direct_kinds = ("response_time", "jobs", "loss", "flow")

    def __init__(self, network: Network, methods: Callable[[Network], Scheduler]) -> None:
        self._network, self._methods = network, methods
        self._parts: dict[frozenset[int], _Part] = {}
        self._nodes_of: dict[Measure, frozenset[int]] = {}

    def offer(
        self, ledger: Ledger, measure: Measure, gap: float, deadline: Deadline
    ) -> Offer | None:
        for target, share in self._targets(ledger, measure):
            nodes = self._upstream_of(target)
            if len(nodes) == len(self._network.nodes) or deadline.passed:
                continue
            if nodes not in self._parts:
                if not _keeps_exits(self._network, nodes):
                    continue
                self._parts[nodes] = _Part(self._network, nodes, self._methods)
            part = self._parts[nodes]
            step = part.scheduler.offer(part.ledger, part.own(target), gap, deadline)
            if not step and not _is_inside(ledger, part, target):
                step = Offer(0.0, lambda _: None)
            if not step:
                continue
            is_sum = target.kind == "queue_length" != measure.kind and step.gain < 1
            # A program for one queue of a large part costs as much as that for all queues.
            if not (is_sum and 2 * len(nodes) > len(self._network.nodes)):
                gain = step.gain * share * (_SUM_DISCOUNT if is_sum else 1)
                return Offer(step.seconds, partial(self._run, step, part, ledger, target), gain)
        return None

    @staticmethod
    def _run(step: Offer, part: _Part, ledger: Ledger, target: Measure, deadline: Deadline) -> None:
        step.run(deadline)
        part.hand_over(ledger, target)

    def _targets(self, ledger: Ledger, measure: Measure) -> Iterator[tuple[Measure, float]]:
        """Yield the measure, and then the queues that it sums, each with its share of the width."""
        yield measure, 1.0
        if measure.kind == "throughput" and self._network.can_lose(measure.place):
            yield Measure("loss", measure.place), 1.0
        if measure.kind in ("response_time", "jobs"):
            nodes = self._network.queueing_nodes(measure.place)
            queues = [Measure("queue_length", node) for node in nodes[:_MOST_QUEUES]]
            widths = [min(ledger[queue].upper - ledger[queue].lower, 1e100) for queue in queues]
            for width, queue in sorted(zip(widths, queues, strict=True), key=lambda w: -w[0]):
                if width:
                    yield queue, width / math.fsum(widths)

    @cached_property
    def _graph(self) -> "nx.DiGraph[int]":
        return _influences(self._network).reverse()

    def _upstream_of(self, measure: Measure) -> frozenset[int]:
        if measure not in self._nodes_of:
            layers = nx.bfs_layers(self._graph, list(_needed_nodes(self._network, measure)))
            self._nodes_of[measure] = frozenset(node for layer in layers for node in layer)
        return self._nodes_of[measure]


def _is_inside(ledger: Ledger, part: _Part, measure: Measure) -> bool:
    """Whether the whole network's bracket already holds what is known of the part."""
    known, found = ledger[measure], part.bracket(measure)
    return known.lower >= found.lower and known.upper <= found.upper
