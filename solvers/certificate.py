"""The bound that any row multipliers prove."""

import math
from typing import Protocol

import numpy as np

from qnbounds._support.arrays import EPSILON, Bools, Floats, Ints
from qnbounds.solvers.interface import LinearProgram

# Covers the few roundings that went into each coefficient before it reached the matrix.
ROUNDINGS_PER_COEFFICIENT = 64
_LARGEST_MULTIPLIER = 1e150


class Boxes(Protocol):
    """What a program may have as ``boxes``: 0 <= x[j] <= ratio[j] * x[mass_of[j]].

    A mass is its own ``mass_of``, and only masses count in the sum of a group. Columns with an
    infinite ratio are loose, and sum to at most ``loose_total``.
    """

    @property
    def mass_of(self) -> Ints: ...
    @property
    def ratio(self) -> Floats: ...
    @property
    def loose_total(self) -> float: ...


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
    bound on its rounding error, and so is the final sum. See ``least_value`` for boxes.
    """
    y = usable(program, multipliers)
    return least_value(program, _reduced_costs(program, costs, y), program.rhs * y)


def certify_loose_total(program: LinearProgram, multipliers: Floats | None) -> float:
    """Return a number W that is proven to be at least the sum w of the loose columns, or infinity.

    The multipliers are for the costs -w. They prove -w >= beta - eps w, with beta and eps as in
    ``least_value``, and so w <= -beta / (1 - eps).
    """
    y, is_loose = usable(program, multipliers), loose_columns(program)
    reduced = _reduced_costs(program, -is_loose.astype(float), y)
    shortfall = -float(reduced[is_loose].min(initial=0.0))
    if not shortfall < 0.5:
        return math.inf
    beta = least_value(program, reduced, program.rhs * y, loose_total=0.0)
    return max(-beta, 0.0) / (1 - shortfall) * (1 + 4 * EPSILON)


def loose_columns(program: LinearProgram) -> Bools:
    """Return which columns have no box."""
    boxes = _boxes(program)
    return np.zeros(len(program.group_of), dtype=bool) if boxes is None else np.isinf(boxes.ratio)


def least_value(
    program: LinearProgram, reduced: Floats, constants: Floats, loose_total: float | None = None
) -> float:
    """Return a lower bound on ``sum(constants) + reduced @ x`` from the groups and boxes alone.

    A column with x_j <= B_j * (its mass) charges min(r_j, 0) B_j to that mass, which gives a bound
    beta. The loose columns take off eps W more, where -eps is their least r, and W bounds their
    sum. With no finite W nothing is proven, as the rows may then not hold.
    """
    group_of, terms = program.group_of, [constants[constants != 0]]
    if (boxes := _boxes(program)) is not None:
        is_mass, is_loose = boxes.mass_of == np.arange(len(reduced)), np.isinf(boxes.ratio)
        if is_loose.any():
            total = boxes.loose_total if loose_total is None else loose_total
            if math.isinf(total):
                return -math.inf
            terms.append(np.array([reduced[is_loose].min(initial=0.0) * total]))
        charges = np.minimum(reduced, 0) * np.where(is_mass | is_loose, 0, boxes.ratio)
        charged = np.bincount(boxes.mass_of, charges, len(reduced))[is_mass]
        roundings = np.bincount(boxes.mass_of)[boxes.mass_of[is_mass]] + 2
        reduced = reduced[is_mass] + charged * (1 + roundings * EPSILON)
        group_of = group_of[is_mass]
    least = np.where(program.group_is_full, np.inf, 0.0)
    np.minimum.at(least, group_of, reduced)
    summed = np.concatenate([*terms, least])
    if not np.isfinite(summed).all():
        return -math.inf
    return math.fsum(summed) - 4 * EPSILON * math.fsum(np.abs(summed))


def _reduced_costs(program: LinearProgram, costs: Floats, y: Floats) -> Floats:
    """Return c - A'y, lowered by a bound on its rounding error."""
    magnitude = program.magnitude
    roundings = np.bincount(magnitude.indices, minlength=len(costs)) + ROUNDINGS_PER_COEFFICIENT
    allowance = roundings * EPSILON * (np.abs(costs) + magnitude.T @ np.abs(y))
    reduced: Floats = costs - program.matrix.T @ y - allowance
    return reduced


def _boxes(program: LinearProgram) -> Boxes | None:
    return getattr(program, "boxes", None)
