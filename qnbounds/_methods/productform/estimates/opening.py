"""Estimates that replace closed chains by Poisson sources of the right rate."""

import time
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import replace

import numpy as np

from qnbounds._methods.productform.applicability import (
    by_means,
    estimate_notes,
    listed,
    speed_notes,
)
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

_TOLERANCE = 1e-10
_MOST_STEPS = 100
_MOST_HALVINGS = 12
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
    """Newton's method for the rates, with steps halved until they help.

    Its unknowns are the logarithms of the populations at which Chow's estimate has those rates.
    They are near the true populations, and no value of them overloads a queue. The rates themselves
    would not do: at a bottleneck with N jobs, they matter to one part in N.
    """

    def __init__(self, network: Network, chains: list[int], deadline: Deadline) -> None:
        self._network, self._chains, self._deadline = network, chains, deadline
        self._jobs = np.array([chain.population for chain in network.chains], dtype=float)
        queues = [k for k, station in enumerate(network.stations) if not station.is_delay]
        capacity = np.array([own_speeds(network.stations[k]).last for k in queues])
        others = network.demands[queues] @ [chain.arrival_rate for chain in network.chains]
        # A load within rounding of the capacity would be refused as an overload.
        spare = np.maximum(capacity * (1 - 2 * network.rounding) - others, capacity * EPSILON)
        self._loads = network.demands[queues] / spare[:, None]
        self._room = spare / capacity

    def solve(self) -> Solved:
        logs = np.zeros(len(self._chains))
        solved, misfit, noise = self._evaluate(logs)
        for _ in range(_MOST_STEPS):
            if np.abs(misfit).max(initial=0) < _TOLERANCE + 2 * noise:
                return solved
            nudge = max(1e-5, noise**0.5)
            slopes = [misfit - self._evaluate(row)[1] for row in logs - nudge * np.eye(len(logs))]
            step = np.linalg.lstsq(np.transpose(slopes) / nudge, -misfit, rcond=1e-15)[0]
            step /= max(np.abs(step).max() / 5, 1)
            for fraction in 0.5 ** np.arange(_MOST_HALVINGS):
                trial = self._evaluate(logs + step * fraction)
                if trial[1] @ trial[1] < misfit @ misfit:
                    break
            else:
                break
            logs, (solved, misfit, noise) = logs + step * fraction, trial
        if np.abs(misfit).max() < _TOLERANCE + 50 * noise:
            return solved
        raise ConvergenceError("the rates of the opened chains did not settle; use linearizer()")

    def _rates(self, logs: Floats) -> Floats:
        """Return Chow's rates at full speed, with the opened populations times exp(logs)."""
        network, jobs = self._network, self._jobs.copy()
        jobs[self._chains] *= np.exp(logs)
        used, rates = jobs > 0, np.zeros(len(jobs))
        if self._chains:
            think = network.think_times + network.demands.sum(axis=0) * 1e-9
            rates[used] = balance_point(self._loads[:, used], think[used], jobs[used])[0]
        rates = rates[self._chains]
        return rates / float((self._loads[:, self._chains] @ rates).max(initial=1))

    def _evaluate(self, logs: Floats) -> tuple[Solved, Floats, float]:
        """Solve the mixed network, and return log(jobs held / population) for each source.

        The last value is how far the last digit of a load moves that, which is far near saturation.
        """
        check_time(self._deadline)
        chains, rates = list(self._network.chains), self._rates(logs)
        for chain, rate in zip(self._chains, rates.tolist(), strict=True):
            chains[chain] = replace(chains[chain], population=0, arrival_rate=rate)
        mixed = replace(self._network, chains=tuple(chains))
        solved = solve_reduction(reduce_network(mixed), deadline=self._deadline)
        held = [solved.queue_lengths[list(chains[chain].nodes)].sum() for chain in self._chains]
        idle = self._room * (1 - self._loads[:, self._chains] @ rates)
        noise = EPSILON / float(idle.min(initial=1) + 2 * mixed.rounding)
        return solved, np.log(np.array(held) / self._jobs[self._chains]), noise
