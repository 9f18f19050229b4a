"""The stationary measures of a network, from its Markov chain."""

import math
import time
from dataclasses import dataclass

import numpy as np

from qnbounds._methods.markov.assumptions import why_not_markov
from qnbounds._methods.markov.classes import ClosedClass, build_classes
from qnbounds._methods.markov.elimination import eliminated_law
from qnbounds._methods.markov.size import chain_size
from qnbounds._methods.markov.states import StateSpace
from qnbounds._model.measures import Measure
from qnbounds._model.network import Network
from qnbounds._results.points import Solution
from qnbounds._support.arrays import Floats, Ints
from qnbounds._support.deadline import Deadline
from qnbounds._support.errors import ConvergenceError, NotApplicable, TooLarge

METHOD_NAME = "Markov chain"
_NO_DEADLINE = Deadline(math.inf)
_TOLERANCE = 1e-9


def exact_solution(network: Network) -> Solution:
    """Return the stationary measures.

    Raises ``NotApplicable`` if the network is no Markov chain or has several stationary laws,
    ``TooLarge`` past the size limits, and ``ConvergenceError`` if the answer fails its check.
    """
    started = time.monotonic()
    if reason := why_not_markov(network):
        raise NotApplicable(f"there is no exact Markov chain, as {reason}; use bounds()")
    size = chain_size(network)
    if size.excess:
        raise TooLarge(f"{size.excess}; use bounds(), or fewer jobs, stations or phases")
    space = StateSpace(network)
    recurrent, *others = build_classes(space, size, _NO_DEADLINE)
    if others:
        raise NotApplicable(
            f"the Markov chain has {len(others) + 1} closed classes, so the long run depends on "
            "the starting state; use bounds(), whose brackets cover them all"
        )
    law = np.zeros(len(space))
    law[recurrent.states] = _checked_law(space, recurrent)
    by_placement = law.reshape(len(space.counts), -1).sum(axis=1)
    throughputs = [law @ space.reward(Measure("throughput", c)) for c in range(len(network.chains))]
    by_stage = [by_placement @ column for column in space.counts.T]
    queue_lengths = np.bincount(space.stages.node_of, by_stage, len(network.nodes))
    return Solution(
        network,
        METHOD_NAME,
        np.array(throughputs),
        np.minimum(
            queue_lengths, [float(network.chains[n.chain].population) for n in network.nodes]
        ),
        tail_of=_Tails(
            [_tail(space.jobs_at(k), by_placement) for k in range(len(network.stations))]
        ),
        seconds=time.monotonic() - started,
    )


def _checked_law(space: StateSpace, recurrent: ClosedClass) -> Floats:
    while True:
        was_direct = recurrent.is_direct
        law = recurrent.stationary_law(_NO_DEADLINE)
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
    blend = np.random.default_rng(0).uniform(0, 1, space.counts.shape[1])
    reward = np.repeat(space.counts @ blend / max(space.network.population, 1), space.phase_vectors)
    for chain in space.members:
        completions = space.reward(Measure("throughput", chain))
        reward += completions / (law @ completions[recurrent.states] or 1)
    proof = recurrent.certificate(reward)
    mean = float(law @ proof.residual)
    slack = _TOLERANCE * mean

    def suffices(lower: float, upper: float) -> bool:
        return upper - lower <= slack / 2

    while proof.spread > slack and not suffices(proof.lower, proof.upper):
        if not recurrent.improve(proof, suffices, _NO_DEADLINE):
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
