"""The size of a chain of counts and phases."""

import math

import numpy as np

from qnbounds._methods.markov.size import COUNTLESS, ChainSize
from qnbounds._model.network import Network
from qnbounds._model.stages import next_timed_nodes, stage_count
from qnbounds._support.arrays import Ints


def counted_size(network: Network) -> ChainSize:
    """Return the exact number of states, and estimates of the rest."""
    stages = np.array([stage_count(network, node) for node in network.nodes])
    placements = phase_vectors = 1
    moves_per_state, thinnest = 0.0, 1.0
    for chain in network.chains:
        if not (jobs := chain.population):
            continue
        count = int(stages[list(chain.nodes)].sum())
        placements = min(placements * _placements(jobs, count), COUNTLESS)
        occupied = jobs / (jobs + count - 1)
        thinnest = min(thinnest, 1 - occupied if count > 1 else 1)
        for index in chain.nodes:
            if stages[index] == 1 and (process := network.nodes[index].process):
                phase_vectors = min(phase_vectors * process.phases, COUNTLESS)
            moves_per_state += occupied * _moves(network, stages, index)
    states = placements * phase_vectors
    width = int(stages.sum())
    return ChainSize(states, placements * width, width, states * moves_per_state, states * thinnest)


def _placements(jobs: int, stages: int) -> int:
    if min(jobs, stages - 1) > 100:
        return COUNTLESS
    return math.comb(jobs + stages - 1, stages - 1)


def _moves(network: Network, stages: Ints, index: int) -> float:
    """Return about how many transitions the stages of a node have while they are served."""
    if not stages[index]:
        return 0.0
    targets = int(stages[next_timed_nodes(network, index)].sum())
    if (process := network.nodes[index].process) is None:
        return targets
    changes = int((process.D0 > 0).sum())
    if stages[index] > 1:
        return changes + int(process.D1.any(axis=1).sum()) * targets
    return (changes + int((process.D1 > 0).sum()) * targets) / process.phases
