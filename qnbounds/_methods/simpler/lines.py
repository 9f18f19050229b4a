"""Bounds on the throughput of a line, from lines that are surely faster or slower.

In a line or cycle of FCFS stations with one route, the n-th departure from a station is a
non-decreasing function of earlier departures and of the service times. So the throughput cannot
fall if a capacity grows or a service time shrinks. With single servers that function is a maximum
of sums, and so convex: the throughput cannot rise if a service time becomes more variable.
"""

import math
from bisect import bisect_right
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import networkx as nx

from qnbounds._methods.exact_steps import ExactSteps
from qnbounds._methods.markov import method as markov
from qnbounds._methods.markov.finite import FiniteChain
from qnbounds._methods.scheduler import Scheduler
from qnbounds._methods.simpler.variability import ExponentialTimes, variability
from qnbounds._methods.steps import Offer, Refiner
from qnbounds._model.features import Feature, features, why_not_covered
from qnbounds._model.measures import THROUGHPUT, Measure
from qnbounds._model.network import Network
from qnbounds._model.validate import validate
from qnbounds._results.bracket import Bracket, Source, proven
from qnbounds._results.ledger import TIME_LIMIT_NOTE, Ledger
from qnbounds._support.deadline import Deadline

_COVERED = (
    Feature.OPEN_CHAIN
    | Feature.PHASE_TYPE
    | Feature.CORRELATED_SERVICE
    | Feature.DELAY
    | Feature.MULTISERVER
    | Feature.DROPPING
    | Feature.BLOCKING
)
_FIRST_LENGTH, _MOST_PIECES = 3, 12
# A longer piece is expected to gain as much as the last did. Below this it is not worth a second.
_PIECE_GAIN, _IDLE_GAIN = 0.2, 0.01
_FIRST_SECONDS, _GROWTH = 0.3, 8
_MOST_STATIONS_TO_SHRINK = 20
# On a shorter cycle without blocking, the programs prove more than a piece does.
_LEAST_STATIONS_TO_CUT = 7
_MOST_STATES = 1_500_000  # about 1.5 GB
# A relative's own bracket takes this share of the gap.
_GAP_SHARE = 0.1


def line_refiners(network: Network, methods: Callable[[Network], Scheduler]) -> list[Refiner]:
    """Return the refiners for a cycle, or for a line that loses Poisson arrivals when full."""
    line = _as_line(network)
    if line is None or (network.is_closed and not network.population):
        return []
    refiners: list[Refiner] = []
    if Feature.BLOCKING in features(network):
        methods = _only_exactly  # a program on the relative is hardly smaller than on the line
        refiners.append(_Pieces(line))
        refiners += [_SmallerCapacities(line)] * (len(line.order) <= _MOST_STATIONS_TO_SHRINK)
    elif network.is_closed and len(line.order) >= _LEAST_STATIONS_TO_CUT:
        refiners.append(_Pieces(line))
    if all(station.servers == 1 for station in network.stations):
        signs = [variability(node.process) if node.process else 0 for node in network.nodes]
        refiners += [ExponentialTimes(network, signs, s, methods) for s in (-1, 1) if s in signs]
    return refiners


def _only_exactly(network: Network) -> Scheduler:
    forecast = partial(markov.predicted_seconds, network)
    return Scheduler({ExactSteps(markov.ChainMethod(), forecast): 1})


@dataclass(frozen=True, eq=False)
class _Line:
    """The nodes of a network in the order of its route. Each has a station of its own."""

    network: Network
    order: list[int]
    servers: list[float]
    capacities: list[float]
    loads: list[float]

    def relative(self, places: Sequence[int], capacities: Sequence[float], jobs: float) -> Network:
        """Return the stations at some places as a cycle, or with no ``jobs`` as an open line."""
        G: nx.DiGraph[int] = nx.DiGraph()
        for place, capacity in zip(places, capacities, strict=True):
            node = self.network.nodes[self.order[place]]
            G.add_node(place, service=node.process or node.mean, servers=self.servers[place])
            if capacity < math.inf:
                G.nodes[place].update(capacity=int(capacity), when_full="block")
        (nx.add_cycle if jobs else nx.add_path)(G, places, p=1.0)
        if not jobs:
            G.nodes[0].update(arrival_rate=self.network.chains[0].arrival_rate, when_full="drop")
        return validate(G, int(jobs) or None)


