"""Columns: the variables z, and the moments that each stands for.

Over the columns of a cell, Pr(cell) = sum z mass, E[x; cell] = sum z means, and, at degree 2,
E[x x'; cell] = sum z products. A column puts the ``spare`` jobs above its cell's base into the
buffers ``first`` and ``second``, each job into either with even odds.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from qnbounds._support.arrays import Bools, Floats, Ints
from qnbounds.formulations.morrison_kumar.cells import Cells
from qnbounds.formulations.morrison_kumar.layout import TIME, Layout
from qnbounds.formulations.morrison_kumar.model import Move

Monomials = tuple[tuple[Ints, ...], Floats]


@dataclass(frozen=True, eq=False)
class Columns:
    """Some columns of a program. ``position`` is their place in it, and ``cell`` in the layout."""

    layout: Layout
    position: Ints
    cell: Ints
    mass: Floats
    spare: Floats
    first: Ints
    second: Ints

    def __len__(self) -> int:
        return len(self.position)

    def __getitem__(self, chosen: Ints | Bools) -> "Columns":
        parts = ("position", "cell", "mass", "spare", "first", "second")
        return replace(self, **{name: getattr(self, name)[chosen] for name in parts})

    @cached_property
    def cells(self) -> Cells:
        """The cell of each column."""
        return self.layout.cells[self.cell]

    @cached_property
    def block(self) -> Ints:
        return self.layout.block[self.cell]

    @cached_property
    def clock(self) -> Ints:
        return self.layout.clock[self.cell]

    def at_home(self, station: int) -> Bools:
        """Mark the columns that weigh time in the home block of a station."""
        marked: Bools = (self.block == self.layout.plan.home[station]) & (self.clock == TIME)
        return marked

    def busy(self, station: int) -> Floats:
        """Return the weights that add up to the probability that a station is busy."""
        served = self.layout.cells.served[:, list(self.layout.model.stations[station])]
        return np.where(self.at_home(station), served.sum(axis=1)[self.cell], 0.0)

    def jobs(self, buffers: list[int]) -> Floats:
        """Return the sum of ``means`` over some buffers."""
        base = self.layout.cells.base[:, buffers].sum(axis=1)[self.cell]
        halves = np.isin(self.first, buffers) / 2 + np.isin(self.second, buffers) / 2
        return np.asarray(base * self.mass + halves * self.spare, dtype=float)

    def values(self, degree: int, after: Move | None = None) -> Monomials:
        """Return the monomials of a degree, and their value on each column, or ``after`` a move."""
        if degree == 0:
            return (), self.mass[:, None]
        base = self.cells.base * self.mass[:, None]
        if after is not None:
            base[:, after.source] -= self.mass
            base[:, after.target] += self.mass
        buffers = np.arange(base.shape[1])
        odds = (self.first[:, None] == buffers) / 2 + (self.second[:, None] == buffers) / 2
        n = self.spare[:, None]
        if degree == 1:
            return (buffers,), base + n * odds
        i, j = np.triu_indices(len(buffers))
        own_pair = (self.first[:, None] == i) & (self.second[:, None] == j)
        distinct_jobs = own_pair * np.where(i == j, 1, 0.5) * (n * (n - 1))
        crossed = base[:, i] * odds[:, j] + odds[:, i] * (base[:, j] + (i == j))
        return (i, j), base[:, i] * base[:, j] + n * crossed + distinct_jobs

    def changes(self, degree: int, move: Move) -> Monomials:
        """Return the monomials of degree 1 or 2 that a move changes, and by how much.

        The differences are expanded first, so they are exact and need only the means.
        """
        source, target = move.source, move.target
        if degree == 1:
            return (np.array([source, target]),), self.mass[:, None] * [-1.0, 1.0]
        (buffers,), means = self.values(1)
        lost, gained = -means, means.copy()
        lost[:, source] = self.mass - 2 * means[:, source]
        lost[:, target] = means[:, source] - means[:, target] - self.mass
        gained[:, source] = 0
        gained[:, target] = self.mass + 2 * means[:, target]
        moved, other = np.repeat([source, target], len(buffers)), np.tile(buffers, 2)
        return (np.minimum(moved, other), np.maximum(moved, other)), np.hstack([lost, gained])


def population_columns(layout: Layout, population: int) -> Columns:
    """Return the columns for N jobs. Those of a block on ``TIME`` sum to 1.

    With n spare jobs and y = x - base, z is E[y_l; cell] / n at degree 1. At degree 2 it is the
    probability of the cell and that two distinct spare jobs, drawn at random, are in l and m.
    """
    spare = population - layout.cells.base.sum(axis=1, dtype=np.int64)
    free = layout.cells.free & (spare > 0)[:, None]
    free[spare == 0, 0] = True  # one column, for the base alone
    cell, first = np.nonzero(free)
    second = first
    if layout.plan.degree == 2:
        buffers = np.arange(free.shape[1])
        later = free[cell] & (buffers > first[:, None]) & (spare[cell] > 1)[:, None]
        owner, second = np.nonzero(later | (buffers == first[:, None]))
        cell, first = cell[owner], first[owner]
    position = np.arange(len(cell))
    jobs = spare[cell].astype(np.float64)
    return Columns(layout, position, cell, np.ones(len(cell)), jobs, first, second)


def cone_columns(layout: Layout) -> Columns:
    """Return columns for every population at once: z = Pr(cell), and rays z = E[y_l; cell]."""
    free = layout.cells.free
    cell, place = np.nonzero(np.column_stack([np.ones(len(free), bool), free]))
    ray, buffer = (place > 0).astype(float), np.maximum(place - 1, 0)
    return Columns(layout, np.arange(len(cell)), cell, 1 - ray, ray, buffer, buffer)
