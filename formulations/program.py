"""One sparse linear program, with named row families and variable tables.

The variables x are non-negative. Each row is ``matrix @ x == rhs`` or ``<= rhs``. The columns
fall into groups, each known to sum to 1 or to at most 1; that is what turns any multipliers into
a bound.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from scipy import sparse

from qnbounds._support.arrays import Bools, Floats, Ints
from qnbounds._support.atomic import PathLike
from qnbounds._support.errors import check_choice
from qnbounds._support.stored import Stored, rebuilt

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
class Program(Stored):
    """A linear program for one network and population.

    ``magnitude`` bounds the terms that were summed into each entry of ``matrix``, for the
    rounding allowance. Each row has been multiplied by the power of two in ``row_scale``.
    ``recipe`` is plain data from which the same program can be built again, and ``legend`` says
    which of the user's names the integer indices stand for. ``network`` is the model that it was
    built for, which this package does not read. A program whose rows depend on the objective, as
    cuts do, has ``for_side``.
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
    for_side: Callable[[Any, str], "Program"] | None = None

    def __getstate__(self) -> dict[str, Any]:
        """Its functions hold the formulation's working state, so the recipe stands in for them."""
        state = {field.name: getattr(self, field.name) for field in fields(self)}
        functions = [name for name, value in state.items() if callable(value) and self.network]
        return state | {name: rebuilt(self.network, self.recipe, name) for name in functions}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if not callable(self.objective):  # version 0.1.0 stored that state
            vars(self)["objective"] = rebuilt(self.network, self.recipe, "objective")

    @property
    def rows(self) -> int:
        return int(self.matrix.shape[0])

    @property
    def columns(self) -> int:
        return int(self.matrix.shape[1])

    @property
    def nonzeros(self) -> int:
        return int(self.matrix.nnz)

    def side(self, measure: object = "throughput", sense: str = "max") -> "Program":
        """Return the program to solve for one side of a measure. Most serve every side."""
        check_choice("sense", sense, SENSES)
        return self.for_side(measure, sense) if self.for_side else self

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

    def to_pyomo(self, measure: object = "throughput", sense: str = "max") -> Any:
        """Return a Pyomo ``ConcreteModel`` whose objective is the measure, in the user's units.

        It has one indexed ``Var`` per table and one indexed ``Constraint`` per row family.
        """
        from qnbounds.formulations.pyomo_view import measure_model

        return measure_model(self.side(measure, sense), measure, sense)

    def pyomo_rows(self, costs: Floats) -> tuple[Any, list[Any], list[Any]]:
        """Return a Pyomo model that minimizes ``costs``, with its rows and columns in order."""
        from qnbounds.formulations.pyomo_view import cost_model

        return cost_model(self, costs)

    def write(self, path: PathLike, measure: object = "throughput", sense: str = "max") -> None:
        """Write an ``.lp`` or ``.mps`` file. MPS holds a maximization negated."""
        from qnbounds.formulations.export import write_program

        write_program(self.side(measure, sense), path, measure, sense)

    def __repr__(self) -> str:
        return (
            f"Program({self.recipe['formulation']}, {self.recipe['level']}: {self.rows:,} rows, "
            f"{self.columns:,} columns, {self.nonzeros:,} non-zeros)"
        )