def _as_line(network: Network) -> _Line | None:
    nodes, routes = network.nodes, network.routes.tocoo()
    if why_not_covered(network, _COVERED) or len(network.stations) < len(nodes):
        return None
    if len(nodes) < 2 or (routes.data != 1).any() or len(set(routes.col.tolist())) < routes.nnz:
        return None
    following, order = dict(zip(routes.row.tolist(), routes.col.tolist(), strict=True)), []
    order.append(network.chains[0].reference)
    while len(order) < len(nodes) and order[-1] in following:
        order.append(following[order[-1]])
    stations = [network.stations[nodes[node].station] for node in order]
    if not network.is_closed:
        rules = [station.when_full for station in stations]
        if rules != ["drop"] + ["block"] * (len(nodes) - 1):  # then no other node has arrivals
            return None
    pairs = list(zip((nodes[node] for node in order), stations, strict=True))
    if any(s.servers > 1 and n.process and not n.process.is_renewal for n, s in pairs):
        return None
    capacities = [station.capacity or math.inf for station in stations]
    loads = [node.mean / station.servers for node, station in pairs]
    return _Line(network, order, [station.servers for station in stations], capacities, loads)


def _seconds(relative: Network, gap: float) -> float:
    """Return the time that a relative's Markov chain takes; infinity if it is too large."""
    seconds = markov.predicted_seconds(relative, _GAP_SHARE * gap)
    is_large = 1 < seconds < math.inf and FiniteChain(relative).size.states > _MOST_STATES
    return math.inf if is_large else seconds


def _solved(relative: Network, ledger: Ledger, gap: float, deadline: Deadline) -> Bracket:
    own = Ledger(relative)
    markov.ChainMethod().narrow(own, THROUGHPUT, _GAP_SHARE * gap, deadline)
    if own.timed_out:
        ledger.note(TIME_LIMIT_NOTE)
    return own[THROUGHPUT]


def _record(ledger: Ledger, source: Source, lower: float = 0.0, upper: float = math.inf) -> None:
    ledger.record(THROUGHPUT, proven(lower, upper, source, ledger.network.rounding))


