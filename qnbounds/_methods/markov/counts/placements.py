"""The ways to place the jobs of one chain on its stages, and the moves between them.

With s_k the number of jobs on the first k of M stages, a placement has the rank
sum over k < M of C(s_k + k - 1, k). Ranks run from 0 without gaps.
"""

import numpy as np

from qnbounds._support.arrays import Ints, expand


class Placements:
    """``counts[rank, stage]`` is the number of jobs on a stage."""

    def __init__(self, jobs: int, stages: int) -> None:
        self.counts = np.diff(_partial_sums(jobs, stages), axis=1)
        # Summed over k, how the rank changes when s_k falls or rises by one.
        self._falls = np.zeros_like(self.counts)
        self._rises = np.zeros_like(self.counts)
        steps = np.ones(jobs + 1 if stages > 1 else 0, dtype=np.int64)
        ahead = np.zeros(len(self.counts), dtype=np.int64)
        for k in range(1, stages):
            ahead += self.counts[:, k - 1]
            self._falls[:, k] = self._falls[:, k - 1] - steps[ahead - 1]
            self._rises[:, k] = self._rises[:, k - 1] + steps[ahead]
            steps = steps.cumsum()

    def __len__(self) -> int:
        return len(self.counts)

    def shifts(self, ranks: Ints, source: int, targets: Ints) -> Ints:
        """Return the change of each rank when a job moves from ``source`` to each target."""
        rows = ranks[:, None]
        later, earlier = targets > source, targets < source
        shifts = np.zeros((len(ranks), len(targets)), dtype=np.int64)
        shifts[:, later] = self._falls[rows, targets[later]] - self._falls[rows, source]
        shifts[:, earlier] = self._rises[rows, source] - self._rises[rows, targets[earlier]]
        return shifts


def _partial_sums(jobs: int, stages: int) -> Ints:
    """Return s_0 to s_M of every placement, in the order of their ranks."""
    levels = []
    last = np.array([jobs])
    for _ in range(stages - 1):
        owner, last = expand(last + 1)
        levels.append((owner, last))
    sums = np.zeros((len(last), stages + 1), dtype=np.int64, order="F")
    sums[:, stages] = jobs
    rows = np.arange(len(last))
    for k, (owner, values) in enumerate(reversed(levels), start=1):
        sums[:, k] = values[rows]
        rows = owner[rows]
    return sums
