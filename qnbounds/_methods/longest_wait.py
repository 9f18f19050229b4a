"""Lower bounds on throughput from the longest that a job can expect to stay at each queue.

A chain with N jobs and think time Z has X >= N / (Z + sum R_k), where R_k is at least its time per
cycle at queue k. That queue holds at most M jobs and has the speed s(n) with n of them.

- If the chain's jobs are served as if alone, or by processor sharing, each gets on average the
  speed s(n) / n. So R_k = D_k max n / s(n), for the demand D_k and any service process.
- Under FCFS with c servers and exponential means of at most m, a job waits for at most M - c
  departures, which come at a rate of at least c / m.
"""

import math

import numpy as np

from qnbounds._model.measures import Measure
from qnbounds._model.network import Network, Station
from qnbounds._results.asymptotic import speed_range
from qnbounds._results.bracket import Source, proven
from qnbounds._results.ledger import Ledger

LONGEST_WAIT = Source("longest wait")


def record_longest_waits(ledger: Ledger) -> None:
    """Raise the lower side of each closed chain's throughput, where its stays can be bounded."""
    network = ledger.network
    for index, chain in enumerate(network.chains):
        if not chain.population:
            continue
        queues = sorted({network.nodes[node].station for node in network.queueing_nodes(index)})
        cycle = network.think_times[index] + sum(_stay(network, k, index) for k in queues)
        measure = Measure("throughput", index)
        bracket = proven(chain.population / cycle, math.inf, LONGEST_WAIT, 2 * network.rounding)
        ledger.record(measure, bracket)


def _stay(network: Network, index: int, chain: int) -> float:
    """Return the most time per cycle that a chain spends at a queue; infinite if unknown."""
    station, most = network.stations[index], network.most_jobs(index)
    if math.isinf(most) or any(index in region.stations for region in network.regions):
        return math.inf
    jobs, demand = network.chains[chain].population, float(network.demands[index, chain])
    if most == jobs or most <= station.servers or station.discipline == "ps":
        return demand * _stretch(station, int(most))
    own = [node for node in station.nodes if network.nodes[node].chain == chain]
    if station.discipline == "priority" and station.speeds is None:
        first = sorted(station.nodes, key=lambda node: network.nodes[node].priority or 0)
        return demand * _stretch(station, jobs) if {*first[: len(own)]} == {*own} else math.inf
    nodes = [network.nodes[node] for node in station.nodes]
    if station.discipline != "fcfs" or any(node.process for node in nodes):
        return math.inf
    wait = (most - station.servers) * max(node.mean for node in nodes) / station.servers
    return float(demand + network.visits[own].sum() * wait) / speed_range(network, index)[0]


def _stretch(station: Station, most: int) -> float:
    """Return the greatest n / s(n) for n up to ``most``."""
    jobs = np.append(np.arange(1, min(len(station.speeds or ()), most)), most)
    return float((jobs / station.speed(jobs)).max())
