"""Queue lengths, taken one by one at knots and in bands between them.

A knot has one slot. A band has one slot per Bernstein polynomial B_r of the grid's degree: its
variable is the sum of B_r(n) x[n] over the band. The sum of g(n) x[n] is then linear in the slots
for every polynomial g of at most that degree. With every level a knot this is the full grid.
"""

import itertools
from collections.abc import Iterable, Sequence

import numpy as np

from qnbounds._support.arrays import Floats, Ints, expand
from qnbounds.formulations.lr.model import Model


def complete_knots(wanted: Iterable[int], last_cell: int, population: int, degree: int) -> Ints:
    """Add the knots that the rows need, and those of bands too short to save a variable."""
    given = np.fromiter(wanted, dtype=np.int64)
    knots = np.unique(np.r_[given.clip(0, population), 0 : last_cell + 1, population])
    between = np.diff(knots) - 1
    interval, offset = expand(np.where(between <= degree + 1, between, 0))
    return np.union1d(knots, knots[interval] + 1 + offset)


def _all_knots(model: Model, knots: Sequence[Iterable[int]], degree: int) -> list[Ints]:
    """Most stations of a large network share theirs."""
    keys = list(zip(map(tuple, knots), model.last_cell.tolist(), strict=True))
    complete = {key: complete_knots(*key, model.population, degree) for key in set(keys)}
    return [complete[key] for key in keys]


def count_slots(model: Model, knots: Sequence[Iterable[int]], degree: int) -> Floats:
    """Return the number of slots that each station would have."""
    complete = _all_knots(model, knots, degree)
    return np.array([len(k) + (degree + 1.0) * (np.diff(k) > 1).sum() for k in complete])


class Grid:
    """The slots of all stations, numbered consecutively.

    Slot s covers the levels ``low[s]`` to ``high[s]`` of ``station[s]``, and ``part[s]`` is its r.
    ``knot_below[s]`` is the position, among the knots of all stations, of the last one <= low[s].
    """

    def __init__(self, model: Model, knots: Sequence[Iterable[int]], degree: int = 2) -> None:
        self.degree = degree
        self.knots = _all_knots(model, knots, degree)
        self.knot_level = np.concatenate(self.knots)
        self.knot_station, _ = expand(np.array([len(levels) for levels in self.knots]))
        self.band_follows = np.diff(self.knot_level, append=0) > 1
        self.knot_below, offset = expand(1 + self.band_follows * (degree + 1))
        self.in_band = offset > 0
        self.station = self.knot_station[self.knot_below]
        self.low = self.knot_level[self.knot_below] + self.in_band
        self.high = self.knot_level[self.knot_below + self.in_band] - self.in_band
        self.part = offset - self.in_band
        self.cell = np.minimum(self.low, model.last_cell[self.station])
        self.slots_of = np.bincount(self.station)
        self.first_slot = np.cumsum(self.slots_of) - self.slots_of
        at_high = np.arange(degree) < self.part[:, None]
        # A polynomial's r-th Bernstein coefficient is its polar form at r high and the rest low.
        self.polar_levels: Floats = np.where(at_high, self.high[:, None], self.low[:, None]) * 1.0
        self.jobs = self.coefficient(self.polar_levels)
        self.excess = self.coefficient(self.polar_levels - self.cell[:, None])
        self.others = self.coefficient(model.population - self.polar_levels)

    def coefficient(self, *factors: Floats) -> Floats:
        """Return, by slot, the coefficient of a product of linear functions of the level.

        Each factor is given by its values at ``polar_levels``.
        """
        orders = np.array(list(itertools.permutations(range(self.degree), len(factors))), dtype=int)
        products = np.ones((len(orders), len(self.low)))
        for factor, places in zip(factors, orders.T, strict=True):
            products *= factor.T[places]
        mean: Floats = products.sum(axis=0) / len(orders)
        return mean

    def key(self, slot: Ints) -> tuple[Ints, Ints, Ints]:
        """Return the station, first level and Bernstein index of each slot."""
        return self.station[slot], self.low[slot], self.part[slot]

    def weighted(self, slot: Ints) -> tuple[Ints, Ints, Floats, Ints]:
        """Spread slots over the rows of a per-level statement that is linear in the level.

        On a band such a statement is summed with Bernstein weights of one degree less. Return,
        per term, the position in ``slot``, the slot that names the row, the weight, and the level
        at which to evaluate the linear coefficient.
        """
        share = self.part[slot] / self.degree
        at_low, at_high = np.flatnonzero(share < 1), np.flatnonzero(share > 0)
        rest = (self.degree - self.part[slot[at_low]]) / self.degree
        return (
            np.r_[at_low, at_high],
            np.r_[slot[at_low], slot[at_high] - 1],
            np.r_[rest, share[at_high]],
            np.r_[self.low[slot[at_low]], self.high[slot[at_high]]],
        )
