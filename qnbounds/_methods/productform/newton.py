"""Newton's method for the fixed point of approximate MVA, at any population.

With y_k = 1 + Q_k the fixed point has Q_kr = X_r D_kr (y_k + C_kr - s_r Q_kr), for offsets C and
own shares s. Solving for log X and log y together never divides by 1 - U_k, which rounding ruins
at a bottleneck. The population is raised in steps from almost nothing, so that each solve starts
near its root.
"""

import math

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from qnbounds._support.arrays import Floats

_GROWTH = 4.0
_MOST_STEPS = 40
_MOST_DENSE_ROWS = 200
_ON_THE_WAY, _AT_THE_END = 1e-3, 1e-15


def balance_point(
    demands: Floats,
    think: Floats,
    jobs: Floats,
    offsets: Floats | float = 0.0,
    own_shares: Floats | float = 0.0,
) -> tuple[Floats, Floats, Floats]:
    """Return X, y and Q. They are positive, but the caller must check that they are good enough."""
    stages = max(math.ceil(math.log(4 * jobs.sum(), _GROWTH)), 0)
    scale = _GROWTH**-stages
    rates, seen = jobs * scale / (think * scale + demands.sum(axis=0)), np.ones(len(demands))
    for stage in reversed(range(stages + 1)):
        scale = _GROWTH**-stage
        tolerance = _ON_THE_WAY / max(scale * jobs.sum(), 1) if stage else 0
        for _ in range(_MOST_STEPS):
            damping = 1 / (1 + rates * demands * own_shares)
            loads = rates * demands * damping
            queues = loads * np.maximum(seen[:, None] + offsets * scale, 0)
            residual = np.append(
                (rates * think * scale + queues.sum(axis=0)) / (jobs * scale) - 1,
                (1 + queues.sum(axis=1)) / seen - 1,
            )
            if np.abs(residual).max() < tolerance + _AT_THE_END * len(residual):
                break
            by_rate, by_seen = queues * damping, loads * seen[:, None]
            diagonal = np.append(
                rates * think * scale + by_rate.sum(axis=0),
                by_seen.sum(axis=1) - 1 - queues.sum(axis=1),
            )
            try:
                step = _solve(
                    diagonal, by_seen.T, by_rate, np.append(jobs * scale, seen), -residual
                )
            except (np.linalg.LinAlgError, RuntimeError):  # singular, dense or sparse
                break
            factors = np.exp(step / max(np.abs(step).max(), 1))
            rates, seen = rates * factors[: len(jobs)], seen * factors[len(jobs) :]
    return rates, seen, queues


def _solve(diagonal: Floats, upper: Floats, lower: Floats, scales: Floats, right: Floats) -> Floats:
    """Solve a system of a diagonal and two off-diagonal blocks, with rows divided by ``scales``."""
    classes = len(upper)
    upper, lower = upper / scales[:classes, None], lower / scales[classes:, None]
    if len(diagonal) > _MOST_DENSE_ROWS:
        blocks = sparse.block_array(
            [[None, sparse.coo_array(upper)], [sparse.coo_array(lower), None]]
        )
        return np.asarray(
            splu((blocks + sparse.diags_array(diagonal / scales)).tocsc()).solve(right)
        )
    matrix = np.diag(diagonal / scales)
    matrix[:classes, classes:], matrix[classes:, :classes] = upper, lower
    return np.asarray(np.linalg.solve(matrix, right))
