"""The checked matrices of a Markovian arrival process (MAP), and the moments that they give.

A MAP is a pair of square matrices over its phases: D1 holds the rates that complete a service,
and D0 the others. Its diagonal makes each row of D0 + D1 sum to zero.
"""

import math
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse.csgraph import connected_components

from qnbounds._support.arrays import Floats, read_only, stationary_law, time_until_exit
from qnbounds._support.errors import ModelError, check_count

MAX_PHASES = 1024
RENEWAL_TOLERANCE = 1e-13
ROW_SUM_TOLERANCE = 1e-5
RATE_RANGE = (1e-100, 1e100)


class Process:
    """What fitting needs of a ``MAP``, which adds the ways to make one."""

    _D0: Floats
    _D1: Floats

    def __init__(self, D0: ArrayLike, D1: ArrayLike) -> None:
        hidden, completing = square_matrix("D0", D0), square_matrix("D1", D1)
        if hidden.shape != completing.shape:
            raise ModelError(
                f"D0 has {len(hidden)} phases and D1 has {len(completing)}; give them one size"
            )
        diagonal = hidden.diagonal().copy()
        np.fill_diagonal(hidden, 0)
        _check_rates(hidden, completing, diagonal)
        np.fill_diagonal(hidden, -(hidden + completing).sum(axis=1))
        vars(self).update(_D0=read_only(hidden), _D1=read_only(completing))

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"cannot set {name}: a MAP never changes; use with_mean() or fit()")

    @property
    def D0(self) -> Floats:
        """The rates of phase changes that complete no service."""
        return self._D0

    @property
    def D1(self) -> Floats:
        """The rates that complete a service."""
        return self._D1

    @property
    def phases(self) -> int:
        """The number of phases."""
        return len(self._D0)

    @cached_property
    def _phase_law(self) -> Floats:
        return stationary_law(self.D0 + self.D1)

    @cached_property
    def _start_law(self) -> Floats:
        """The law of the phase in which a service starts."""
        return self._phase_law @ self.D1 * self.mean

    @cached_property
    def _sojourn(self) -> Floats:
        """The time in each phase until the next completion, in units of the mean."""
        return time_until_exit(self.D0, self.D1.sum(axis=1)) / self.mean

    def _unit_moment(self, order: int) -> float:
        spent = self._start_law @ np.linalg.matrix_power(self._sojourn, order)
        return math.factorial(order) * float(spent.sum())

    @cached_property
    def mean(self) -> float:
        """The mean service time."""
        return 1 / float(self._phase_law @ self.D1.sum(axis=1))

    @property
    def cv(self) -> float:
        """The standard deviation over the mean."""
        return math.sqrt(self._unit_moment(2) - 1)

    @property
    def skewness(self) -> float:
        """The third central moment over the cube of the standard deviation."""
        return (self._unit_moment(3) - 3 * self._unit_moment(2) + 2) / self.cv**3

    @cached_property
    def is_renewal(self) -> bool:
        """Whether the phase after a completion is independent of the phase before it."""
        independent = np.outer(self.D1.sum(axis=1), self._start_law)
        return bool(np.allclose(self.D1, independent, rtol=RENEWAL_TOLERANCE, atol=0))

    def autocorrelation(self, lag: int = 1) -> float:
        """Return the correlation of two service times that are ``lag`` apart."""
        lag = check_count("lag", lag)
        if lag == 0:
            return 1.0
        # Without its limit the power falls to zero, so long lags keep their digits.
        step = self._sojourn @ self.D1 * self.mean - self._start_law
        weight = self._start_law @ self._sojourn @ np.linalg.matrix_power(step, lag)
        return float(weight @ self._sojourn.sum(axis=1)) / self.cv**2


def finite_numbers(name: str, values: ArrayLike) -> Floats:
    try:
        array = np.asarray(values)
        if array.dtype.kind not in "iufO":
            raise TypeError
        if max(array.shape, default=0) > MAX_PHASES:
            raise ModelError(f"{name} has {max(array.shape)} phases; the limit is {MAX_PHASES}")
        array = array.astype(float)
    except ModelError:
        raise
    except (TypeError, ValueError, OverflowError):
        raise ModelError(f"{name} must hold numbers, in rows of equal length") from None
    if not np.isfinite(array).all():
        raise ModelError(f"{name} holds {array[~np.isfinite(array)][0]}; give finite numbers")
    return array


def square_matrix(name: str, values: ArrayLike) -> Floats:
    matrix = finite_numbers(name, values)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.size:
        raise ModelError(f"{name} has shape {matrix.shape}; give a square matrix")
    return matrix


def _check_rates(changes: Floats, completing: Floats, diagonal: Floats) -> None:
    for name, rates in (("D0", changes), ("D1", completing)):
        if (rates < 0).any():
            row, column = np.argwhere(rates < 0)[0]
            raise ModelError(
                f"{name}[{row}][{column}] is {rates[row, column]:g}; only the diagonal of D0 "
                "may be negative"
            )
        extreme = (rates > 0) & ((rates < RATE_RANGE[0]) | (rates > RATE_RANGE[1]))
        if extreme.any():
            raise ModelError(
                f"{name} holds the rate {rates[extreme][0]:g}; keep rates between "
                f"{RATE_RANGE[0]:g} and {RATE_RANGE[1]:g}"
            )
    outflow = (changes + completing).sum(axis=1)
    wrong = np.flatnonzero(np.abs(outflow + diagonal) > ROW_SUM_TOLERANCE * outflow)
    if len(wrong):
        row = wrong[0]
        raise ModelError(
            f"row {row} of D0 + D1 sums to {outflow[row] + diagonal[row]:.6g}, not 0; "
            f"D0[{row}][{row}] should be {-outflow[row]:.10g}"
        )
    if not completing.any():
        raise ModelError("D1 is all zero, so no service ever completes")
    parts, part_of = connected_components(changes + completing > 0, connection="strong")
    if parts > 1:
        raise ModelError(
            f"phases 0 and {np.flatnonzero(part_of != part_of[0])[0]} cannot both reach each "
            "other; remove the unused phases or link them"
        )
