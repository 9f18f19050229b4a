"""The public ``MAP``: the ways to make a service or arrival process, and to sample it."""

import bisect
import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse.csgraph import breadth_first_order

from qnbounds._service import moment_fit
from qnbounds._service.process import (
    MAX_PHASES,
    RATE_RANGE,
    ROW_SUM_TOLERANCE,
    Process,
    finite_numbers,
    square_matrix,
)
from qnbounds._service.process import RENEWAL_TOLERANCE as RENEWAL_TOLERANCE
from qnbounds._service.statistics import measure
from qnbounds._support.arrays import Floats, read_only
from qnbounds._support.errors import ModelError, check_count, check_number, shown
from qnbounds._support.stored import Stored

MAX_SAMPLES = 10**8


class MAP(Stored, Process):
    """A service process whose times may be variable and correlated.

    The phase is frozen while the server is idle. Raises ``ModelError`` unless the matrices
    describe an irreducible process that completes services.

    >>> bursty = MAP([[-4, 0], [0, -1]], [[3.6, 0.4], [0.1, 0.9]])
    >>> round(bursty.mean, 6), round(bursty.cv**2, 6), round(bursty.autocorrelation(1), 6)
    (0.625, 1.72, 0.167442)
    """

    _measured: Floats | None = None

    @property
    def measured_times(self) -> Floats | None:
        """The times that it was fitted to, on its time scale, or None. Pickling drops them."""
        if self._measured is None or math.isclose(self._measured.mean(), self.mean, rel_tol=1e-12):
            return self._measured
        return read_only(self._measured * (self.mean / self._measured.mean()))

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
        # SciPy's optimizers take long to load.
        from qnbounds._service.search import best_candidate

        trace = measure(times)
        return fitted_map(best_candidate(trace, None).process, trace.mean, times)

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
        hidden = square_matrix("T", T)
        start = _vector("the starting probabilities", alpha, len(hidden))
        if abs(start.sum() - 1) > ROW_SUM_TOLERANCE:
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
        changes = square_matrix("switching", switching)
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
        scaled = MAP(self.D0 * factor, self.D1 * factor)
        vars(scaled).update(_measured=self._measured)
        return scaled

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, MAP):
            return NotImplemented
        return np.array_equal(self.D0, other.D0) and np.array_equal(self.D1, other.D1)

    def __hash__(self) -> int:
        return hash(tuple(self.D1.flat))

    def __reduce__(self) -> tuple[type["MAP"], tuple[Floats, Floats]]:
        return MAP, (self.D0, self.D1)

    def __deepcopy__(self, _: object) -> "MAP":
        return self

    def __repr__(self) -> str:
        lag1 = 0 if self.is_renewal else self.autocorrelation(1)
        return (
            f"MAP(phases={self.phases}, mean={self.mean:.6g}, cv={self.cv:.4g}, "
            f"skewness={self.skewness:.4g}, lag1={lag1:.4g})"
        )


def fitted_map(shape: Process, mean: float, times: ArrayLike) -> MAP:
    """Return the process at this mean, with a copy of the times that it was fitted to."""
    process = MAP(shape.D0, shape.D1).with_mean(mean)
    vars(process).update(_measured=read_only(np.array(times, dtype=float)))
    return process


def _check_mean(mean: object) -> float:
    number = check_number("mean", mean, positive=True)
    least, most = RATE_RANGE
    if not least <= number <= most:
        raise ModelError(f"mean is {number:g}; choose units that put it in {least:g} to {most:g}")
    return number


def _vector(name: str, values: ArrayLike, length: int) -> Floats:
    vector = finite_numbers(name, values)
    if vector.shape != (length,):
        raise ModelError(f"{name} has shape {vector.shape}; give {length} numbers")
    if (vector < 0).any():
        raise ModelError(f"{name} holds the negative number {vector.min():g}")
    return vector


def _rates_of(means: Sequence[float]) -> Floats:
    times = finite_numbers("means", means)
    if times.ndim != 1 or not times.size or (times <= 0).any():
        raise ModelError("means must be a list of positive numbers")
    return np.array([1 / _check_mean(time) for time in times])
