"""The asymptotic bounds, which need only mean demands and servers that do not idle."""

import math

import numpy as np

from qnbounds._model.network import Network
from qnbounds._results.bracket import Bracket, Source, proven

ASYMPTOTIC = Source("asymptotic")


def speed_range(network: Network, station: int) -> tuple[float, float, float]:
    """Return the least and greatest speed of a busy station, and the greatest speed per job."""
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


def asymptotic_throughput(network: Network, chain: int) -> Bracket:
    """Bracket the throughput X of a chain with N jobs and think time Z.

    Queue k has demand D_k, speeds from s_k to S_k, and at most the speed r_k per job. Then
    X <= N / (Z + sum D_k / r_k) and X <= S_k / D_k. While a job is outside the delays some queue
    works, so X >= N / (Z + N sum D_k / s_k), unless other chains can hold this one up.
    An open chain carries its arrival rate, provided that the network is stable.
    """
    jobs, rate = network.chains[chain].population, network.chains[chain].arrival_rate
    if rate or not jobs:
        return proven(rate, rate, ASYMPTOTIC, network.rounding)
    slowest = fastest = 0.0
    capacity = math.inf
    contended = False
    in_regions = {station for region in network.regions for station in region.stations}
    for index, demand in enumerate(network.demands[:, chain].tolist()):
        if network.stations[index].is_delay or chain not in network.visitors[index]:
            continue
        has_rivals = network.population > jobs or not network.is_closed
        contended |= network.most_jobs(index) > jobs or (index in in_regions and has_rivals)
        if demand:
            least, greatest, per_job = speed_range(network, index)
            slowest += demand / least
            fastest += demand / per_job
            capacity = min(capacity, greatest / demand)
    think = network.think_times[chain]
    lower = 0.0 if contended else jobs / (think + jobs * slowest)
    return proven(lower, min(jobs / (think + fastest), capacity), ASYMPTOTIC, network.rounding)
