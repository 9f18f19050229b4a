"""What some brackets imply for the others, by Little's law and the conservation of jobs.

A chain has N jobs or the arrival rate a, the throughput X, the time Z per cycle in service at
delays, J jobs that are not in such service, and the response time R = J / X.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

from qnbounds._model.features import Feature, require_covered
from qnbounds._model.measures import Measure
from qnbounds._model.network import Network
from qnbounds._results.asymptotic import ASYMPTOTIC, speed_range
from qnbounds._results.bracket import Bracket, proven, scaled
from qnbounds._results.carrying import carries_open_traffic
from qnbounds._results.intervals import difference, product, quotient, total

# Each law below was checked against each of these.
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
    | Feature.ANY_POLICY
    | Feature.MODULATION
    | Feature.DROPPING
    | Feature.BLOCKING
    | Feature.REGION
)


def _between(lower: float, upper: float, rounding: float = 0.0) -> Bracket:
    return proven(lower, upper, ASYMPTOTIC, rounding)


class Laws:
    """Gives the bracket of any measure, from those in ``recorded``, which holds each throughput."""

    def __init__(self, network: Network, recorded: dict[Measure, Bracket]) -> None:
        require_covered(network, _COVERED, "no bound")
        self._network, self._recorded = network, recorded
        self._rounding = network.rounding
        # Kept between two records, so that a table of all nodes takes linear time.
        self._derived: dict[Measure, Bracket] = {}

    def __getitem__(self, measure: Measure) -> Bracket:
        if measure.kind == "throughput":
            return self._recorded[measure]
        if measure not in self._derived:
            kind, place, threshold = measure
            implied = self._tail(place, threshold) if kind == "tail" else _LAWS[kind](self, place)
            self._derived[measure] = self._with_recorded(measure, implied)
        return self._derived[measure]

    def add(self, measure: Measure, bracket: Bracket) -> None:
        """Record a bracket, and what it says of the measures from which all others follow."""
        self._recorded[measure] = bracket = self._with_recorded(measure, bracket)
        self._derived.clear()
        if implied := self._implied_by(measure, bracket):
            self.add(*implied)

    def _implied_by(self, measure: Measure, bracket: Bracket) -> tuple[Measure, Bracket] | None:
        (kind, place, _), network, rounding = measure, self._network, self._rounding
        if kind == "residence_time":
            throughput = self[Measure("throughput", network.nodes[place].chain)]
            return Measure("queue_length", place), product(bracket, throughput, rounding)
        if kind not in ("response_time", "jobs", "loss"):
            return None
        chain, throughput_of = network.chains[place], Measure("throughput", place)
        if chain.is_open and kind == "response_time":
            return Measure("jobs", place), product(bracket, self[throughput_of], rounding)
        if chain.is_open:
            return throughput_of, self._carried(place)
        if not chain.population or kind == "loss":
            return None
        jobs, think = _between(chain.population, chain.population), self._think_times[place]
        if kind == "jobs":
            return throughput_of, quotient(difference(jobs, bracket, rounding), think, rounding)
        return throughput_of, quotient(jobs, total([think, bracket], rounding), rounding)

    def _carried(self, chain: int) -> Bracket:
        """X = a (1 - loss), unless jobs may also vanish into a queue that grows for ever."""
        kept = difference(_between(1, 1), self[Measure("loss", chain)], self._rounding)
        carried = scaled(kept, self._network.chains[chain].arrival_rate, self._rounding)
        jobs = self[Measure("jobs", chain)]
        if self[Measure("throughput", chain)].lower > 0 or carries_open_traffic(self._network):
            return carried
        if jobs.upper == math.inf:
            return replace(carried, lower=0)
        return replace(carried, lower_source=jobs.upper_source)

    def follows_from_throughput(self, measure: Measure) -> bool:
        (kind, place, threshold), network = measure, self._network
        if kind in ("flow", "queue_length", "residence_time"):
            node = network.nodes[place]
            has_flow = network.keeps_visits(node.chain)
            return has_flow and (kind == "flow" or self._is_plain_delay(node.station))
        if kind not in ("utilization", "tail"):
            return kind == "throughput" or (kind == "loss" and not network.can_lose(place))
        station = network.stations[place]
        if station.modulation or not all(map(network.keeps_visits, network.visitors[place])):
            return False
        if kind == "tail":
            return threshold == 1 and station.is_single_server and not self._can_idle(place)
        return station.speeds is None or len(station.speeds) == 1

    def _with_recorded(self, measure: Measure, implied: Bracket) -> Bracket:
        return self._recorded[measure] & implied if measure in self._recorded else implied

    def _is_plain_delay(self, index: int) -> bool:
        station = self._network.stations[index]
        return station.is_delay and not station.modulation and not self._can_idle(index)

    def _can_idle(self, station: int) -> bool:
        """Whether a station may count jobs and yet not work: they wait outside, or are blocked."""
        return self._network.is_in_region(station) or self._network.can_be_blocked(station)

    def _factors(self, station: int) -> Bracket:
        modulation = self._network.stations[station].modulation
        factors = modulation.factors if modulation else (1.0,)
        return _between(min(factors), max(factors))

    @cached_property
    def _visit_times(self) -> list[Bracket]:
        """The mean time of a visit to each node. At a delay, it leaves out the time blocked."""
        network, times = self._network, []
        for node in network.nodes:
            station = network.stations[node.station]
            per_job = speed_range(network, node.station)[2] if station.speeds else 1
            time = _between(node.mean / per_job, node.mean / per_job)
            if station.modulation and node.mean:
                time = quotient(time, self._factors(node.station), self._rounding)
            can_wait = not station.is_delay and (
                self._can_idle(node.station) or any(network.nodes[n].mean for n in station.nodes)
            )
            times.append(replace(time, upper=math.inf) if can_wait else time)
        return times

    def _per_cycle(self, nodes: Sequence[int]) -> Bracket:
        """The time per cycle at some nodes of a chain that keeps its visits."""
        times = [scaled(self._visit_times[n], self._network.visits[n], 0) for n in nodes]
        return total(times, self._rounding)

    @cached_property
    def _think_times(self) -> list[Bracket]:
        return [self._per_cycle(self._delays(c)) for c in range(len(self._network.chains))]

    def _delays(self, chain: int) -> list[int]:
        network = self._network
        return sorted(set(network.chains[chain].nodes).difference(network.queueing_nodes(chain)))

    def _flow(self, node: int) -> Bracket:
        network, chain = self._network, self._network.nodes[node].chain
        throughput, rate = self[Measure("throughput", chain)], network.chains[chain].arrival_rate
        if rate and not (network.keeps_visits(chain) and throughput.lower):
            throughput = _between(0, rate, self._rounding)
        return scaled(throughput, network.visits[node], self._rounding)

    def _loss(self, chain: int) -> Bracket:
        if not self._network.can_lose(chain):
            return _between(0, 0)
        throughput, rate = (
            self[Measure("throughput", chain)],
            self._network.chains[chain].arrival_rate,
        )
        lost = difference(
            _between(1, 1), scaled(throughput, 1 / rate, self._rounding), self._rounding
        )
        return Bracket(0, 1, ASYMPTOTIC, ASYMPTOTIC) & (
            lost if throughput.lower else replace(lost, lower=0)
        )

    def _utilization(self, index: int) -> Bracket:
        network, station = self._network, self._network.stations[index]
        loads = [scaled(self[Measure("flow", n)], network.nodes[n].mean, 0) for n in station.nodes]
        least = greatest = station.servers
        if station.speeds is not None:
            least, greatest, _ = speed_range(network, index)
        speed = product(_between(least, greatest), self._factors(index), 0)
        load = total(loads, 0)
        busy = quotient(load, speed, self._rounding) if load.upper else load
        return replace(busy, lower=min(busy.lower, 1), upper=min(busy.upper, 1))

    def _served(self, node: int) -> Bracket:
        """The jobs at a node by Little's law; at a delay, without those that are blocked."""
        time, flow = self._visit_times[node], self[Measure("flow", node)]
        return product(flow, time, self._rounding) if time.upper else time

    def _own_queue_length(self, index: int) -> Bracket:
        """The queue length of a node, without regard to the other nodes."""
        network, node = self._network, self._network.nodes[index]
        chain, bracket = network.chains[node.chain], self._served(index)
        most = math.inf if chain.is_open else chain.population
        most = min(most, network.stations[node.station].capacity or math.inf)
        if network.can_be_blocked(node.station) or bracket.upper > most:
            bracket = replace(bracket, upper=most, upper_source=ASYMPTOTIC)
        return self._with_recorded(Measure("queue_length", index), bracket)

    def _all_jobs(self, chain: int) -> Bracket:
        nodes = self._network.chains[chain].nodes
        return total([self._own_queue_length(node) for node in nodes], 0)

    def _thinking(self, chain: int) -> Bracket:
        """The jobs in service at delays."""
        blocks, nodes = self._network.can_be_blocked, self._network.nodes
        counts = [
            self._served(n) if blocks(nodes[n].station) else self._own_queue_length(n)
            for n in self._delays(chain)
        ]
        return total(counts, self._rounding)

    def _queue_length(self, index: int) -> Bracket:
        """The queue length of a node, which holds the jobs that the other nodes do not."""
        own, place = self._own_queue_length(index), self._network.nodes[index].chain
        chain, every = self._network.chains[place], self[Measure("all_jobs", place)]
        if not chain.is_open:
            throughput = self[Measure("throughput", place)]
            sources = throughput.upper_source, throughput.lower_source
            held = Bracket(chain.population, chain.population, *sources)
        elif (jobs := self._recorded.get(Measure("jobs", place))) and jobs.upper < math.inf:
            held = total([jobs, self[Measure("thinking", place)]], self._rounding)
        else:
            return own
        slack = (held.upper + (every.upper if every.upper < math.inf else 0)) * self._rounding
        lower = held.lower - (every.upper - own.upper) - slack if every.upper < math.inf else 0
        return own & replace(held, lower=lower, upper=held.upper - every.lower + own.lower + slack)

    def _jobs(self, index: int) -> Bracket:
        network, chain = self._network, self._network.chains[index]
        counts = [self._own_queue_length(node) for node in network.queueing_nodes(index)]
        for node in self._delays(index):
            if network.can_be_blocked(network.nodes[node].station):
                whole, served = self._own_queue_length(node), self._served(node)
                counts.append(difference(whole, served, self._rounding))
        jobs = total(counts, self._rounding)
        if chain.is_open:
            return jobs
        everyone = _between(chain.population, chain.population)
        return jobs & difference(everyone, self[Measure("thinking", index)], self._rounding)

    def _response_time(self, index: int) -> Bracket:
        network, chain, rounding = self._network, self._network.chains[index], self._rounding
        throughput, jobs = self[Measure("throughput", index)], self[Measure("jobs", index)]
        if jobs.upper == 0:
            return _between(0, 0)
        if throughput.upper == 0:  # starved by the chains of higher priority
            return proven(math.inf, math.inf, throughput.upper_source, 0)
        time = quotient(jobs, throughput, rounding)
        if network.keeps_visits(index):
            time &= replace(self._per_cycle(network.queueing_nodes(index)), upper=math.inf)
        if chain.is_open:
            return time
        everyone, think = _between(chain.population, chain.population), self._think_times[index]
        time = difference(quotient(everyone, throughput, rounding), think, rounding) & time
        # R = Z J / (N - J) rises with J, so it loses nothing to the width of X.
        odds = quotient(jobs, difference(everyone, jobs, rounding), rounding)
        return time & product(odds, think, rounding) if think.lower else time

    def _residence_time(self, index: int) -> Bracket:
        network, node = self._network, self._network.nodes[index]
        queue, throughput = (
            self[Measure("queue_length", index)],
            self[Measure("throughput", node.chain)],
        )
        if queue.upper == 0:
            return queue
        time = quotient(queue, throughput, self._rounding)
        if throughput.lower and network.keeps_visits(node.chain):
            visit = self._per_cycle([index])
            time &= replace(visit, upper=math.inf) if self._can_idle(node.station) else visit
        if not network.stations[node.station].is_delay:
            time &= replace(self[Measure("response_time", node.chain)], lower=0)
        return time

    def _tail(self, index: int, threshold: int) -> Bracket:
        network, station = self._network, self._network.stations[index]
        if not 0 < threshold <= min(network.most_jobs(index), station.capacity or math.inf):
            return _between(threshold <= 0, threshold <= 0)
        queue = total([self[Measure("queue_length", node)] for node in station.nodes], 0)
        markov = queue.upper / threshold * (1 + self._rounding)
        bracket = Bracket(0, min(markov, 1), ASYMPTOTIC, queue.upper_source)
        if station.servers == 1:
            busy = self[Measure("utilization", index)]
            busy = replace(busy, upper=1) if self._can_idle(index) else busy
            bracket &= busy if threshold == 1 else replace(busy, lower=0)
        return bracket


_LAWS = {
    "flow": Laws._flow,
    "loss": Laws._loss,
    "utilization": Laws._utilization,
    "queue_length": Laws._queue_length,
    "residence_time": Laws._residence_time,
    "response_time": Laws._response_time,
    "jobs": Laws._jobs,
    "all_jobs": Laws._all_jobs,
    "thinking": Laws._thinking,
}
