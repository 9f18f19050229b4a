"""Closed forms for one single server whose classes arrive as Poisson streams and are served once.

Class k has the rate a_k, the mean service time m_k, the load u_k = a_k m_k, and the mean residual
work w_k = u_k m_k (1 + CV^2) / 2. With the classes in order of priority, s_k = u_1 + ... + u_k, and
U and W the sums over all classes, the mean time in the system is

    FCFS (Pollaczek and Khinchine)    m_k + W / (1 - U)
    non-preemptive (Cobham)           m_k + W / ((1 - s_{k-1}) (1 - s_k))
    preemptive-resume                 (m_k + (w_1 + ... + w_k) / (1 - s_k)) / (1 - s_{k-1})

Each grows with every m, u and w, so inputs that are a little too small or large give a bracket.
"""

from dataclasses import dataclass

import numpy as np

from qnbounds._methods.markov.exact import solution
from qnbounds._model.features import Feature, why_not_covered
from qnbounds._model.measures import Measure
from qnbounds._model.network import Network
from qnbounds._results.bracket import Source, proven
from qnbounds._results.ledger import Ledger
from qnbounds._results.points import Solution
from qnbounds._support.arrays import Floats
from qnbounds._support.errors import NotApplicable

_COVERED = (
    Feature.OPEN_CHAIN
    | Feature.SEVERAL_CHAINS
    | Feature.SHARED_STATION
    | Feature.PHASE_TYPE
    | Feature.ZERO_TIME
    | Feature.PREEMPTIVE
    | Feature.NONPREEMPTIVE
)


def has_formula(network: Network) -> bool:
    """Whether the closed forms apply, which includes that the load is surely below 1."""
    if len(network.stations) > 1 or network.routes.nnz or why_not_covered(network, _COVERED):
        return False
    return sum(node.arrival_rate * node.mean for node in network.nodes) < 1 - 2 * _error(network)


def formula_name(network: Network) -> str:
    return "Pollaczek-Khinchine" if network.stations[0].discipline == "fcfs" else "Cobham"


def record_formulas(ledger: Ledger) -> None:
    """Record every class's throughput and queue length."""
    network = ledger.network
    source, error = Source(formula_name(network)), _error(network)
    least, most = _queue_lengths(network, 1 - error), _queue_lengths(network, 1 + error)
    for index, node in enumerate(network.nodes):
        rate = proven(node.arrival_rate, node.arrival_rate, source, network.rounding)
        ledger.record(Measure("throughput", node.chain), rate)
        ledger.record(
            Measure("queue_length", index), proven(least[index], most[index], source, error)
        )


def formula_solution(network: Network) -> Solution:
    queues = _queue_lengths(network, 1)

    def mean_of(measure: Measure) -> float:
        is_rate = measure.kind == "throughput"
        return network.chains[measure.place].arrival_rate if is_rate else queues[measure.place]

    load = sum(node.arrival_rate * node.mean for node in network.nodes)
    return solution(network, formula_name(network), mean_of, OnlyBusy(load))


def _error(network: Network) -> float:
    """A bound on the relative error of a second moment, and of sums over the classes."""
    return 4 * network.rounding


def _queue_lengths(network: Network, scale: float) -> Floats:
    """Return the mean jobs of each node, with every m, u and w multiplied by ``scale``."""
    order = np.argsort([node.priority or 0 for node in network.nodes])
    nodes = [network.nodes[k] for k in order]
    rates = np.array([node.arrival_rate for node in nodes])
    means = scale * np.array([node.mean for node in nodes])
    loads = rates * means
    residuals = loads * means * [(1 + n.process.cv**2) / 2 if n.process else 1 for n in nodes]
    spare = 1 - loads.cumsum()
    spare_above = np.append(1, spare[:-1])
    match network.stations[0].discipline:
        case "fcfs":
            times = means + residuals.sum() / spare[-1]
        case "nonpreemptive":
            times = means + residuals.sum() / (spare_above * spare)
        case _:
            times = (means + residuals.cumsum() / spare) / spare_above
    return np.asarray((rates * times)[np.argsort(order)])


@dataclass(frozen=True)
class OnlyBusy:
    load: float

    def __call__(self, station: int, threshold: int) -> float:
        if threshold > 1:
            raise NotApplicable("the closed form gives means, but no distribution; use bounds()")
        return self.load
