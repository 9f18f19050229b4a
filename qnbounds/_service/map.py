"""Markovian arrival processes, used as service processes.

A MAP is a pair of square matrices over its phases: D1 holds the rates that complete a service,
and D0 the others. Its diagonal makes each row of D0 + D1 sum to zero.
"""

import bisect
import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse.csgraph import breadth_first_order, connected_components

from qnbounds._service import moment_fit
from qnbounds._support.arrays import Floats, read_only, stationary_law, time_until_exit
from qnbounds._support.errors import ModelError, check_count, check_number, shown

MAX_PHASES = 1024
MAX_SAMPLES = 10**8
RENEWAL_TOLERANCE = 1e-13
_ROW_SUM_TOLERANCE = 1e-5
_RATE_RANGE = (1e-100, 1e100)


class MAP:
    """A service process whose times may be variable and correlated.

    The phase is frozen while the server is idle. Raises ``ModelError`` unless the matrices
    describe an irreducible process that completes services.

    >>> bursty = MAP([[-4, 0], [0, -1]], [[3.6, 0.4], [0.1, 0.9]])
    >>> round(bursty.mean, 6), round(bursty.cv**2, 6), round(bursty.autocorrelation(1), 6)
    (0.625, 1.72, 0.167442)
    """

    _D0: Floats
    _D1: Floats

    def __init__(self, D0: ArrayLike, D1: ArrayLike) -> None:
        hidden, completing = _square("D0", D0), _square("D1", D1)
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

    def sample(self, size: int, seed: int | np.random.Generator | None = None) -> Floats:
        """Return ``size`` successive service times from the stationary process."""
        times = np.zeros(check_count("size", size, most=MAX_SAMPLES))
        try:
            rng = np.random.default_rng(seed)
        except (TypeError, ValueError):
            raise ModelError(f"seed is {shown(seed)}; give a whole number from 0 up") from None
        outflow = -self.D0.diagonal()
        # Outcome h of a jump enters phase h, and outcome phases + h also completes a service.
        cumulative = np.hstack([self.D0 + np.diag(outflow), self.D1]).cumsum(axis=1)
        thresholds = (cumulative / cumulative[:, -1:]).tolist() * 2
        outcome = int(rng.choice(self.phases, p=self._start_law / self._start_law.sum()))
        done = 0
        while done < len(times):
            path = [outcome]
            for uniform in rng.random(min(2 * len(times) + 64, 1 << 16)).tolist():
                outcome = bisect.bisect_right(thresholds[outcome], uniform)
                path.append(outcome)
            outcomes = np.array(path)
            holding = rng.exponential(1 / outflow[outcomes[:-1] % self.phases])
            completes = outcomes[1:] >= self.phases
            spent = np.bincount(completes.cumsum() - completes, holding)[: len(times) - done]
            times[done : done + len(spent)] += spent
            done += int(completes.sum())
        return times

    @classmethod
    def fit(cls, mean: float, cv: float, skewness: float | None = None, decay: float = 0) -> "MAP":
        """Return a process with these moments, whose autocorrelation falls by ``decay`` a lag.

        Any ``cv`` from 0.1 up is possible, and the process has as few phases as the moments allow.
        For ``cv`` above 1, no ``skewness`` means that each of two phases carries half of the
        mean. ``decay`` needs ``cv`` above 1. An impossible request raises ``ModelError`` with
        the feasible range.

        >>> MAP.fit(mean=0.02, cv=4, decay=0.9)
        MAP(phases=2, mean=0.02, cv=4, skewness=11.98, lag1=0.4219)
        """
        mean = _check_mean(mean)
        hidden, completing = moment_fit.unit_mean_process(cv, skewness, decay)
        return cls(hidden / mean, completing / mean)

    @classmethod
    def from_trace(cls, times: ArrayLike) -> "MAP":
        """Return a process fitted to successive measured times; see ``fit_trace``."""
        from qnbounds._service.report import fit_trace

        return fit_trace(times).process

    @classmethod
    def exponential(cls, mean: float) -> "MAP":
        """Return independent exponential times."""
        return cls.erlang(mean, 1)

    @classmethod
    def erlang(cls, mean: float, phases: int) -> "MAP":
        """Return independent times, each a sum of ``phases`` equal exponentials."""
        phases = check_count("phases", phases, least=1, most=MAX_PHASES)
        mean = _check_mean(mean)
        return cls.coxian([mean / phases] * phases, [1.0] * (phases - 1))

    @classmethod
    def hyperexponential(cls, means: Sequence[float], probabilities: Sequence[float]) -> "MAP":
        """Return independent times, exponential with ``means[k]`` with ``probabilities[k]``."""
        return cls.phase_type(probabilities, np.diag(-_rates_of(means)))

    @classmethod
    def coxian(cls, means: Sequence[float], continuation: Sequence[float]) -> "MAP":
        """Return independent times that go on from stage k with ``continuation[k]``."""
        rates = _rates_of(means)
        onward = _vector("continuation", continuation, len(rates) - 1)
        if (onward > 1).any():
            raise ModelError(f"continuation holds {onward.max():g}; give probabilities")
        return cls.phase_type(
            np.eye(len(rates))[0], np.diag(rates[:-1] * onward, 1) - np.diag(rates)
        )

    @classmethod
    def phase_type(cls, alpha: ArrayLike, T: ArrayLike) -> "MAP":
        """Return independent times that start in ``alpha`` and follow the subgenerator ``T``."""
        hidden = _square("T", T)
        start = _vector("the starting probabilities", alpha, len(hidden))
        if abs(start.sum() - 1) > _ROW_SUM_TOLERANCE:
            raise ModelError(f"the starting probabilities sum to {start.sum():.6g}, not 1")
        leaving = -hidden.sum(axis=1)
        leaving[np.abs(leaving) <= 1e-14 * np.abs(hidden.diagonal())] = 0
        if (leaving < 0).any():
            raise ModelError(f"row {leaving.argmin()} of T sums to more than 0; lower its diagonal")
        completing = np.outer(leaving, start / start.sum())
        links = (hidden > 0) | (start > 0)
        used = np.sort(breadth_first_order(links, int(start.argmax()), return_predecessors=False))
        return cls(hidden[np.ix_(used, used)], completing[np.ix_(used, used)])

    @classmethod
    def mmpp(cls, rates: ArrayLike, switching: ArrayLike) -> "MAP":
        """Return a process that serves at ``rates[k]`` in phase k.

        ``switching[k][h]`` is the rate from phase k to phase h; its diagonal is ignored.
        """
        changes = _square("switching", switching)
        np.fill_diagonal(changes, 0)
        serving = _vector("rates", rates, len(changes))
        return cls(changes - np.diag(changes.sum(axis=1) + serving), np.diag(serving))

    def superpose(self, other: "MAP") -> "MAP":
        """Return the process that completes whenever either of two independent ones does."""
        if not isinstance(other, MAP):
            raise ModelError(f"cannot superpose {shown(other)}; give a MAP")
        check_count("the number of phases", self.phases * other.phases, least=1, most=MAX_PHASES)
        mine, theirs = np.eye(self.phases), np.eye(other.phases)
        return MAP(
            np.kron(self.D0, theirs) + np.kron(mine, other.D0),
            np.kron(self.D1, theirs) + np.kron(mine, other.D1),
        )

    def with_mean(self, mean: float) -> "MAP":
        """Return the same process on another time scale."""
        factor = self.mean / _check_mean(mean)
        return MAP(self.D0 * factor, self.D1 * factor)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, MAP):
            return NotImplemented
        return np.array_equal(self.D0, other.D0) and np.array_equal(self.D1, other.D1)

    def __hash__(self) -> int:
        return hash(tuple(self.D1.flat))

    def __reduce__(self) -> tuple[type["MAP"], tuple[Floats, Floats]]:
        return MAP, (self.D0, self.D1)

    def __repr__(self) -> str:
        lag1 = 0 if self.is_renewal else self.autocorrelation(1)
        return (
            f"MAP(phases={self.phases}, mean={self.mean:.6g}, cv={self.cv:.4g}, "
            f"skewness={self.skewness:.4g}, lag1={lag1:.4g})"
        )


