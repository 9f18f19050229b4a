"""The certificate of a quasi-birth-death process, for all of its levels at once.

Above the boundary, at level b + k, the reward is r + slope k and the values are the vector

    h = a k^2 + k u + v + G^k w.

There the reward plus the drift of h is c0 + k c1 + E G^(k-1) w, where E is the residual of G's
equation. No power of G enlarges the greatest entry of a vector, so the last term has one bound for
all k. The rest is finite work. What rounding leaves of c1 is charged to the mean of k, which has a
certificate of the same form. With a > 0 and |c1| < 1, that one is also a Lyapunov function: it
proves that every start leads to a steady state with finite means.
"""

import math
import warnings
from typing import NamedTuple

import numpy as np
from scipy.linalg import LinAlgWarning, lu_factor, lu_solve

from qnbounds._methods.markov.levels.blocks import Blocks
from qnbounds._support.arrays import EPSILON, Floats
from qnbounds._support.deadline import Deadline

_REFINEMENTS = 3
_FINE_GAP = 1e-8


class Values(NamedTuple):
    """The values h, by their parts. ``boundary`` ends with level b, where h = v + w."""

    a: float
    u: Floats
    v: Floats
    boundary: Floats


class LevelCertificate:
    """``mean_excess`` bounds the mean of k from above, and is infinite unless that is proven.

    ``growth`` is the mean rate at which a high level rises, or NaN.
    """

    def __init__(self, blocks: Blocks, deadline: Deadline) -> None:
        self._blocks = blocks
        self._changes = blocks.down + blocks.local + blocks.up
        self._net, self._gross = (
            blocks.up.sum(axis=1) + sign * blocks.down.sum(axis=1) for sign in (-1, 1)
        )
        self.mean_excess = math.inf
        with np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.simplefilter("ignore", LinAlgWarning)
            self._factor_phases()
            self._per_gain = self._solve_phases(np.ones(len(self._net)))
            self.growth = float(1 / np.float64(self._per_gain[0]))
            if self.growth < 0:
                blocks.find_descent(deadline)
                if np.isfinite(blocks.descent).all():
                    self._prove_stability()

    def bracket(self, boundary: Floats, above: Floats, slope: float) -> tuple[float, float]:
        """Bound the mean of a reward, given on the boundary and as r + slope k above it.

        A wide bracket gets a second round, whose rewards are the two sides by state. That weighs
        each state's allowance for rounding by its probability.
        """
        with np.errstate(all="ignore"):
            least, most, slack = self._sides(np.append(boundary, above), slope)
            lower, upper = least.min(), most.max()
            if upper > (1 + _FINE_GAP) * lower:
                (low, _, low_slack), (_, high, high_slack) = (
                    self._sides(x, 0) for x in (least, most)
                )
                lower = max(lower, low.min() - low_slack)
                upper = min(upper, high.max() + high_slack)
        if not math.isfinite(lower + upper + slack):
            return 0, math.inf
        return float(lower - slack), float(upper + slack)

    def _sides(self, reward: Floats, slope: float) -> tuple[Floats, Floats, float]:
        """Return rewards whose means are below and above that of this one, but for a slack."""
        boundary, above = np.split(reward, [len(self._blocks.boundary)])
        least, most, tilt = self._check(
            self._values(boundary, above, slope), boundary, above, slope
        )
        return least, most, tilt * self.mean_excess * (1 + 4 * EPSILON)

    def _prove_stability(self) -> None:
        blocks = self._blocks
        descent = blocks.descent
        residual = blocks.down + (blocks.local + blocks.up @ descent) @ descent
        residual -= blocks.outflow[:, None] * descent
        self._descent_error = np.abs(residual).sum(axis=1) + 2 * blocks.rounding * blocks.outflow
        reward = np.zeros(len(blocks.boundary)), np.zeros(len(blocks.phases)), 1.0
        try:
            values = self._values(*reward)
        except RuntimeError:  # SuperLU's word for a boundary state that is never left
            return
        _, most, tilt = self._check(values, *reward)
        upper = float(most.max())
        if values.a > 0 and tilt < 0.5 and math.isfinite(upper):
            self.mean_excess = upper / (1 - tilt) * (1 + 4 * EPSILON)
            self.mean_excess = min(self.mean_excess, self.bracket(*reward)[1] * (1 + 4 * EPSILON))

    def _factor_phases(self) -> None:
        matrix = self._changes.copy()
        np.fill_diagonal(matrix, 0)
        np.fill_diagonal(matrix, -matrix.sum(axis=1))
        matrix[:, 0] = self._net
        self._factors = lu_factor(matrix / self._blocks.outflow[:, None], check_finite=False)

    def _solve_phases(self, target: Floats) -> tuple[float, Floats]:
        """Return z and x for which z times the level's drift plus that of x is ``target``."""
        solved = lu_solve(self._factors, target / self._blocks.outflow, check_finite=False)
        return float(solved[0]), np.append(0, solved[1:])

    def _values(self, boundary: Floats, above: Floats, slope: float) -> Values:
        """Solve Poisson's equation, in which u and v depend linearly on the unknown mean."""
        blocks, factors = self._blocks, self._blocks.factors
        twice_a, u = self._solve_phases(np.full(len(above), -slope))
        a = twice_a / 2
        shift, v = self._solve_phases(-(above + a * self._gross + (blocks.up - blocks.down) @ u))
        shift_per_gain, v_per_gain = self._per_gain
        earned = boundary + blocks.rising @ (a + u + shift + v - blocks.descent @ v)
        spent = 1 - blocks.rising @ (shift_per_gain + v_per_gain - blocks.descent @ v_per_gain)
        gain = float(factors.law @ earned / (factors.law @ spent))
        h = np.zeros(len(boundary))
        for _ in range(_REFINEMENTS):
            h += factors.values(earned - gain * spent + blocks.censored.drift(h)[0])
        v = v + gain * v_per_gain
        w = h[blocks.top] - v
        return Values(a, u + shift + gain * shift_per_gain, v + (w.min() + w.max()) / 2, h)

    def _check(
        self, values: Values, boundary: Floats, above: Floats, slope: float
    ) -> tuple[Floats, Floats, float]:
        """Bound the reward plus the drift without k c1, by state and by phase; and bound |c1|."""
        blocks, (a, u, v, h) = self._blocks, values
        w = h[blocks.top] - v
        width, rounding = np.abs(w).max(), blocks.rounding
        # The boundary, which needs the values of level b + 1 too.
        rates = blocks.rates.tocoo()
        extended = np.concatenate([h, a + u + v + blocks.descent @ w])
        terms = rates.data * (extended[rates.col] - extended[rates.row])
        low = boundary + np.bincount(rates.row, terms, len(h))
        longest = int(np.diff(blocks.rates.indptr).max())
        size = abs(boundary) + np.bincount(rates.row, np.abs(terms), len(h))
        low_error = (rounding + longest * EPSILON) * size
        low_error += blocks.rising @ ((len(w) + 8) * EPSILON * (abs(a) + abs(u) + abs(v) + width))
        # The levels above it.
        by_u, by_v = (self._changes * (x - x[:, None]) for x in (u, v))
        c1 = slope + 2 * a * self._net + by_u.sum(axis=1)
        c1_error = rounding * (slope + 2 * abs(a) * self._gross + np.abs(by_u).sum(axis=1))
        c0 = above + a * self._gross + (blocks.up - blocks.down) @ u + by_v.sum(axis=1)
        size = abs(above) + abs(a) * self._gross + (blocks.up + blocks.down) @ abs(u)
        c0_error = rounding * (size + np.abs(by_v).sum(axis=1)) + self._descent_error * width
        centres, errors = np.append(low, c0), np.append(low_error, c0_error) * (1 + rounding)
        tilt = float((np.abs(c1) + c1_error).max())
        return centres - errors, centres + errors, tilt
