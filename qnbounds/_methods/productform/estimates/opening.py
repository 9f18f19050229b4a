"""Estimates that replace closed chains by Poisson sources of the right rate."""

import time
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from qnbounds._methods.productform.applicability import by_means, estimate_notes, speed_notes
from qnbounds._methods.productform.closed import NO_DEADLINE, check_time
from qnbounds._methods.productform.exact.solving import Solved, predicted_seconds, solve_reduction
from qnbounds._methods.productform.newton import balance_point
from qnbounds._methods.productform.reduction import own_speeds, reduce_network
from qnbounds._model.network import Network
from qnbounds._model.validate import find
from qnbounds._results.points import Estimate
from qnbounds._support.arrays import EPSILON, Floats
from qnbounds._support.deadline import Deadline
from qnbounds._support.errors import ConvergenceError, ModelError, NotApplicable, shown

Item = TypeVar("Item")

_TOLERANCE = 1e-10
_MOST_STEPS = 100
_MOST_HALVINGS = 30
# Every step solves the chains left closed several times, so one solve must be quick.
_QUICK_SECONDS = 0.02


def chains_to_open(network: Network) -> list[int]:
    """Choose the most populous chain, and further ones until the rest are quick to solve.

    Chains with a think time come first, since they resemble a Poisson source most.
    """
    reduction = reduce_network(network)
    model = reduction.model
    order = np.lexsort((-model.jobs, model.think == 0)).tolist()
    queues, count = list(range(len(model.speeds))), 1
    while predicted_seconds(model.restricted(queues, order[count:])) > _QUICK_SECONDS:
        count += 1
    return [int(reduction.chains[r]) for r in order[:count]]


def named_chains(network: Network, nodes: Iterable[Hashable]) -> list[int]:
    chains = []
    for name in listed("opened", nodes, "nodes"):
        chains.append(network.nodes[find("node", name, network.node_index)].chain)
        if network.chains[chains[-1]].is_open:
            raise ModelError(f"node {shown(name)} is in a chain that is open already; leave it out")
    return list(dict.fromkeys(chains))


def chains_across(network: Network, sites: Iterable[Iterable[Hashable]]) -> list[int]:
    """Return the closed chains that queue at more than one site."""
    site_of: dict[int, int] = {}
    for site, names in enumerate(listed("sites", sites, "lists of stations")):
        for name in listed("a site", names, "stations"):
            if site_of.setdefault(find("station", name, network.station_index), site) != site:
                raise ModelError(f"station {shown(name)} is in two sites; keep it in one")

    def is_spread(chain: int) -> bool:
        used = np.flatnonzero(network.demands[:, chain]).tolist()
        return len({site_of.get(k, -1 - k) for k in used if not network.stations[k].is_delay}) > 1

    return [c for c, chain in enumerate(network.chains) if not chain.is_open and is_spread(c)]


def listed(what: str, values: Iterable[Item], kind: str) -> list[Item]:
    if isinstance(values, str | bytes) or not isinstance(values, Iterable):
        raise ModelError(f"{what} is {shown(values)}; give a list of {kind}")
    return list(values)


def closed_to_mixed(
    network: Network,
    deadline: Deadline = NO_DEADLINE,
    opened: Sequence[int] | None = None,
    method: str = "closed to mixed",
) -> Estimate:
    """Find the rates at which the opened chains hold their populations on average."""
    started, notes = time.monotonic(), estimate_notes(network) + speed_notes(network)
    network = by_means(network)
    if all(chain.is_open for chain in network.chains):
        raise NotApplicable(f"{method} needs a closed chain; use exact()")
    chosen = chains_to_open(network) if opened is None else opened
    chains = [chain for chain in chosen if network.chains[chain].population]
    solved = _Sources(network, chains, deadline).solve()
    names = [network.nodes[network.chains[chain].reference].name for chain in chains]
    return Estimate(
        network,
        method,
        solved.throughputs,
        solved.queue_lengths,
        tail_of=solved.tails,
        notes=[f"The chains of {shown(names)} were opened.", *notes],
        seconds=time.monotonic() - started,
    )


