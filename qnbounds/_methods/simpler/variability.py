"""Whether a phase-type time is less or more variable than an exponential one, in the convex order.

A CV cannot tell. It is enough that the mean time left, at any age, is never above the mean m, or
never below it (NBUE and NWUE; Shaked and Shanthikumar, "Stochastic Orders"). With the starting law
a, the rates T and the mean time left r in each phase, that is the sign of a exp(T t) (r - m). For
P = I + T / q >= 0 this is a Poisson mixture of a P^k (r - m), which is 0 at k = 0. Once the vector
P^k (r - m) has one sign, it keeps it for all later k.
"""

import numpy as np

from qnbounds._service.map import MAP
from qnbounds._support.arrays import time_until_exit

# A sign counts only beyond this share of the terms that it came from, far above their rounding.
_MARGIN = 1e-9
_MOST_POWERS = 400


def variability(process: MAP) -> int:
    """Return -1 for a time proven less variable, 1 for one proven more so, and else 0."""
    if not process.is_renewal:
        return 0
    rates, exits = process.D0, process.D1.sum(axis=1)
    if not (rates - np.diag(rates.diagonal())).any():  # a mixture of exponentials
        return 1
    start, left = process.D1.sum(axis=0) / exits.sum(), time_until_exit(rates, exits).sum(axis=1)
    fastest = -rates.diagonal().min()
    step = (rates + fastest * np.eye(len(left))) / fastest
    excess, error = left - start @ left, _MARGIN * (left + start @ left)
    sign = 0
    for _ in range(_MOST_POWERS):
        excess, error = step @ excess, step @ error
        sign = sign or int(np.sign(start @ excess))
        if sign * (start @ excess) < start @ error:
            return 0
        if (sign * excess >= error).all():
            return sign
    return 0