class _Pieces(Refiner):
    """Upper sides from consecutive stations, with every other service time taken as 0.

    The slowest short piece is found first, and then grows by one station at a time.
    """

    name = "a longer piece of the line"

    def __init__(self, line: _Line) -> None:
        self._line, size = line, len(line.order)
        length = min(_FIRST_LENGTH, size - 1)
        spans = [range(start, start + length) for start in range(size)]
        spans.sort(key=lambda span: -sum(line.loads[place % size] for place in span))
        self._spans = spans[:_MOST_PIECES]
        self._pieces: dict[range, Network] | None = None
        self._uppers = [math.inf, 1 / max(line.loads)]

    def offer(
        self, ledger: Ledger, measure: Measure, gap: float, deadline: Deadline
    ) -> Offer | None:
        if measure != THROUGHPUT:
            return None
        if self._pieces is None:
            pieces = {span: self._piece(span) for span in self._spans}
            self._pieces = {s: p for s, p in pieces.items() if p and _seconds(p, gap) < math.inf}
        seconds = sum(_seconds(p, gap) for p in self._pieces.values())
        width = ledger[THROUGHPUT].upper - ledger[THROUGHPUT].lower
        gain = min(max(self._uppers[0] - self._uppers[1], 0) / width, _PIECE_GAIN)
        if not self._pieces or gain < _IDLE_GAIN * min(seconds, 1):
            return None
        return Offer(seconds, partial(self._solve, self._pieces, ledger, gap), gain)

    def _piece(self, span: range) -> Network | None:
        line, size = self._line, len(self._line.order)
        is_closed, places = line.network.is_closed, [place % size for place in span]
        if not 1 < len(span) < size or not (is_closed or places == list(span)):
            return None
        capacities = [line.capacities[place] for place in places]
        if not is_closed and span.start == 0:
            return line.relative(places, capacities, 0)
        # With more jobs than these, the first station would only have a longer queue.
        enough = line.servers[places[0]] + sum(capacities[1:])
        jobs = min(enough, line.network.population) if is_closed else enough
        return line.relative(places, [math.inf, *capacities[1:]], jobs)

    def _solve(
        self, pieces: dict[range, Network], ledger: Ledger, gap: float, deadline: Deadline
    ) -> None:
        uppers = {span: _solved(p, ledger, gap, deadline).upper for span, p in pieces.items()}
        best = min(uppers, key=uppers.__getitem__)
        _record(ledger, Source("piece of the line", f"{len(best)} stations"), upper=uppers[best])
        if not ledger.timed_out:
            self._spans = [range(best.start - 1, best.stop), range(best.start, best.stop + 1)]
            self._pieces, self._uppers = None, [self._uppers[1], uppers[best]]


class _SmallerCapacities(Refiner):
    """Lower sides from the largest capacities whose Markov chain fits a growing budget."""

    name = "the line with smaller capacities"

    def __init__(self, line: _Line) -> None:
        self._line, self._budget, self._taken = line, _FIRST_SECONDS, -1
        # Places are given back in rounds, first between the slowest stations.
        offers = [
            (extra, -line.loads[place] - line.loads[place - 1], place)
            for place, (least, most) in enumerate(zip(line.servers, line.capacities, strict=True))
            if most < math.inf
            for extra in range(int(min(most - least, 100)))
        ]
        self._given_back = [place for *_, place in sorted(offers)]
        self._relatives: dict[int, Network] = {}

    def offer(
        self, ledger: Ledger, measure: Measure, gap: float, deadline: Deadline
    ) -> Offer | None:
        counts = range(self._taken + 1, len(self._given_back))
        if measure != THROUGHPUT or not counts:
            return None

        def seconds(count: int) -> float:
            return _seconds(self._relative(count), gap)

        budget = min(self._budget, deadline.remaining / 2)
        count = counts[max(bisect_right(counts, budget, key=seconds) - 1, 0)]
        if seconds(count) == math.inf:
            return None
        return Offer(seconds(count), partial(self._solve, count, ledger, gap), gain=0.3)

    def _relative(self, count: int) -> Network:
        if count not in self._relatives:
            line, given = self._line, self._given_back[:count]
            capacities = [
                most if most == math.inf else line.servers[place] + given.count(place)
                for place, most in enumerate(line.capacities)
            ]
            jobs = self._jobs(capacities)
            self._relatives[count] = line.relative(range(len(capacities)), capacities, jobs)
        return self._relatives[count]

    def _jobs(self, capacities: list[float]) -> float:
        """A full cycle stands still, so it may have no more jobs and no more free places."""
        line, room = self._line, sum(capacities)
        jobs = line.network.population
        if not jobs or room == math.inf:
            return jobs
        least = max(room - (sum(line.capacities) - jobs), 1)
        return max(least, min((room + sum(line.servers)) // 2, room - 1, jobs))

    def _solve(self, count: int, ledger: Ledger, gap: float, deadline: Deadline) -> None:
        found = _solved(self._relative(count), ledger, gap, deadline)
        _record(ledger, Source("smaller capacities"), lower=found.lower)
        if not ledger.timed_out:
            self._taken, self._budget = count, self._budget * _GROWTH
