"""A stationary law by an elimination that never subtracts, for chains that defeat the solvers.

The states are sorted into layers by their distance from one state, so that transitions stay in a
layer or reach the next. The layers are then removed from the last, as Grassmann, Taksar and
Heyman remove single states. Every probability has a small relative error.
"""

import math
from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import shortest_path

from qnbounds._support.arrays import Floats, time_until_exit

_MOST_STATES = 200_000
_MOST_STORED = 50_000_000
_MOST_OPERATIONS = 10**11


def eliminated_law(rates: sparse.csr_array) -> Floats | None:
    """Return the law of an irreducible chain; None if it is too large, or numbers overflow."""
    if rates.shape[0] > _MOST_STATES:
        return None
    distance = shortest_path(rates, directed=False, unweighted=True, indices=0).astype(np.int64)
    widths = np.bincount(distance)
    if (widths**2).sum() > _MOST_STORED or (widths**3).sum() > _MOST_OPERATIONS:
        return None
    order = np.argsort(distance, kind="stable")
    layers = [slice(*ends) for ends in pairwise([0, *widths.cumsum().tolist()])]
    law = np.empty(len(order))
    with np.errstate(all="ignore"):
        law[order] = _masses(_ratios(rates[order][:, order], layers))
        law /= law.sum()
    return law if np.isfinite(law).all() else None


def _ratios(rates: sparse.csr_array, layers: list[slice]) -> list[Floats]:
    """Return, for each layer after the first, the matrix that gives its masses from the last's."""
    ratios = []
    detours: Floats | float = 0.0  # the rates within a layer, by way of the later ones
    for near, far in reversed(list(pairwise(layers))):
        back = rates[far, near].toarray()
        stay = time_until_exit(rates[far, far].toarray() + detours, back.sum(axis=1))
        ratios.append(rates[near, far] @ stay)
        detours = ratios[-1] @ back
    return ratios[::-1]


def _masses(ratios: list[Floats]) -> Floats:
    """Return a multiple of the law. Each layer has its own scale, as the range can be vast."""
    masses, exponents = [np.ones(1)], [0]
    for ratio in ratios:
        onward = masses[-1] @ ratio
        _, exponent = math.frexp(onward.max())
        masses.append(np.ldexp(onward, -exponent))
        exponents.append(exponents[-1] + exponent)
    shifts = np.repeat(exponents, [len(layer) for layer in masses]) - max(exponents)
    return np.asarray(np.ldexp(np.concatenate(masses), shifts), dtype=float)
