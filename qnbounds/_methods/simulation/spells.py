"""What the model says of its slowest time scale, which a short run cannot see for itself.

A spell is a stay in a rare state: a phase, a state of a modulation, a visit to a rare node. A run
holds no more independent information than it holds spells of the rarest kind that matters.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from qnbounds._methods.simulation.columns import Columns
from qnbounds._methods.simulation.laws import Traces
from qnbounds._methods.simulation.state import DURATION_COLUMN
from qnbounds._model.network import Network
from qnbounds._support.arrays import Floats, stationary_law, time_until_exit
from qnbounds._support.errors import shown

# One cycle of every job, or one pass through a trace, averages much more than one spell does.
_SPELLS_IN_A_ROUND = 16


class Spell(NamedTuple):
    """A run holds ``rate`` of these for each unit in a ``column`` of its tally."""

    column: int
    rate: float
    what: str
    chain: int | None = None


def spells_of(network: Network, columns: Columns, traces: Traces, negligible: float) -> list[Spell]:
    """Return the kinds of spell that may move a measure by more than the share ``negligible``."""
    typical = _typical_time(network)
    return [
        *_rounds(network, columns, traces),
        *_outside_spells(network, typical, negligible),
        *_service_spells(network, columns, typical, negligible),
        *_heavy_traffic(network),
    ]


def _rounds(network: Network, columns: Columns, traces: Traces) -> Iterator[Spell]:
    for index, chain in enumerate(network.chains):
        if chain.population:
            what = f"cycles per job through node {shown(network.nodes[chain.reference].name)}"
            yield Spell(columns.served[index], _SPELLS_IN_A_ROUND / chain.population, what, index)
    for (index, attribute), trace in traces.items():
        node = network.nodes[index]
        what = f"passes through the trace of {shown(node.name)}"
        rate = _SPELLS_IN_A_ROUND / len(trace)
        if attribute == "arrivals":
            yield Spell(DURATION_COLUMN, rate * node.arrival_rate, what)
        elif network.chains[node.chain].population or network.chains[node.chain].is_open:
            yield Spell(columns.flow[index], rate, what, node.chain)


def _outside_spells(network: Network, typical: float, negligible: float) -> Iterator[Spell]:
    for station in network.stations:
        if (modulation := station.modulation) and len(set(modulation.factors)) > 1:
            switching = np.array(modulation.switching)
            if period := _period(switching, 0 * switching, typical, negligible):
                yield Spell(DURATION_COLUMN, 1 / period, f"spells of {shown(station.name)}")
    for node in network.nodes:
        if node.arrival_rate > negligible * network.chains[node.chain].arrival_rate:
            period = 1 / node.arrival_rate
            if times := node.arrivals:
                period = max(period, _period(times.D0, times.D1, typical, negligible))
            yield Spell(
                DURATION_COLUMN, 1 / period, f"spells of the arrivals at {shown(node.name)}"
            )


def _service_spells(
    network: Network, columns: Columns, typical: float, negligible: float
) -> Iterator[Spell]:
    shares = _work_shares(network)
    for index, node in enumerate(network.nodes):
        name, times = shown(node.name), node.process
        if shares[index] * max(1, node.mean / typical) > negligible:
            yield Spell(columns.flow[index], 1, f"visits to node {name}", node.chain)
            if network.chains[node.chain].is_open:  # it starts empty, and takes this long to fill
                remaining = node.mean * (1 + times.cv**2) / 2 if times else node.mean
                yield Spell(DURATION_COLUMN, 2 / remaining, f"service times of {name}, end to end")
        if times and shares[index]:
            period = _period(times.D0, times.D1, typical, negligible / shares[index])
            if period:
                what = f"spells of the service at {name}"
                yield Spell(columns.flow[index], node.mean / period, what, node.chain)


def _heavy_traffic(network: Network) -> Iterator[Spell]:
    """A queue with the load r, K places and the top service rate m forgets its past at about the
    rate m ((1 - sqrt r)^2 + (pi / (K + 1))^2), as M/M/1/K does; more slowly if times vary more.
    """
    rates = np.array([network.chains[node.chain].arrival_rate for node in network.nodes])
    flows = network.visits * rates
    sources = [node.arrivals for node in network.nodes if node.arrivals]
    arrivals = max((times.cv**2 for times in sources), default=1)
    for index, station in enumerate(network.stations):
        nodes = [network.nodes[node] for node in station.nodes]
        flow = flows[list(station.nodes)]
        works = flow * [node.mean for node in nodes]
        is_thinned = any(map(network.can_lose, network.visitors[index])) and not station.capacity
        if station.is_delay or is_thinned or not works.any():
            continue
        speed = station.speeds[-1] if station.speeds else station.servers
        speed *= station.modulation.mean_factor if station.modulation else 1
        load, mean = works.sum() / speed, works.sum() / flow.sum()
        squares = [node.mean * (1 + (node.process.cv**2 if node.process else 1)) for node in nodes]
        variability = (arrivals + works @ squares / works.sum() / mean - 1) / 2
        gap = (1 - math.sqrt(load)) ** 2 + (math.pi / ((station.capacity or math.inf) + 1)) ** 2
        rate = speed / mean * gap / max(variability, 1)
        yield Spell(DURATION_COLUMN, rate, f"long busy periods of {shown(station.name)}")


def _typical_time(network: Network) -> float:
    """Return the mean service of a visit to a queue, in the chain where that is shortest."""
    times = []
    for chain in range(len(network.chains)):
        nodes = network.queueing_nodes(chain)
        if work := network.node_demands[nodes].sum():
            times.append(float(work / network.visits[nodes].sum()))
    return min(times, default=np.inf)


def _work_shares(network: Network) -> Floats:
    """Return each queueing node's share of its chain's work at queues, and a delay's of all."""
    shares = np.zeros(len(network.nodes))
    for index, chain in enumerate(network.chains):
        for nodes in (list(chain.nodes), network.queueing_nodes(index)):
            demands = network.node_demands[nodes]
            if demands.sum() and (chain.population or chain.is_open):
                shares[nodes] = demands / demands.sum()
    return shares


def _period(hidden: Floats, completing: Floats, typical: float, negligible: float) -> float:
    """Return the longest mean time between two spells in a state that matters, or 0.

    A spell in state h ends with the return to the likeliest state. If it spends the time L in h,
    and h has the probability p, spells come every L / p. They move the share p of the jobs (or the
    share of completions in h), each by about L, which is set against a ``typical`` service.
    """
    rates = hidden + completing
    law, ending = stationary_law(rates), completing.sum(axis=1)
    rare = np.arange(len(law)) != law.argmax()
    lengths = time_until_exit(rates[np.ix_(rare, rare)], rates[rare, law.argmax()]).diagonal()
    shares = np.maximum(law, law * ending / (law @ ending or 1))[rare]
    effects = shares * np.maximum(1, lengths * np.maximum(1 / typical, ending[rare]))
    matters = effects > negligible
    return float((lengths[matters] / law[rare][matters]).max(initial=0))
