"""The bound that any row multipliers prove."""

import math

import numpy as np

from qnbounds._support.arrays import EPSILON, Floats
from qnbounds.solvers.interface import LinearProgram

# Covers the few roundings that went into each coefficient before it reached the matrix.
_ROUNDINGS_PER_COEFFICIENT = 64
_LARGEST_MULTIPLIER = 1e150


def usable(program: LinearProgram, multipliers: Floats | None) -> Floats:
    """Return multipliers of the right length and signs, with 0 in place of junk."""
    if multipliers is None or np.shape(multipliers) != program.rhs.shape:
        return np.zeros(len(program.rhs))
    finite = np.where(np.abs(multipliers) < _LARGEST_MULTIPLIER, multipliers, 0.0)
    return np.where(program.is_inequality, np.minimum(finite, 0), finite)


def certify(program: LinearProgram, costs: Floats, multipliers: Floats | None) -> float:
    """Return a number that is proven to be at most ``costs @ x`` for every feasible x.

    With rows A x = b, multipliers y (at most 0 on "<=" rows) and r = c - A'y,

        c'x >= b'y + r'x >= b'y + the sum over groups of the least r in the group,

    where a group that sums to at most 1 counts for no more than 0. Each r is first lowered by a
    bound on its rounding error, and so is the final sum.
    """
    y = usable(program, multipliers)
    magnitude = program.magnitude
    roundings = np.bincount(magnitude.indices, minlength=len(costs)) + _ROUNDINGS_PER_COEFFICIENT
    allowance = roundings * EPSILON * (np.abs(costs) + magnitude.T @ np.abs(y))
    least = np.where(program.group_is_full, np.inf, 0.0)
    np.minimum.at(least, program.group_of, costs - program.matrix.T @ y - allowance)
    terms = np.concatenate([(program.rhs * y)[program.rhs != 0], least])
    if not np.isfinite(terms).all():
        return -math.inf
    return math.fsum(terms) - 4 * EPSILON * math.fsum(np.abs(terms))
