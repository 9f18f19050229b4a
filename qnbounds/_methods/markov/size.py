"""The size of a chain and the time that it takes, both known before it is built."""

import math
from dataclasses import dataclass

import numpy as np

from qnbounds._model.network import Network
from qnbounds._model.stages import stage_count
from qnbounds._support.arrays import Ints

MAX_STATES = 5_000_000
MAX_TRANSITIONS = 40_000_000
MAX_COUNTS = 60_000_000
# Larger counts are not worked out: they can have millions of digits.
_COUNTLESS = 10**30


@dataclass(frozen=True)
class ChainSize:
    """``separator`` estimates the number of states that cut the chain in two."""

    placements: int
    phase_vectors: int
    stages: int
    transitions: float
    separator: float

    @property
    def states(self) -> int:
        return self.placements * self.phase_vectors

    @property
    def excess(self) -> str | None:
        """The limit that the chain is past, if any."""
        for count, what, limit in (
            (self.states, "states", MAX_STATES),
            (self.transitions, "transitions", MAX_TRANSITIONS),
            (self.placements * self.stages, "queue lengths to store", MAX_COUNTS),
            (self.stages**2, "routing probabilities", MAX_COUNTS),
        ):
            if count > limit:
                amount = "over 1e30" if count >= _COUNTLESS else f"{round(count):,}"
                return f"the Markov chain has {amount} {what}, and the limit is {limit:,}"
        return None

    def shrunk_to(self, states: int) -> "ChainSize":
        """Return the size of a part of the chain."""
        share = states / self.states
        separator = min(self.separator * math.sqrt(share), states)
        return ChainSize(states, 1, self.stages, self.transitions * share, separator)

    @property
    def build_seconds(self) -> float:
        counts = self.placements * self.stages
        return 1e-3 + 4e-4 * self.stages + 1e-7 * self.transitions + 5e-8 * counts

    @property
    def direct_seconds(self) -> float:
        """The time of a sparse LU and its solves."""
        fill = 3e-8 * self.separator + 5e-11 * self.separator**2
        return 2e-3 + self.states * (2.5e-6 + fill)

    @property
    def multigrid_seconds(self) -> float:
        """The time to set up the levels."""
        return 0.01 + 1.2e-6 * self.states + 7e-8 * self.transitions

    @property
    def cycle_seconds(self) -> float:
        """The time of one multigrid iteration."""
        return 1e-3 + 2e-7 * self.states + 3e-8 * self.transitions

    def iterative_seconds(self, gap: float) -> float:
        """Return the time that multigrid takes to reach a gap."""
        decades = -math.log10(min(max(gap, 1e-11), 0.1))
        length = self.states / max(self.separator, 1)  # a long, thin chain converges slowest
        cycles = (2 + decades) * max(0.5 + math.log10(length), 1.5)
        return self.multigrid_seconds + cycles * self.cycle_seconds

    @property
    def is_direct(self) -> bool:
        """Whether LU is the better choice. It may take somewhat longer, as it gives all digits."""
        return self.direct_seconds <= max(0.1, 1.5 * self.iterative_seconds(0.01))


def chain_size(network: Network) -> ChainSize:
    """Return the exact number of states, and estimates of the rest."""
    stages = np.array([stage_count(network, node) for node in network.nodes])
    placements = phase_vectors = 1
    moves_per_state, thinnest = 0.0, 1.0
    for chain in network.chains:
        if not (jobs := chain.population):
            continue
        count = int(stages[list(chain.nodes)].sum())
        placements = min(placements * _placements(jobs, count), _COUNTLESS)
        occupied = jobs / (jobs + count - 1)
        thinnest = min(thinnest, 1 - occupied if count > 1 else 1)
        for index in chain.nodes:
            if stages[index] == 1 and (process := network.nodes[index].process):
                phase_vectors = min(phase_vectors * process.phases, _COUNTLESS)
            moves_per_state += occupied * _moves(network, stages, index)
    states = placements * phase_vectors
    return ChainSize(
        placements, phase_vectors, int(stages.sum()), states * moves_per_state, states * thinnest
    )


def _placements(jobs: int, stages: int) -> int:
    if min(jobs, stages - 1) > 100:
        return _COUNTLESS
    return math.comb(jobs + stages - 1, stages - 1)


def _moves(network: Network, stages: Ints, index: int) -> float:
    """Return about how many transitions the stages of a node have while they are served."""
    if not stages[index]:
        return 0.0
    reached = network.routing[index] > 0
    frontier = reached & (stages == 0)
    while frontier.any():
        further = network.routing[frontier].any(axis=0) & ~reached
        reached |= further
        frontier = further & (stages == 0)
    targets = int(stages[reached].sum())
    if (process := network.nodes[index].process) is None:
        return targets
    changes = int((process.D0 > 0).sum())
    if stages[index] > 1:
        return changes + int(process.D1.any(axis=1).sum()) * targets
    return (changes + int((process.D1 > 0).sum()) * targets) / process.phases
