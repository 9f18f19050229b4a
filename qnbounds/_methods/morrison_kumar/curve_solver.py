"""Solving a curve program for one side: first the best limit, then the best offset for it."""

import math
from typing import NamedTuple

import numpy as np

from qnbounds._support.deadline import Deadline
from qnbounds.formulations.morrison_kumar import CurveProgram
from qnbounds.solvers.interface import Limits
from qnbounds.solvers.settings import SETTINGS

_ORDER = ("highs-simplex", "clarabel", "highs-ipx")
# The offset problem is only feasible a little short of the best limit; stiff ones need more room.
_MARGINS = (1e-9, 1e-7, 1e-5, 1e-3)
_ACCURATE = 3e-7
_ACCEPTABLE = 1e-4


class Side(NamedTuple):
    """A proven limit and curve ``alpha * N / (N + offset)``, over the bottleneck rate."""

    limit: float
    alpha: float
    offset: float
    solved: bool

    def improved_by(self, other: "Side", sign: int) -> "Side":
        """Return the better limit, with the curve that is better for large populations."""
        lead = sign * (other.alpha - self.alpha)
        tied = abs(lead) <= 10 * _ACCURATE
        curve = (
            other if (sign * (self.offset - other.offset) > 1e-6 if tied else lead > 0) else self
        )
        return curve._replace(limit=sign * max(sign * self.limit, sign * other.limit))


def solve_side(program: CurveProgram, sign: int, deadline: Deadline) -> Side:
    """Return the lower curve for the ``sign`` 1, and the upper one for -1."""
    limits = Limits(deadline)
    alpha, offset, loss = _best_curve(program, sign, None, limits)
    side = Side(alpha, alpha, offset, solved=loss <= _ACCEPTABLE)
    for margin in _MARGINS if math.isfinite(alpha) else ():
        alpha, offset, loss = _best_curve(program, sign, side.limit - sign * margin, limits)
        if loss <= max(margin, _ACCEPTABLE / 10):
            return side._replace(alpha=alpha, offset=offset)
    return side._replace(solved=False)


def _best_curve(
    program: CurveProgram, sign: int, asked: float | None, limits: Limits
) -> tuple[float, float, float]:
    """Return a proven alpha and offset, and how far alpha is from the solver's or the asked one."""
    problem = program.limit_problem(sign) if asked is None else program.offset_problem(sign, asked)
    best, claimed = (-sign * math.inf, 0.0), sign * math.inf
    for name in _ORDER:
        if limits.reached:
            break
        attempt = SETTINGS[name](*problem, limits)
        if attempt.multipliers is None or not np.isfinite(attempt.multipliers).all():
            continue
        if attempt.status == "optimal" and attempt.objective is not None:
            claimed = sign * attempt.objective if asked is None else asked
        elif asked is not None:
            continue
        best = max(
            best, program.certify(sign, attempt.multipliers, asked), key=lambda c: sign * c[0]
        )
        if sign * (claimed - best[0]) <= _ACCURATE:
            break
    return *best, sign * (claimed - best[0])
