"""The Markov chain as an exact solution and as a source of brackets."""

import math
import time
from dataclasses import dataclass

import numpy as np

from qnbounds._arrays import Floats, Ints
from qnbounds._bracket import Source, proven
from qnbounds._deadline import Deadline
from qnbounds._errors import NotApplicable, TooLarge
from qnbounds._ledger import TIME_LIMIT_NOTE, Ledger
from qnbounds._markov.assumptions import why_not_markov
from qnbounds._markov.certificate import Certificate
from qnbounds._markov.direct import Factorization
from qnbounds._markov.generator import closed_classes
from qnbounds._markov.size import chain_size
from qnbounds._markov.states import StateSpace
from qnbounds._measures import Measure
from qnbounds._network import Network
from qnbounds._point_results import Solution

MARKOV_CHAIN = Source("Markov chain")


def why_no_chain(network: Network) -> str | None:
    """Return the assumption or size limit that rules the chain out, or None."""
    return why_not_markov(network) or chain_size(network).excess


def predicted_seconds(network: Network) -> float:
    """Return about how long a first bracket takes; infinite where there is no chain."""
    if why_no_chain(network):
        return math.inf
    size = chain_size(network)
    return size.build_seconds + size.direct_seconds


@dataclass(frozen=True)
class _Tails:
    jobs: list[Ints]
    law: Floats

    def __call__(self, station: int, threshold: int) -> float:
        return float(self.law[self.jobs[station] >= threshold].sum())


def exact_solution(network: Network) -> Solution:
    """Return the stationary measures."""
    started = time.monotonic()
    if reason := why_not_markov(network):
        raise NotApplicable(f"{reason}; use bounds()")
    if reason := chain_size(network).excess:
        raise TooLarge(f"{reason}; use bounds()")
    space = StateSpace(network)
    (states, generator), *others = closed_classes(space.rates(lambda: None))
    if others:
        raise NotApplicable("the chain has several closed classes; use bounds()")
    law = np.zeros(len(space))
    law[states] = Factorization(generator).law

    def means(kind: str, count: int) -> Floats:
        return np.array([law @ space.reward(Measure(kind, k)) for k in range(count)])

    jobs = [space.jobs_at(k) for k in range(len(network.stations))]
    return Solution(
        network,
        MARKOV_CHAIN.method,
        means("throughput", len(network.chains)),
        means("queue_length", len(network.nodes)),
        tail_of=_Tails(jobs, law.reshape(len(space.counts), -1).sum(axis=1)),
        seconds=time.monotonic() - started,
    )


class ChainMethod:
    """Brackets from r + G h."""

    def narrow(self, ledger: Ledger, measure: Measure, gap: float, deadline: Deadline) -> None:
        if why_no_chain(ledger.network):
            return
        if deadline.passed or predicted_seconds(ledger.network) > deadline.remaining + 0.5:
            ledger.note(TIME_LIMIT_NOTE)
            return
        space = StateSpace(ledger.network)
        sides = []
        for states, generator in closed_classes(space.rates(lambda: None)):
            factors = Factorization(generator)
            proof = Certificate(generator, space.reward(measure)[states], space.stages.rounding)
            for _ in range(3):
                proof.correct(factors.correction(proof.residual))
            sides += [proof.lower, proof.upper]
        ledger.record(measure, proven(min(sides), max(sides), MARKOV_CHAIN, space.stages.rounding))
