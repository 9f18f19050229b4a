"""Service processes of mean 1 with a given CV, skewness and decay of autocorrelation.

Each has the fewest phases that an acyclic phase-type law needs for its moments; see Bobbio,
Horvath and Telek, "Matching Three Moments with Minimal Acyclic Phase Type Distributions".
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Polynomial

from qnbounds._support.arrays import Floats
from qnbounds._support.errors import ModelError, check_number

MIN_CV = 0.1
MAX_CV = 1e6
MAX_SKEWNESS = 1e12
MAX_FITTED_PHASES = 300
# Keeps a stage from becoming infinitely fast at the very edge of the feasible region.
_MARGIN = 1e-9
_TOLERANCE = 1e-10
_FOR_CONSTANT = (
    ". For a constant time use cv = 0.1, the nearest, which takes 100 phases, or cv = 0.25, which "
    "takes 16. At a delay in a product-form model the mean alone is exact"
)


def unit_mean_process(
    cv: float, skewness: float | None, decay: float, most_phases: int = MAX_FITTED_PHASES
) -> tuple[Floats, Floats]:
    """Return D0 and D1 for the request, or raise ``ModelError`` with the feasible range."""
    cv = check_number("cv", cv, least=-math.inf)
    decay = check_number("decay", decay, least=-math.inf)
    if not MIN_CV <= cv <= MAX_CV:
        raise ModelError(
            f"cv is {cv:g}; the feasible range is {MIN_CV:g} to {MAX_CV:g}"
            + (_FOR_CONSTANT if 0 <= cv < MIN_CV else "")
        )
    if decay and cv <= 1:
        raise ModelError(f"decay is {decay:g} with cv {cv:g}; a decay needs a cv above 1")
    if skewness is None:
        return _balanced_branches(cv, decay) if cv > 1 else _equal_stages(cv).matrices()
    skewness = check_number("skewness", skewness, least=-math.inf)
    if cv <= 1 + _TOLERANCE and not decay and (plain := _equal_stages(cv)).has(cv, skewness):
        return plain.matrices()
    for phases in range(2, most_phases + 1):
        if skewness > MAX_SKEWNESS or skewness <= _least_skewness(cv, phases):
            continue
        if cv > 1 + _TOLERANCE or decay:
            return _skewed_branches(cv, skewness, phases - 1, decay)
        for series in _series_candidates(cv, skewness, phases):
            if series.has(cv, skewness):
                return series.matrices()
    raise ModelError(
        f"skewness is {skewness:g}; with cv {cv:g} the feasible range is "
        f"{_least_skewness(cv, most_phases):.6g} to {MAX_SKEWNESS:g}"
    )


def _least_skewness(cv: float, phases: int) -> float:
    """Return a skewness that this many phases cannot go below.

    It is sharp from CV^2 = 3 / (phases + 1) up. Below that it is the limit of any positive law.
    """
    if (phases + 1) * cv**2 < 3:
        return cv - 1 / cv
    third = (phases + 1) / phases * (1 + cv**2) ** 2 * (1 + _MARGIN)
    return (third - 3 * cv**2 - 1) / cv**3


class _Series(NamedTuple):
    """With probability ``chance`` some optional stages, and then always some fixed stages."""

    chance: float
    optional: int
    optional_mean: float
    fixed: int
    fixed_mean: float

    def has(self, cv: float, skewness: float) -> bool:
        """Whether the sum has mean 1 and these moments. Cumulants add over the two parts."""
        first = self.chance * self.optional * self.optional_mean
        second = first * (self.optional + 1) * self.optional_mean
        third = second * (self.optional + 2) * self.optional_mean
        mean = self.fixed * self.fixed_mean + first
        variance = self.fixed * self.fixed_mean**2 + second - first**2
        skew = 2 * self.fixed * self.fixed_mean**3 + third - 3 * first * second + 2 * first**3
        errors = mean - 1, variance / cv**2 - 1, (skew / cv**3 - skewness) / max(abs(skewness), 1)
        return max(map(abs, errors)) <= _TOLERANCE

    def matrices(self) -> tuple[Floats, Floats]:
        optional = self.optional if self.chance else 0
        rates = 1 / np.repeat([self.optional_mean, self.fixed_mean], [optional, self.fixed])
        completing = np.zeros((len(rates), len(rates)))
        completing[-1, 0] = rates[-1] * self.chance
        completing[-1, optional] += rates[-1] * (1 - self.chance)
        return np.diag(rates[:-1], 1) - np.diag(rates), completing


def _equal_stages(cv: float) -> _Series:
    """Return the fewest equal stages with this CV; the first stage is sometimes skipped."""
    stages = math.ceil(1 / cv**2 - 1e-12)
    if stages == 1 or stages * cv**2 <= 1 + 1e-14:
        return _Series(0, 1, 1, stages, 1 / stages)
    root = math.sqrt(max(stages * (1 + cv**2) - stages**2 * cv**2, 0))
    skip = (stages * cv**2 - root) / (1 + cv**2)
    return _Series(1 - skip, 1, 1 / (stages - skip), stages - 1, 1 / (stages - skip))


def _series_candidates(cv: float, skewness: float, phases: int) -> Iterator[_Series]:
    """Yield the series of this many phases, one part of it a single stage, that may fit.

    Given the mean m1 of the optional part, the fixed part is known, and so are the optional
    part's moments m2 and m3. With k stages it has (k + 1) m1 m3 = (k + 2) m2^2: a quartic in m1.
    """
    if phases * cv**2 < 1 - _TOLERANCE:
        return
    m1 = Polynomial([0, 1])
    for optional, fixed in ((1, phases - 1), (phases - 1, 1)):
        fixed_mean = (1 - m1) / fixed
        variance = cv**2 - fixed * fixed_mean**2
        m2 = variance + m1**2
        m3 = skewness * cv**3 - 2 * fixed * fixed_mean**3 + 3 * m1 * variance + m1**3
        quartic = (optional + 1) * m1 * m3 - (optional + 2) * m2**2
        for root in sorted(quartic.roots().real.tolist()):
            first = _polished(quartic, root)
            if 0 < first < 1 - _MARGIN and (second := float(m2(first))) > 0:
                stage = second / ((optional + 1) * first)
                chance = min(first / (optional * stage), 1)
                yield _Series(chance, optional, stage, fixed, (1 - first) / fixed)


def _polished(polynomial: Polynomial, root: float) -> float:
    """Take Newton steps, which give a tiny root its digits."""
    slope = polynomial.deriv()
    for _ in range(3):
        if abs(root) < 2 and slope(root):
            root -= float(polynomial(root) / slope(root))
    return root


def _balanced_branches(cv: float, decay: float) -> tuple[Floats, Floats]:
    rare = 1 / ((cv**2 + 1) * (1 + math.sqrt((cv**2 - 1) / (cv**2 + 1))))
    return _branches(0.5 / (1 - rare), 0.5 / rare, rare, 1, decay)


def _skewed_branches(
    cv: float, skewness: float, stages: int, decay: float
) -> tuple[Floats, Floats]:
    """Return an exponential branch of mean a and, with chance p, an Erlang one of mean b.

    The first two moments give p and b from a. The third rises without limit as a nears 1.
    """
    third = skewness * cv**3 + 3 * cv**2 + 1
    spread = 1 + 1 / stages

    def shape(odds: float) -> tuple[float, float, float]:
        """Return a, b and p for a / (1 - a); the second moment gives a quadratic in p."""
        a, rest = odds / (1 + odds), 1 / (1 + odds)
        linear = (cv**2 - 1) + 2 * rest * (1 + a - spread * a)
        root = math.sqrt(linear**2 + 4 * (2 - spread) * spread * (a * rest) ** 2)
        p = 2 * spread * rest**2 / (linear + root)
        return a, a + rest / p, p

    low, high = 1e-60, 1e60
    for _ in range(80):
        middle = math.sqrt(low * high)
        a, b, p = shape(middle)
        reached = 6 * (1 - p) * a**3 + p * spread * (1 + 2 / stages) * b**3
        low, high = (middle, high) if reached < third else (low, middle)
    return _branches(*shape(low), stages, decay)


def _branches(
    short: float, long: float, chance: float, stages: int, decay: float
) -> tuple[Floats, Floats]:
    """Return an exponential branch of mean ``short`` and an Erlang one, taken with ``chance``.

    With probability ``decay`` a service keeps the branch of the one before.
    """
    shares = np.array([1 - chance, chance])
    least = -shares.min() / shares.max()
    if not least <= decay < 1:
        raise ModelError(
            f"decay is {decay:g}; with these moments the feasible range is {least:.6g} to below 1"
        )
    rates = np.repeat([1 / short, stages / long], [1, stages])
    hidden = np.diag(np.append(0, rates[1:-1]), 1) - np.diag(rates)
    switching = np.maximum(decay * np.eye(2) + (1 - decay) * shares, 0)
    completing = np.zeros_like(hidden)
    completing[[0, -1], :2] = rates[[0, -1], None] * switching
    return hidden, completing
