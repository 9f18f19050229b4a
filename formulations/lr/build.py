"""Putting a Linear Reduction program together."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from qnbounds._support.arrays import Floats, Ints
from qnbounds.formulations.builder import ProgramBuilder
from qnbounds.formulations.lr import balance, pair_links, products, triple_links
from qnbounds.formulations.lr.basis import Basis
from qnbounds.formulations.lr.elimination import elimination_orders
from qnbounds.formulations.lr.grid import Grid
from qnbounds.formulations.lr.model import Model
from qnbounds.formulations.lr.plan import Plan
from qnbounds.formulations.lr.tables import Tables
from qnbounds.formulations.program import Objective, Program


@dataclass(frozen=True, eq=False)
class Marginals:
    """Reads the laws of the queue lengths from a program's columns; ``slot`` is that of a[k]."""

    model: Model
    grid: Grid
    slot: Ints
    columns: int

    def mass(self, point: Floats) -> Floats:
        """Return the probability that a solution puts on each slot."""
        return np.bincount(self.slot, point[: len(self.slot)]).astype(float)

    def objective(self, by_slot: Floats, size: float) -> Objective:
        """Return the mean of a function of the slots, whose size is expected to be ``size``."""
        weights = np.zeros(self.columns)
        weights[: len(self.slot)] = by_slot[self.slot] / size
        return Objective(weights, size)

    def speed(self) -> Floats:
        """Return the speed of its station on each slot."""
        grid = self.grid
        queue_speed = self.model.speed(grid.station, grid.cell)
        return np.where(self.model.is_delay[grid.station], grid.jobs, queue_speed)


def build(
    model: Model, plan: Plan, grid: Grid, recipe: Mapping[str, Any]
) -> tuple[Program, Marginals]:
    """Return the program, whose objectives are functions of the slots, and its marginals."""
    builder = ProgramBuilder()
    tables, basis = Tables(builder, model, plan, grid), Basis(model, grid)
    pair_links.add_totals(tables)
    pair_links.add_marginals(tables)
    pair_links.add_symmetry(tables)
    balance.add_balance(tables, basis)
    pair_links.add_population(tables)
    if tables.has_excess.any():
        pair_links.add_excess_caps(tables)
        pair_links.add_excess_links(tables)
    if plan.reaches("pairwise"):
        products.add_products(tables)
        pair_links.add_cover(tables)
    if plan.focus:
        balance.add_content_balance(tables, basis)
        triple_links.add_content_marginals(tables)
        triple_links.add_content_means(tables)
        triple_links.add_content_symmetry(tables)
        triple_links.add_content_products(tables)
        triple_links.add_content_population(tables)
        triple_links.add_delay_means(tables)
        triple_links.add_delay_squares(tables)
    marginals = Marginals(model, grid, tables.a.slot, builder.columns)
    program = builder.build(lambda by_slot: marginals.objective(by_slot, 1), recipe)
    return replace(program, elimination_orders=elimination_orders(tables, program)), marginals
