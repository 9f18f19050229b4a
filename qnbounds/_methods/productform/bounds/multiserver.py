"""Single-server networks that are faster or slower than a one-class model with any speeds."""

from collections.abc import Callable
from functools import partial

import numpy as np

from qnbounds._methods.productform.bounds.single_class import Sides, SingleClass
from qnbounds._methods.productform.bounds.successive import successively_improving
from qnbounds._methods.productform.closed import ClosedModel
from qnbounds._support.arrays import Floats

Formula = Callable[[SingleClass], Sides]

_SEARCH_LEVEL = 8
_MOST_TUNED = 12
_SHARES = (1e-6, 0.03, 0.1, 0.25, 0.5, 0.75, 1)


def full_speed(model: ClosedModel) -> SingleClass:
    """Faster: every queue always works at its greatest speed."""
    greatest = [speeds.greatest for speeds in model.speeds]
    return SingleClass(model.demands[:, 0] / greatest, float(model.think[0]), model.population)


def shanthikumar_yao(model: ClosedModel) -> SingleClass | None:
    """Slower: a queue works only at its last speed, so it keeps ``levels - 1`` jobs for ever."""
    jobs = model.population - sum(speeds.levels - 1 for speeds in model.speeds)
    if jobs <= 0:
        return None
    return SingleClass(model.demands[:, 0] / model.last_speeds, float(model.think[0]), jobs)


def split(model: ClosedModel, parts: int | None = None) -> SingleClass:
    """Slower: c servers become one of demand D / c, and the rest of D is served elsewhere.

    That is at ``parts - 1`` equal queues, or by default in the delay, which is the limit of many
    parts. A speed table is held at its least speed.
    """
    demands = model.demands[:, 0]
    servers = np.array([s.levels if s.table is None else 1 for s in model.speeds])
    speeds = [s.levels if s.table is None else s.table.min() for s in model.speeds]
    rest = (demands * (servers - 1) / servers)[servers > 1]
    think = float(model.think[0])
    if parts is None:
        return SingleClass(demands / speeds, think + float(rest.sum()), model.population)
    added = np.repeat(rest / (parts - 1), parts - 1)
    return SingleClass(np.append(demands / speeds, added), think, model.population)


def envelope_upper(model: ClosedModel, level: int, shares: Floats) -> float:
    """Bound X with the speed j / (a + b j) >= min(j, c), where b c = share and a = 1 - share."""
    fast = full_speed(model)
    is_multiserver = [s.table is None and s.levels > 1 for s in model.speeds]
    shares = np.where(is_multiserver, shares, 1)
    net = SingleClass(fast.demands * shares, fast.think, fast.jobs)
    upper = successively_improving(net, level, model.demands[:, 0] * (1 - shares))[1]
    return upper * (1 + net.rounding)


def best_envelope_upper(model: ClosedModel, level: int, throughput: float) -> float:
    """Search for good envelopes; any are valid. A lightly loaded queue does best as a delay."""
    trial = partial(envelope_upper, model, min(level, _SEARCH_LEVEL))
    loads = np.clip(full_speed(model).demands * throughput, 1e-6, 1)
    shares = min((loads**power for power in (0, 0.25, 1, 2, 4)), key=trial)
    for k in sorted(model.varying, key=lambda k: -model.demands[k, 0])[:_MOST_TUNED]:
        here = np.arange(len(shares)) == k
        shares = min((np.where(here, share, shares) for share in (shares[k], *_SHARES)), key=trial)
    return envelope_upper(model, level, shares)


def sides_of(net: SingleClass | None, formula: Formula) -> Sides:
    """Return a formula's bounds, cut to the asymptotic ones and widened for rounding."""
    if net is None:
        return 0.0, np.inf
    (lower, upper), (least, most) = formula(net), net.asymptotic(net.jobs)
    return max(lower, least) / (1 + net.rounding), min(upper, most) * (1 + net.rounding)


def throughput_sides(model: ClosedModel, formula: Formula) -> Sides:
    """Apply a single-server formula to any one-class model."""
    lower, upper = sides_of(full_speed(model), formula)
    if model.varying:
        lower = max(sides_of(net, formula)[0] for net in (shanthikumar_yao(model), split(model)))
    return lower, upper
