"""Confidence intervals from the batches of independent runs.

Every measure is a ratio of two sums. The warm-up is cut off, and the rest of each run is joined
into a few long groups, whose spread gives Student's interval. It is widened for correlation between
neighbouring groups, for skewness, and for events too rare to have been seen.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy  # which loads scipy.special only on use
from numpy.typing import ArrayLike

from qnbounds._support.arrays import Floats, Ints

MOST_CONTROLS = 3
_LEAST_WARM_UP = 1 / 16
# What controls leave unexplained may consist of rare events, so this share of the variance stays.
_LEAST_VARIANCE_LEFT = 0.02
_MOST_CORRELATION = 0.95
# A run that lacks the longest spells shows too little spread and skewness. The error from that
# falls as the root of their number; the factor was measured on M/M/1 in heavy traffic.
_SKEW_OF_SPELLS = 6
_ROUNDING = 1e-7  # a relative spread that rounding alone may cause


class Ratios(NamedTuple):
    """Estimates with their intervals, and the correlation of neighbouring groups."""

    value: Floats
    lower: Floats
    upper: Floats
    correlation: Floats


def warm_up(runs: Sequence[Floats]) -> float:
    """Return the share of batches (rows) to discard, so that no series (column) starts on a trend.

    This is White's marginal standard error rule. A cut beyond the least one must halve the squared
    error in every run, lest it merely remove a slow spell that happened to come early.
    """
    shares = np.array([_best_cuts(series) / len(series) for series in runs])
    return float(shares[:, shares.all(axis=0)].max(initial=_LEAST_WARM_UP))


def _best_cuts(series: Floats) -> Ints:
    count = len(series)
    least, most = int(count * _LEAST_WARM_UP), count // 2
    backwards = (series - series[most:].mean(axis=0))[::-1]
    kept = np.arange(1, count + 1)[:, None]
    squares = np.cumsum(backwards**2, axis=0) - np.cumsum(backwards, axis=0) ** 2 / kept
    errors = (squares / kept**2)[::-1][least : most + 1]
    return np.where(errors.min(axis=0) < errors[0] / 2, least + errors.argmin(axis=0), 0)


def join(runs: Sequence[Floats], count: int) -> Floats:
    """Return the sums of ``count`` groups of successive batches in each run."""
    starts = (np.arange(count) * len(run) // count for run in runs)
    return np.concatenate(list(map(np.add.reduceat, runs, starts)))


class Groups:
    """Estimates ratios from ``runs`` runs with equally many groups, one after the other.

    ``controls`` has a row for each group, and columns whose mean is known to be 0. Regressing on
    them removes the luck that they show (Lavenberg and Welch). That comes to a weight for each
    group, the same for all measures, so the estimates keep the laws that relate them.
    The runs hold so many ``spells`` of the rarest kind.
    """

    def __init__(self, runs: int, controls: Floats, confidence: float, spells: float) -> None:
        count = len(controls)
        for used in (controls, controls[:, :0]):
            self._design = np.column_stack([np.ones(count), used])
            self._fit = np.linalg.pinv(self._design)
            self._weights = self._fit[0] * count
            if self._weights.min() > 0 and math.isclose(self._weights.sum(), count):
                break
        self._runs, self._freedom = runs, count - self._design.shape[1]
        self._quantile = float(scipy.special.stdtrit(self._freedom, (1 + confidence) / 2))
        self._caution = 1 + _SKEW_OF_SPELLS / math.sqrt(max(spells, 1))
        self._unseen = -math.log((1 - confidence) / 2)  # the mean of a Poisson count that gave 0

    def ratios(self, above: Floats, below: Floats, grain: ArrayLike, most: ArrayLike) -> Ratios:
        """Estimate sum(above) / sum(below) for each column, knowing that it is 0 to ``most``.

        ``grain`` is about what one more event would add to ``above``.
        """
        count, total = len(above), self._weights @ below
        with np.errstate(divide="ignore", invalid="ignore"):
            value = np.minimum(self._weights @ above / total, most)
            scale = np.where(value > 0, value, 1)  # keeps cubes in range, whatever the unit of time
            raw = np.nan_to_num((above - value * below) / total / scale, posinf=0, neginf=0)
            raw -= raw.mean(axis=0)
            left = raw - self._design @ (self._fit @ raw)
            variance = (left**2).sum(axis=0) / self._freedom
            variance = np.maximum(variance, _LEAST_VARIANCE_LEFT * raw.var(axis=0))
            spread = variance + (_ROUNDING / count) ** 2
            correlation = self._covariance(left) / spread
            skewness = (left**3).mean(axis=0) / spread**1.5
            # So few groups show some correlation by chance.
            lasting = np.clip(correlation - 0.5 / math.sqrt(count), 0, _MOST_CORRELATION)
            variance *= (1 + lasting) / (1 - lasting) * (self._weights @ self._weights)
            # The first term of the Cornish-Fisher expansion of Student's statistic.
            lean = skewness * (2 * self._quantile**2 + 1) / (6 * math.sqrt(count))
            error = np.sqrt(variance) * scale * self._caution
            unseen = self._unseen * np.asarray(grain) / total
            lower = value - (self._quantile + np.maximum(-lean, 0)) * error - unseen
            upper = value + (self._quantile + np.maximum(lean, 0)) * error + unseen
        value = np.where(total > 0, value, np.where(above.any(axis=0), most, 0))
        lower = np.where(total > 0, np.maximum(lower, 0), 0)
        upper = np.where(total > 0, np.minimum(upper, most), most)
        return Ratios(value, lower, upper, correlation)

    def _covariance(self, residuals: Floats) -> Floats:
        """Of neighbours, around the mean of all runs, so that it is high if the runs disagree."""
        by_run = residuals.reshape(self._runs, len(residuals) // self._runs, residuals.shape[1])
        neighbours = (by_run[:, 1:] * by_run[:, :-1]).sum(axis=(0, 1))
        return np.asarray(neighbours / max(self._freedom - self._runs + 1, 1))