def _check_mean(mean: object) -> float:
    number = check_number("mean", mean, positive=True)
    least, most = _RATE_RANGE
    if not least <= number <= most:
        raise ModelError(f"mean is {number:g}; choose units that put it in {least:g} to {most:g}")
    return number


def _numbers(name: str, values: ArrayLike) -> Floats:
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


def _square(name: str, values: ArrayLike) -> Floats:
    matrix = _numbers(name, values)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.size:
        raise ModelError(f"{name} has shape {matrix.shape}; give a square matrix")
    return matrix


def _vector(name: str, values: ArrayLike, length: int) -> Floats:
    vector = _numbers(name, values)
    if vector.shape != (length,):
        raise ModelError(f"{name} has shape {vector.shape}; give {length} numbers")
    if (vector < 0).any():
        raise ModelError(f"{name} holds the negative number {vector.min():g}")
    return vector


def _rates_of(means: Sequence[float]) -> Floats:
    times = _numbers("means", means)
    if times.ndim != 1 or not times.size or (times <= 0).any():
        raise ModelError("means must be a list of positive numbers")
    return np.array([1 / _check_mean(time) for time in times])


def _check_rates(changes: Floats, completing: Floats, diagonal: Floats) -> None:
    for name, rates in (("D0", changes), ("D1", completing)):
        if (rates < 0).any():
            row, column = np.argwhere(rates < 0)[0]
            raise ModelError(
                f"{name}[{row}][{column}] is {rates[row, column]:g}; only the diagonal of D0 "
                "may be negative"
            )
        extreme = (rates > 0) & ((rates < _RATE_RANGE[0]) | (rates > _RATE_RANGE[1]))
        if extreme.any():
            raise ModelError(
                f"{name} holds the rate {rates[extreme][0]:g}; keep rates between "
                f"{_RATE_RANGE[0]:g} and {_RATE_RANGE[1]:g}"
            )
    outflow = (changes + completing).sum(axis=1)
    wrong = np.flatnonzero(np.abs(outflow + diagonal) > _ROW_SUM_TOLERANCE * outflow)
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
