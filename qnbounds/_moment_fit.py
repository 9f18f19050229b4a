"""Service processes of mean 1 with a given CV, skewness and decay of autocorrelation."""

import math

import numpy as np

from qnbounds._arrays import Floats
from qnbounds._errors import ModelError, check_number

MIN_CV = 0.1
MAX_CV = 1e6
MAX_SKEWNESS = 1e12
MAX_ORDER = 128
# Keeps a branch from becoming infinitely fast at the very edge of the feasible region.
_MARGIN = 1e-9


def unit_mean_process(cv: float, skewness: float | None, decay: float) -> tuple[Floats, Floats]:
    """Return D0 and D1 for the request, or raise ``ModelError`` with the feasible range."""
    cv = check_number("cv", cv, least=MIN_CV)
    decay = check_number("decay", decay, least=-math.inf)
    if cv > MAX_CV:
        raise ModelError(f"cv is {cv:g}; the feasible range is {MIN_CV:g} to {MAX_CV:g}")
    if decay and cv <= 1:
        raise ModelError(f"decay is {decay:g} with cv {cv:g}; a decay needs a cv above 1")
    if skewness is None:
        return _balanced_branches(cv, decay) if cv > 1 else _mixed_erlang(cv)
    skewness = check_number("skewness", skewness, least=-math.inf)
    if math.isclose(cv, 1, rel_tol=1e-12) and math.isclose(skewness, 2, rel_tol=1e-12):
        return _mixed_erlang(1)
    second, third = 1 + cv**2, skewness * cv**3 + 3 * cv**2 + 1
    if cv < 1 and skewness <= MAX_SKEWNESS and (coxian := _coxian(second, third)):
        return coxian
    for order in range(1, MAX_ORDER + 1):
        if order * cv**2 > 1 + _MARGIN and _least_skewness(cv, order) < skewness <= MAX_SKEWNESS:
            # Johnson and Taaffe, "Matching Moments to Phase Distributions: Mixtures of Erlang
            # Distributions of Common Order": the branch means form a two-point law.
            spread = second * order / (order + 1)
            short, long = _two_points(spread, third * order**2 / ((order + 1) * (order + 2)))
            shares = np.array([long - 1, 1 - short]) / (long - short)
            return _erlang_branches(np.array([short, long]), shares, order, decay)
    raise ModelError(
        f"skewness is {skewness:g}; with cv {cv:g} the feasible range is "
        f"{_least_skewness(cv, MAX_ORDER):.6g} to {MAX_SKEWNESS:g}"
    )


def _least_skewness(cv: float, order: int) -> float:
    """Return the skewness above which two Erlang branches of this order can have this CV."""
    third = (order + 2) / (order + 1) * (1 + cv**2) ** 2 * (1 + _MARGIN)
    return (third - 3 * cv**2 - 1) / cv**3


def _two_points(second: float, third: float) -> tuple[float, float]:
    """Return the support of the two-point measure with moments 1, ``second`` and ``third``."""
    total = (third - second) / (second - 1)
    product = (third - second**2) / (second - 1)
    discriminant = total**2 - 4 * product
    if discriminant < -_MARGIN or total <= 0:
        return math.nan, math.nan
    long = (total + math.sqrt(max(discriminant, 0))) / 2
    return product / long, long


def _coxian(second: float, third: float) -> tuple[Floats, Floats] | None:
    """Return the two-stage process with these moments, if there is one."""
    short, long = _two_points(second / 2, third / 6)
    onward = (1 - short) / long
    if not (short > 0 and 0 < onward <= 1 + 1e-12):
        return None
    onward = min(onward, 1)
    hidden = np.array([[-1 / short, onward / short], [0, -1 / long]])
    return hidden, np.array([[(1 - onward) / short, 0], [1 / long, 0]])


def _balanced_branches(cv: float, decay: float) -> tuple[Floats, Floats]:
    rare = 1 / ((cv**2 + 1) * (1 + math.sqrt((cv**2 - 1) / (cv**2 + 1))))
    shares = np.array([1 - rare, rare])
    return _erlang_branches(0.5 / shares, shares, 1, decay)


def _erlang_branches(
    means: Floats, shares: Floats, order: int, decay: float
) -> tuple[Floats, Floats]:
    """Return two Erlang branches; with probability ``decay`` a service keeps the last branch."""
    least = -shares.min() / shares.max()
    if not least <= decay < 1:
        raise ModelError(
            f"decay is {decay:g}; with these moments the feasible range is {least:.6g} to below 1"
        )
    rates = np.diag(order / means)
    switching = np.maximum(decay * np.eye(2) + (1 - decay) * shares, 0)
    stages = np.eye(order, k=1) - np.eye(order)
    hidden, completing = (
        np.kron(rates, stages),
        np.kron(rates @ switching, np.eye(order, k=1 - order)),
    )
    return hidden.astype(float), completing.astype(float)


def _mixed_erlang(cv: float) -> tuple[Floats, Floats]:
    """Return the fewest equal stages with this CV; the first stage is sometimes skipped."""
    stages = math.ceil(1 / cv**2 - _MARGIN)
    start = np.eye(stages)[0]
    if stages * cv**2 > 1 + 1e-14:
        root = math.sqrt(max(stages * (1 + cv**2) - stages**2 * cv**2, 0))
        skip = (stages * cv**2 - root) / (1 + cv**2)
        start[:2] = 1 - skip, skip
    rate = stages - start[1:].sum()
    hidden = rate * (np.eye(stages, k=1) - np.eye(stages))
    return hidden, rate * np.outer(np.eye(stages)[-1], start)
