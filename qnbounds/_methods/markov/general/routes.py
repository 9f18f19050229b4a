"""Where jobs go, once the nodes that take no time are routed through."""

import math

import numpy as np

from qnbounds._model.network import Network
from qnbounds._model.routing import LEAST_EXIT
from qnbounds._model.stages import has_jobs
from qnbounds._support.arrays import Floats, time_until_exit

# The model's validation reads a smaller remainder as rounding.


class Routes:
    """Probabilities over the nodes, and in the last place that of leaving the network.

    ``onward[node]`` holds those after a service, and ``entering[node]`` those of an arrival from
    outside. Nothing is subtracted in working them out.
    """

    def __init__(self, network: Network) -> None:
        self.instant = [
            k for k, node in enumerate(network.nodes) if not node.mean and has_jobs(network, node)
        ]
        is_open = [network.chains[node.chain].is_open for node in network.nodes]
        exits = np.array([math.fsum([1, *-row[row > 0]]) for row in network.routing]) * is_open
        self.onward = np.column_stack([network.routing, exits * (exits >= LEAST_EXIT)])
        self._to_instant = self.onward[:, self.instant]
        self._visits = np.zeros((0, 0))
        if self.instant:
            self.onward[:, self.instant] = 0
            leaving = self.onward[self.instant]
            self._visits = time_until_exit(self._to_instant[self.instant], leaving.sum(axis=1))
            self.onward += self._to_instant @ (self._visits @ leaving)
        self.entering = {
            k: np.eye(1, len(network.nodes) + 1, k)[0] if node.mean else self.onward[k]
            for k, node in enumerate(network.nodes)
            if node.arrival_rate
        }

    def passes(self, instant: int) -> Floats:
        """Return how often a job that leaves each node passes an instant one on that move."""
        return self._to_instant @ self._visits[:, self.instant.index(instant)]
