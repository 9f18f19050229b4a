"""The stationary measures of a network, from its Markov chain."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from qnbounds._methods.markov.clock import NO_DEADLINE
from qnbounds._methods.markov.linear.classes import ClosedClass, StateSpace
from qnbounds._methods.markov.linear.elimination import eliminated_law
from qnbounds._model.measures import Measure
from qnbounds._model.network import Network
from qnbounds._results.points import Solution
from qnbounds._support.arrays import Floats, Ints
from qnbounds._support.errors import ConvergenceError, NotApplicable

METHOD_NAME = "Markov chain"
_TOLERANCE = 1e-9


def finite_solution(space: StateSpace, classes: list[ClosedClass]) -> Solution:
    """Return the stationary measures, or raise ``NotApplicable`` or ``ConvergenceError``."""
    require_one_class(len(classes))
    law = np.zeros(len(space))
    law[classes[0].states] = _checked_law(space, classes[0])
    tails = [_tail(space.jobs_at(k), law) for k in range(len(space.network.stations))]
    return solution(space.network, METHOD_NAME, lambda m: law @ space.reward(m), _Tails(tails))


def require_one_class(classes: int) -> None:
    if classes > 1:
        raise NotApplicable(
            f"the Markov chain has {classes} closed classes, so the long run depends on "
            "the starting state; use bounds(), whose brackets cover them all"
        )


def solution(
    network: Network,
    method: str,
    mean_of: Callable[[Measure], float | Floats],
    tail_of: Callable[[int, int], float],
) -> Solution:
    """Return the result whose measures have these means."""

    def means(kind: str, places: int) -> Floats:
        return np.array([mean_of(Measure(kind, place)) for place in range(places)])

    nodes, chains = len(network.nodes), len(network.chains)
    can_lose = any(map(network.can_lose, range(chains)))
    can_block = any(map(network.can_be_blocked, range(len(network.stations))))
    # Elsewhere a utilization follows from the flows, or from the chance that a job is counted.
    is_own = can_block or any(
        station.modulation or (station.speeds and network.is_in_region(index))
        for index, station in enumerate(network.stations)
    )
    busy = np.minimum(means("utilization", len(network.stations)), 1) if is_own else None
    most = [float(network.chains[node.chain].population or math.inf) for node in network.nodes]
    return Solution(
        network,
        method,
        means("throughput", chains),
        np.minimum(means("queue_length", nodes), most),
        tail_of=tail_of,
        flows=means("flow", nodes) if can_lose else None,
        losses=means("loss", chains) if can_lose else None,
        jobs=means("jobs", chains) if can_block else None,
        utilizations=busy,
    )


def _checked_law(space: StateSpace, recurrent: ClosedClass) -> Floats:
    while True:
        was_direct = recurrent.is_direct
        law = recurrent.stationary_law(NO_DEADLINE)
        if _passes_check(space, recurrent, law):
            return law
        recurrent.switch_to_direct()
        if recurrent.is_direct == was_direct:
            break
    # This elimination needs no check, however slowly the chain mixes.
    if (eliminated := eliminated_law(recurrent.generator.rates)) is not None:
        return eliminated
    raise ConvergenceError(
        f"the Markov chain of {len(law):,} states mixes too slowly to be solved to "
        f"{_TOLERANCE:g}; use bounds(), whose brackets hold regardless"
    )


def _passes_check(space: StateSpace, recurrent: ClosedClass, law: Floats) -> bool:
    """Whether the law gives a blend of all measures the mean that its certificate gives it.

    A small imbalance would prove little: a chain that mixes slowly has many nearly balanced laws.
    """
    if not np.isfinite(law).all():
        return False
    network, reward = space.network, np.zeros(len(space))
    for node, weight in enumerate(np.random.default_rng(0).uniform(0, 1, len(network.nodes))):
        reward += weight * space.reward(Measure("queue_length", node))
    reward /= max(reward.max(), 1)
    for chain in range(len(network.chains)):
        completions = space.reward(Measure("throughput", chain))
        reward += completions / (law @ completions[recurrent.states] or 1)
    proof = recurrent.certificate(reward)
    mean = float(law @ proof.residual)
    slack = _TOLERANCE * mean

    def suffices(lower: float, upper: float) -> bool:
        return upper - lower <= slack / 2

    while proof.spread > slack and not suffices(proof.lower, proof.upper):
        if not recurrent.improve(proof, suffices, NO_DEADLINE):
            break
    least = max(proof.lower, float(proof.residual.min()))
    greatest = min(proof.upper, float(proof.residual.max()))
    return max(abs(mean - least), abs(greatest - mean)) <= 2 * slack


def _tail(jobs: Ints, law: Floats) -> tuple[int, Floats]:
    """Return the least number of jobs, and Pr(at least x jobs) for each x from there up."""
    least = int(jobs.min())
    return least, np.minimum(np.bincount(jobs - least, law)[::-1].cumsum()[::-1], 1.0)


@dataclass(frozen=True)
class _Tails:
    by_station: list[tuple[int, Floats]]

    def __call__(self, station: int, threshold: int) -> float:
        least, tail = self.by_station[station]
        return float(tail[max(threshold - least, 0)]) if threshold < least + len(tail) else 0.0
