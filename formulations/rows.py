"""One sparse linear program, with named row families and variable tables.

The variables x are non-negative. Each row is ``matrix @ x == rhs`` or ``<= rhs``. The columns
fall into groups, each known to sum to 1 or to at most 1; that is what turns any multipliers into
a bound.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from qnbounds._support.arrays import Bools, Floats, Ints

SENSES = ("min", "max")
# The multipliers of the unscaled rows, by family and index. Any other row has the multiplier 0.
Multipliers = Mapping[str, Mapping[tuple[int, ...], float]]


@dataclass(frozen=True, eq=False)
class Block:
    """Consecutive rows or columns under one name. Row k of ``index`` labels the k-th of them."""

    name: str
    description: str
    index_names: tuple[str, ...]
    index: Ints
    start: int

    @property
    def span(self) -> slice:
        return slice(self.start, self.start + len(self.index))


@dataclass(frozen=True, eq=False)
class Objective:
    """A measure, which is ``scale * weights @ x`` in the user's units.

    ``rounding`` bounds a relative error of the weights beyond that of the network's demands.
    """

    weights: Floats
    scale: float
    rounding: float = 0.0

    def costs(self, sense: str) -> Floats:
        """Return the costs to minimize, in the solver's units, for one side."""
        return self.weights if sense == "min" else -self.weights


@dataclass(frozen=True, eq=False)
class Boxes:
    """What is known of each variable: 0 <= x[j] <= ratio[j] * x[mass_of[j]].

    A mass is its own ``mass_of``, and only masses count in the sum of a group. Columns with an
    infinite ratio are loose: they sum to at most ``loose_total``.
    """

    mass_of: Ints
    ratio: Floats
    loose_total: float = math.inf


@dataclass(frozen=True, eq=False, repr=False)
class Rows:
    """The data of a linear program for one network and population.

    ``magnitude`` bounds the terms that were summed into each entry of ``matrix``, for the
    rounding allowance. Each row has been multiplied by the power of two in ``row_scale``.
    ``recipe`` is plain data from which the same program can be built again, and ``legend`` says
    which of the user's names the integer indices stand for. ``network`` is the model that it was
    built for, which this package does not read.
    """

    matrix: sparse.csr_array
    magnitude: sparse.csr_array
    rhs: Floats
    is_inequality: Bools
    row_scale: Floats
    group_of: Ints
    group_is_full: Bools
    tables: tuple[Block, ...]
    families: tuple[Block, ...]
    objective: Callable[[Any], Objective]
    recipe: Mapping[str, Any]
    elimination_orders: tuple[Ints, ...] = ()
    legend: tuple[str, ...] = ()
    network: Any = None
    boxes: Boxes | None = None

    @property
    def rows(self) -> int:
        return int(self.matrix.shape[0])

    @property
    def columns(self) -> int:
        return int(self.matrix.shape[1])

    @property
    def nonzeros(self) -> int:
        return int(self.matrix.nnz)

    def row_index(self, name: str) -> Ints:
        """Return the index called ``name`` of each row, or -1 where its family lacks it."""
        index = np.full(self.rows, -1)
        for family in self.families:
            if name in family.index_names:
                index[family.span] = family.index[:, family.index_names.index(name)]
        return index

    def keyed(self, multipliers: Floats) -> Multipliers:
        """Return the non-zero multipliers of the unscaled rows, by family and index."""
        unscaled = multipliers * self.row_scale
        by_family = {}
        for family in self.families:
            values = unscaled[family.span]
            if (used := values != 0).any():
                keys = map(tuple, family.index[used].tolist())
                by_family[family.name] = dict(zip(keys, values[used].tolist(), strict=True))
        return by_family

    def in_row_order(self, multipliers: Multipliers) -> Floats:
        """Return the multipliers of the scaled rows; the inverse of ``keyed``.

        Keys that name no row are passed over, which is safe since any multipliers give a bound. A
        row whose terms cancel exactly on one machine may hold rounding noise on another.
        """
        unscaled = np.zeros(self.rows)
        for family in self.families:
            if stored := multipliers.get(family.name):
                unscaled[family.span] = [stored.get(tuple(key), 0) for key in family.index.tolist()]
        with np.errstate(over="ignore"):
            return unscaled / self.row_scale

    def violation(self, x: Floats) -> Floats:
        """Return how far a point breaks each scaled row."""
        excess: Floats = self.matrix @ x - self.rhs
        return np.abs(np.maximum(excess, np.where(self.is_inequality, 0.0, -np.inf)))

    def __repr__(self) -> str:
        return (
            f"Program({self.recipe['formulation']}, {self.recipe['level']}: {self.rows:,} rows, "
            f"{self.columns:,} columns, {self.nonzeros:,} non-zeros)"
        )