class _Sources:
    """Newton's method on the logarithms of the rates, with steps halved until they help."""

    def __init__(self, network: Network, chains: list[int], deadline: Deadline) -> None:
        self._network, self._chains, self._deadline = network, chains, deadline
        self._jobs = np.array([network.chains[chain].population for chain in chains], dtype=float)
        queues = [k for k, station in enumerate(network.stations) if not station.is_delay]
        capacity = np.array([own_speeds(network.stations[k]).last for k in queues])
        others = network.demands[queues] @ [chain.arrival_rate for chain in network.chains]
        # A load within rounding of the capacity would be refused as an overload.
        spare = np.maximum(capacity * (1 - 2 * network.rounding) - others, capacity * EPSILON)
        self._loads = network.demands[queues] / spare[:, None]
        self._room = spare / capacity

    def solve(self) -> Solved:
        rates = self._start()
        solved, misfit = self._evaluate(rates)
        for _ in range(_MOST_STEPS):
            if np.abs(misfit).max(initial=0) < _TOLERANCE + 50 * self._noise(rates):
                return solved
            step = self._newton_step(rates, misfit)
            for fraction in 0.5 ** np.arange(_MOST_HALVINGS):
                trial = rates * np.exp(step * fraction)
                if self._spare(trial) > 0:
                    attempt, error = self._evaluate(trial)
                    if error @ error < misfit @ misfit:
                        break
            else:
                break
            rates, solved, misfit = trial, attempt, error
        raise ConvergenceError("the rates of the opened chains did not settle; use linearizer()")

    def _start(self) -> Floats:
        """Start from Chow's estimate at full speed, which is close and overloads no queue."""
        network = self._network
        jobs = np.array([chain.population for chain in network.chains], dtype=float)
        used, rates = jobs > 0, np.zeros(len(jobs))
        if not self._chains:
            return rates[:0]
        think = network.think_times + network.demands.sum(axis=0) * 1e-9
        rates[used] = balance_point(self._loads[:, used], think[used], jobs[used])[0]
        rates = rates[self._chains]
        return rates / max(1 - self._spare(rates) + 4 * network.rounding, 1)

    def _spare(self, rates: Floats) -> float:
        return 1 - float((self._loads[:, self._chains] @ rates).max(initial=0))

    def _noise(self, rates: Floats) -> float:
        """Return how far the last digit of a load moves a queue, which is far near saturation."""
        idle = self._room * (1 - self._loads[:, self._chains] @ rates)
        return EPSILON / float(idle.min(initial=1) + 2 * self._network.rounding)

    def _evaluate(self, rates: Floats) -> tuple[Solved, Floats]:
        """Solve the mixed network; the misfit is log(jobs held / population) for each source."""
        check_time(self._deadline)
        chains = list(self._network.chains)
        for chain, rate in zip(self._chains, rates.tolist(), strict=True):
            chains[chain] = replace(chains[chain], population=0, arrival_rate=rate)
        mixed = replace(self._network, chains=tuple(chains))
        solved = solve_reduction(reduce_network(mixed), deadline=self._deadline)
        held = [solved.queue_lengths[list(chains[chain].nodes)].sum() for chain in self._chains]
        return solved, np.log(np.array(held) / self._jobs)

    def _newton_step(self, rates: Floats, misfit: Floats) -> Floats:
        nudge = max(max(1e-5, self._noise(rates) ** 0.5) * self._spare(rates), 1e-14)
        lowered = rates * np.exp(-nudge * np.eye(len(rates)))
        slopes = np.array([misfit - self._evaluate(row)[1] for row in lowered]).T / nudge
        step = np.linalg.lstsq(slopes, -misfit, rcond=1e-15)[0]
        return np.asarray(step / max(np.abs(step).max() / 5, 1))
