"""The best bracket known for each measure of one network, and what follows from them."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Protocol

from qnbounds._model.measures import Measure
from qnbounds._model.network import Network
from qnbounds._results.asymptotic import ASYMPTOTIC, asymptotic_throughput, speed_range
from qnbounds._results.bracket import Bracket, proven, scaled
from qnbounds._support.arrays import Floats
from qnbounds._support.deadline import Deadline

TIME_LIMIT_NOTE = "The time limit was hit, so a bracket is wider than it could be."
# Rounding alone leaves a gap of up to this.
ROUNDING_GAP = 1e-7
# A relative gap means nothing for a probability that is practically zero.
_NEGLIGIBLE_TAIL = 1e-7


@dataclass(frozen=True, eq=False)
class Evidence:
    """What proves one side: a program's recipe, multipliers of its scaled rows, and the bound."""

    recipe: Mapping[str, Any]
    multipliers: Floats
    bound: float


class Ledger:
    """Collects brackets from any number of methods. Reading from it never solves anything."""

    def __init__(self, network: Network) -> None:
        self.network = network
        self.notes: list[str] = []
        self.evidence: dict[tuple[Measure, str], Evidence] = {}
        self.on_change: Callable[[Measure, Bracket], None] | None = None
        self._queue_totals: dict[int, tuple[float, float]] = {}
        self._recorded = {
            Measure("throughput", chain): asymptotic_throughput(network, chain)
            for chain in range(len(network.chains))
        }

    @property
    def timed_out(self) -> bool:
        return TIME_LIMIT_NOTE in self.notes

    def note(self, text: str) -> None:
        """Tell the user something about this result, once."""
        if text not in self.notes:
            self.notes.append(text)

    def record(self, measure: Measure, bracket: Bracket) -> None:
        """Intersect what is known of a measure with a proven bracket."""
        known = self._recorded.get(measure)
        self._recorded[measure] = bracket if known is None else known & bracket
        self._queue_totals.clear()
        if self.on_change:
            self.on_change(measure, self[measure])

    def recorded_measures(self) -> list[Measure]:
        return list(self._recorded)

    def is_tight(self, measure: Measure, gap: float) -> bool:
        bracket = self[measure]
        negligible = measure.kind == "tail" and bracket.upper <= _NEGLIGIBLE_TAIL
        return bracket.gap <= gap or negligible

    def follows_from_throughput(self, measure: Measure) -> bool:
        """Whether the measure is a fixed combination of the chains' throughputs."""
        kind, place, threshold = measure
        if kind == "queue_length":
            return self.network.stations[self.network.nodes[place].station].is_delay
        if kind == "throughput":
            return True
        station = self.network.stations[place]
        if kind == "tail":
            return threshold == 1 and station.is_single_server
        return station.speeds is None or len(station.speeds) == 1

    def __getitem__(self, measure: Measure) -> Bracket:
        kind, place, threshold = measure
        if kind == "throughput":
            return self._recorded[measure]
        if kind == "utilization":
            implied = self._utilization(place)
        elif kind == "queue_length":
            implied = self._queue_length(place)
        else:
            implied = self._tail(place, threshold)
        return self._with_recorded(measure, implied)

    def node_throughput(self, node: int) -> Bracket:
        return self._times_throughput(node, self.network.visits[node])

    def response_time(self, chain: int) -> Bracket:
        """Return the time per cycle outside the delays, by Little's law."""
        network = self.network
        throughput = self[Measure("throughput", chain)]
        queueing = network.queueing_nodes(chain)
        is_empty = not (network.chains[chain].population or network.chains[chain].is_open)
        if is_empty or not any(map(self._can_hold_jobs, queueing)):
            return proven(0, 0, ASYMPTOTIC, 0)
        if throughput.upper == 0:  # starved by the chains of higher priority
            return proven(math.inf, math.inf, throughput.upper_source, 0)
        least_cycle = 1 / throughput.upper
        most_cycle = 1 / throughput.lower if throughput.lower else math.inf
        queues = [self._own_queue_length(node) for node in queueing]
        least = sum(queue.lower for queue in queues) * least_cycle
        most = sum(queue.upper * most_cycle for queue in queues if queue.upper)
        rounding = network.rounding
        least = max(least, sum(self._least_residence(node) for node in queueing))
        least, most = least * (1 - rounding), most * (1 + rounding)
        if jobs := network.chains[chain].population:
            think = network.think_times[chain]
            least = max(least, jobs * least_cycle * (1 - rounding) - think * (1 + rounding))
            most = min(most, jobs * most_cycle * (1 + rounding) - think * (1 - rounding))
            return Bracket(least, most, throughput.upper_source, throughput.lower_source)
        longest = max(queues, key=lambda queue: queue.upper)
        return replace(longest, lower=least, upper=most)

    def _with_recorded(self, measure: Measure, implied: Bracket) -> Bracket:
        return self._recorded[measure] & implied if measure in self._recorded else implied

    def _times_throughput(self, node: int, factor: float) -> Bracket:
        throughput = self._recorded[Measure("throughput", self.network.nodes[node].chain)]
        return scaled(throughput, factor, self.network.rounding)

    def _can_hold_jobs(self, index: int) -> bool:
        """Whether a job can spend time at a node: in service, or behind those of other nodes."""
        network, station = self.network, self.network.nodes[index].station
        is_gated = any(station in region.stations for region in network.regions)
        return is_gated or any(network.nodes[n].mean for n in network.stations[station].nodes)

    def _least_residence(self, node: int) -> float:
        """The time per cycle at a node for a job that never waits."""
        station = self.network.nodes[node].station
        tabled = self.network.stations[station].speeds is not None
        per_job = speed_range(self.network, station)[2] if tabled else 1
        return float(self.network.node_demands[node] / per_job)

    def _utilization(self, index: int) -> Bracket:
        network, station = self.network, self.network.stations[index]
        loads = [self._times_throughput(n, network.node_demands[n]) for n in station.nodes]
        least = greatest = station.servers
        if station.speeds is not None:
            least, greatest, _ = speed_range(network, index)
        return replace(
            max(loads, key=lambda load: load.upper),
            lower=sum(load.lower for load in loads) / greatest * (1 - network.rounding),
            upper=min(sum(load.upper for load in loads) / least * (1 + network.rounding), 1),
        )

    def _own_queue_length(self, index: int) -> Bracket:
        """The queue length of a node, without regard to the other nodes."""
        node = self.network.nodes[index]
        station = self.network.stations[node.station]
        bracket = self._times_throughput(index, self._least_residence(index))
        can_wait = not station.is_delay and self._can_hold_jobs(index)
        chain = self.network.chains[node.chain]
        most = math.inf if chain.is_open else chain.population
        if can_wait or bracket.upper > most:
            bracket = replace(bracket, upper=most, upper_source=ASYMPTOTIC)
        return self._with_recorded(Measure("queue_length", index), bracket)

    def _queue_length(self, index: int) -> Bracket:
        """The queue length of a node, which holds the jobs that the other nodes do not."""
        own, chain = self._own_queue_length(index), self.network.nodes[index].chain
        if self.network.chains[chain].is_open:
            return own
        least, most = self._queue_total(chain)
        jobs = self.network.chains[chain].population
        slack = jobs * self.network.rounding
        throughput = self[Measure("throughput", chain)]
        return own & Bracket(
            jobs - (most - own.upper) - slack,
            jobs - (least - own.lower) + slack,
            throughput.upper_source,
            throughput.lower_source,
        )

    def _queue_total(self, chain: int) -> tuple[float, float]:
        """The sums of both sides over a chain's nodes, kept so that a table takes linear time."""
        if chain not in self._queue_totals:
            queues = [self._own_queue_length(node) for node in self.network.chains[chain].nodes]
            self._queue_totals[chain] = sum(q.lower for q in queues), sum(q.upper for q in queues)
        return self._queue_totals[chain]

    def _tail(self, index: int, threshold: int) -> Bracket:
        network, station = self.network, self.network.stations[index]
        if not 0 < threshold <= network.most_jobs(index):
            return proven(threshold <= 0, threshold <= 0, ASYMPTOTIC, 0)
        queues = [self[Measure("queue_length", node)] for node in station.nodes]
        markov = sum(queue.upper for queue in queues) / threshold * (1 + network.rounding)
        bracket = Bracket(0, min(markov, 1), ASYMPTOTIC, queues[0].upper_source)
        if station.servers == 1:
            busy = self[Measure("utilization", index)]
            bracket &= busy if threshold == 1 else replace(busy, lower=0)
        return bracket


class Method(Protocol):
    """A way to narrow brackets. It must survive pickling, without its large caches."""

    def narrow(self, ledger: Ledger, measure: Measure, gap: float, deadline: Deadline) -> None:
        """Record brackets until the measure is within ``gap``, time is up, or nothing is left.

        A method checks ``ledger.is_tight`` itself, since an exact one is worth running anyway if it
        is cheap. One that cannot help with this measure returns at once. One that stops for lack of
        time notes ``TIME_LIMIT_NOTE``.
        """
