"""Lower bounds on throughput from the longest that a job can expect to stay at each station.

A chain with N jobs has X >= N / sum R_k, where R_k is at least its time per cycle at station k.
That station holds at most M jobs, has c servers, and has the speed s(n) with n jobs. The chain
visits it V times per cycle, with the demand D.

- If the chain's jobs are served as if alone, or by processor sharing, each gets on average the
  speed s(n) / n. So R_k = D max n / s(n), for any service process.
- Under FCFS with exponential means of at most m, a job waits for at most M - c departures, which
  come at a rate of at least c / m. With phases, c servers work off the M - 1 jobs ahead of it.
- With the first non-preemptive priorities, a job waits for the rest of the services that it finds
  under way, and for those of its own chain, each of which holds up at most N - 1 jobs.

These times run on the station's own clock, which a modulation slows or speeds up.
"""

import math

import numpy as np

from qnbounds._methods.productform.applicability import ESTIMATED
from qnbounds._model.features import Feature, why_not_covered
from qnbounds._model.measures import Measure
from qnbounds._model.network import Network, Node, Station
from qnbounds._results.asymptotic import longest_time, speed_range
from qnbounds._results.bracket import Source, proven
from qnbounds._results.ledger import Ledger
from qnbounds._support.arrays import EPSILON

LONGEST_WAIT = Source("longest wait")
# No closed chain visits a station that drops jobs. A blocked job has no longest wait.
_COVERED = ESTIMATED | Feature.DROPPING


def record_longest_waits(ledger: Ledger) -> None:
    """Raise the lower side of each closed chain's throughput, where its stays can be bounded."""
    network = ledger.network
    if why_not_covered(network, _COVERED):
        return
    for index, chain in enumerate(network.chains):
        if not chain.population:
            continue
        cycle = 0.0
        for k in sorted({network.nodes[node].station for node in chain.nodes}):
            own = [node for node in network.stations[k].nodes if network.nodes[node].chain == index]
            visits = float(network.visits[own].sum())
            cycle += longest_time(network.stations[k], _stay(network, k, index, visits), visits)
        bracket = proven(chain.population / cycle, math.inf, LONGEST_WAIT, 2 * network.rounding)
        ledger.record(Measure("throughput", index), bracket)


def _stay(network: Network, index: int, chain: int, visits: float) -> float:
    """Return the most time per cycle that a chain spends at a station; infinite if unknown."""
    station, most = network.stations[index], network.most_jobs(index)
    jobs, demand = network.chains[chain].population, float(network.demands[index, chain])
    if station.is_delay:
        return demand
    if any(index in region.stations for region in network.regions):
        return math.inf
    if most == jobs or most <= station.servers or station.discipline == "ps":
        return demand * _stretch(station, int(most)) if most < math.inf else math.inf
    nodes = sorted((network.nodes[n] for n in station.nodes), key=lambda node: node.priority or 0)
    rivals = [node for node in nodes if node.chain != chain]
    is_first = all(node.chain == chain for node in nodes[: len(nodes) - len(rivals)])
    if station.discipline == "priority" and is_first and station.speeds is None:
        return demand * _stretch(station, jobs)
    if station.servers > 1 and any(node.process and not node.process.is_renewal for node in nodes):
        return math.inf
    if station.discipline == "nonpreemptive" and is_first:
        waits = demand * (jobs - 1) / station.servers + visits * _longest_services(rivals)[0]
    elif station.discipline == "fcfs" and most < math.inf:
        waits = visits * _work_ahead(nodes, station.servers, most) / station.servers
    else:
        return math.inf
    return (demand + waits) / speed_range(network, index)[0]


def _work_ahead(nodes: list[Node], servers: float, most: float) -> float:
    """Return the most work that a FCFS station can expect to do while one job waits."""
    begun, fresh = _longest_services(nodes)
    if not any(node.process for node in nodes):
        return (most - servers) * fresh
    return servers * begun + (most - 1 - servers) * fresh if begun < math.inf else math.inf


def _longest_services(nodes: list[Node]) -> tuple[float, float]:
    """Return the most time that a service can expect to have left: in any phase, and at its start.

    The times t by phase solve -D0 t = 1. Any t with -D0 t >= r > 0 bounds them by t / r.
    """
    begun = fresh = max(node.mean for node in nodes)
    for process in (node.process for node in nodes if node.process):
        ending = process.D1.sum(axis=1)
        times = np.linalg.solve(-process.D0, np.ones(process.phases))
        terms = np.column_stack([ending * times, process.D0 * (times[:, None] - times)])
        error = 2 * (process.phases + 4) * EPSILON * np.abs(terms).sum(axis=1)
        if not (least := (terms.sum(axis=1) - error).min()) > 0:
            return math.inf, math.inf
        after_one = (process.D1 @ times)[ending > 0] / ending[ending > 0]
        begun, fresh = max(begun, times.max() / least), max(fresh, after_one.max() / least)
    return float(begun), float(fresh)


def _stretch(station: Station, most: int) -> float:
    """Return the greatest n / s(n) for n up to ``most``."""
    jobs = np.append(np.arange(1, min(len(station.speeds or ()), most)), most)
    return float((jobs / station.speed(jobs)).max())
