"""What a fit needs to know of a trace, measured in a few passes over it.

Times are in units of their mean. Autocorrelation is averaged over windows of lags that widen
with the lag: a weak but long dependence is lost in the noise of any single lag, yet it matters
most to a queue.
"""

import itertools
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from qnbounds._support.arrays import Floats, Ints
from qnbounds._support.errors import ModelError, shown

MAX_TIMES = 5 * 10**7
FEW_TIMES = 1000
MAX_LAG = 10**5
LAPLACE_POINTS = np.array([0.25, 1.0, 4.0, 16.0])
_MEAN_RANGE = (1e-80, 1e80)
_BATCHES = 16
_WINDOW_GROWTH = 1.5
_SHOWN_LAGS = (1, 2, 5, 10, 100, 1000, 10_000, 100_000)


@dataclass(frozen=True)
class Source:
    """The column of a file that times come from, and what its reader has to say of them."""

    column: str | int | None = None
    in_seconds: bool = False
    skipped_rows: int = 0
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class Dependence:
    """The mean autocorrelation over each window, which holds ``widths`` lags from ``starts``.

    A model within ``tolerance`` of ``measured`` is as close as the data can tell, or as matters.
    """

    starts: Ints
    widths: Ints
    measured: Floats
    tolerance: Floats

    def of_decays(self, decays: Floats) -> Floats:
        """Return the mean of decay^lag, by decay and window."""
        decay = decays[:, None]
        means: Floats = decay**self.starts * (1 - decay**self.widths) / ((1 - decay) * self.widths)
        return means

    def errors(self, modelled: Floats | float) -> Floats:
        """Return a model's errors in units of the tolerance."""
        return (modelled - self.measured) / self.tolerance

    @property
    def is_significant(self) -> bool:
        return bool((np.abs(self.errors(0)) > 1).any())


@dataclass(frozen=True)
class Statistics:
    """``laplace`` holds E exp(-s X) at the ``LAPLACE_POINTS`` s."""

    samples: int
    mean: float
    cv: float
    skewness: float
    laplace: Floats
    autocorrelation: dict[int, float]
    dependence: Dependence

    @property
    def second(self) -> float:
        return 1 + self.cv**2

    @property
    def third(self) -> float:
        return third_moment(self.cv, self.skewness)


def third_moment(cv: float, skewness: float) -> float:
    """Return E X^3 for a time X of mean 1."""
    return skewness * cv**3 + 3 * cv**2 + 1


def measure(times: ArrayLike) -> Statistics:
    """Return the statistics of successive times, or raise ``ModelError`` if they are not times."""
    values = _checked(times)
    count = len(values)
    with np.errstate(over="ignore"):
        mean = float(values.mean())
    if not _MEAN_RANGE[0] <= mean <= _MEAN_RANGE[1]:
        raise ModelError(
            f"the times have the mean {mean:g}; give times whose mean is from "
            f"{_MEAN_RANGE[0]:g} to {_MEAN_RANGE[1]:g}"
        )
    centred = values / mean
    batches = np.array_split(centred, _BATCHES)
    laplace = np.array([sum(np.exp(-s * b).sum() for b in batches) for s in LAPLACE_POINTS]) / count
    centred -= 1
    if np.ptp(centred) < 1e-12:  # constant, but for rounding
        centred[:] = 0
    variance = _dot(centred, centred) / count
    scale = variance or 1.0
    lags = [lag for lag in _SHOWN_LAGS if lag <= _longest_lag(count)]
    return Statistics(
        samples=count,
        mean=mean,
        cv=math.sqrt(variance),
        skewness=sum(_dot(b * b, b) for b in batches) / count / scale**1.5,
        laplace=laplace,
        autocorrelation={lag: _dot(centred[lag:], centred[:-lag]) / count / scale for lag in lags},
        dependence=_dependence(centred, scale),
    )


def _checked(times: ArrayLike) -> Floats:
    try:
        values = np.asarray(times)
        if values.dtype.kind not in "iufO" or values.ndim != 1:
            raise TypeError
        if not 2 <= len(values) <= MAX_TIMES:
            raise ModelError(f"the trace has {len(values):,} times; give from 2 to {MAX_TIMES:,}")
        values = values.astype(float, copy=False)
    except ModelError:
        raise
    except (TypeError, ValueError, OverflowError):
        raise ModelError(
            f"times is {shown(times)}; give one list of numbers, or open a file with read_trace()"
        ) from None
    for place in np.flatnonzero(~(np.isfinite(values) & (values >= 0)))[:1]:
        raise ModelError(f"times[{place}] is {values[place]:g}; give finite times of at least 0")
    return values


def _dot(left: Floats, right: Floats) -> float:
    # Unlike BLAS, einsum gives the same digits with any number of threads.
    return float(np.einsum("i,i", left, right))


def _longest_lag(count: int) -> int:
    return max(1, min(count // 20, MAX_LAG))


def _dependence(centred: Floats, variance: float) -> Dependence:
    count, longest = len(centred), _longest_lag(len(centred))
    windows = math.ceil(math.log(longest + 1, _WINDOW_GROWTH))
    edges = np.unique(np.geomspace(1, longest + 1, windows + 1).round().astype(np.int64))
    starts, widths = edges[:-1], np.diff(edges)
    # running[t] is the sum of the first t values, so a window's products need two of its shifts.
    running = np.zeros(count + longest + 2)
    np.cumsum(centred, out=running[1 : count + 1])
    running[count + 1 :] = running[count]
    cuts = np.linspace(0, count, _BATCHES + 1).astype(int).tolist()
    spans = list(itertools.pairwise(cuts))
    shifted = [[_dot(centred[a:b], running[a + e : b + e]) for a, b in spans] for e in edges]
    products = np.diff(shifted, axis=0) / (widths[:, None] * count * variance)
    squares = np.array([_dot(centred[a:b], centred[a:b]) for a, b in spans]) / (count * variance)
    measured = products.sum(axis=1)
    # The spread between batches shows the noise that bursts add. Its cap keeps one great burst
    # from passing as noise.
    spread = np.linalg.norm(products - np.outer(measured, squares), axis=1)
    # Noise goes on to longer lags, and falls only as the windows widen.
    spread = np.maximum.accumulate(spread * np.sqrt(widths)) / np.sqrt(widths)
    allowances = (
        3.5 / np.sqrt(count * widths),
        np.minimum(3 * spread, 0.25 * np.abs(measured).max()),
        0.05 * measured,
        0.01 / np.sqrt(starts),
    )
    tolerance = np.linalg.norm(allowances, axis=0)
    if variance < 1 and count >= FEW_TIMES:  # no heavy tail explains a wide miss
        tolerance = np.minimum(tolerance, 0.05 + 1.5 / math.sqrt(count))
    return Dependence(starts, widths, measured, tolerance)
