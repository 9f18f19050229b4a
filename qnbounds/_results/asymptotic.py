"""The asymptotic bounds, which need only mean demands and servers that do not idle."""

import math
from functools import lru_cache

import numpy as np

from qnbounds._model.features import Feature, why_not_covered
from qnbounds._model.network import Modulation, Network, Station
from qnbounds._results.bracket import Bracket, Source, proven
from qnbounds._results.carrying import carries_open_traffic
from qnbounds._support.arrays import EPSILON

ASYMPTOTIC = Source("asymptotic")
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


def speed_range(network: Network, station: int) -> tuple[float, float, float]:
    """Return the least and greatest speed of a busy station, and the greatest speed per job.

    They leave out the factor of a modulation.
    """
    most_jobs = max(network.most_jobs(station), 1)
    speeds = network.stations[station].speeds
    if speeds is None:
        return 1.0, min(network.stations[station].servers, most_jobs), 1.0
    table = np.array(speeds[: int(min(len(speeds), most_jobs))])
    # Where nodes take turns, one job may get the speed that the waiting jobs of others bring.
    takes_turns = len(network.stations[station].nodes) > 1
    takes_turns &= network.stations[station].discipline != "ps"
    per_job = table if takes_turns else table / np.arange(1, len(table) + 1)
    return table.min(), table.max(), per_job.max()


def greatest_factor(station: Station) -> float:
    """Return the most by which a modulation speeds the station up."""
    return max(station.modulation.factors) if station.modulation else 1.0


def longest_time(station: Station, time: float, visits: float) -> float:
    """Bound the mean length of ``visits`` spells that would take ``time`` in all at the factor 1.

    Let the modulation have the factors f and the generator Q, and take any h with f + Qh >= g.
    Over a spell of length T the factor adds up to at least g T - (max h - min h), on average.
    """
    if station.modulation is None or not time:
        return time
    slowest, (mean, lag) = min(station.modulation.factors), _mean_and_lag(station.modulation)
    at_slowest = time / slowest if slowest else math.inf
    return min(at_slowest, (time + visits * lag) / mean) if mean > 0 else at_slowest


@lru_cache(maxsize=64)
def _mean_and_lag(modulation: Modulation) -> tuple[float, float]:
    """Return g and the span of h, for an h that brings g as near to the mean factor as it can."""
    rates, factors = np.array(modulation.switching), np.array(modulation.factors)
    generator = rates - np.diag(rates.sum(axis=1))
    h = np.linalg.lstsq(generator, modulation.mean_factor - factors, rcond=None)[0]
    terms = np.column_stack([factors, rates * (h - h[:, None])])
    error = (len(factors) + 4) * EPSILON * np.abs(terms).sum(axis=1)
    return float((terms.sum(axis=1) - error).min()), float(np.ptp(h))


def asymptotic_throughput(network: Network, chain: int) -> Bracket:
    """Bracket the throughput of a chain. An open one carries its rate only where that is proven."""
    jobs, rate = network.chains[chain].population, network.chains[chain].arrival_rate
    if why_not_covered(network, _COVERED):
        return proven(0, math.inf if jobs else rate, ASYMPTOTIC, network.rounding)
    if jobs:
        return _of_closed_chain(network, chain)
    is_carried = rate and not network.can_lose(chain) and carries_open_traffic(network)
    return proven(rate if is_carried else 0, rate, ASYMPTOTIC, network.rounding)


def _of_closed_chain(network: Network, chain: int) -> Bracket:
    """Bracket the throughput X of a chain with N jobs and think time Z.

    Queue k has demand D_k, speeds from s_k to S_k, and at most the speed r_k per job. Then
    X <= N / (Z + sum D_k / r_k) and X <= S_k / D_k. While a job is not thinking some queue works,
    as no model can deadlock. So X >= N / (Z + N sum D_k / s_k), unless other chains can hold this
    one up. A modulation scales S_k by its mean factor and r_k by its greatest.
    """
    jobs = network.chains[chain].population
    visits: dict[int, float] = {}
    for node in network.chains[chain].nodes:
        index = network.nodes[node].station
        visits[index] = visits.get(index, 0) + float(network.visits[node])
    slowest = fastest = 0.0
    capacity = math.inf
    for index, count in visits.items():
        station, demand = network.stations[index], float(network.demands[index, chain])
        if station.is_delay:
            slowest += longest_time(station, demand, count)
            fastest += demand / greatest_factor(station)
        elif demand:
            least, greatest, per_job = speed_range(network, index)
            slowest += jobs * longest_time(station, demand / least, count)
            fastest += demand / per_job / greatest_factor(station)
            mean_factor = station.modulation.mean_factor if station.modulation else 1
            capacity = min(capacity, greatest * mean_factor / demand)
    lower = 0.0 if _has_rivals(network, jobs, list(visits)) else jobs / slowest
    return proven(lower, min(jobs / fastest, capacity), ASYMPTOTIC, network.rounding)


def _has_rivals(network: Network, jobs: int, visited: list[int]) -> bool:
    """Whether the jobs of another chain can take a server or a place that these jobs need."""
    needed = {k for k in visited if not network.stations[k].is_delay}
    for region in network.regions:
        if needed.intersection(region.stations):
            needed.update(region.stations)
    chains = set().union(*(network.visitors[k] for k in needed))
    others = [network.chains[chain] for chain in chains]
    return any(c.is_open for c in others) or sum(c.population for c in others) > jobs
