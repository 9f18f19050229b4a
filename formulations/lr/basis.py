"""The test functions of one station's queue length.

They are continuous and piecewise polynomial. With x and y the distances to the knots below and
above, as fractions of their distance, each knot has a hat (x or y; degree 1), and each band has
the bubbles x^(k-1) y of degree k.
"""

from typing import NamedTuple

import numpy as np

from qnbounds._support.arrays import Floats, Ints, expand
from qnbounds.formulations.lr.grid import Grid
from qnbounds.formulations.lr.model import Model


class Evaluation(NamedTuple):
    """Coefficients of test functions, each named by its knot and its degree."""

    knot: Ints
    degree: Ints
    value: Floats
    magnitude: Floats


class Basis:
    """Gives phi(n + step) and phi(n + step) - phi(n) on each slot, for every test function phi.

    At a delay a step of -1 comes with its speed, the factor n. A product of too high a degree for
    the grid is left out, so rows must use only degrees for which all their terms exist.
    """

    def __init__(self, model: Model, grid: Grid) -> None:
        self._model, self._grid = model, grid
        self._slots = len(grid.low)
        parts = [
            part
            for change in (False, True)
            for step in (-1, 0, 1)
            for part in self._evaluate(step, change)
        ]
        case, *fields = map(np.concatenate, zip(*parts, strict=True))
        order = np.argsort(case, kind="stable")
        self._table = Evaluation(*(field[order] for field in fields))
        self._counts = np.bincount(case, minlength=6 * self._slots)
        self._first = np.cumsum(self._counts) - self._counts

    def at(self, slot: Ints, step: Ints, *, change: bool) -> tuple[Ints, Evaluation]:
        """Return the non-zero values (or changes), and for each its position in ``slot``."""
        case = self._case(slot, step, change)
        owner, offset = expand(self._counts[case])
        chosen = self._first[case[owner]] + offset
        knot, degree, value, magnitude = self._table
        return owner, Evaluation(knot[chosen], degree[chosen], value[chosen], magnitude[chosen])

    def _case(self, slot: Ints, step: Ints | int, change: bool) -> Ints:
        return (3 * change + step + 1) * self._slots + slot

    def _evaluate(self, step: int, change: bool) -> list[tuple[Ints, Ints, Ints, Floats, Floats]]:
        grid = self._grid
        # Take the interval between two knots that holds both n and n + step.
        looks_down = ~grid.in_band & ((step < 0) | (grid.low == self._model.population))
        below = np.maximum(grid.knot_below - looks_down, 0)
        possible = (grid.low + step >= 0) & (grid.high + step <= self._model.population)
        start, end = grid.knot_level[below, None], grid.knot_level[below + 1, None]
        width = end - start
        rising = (grid.polar_levels - start, 1)
        falling = (end - grid.polar_levels, -1)
        shapes = [(below, [falling]), (below + 1, [rising])]
        shapes += [(below, [rising] * k + [falling]) for k in range(1, grid.degree + 1)]
        parts = []
        for knot, factors in shapes:
            old = [distance / width for distance, _ in factors]
            new = [(distance + slope * step) / width for distance, slope in factors]
            products = [(np.ones(self._slots), new)]
            if change:  # a telescoping sum, which keeps the digits of a small change
                products = [
                    (slope * step / width[:, 0], new[:k] + old[k + 1 :])
                    for k, (_, slope) in enumerate(factors)
                ]
            terms = np.array([scale * self._product(rest, step) for scale, rest in products])
            magnitude = np.abs(terms).sum(axis=0)
            exists = possible & (magnitude > 0) & (grid.band_follows[below] | (len(factors) == 1))
            slot = np.flatnonzero(exists)
            degree = np.full(len(slot), len(factors))
            value = terms.sum(axis=0)[slot]
            parts.append(
                (self._case(slot, step, change), knot[slot], degree, value, magnitude[slot])
            )
        return parts

    def _product(self, factors: list[Floats], step: int) -> Floats:
        grid = self._grid

        def coefficient(part: list[Floats]) -> Floats:
            return grid.coefficient(*part) if len(part) <= grid.degree else np.zeros(self._slots)

        if step >= 0 or not self._model.is_delay.any():
            return coefficient(factors)
        with_speed = coefficient([*factors, grid.polar_levels])
        return np.where(self._model.is_delay[grid.station], with_speed, coefficient(factors))
