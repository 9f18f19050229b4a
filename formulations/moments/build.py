"""Putting a moment program together."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from qnbounds._support.deadline import Deadline
from qnbounds.formulations.builder import ProgramBuilder
from qnbounds.formulations.moments.design import Design
from qnbounds.formulations.moments.means import Means
from qnbounds.formulations.moments.rows.drift import add_drift
from qnbounds.formulations.moments.rows.entropy import EntropyRows, add_entropy
from qnbounds.formulations.moments.rows.expectations import Matrices
from qnbounds.formulations.moments.rows.links import add_links, add_shares
from qnbounds.formulations.moments.rows.positivity import Factors, add_products, moment_matrices
from qnbounds.formulations.moments.states.blocks import MAX_COLUMNS, Blocks
from qnbounds.formulations.moments.states.moves import Moves
from qnbounds.formulations.program import Boxes, Objective, Program


@dataclass(frozen=True, eq=False)
class MomentProgram:
    """Linear rows, and matrices that are positive semidefinite, over the same columns."""

    linear: Program
    matrices: tuple[Matrices, ...]
    design: Design
    means: Means


def lay_out(
    moves: Moves, design: Design, deadline: Deadline | None = None, most_columns: int = MAX_COLUMNS
) -> Blocks:
    """Return the cells and columns of a design, which is the quick part of building it."""
    return Blocks(moves, design, EntropyRows(moves, design).moves_of, deadline, most_columns)


def build(blocks: Blocks, objective: Callable[[Means, Any], Objective]) -> MomentProgram:
    """Return the program on these blocks. Raises ``TimeoutError`` when their deadline passes."""
    builder = ProgramBuilder()
    block_of = np.repeat(np.arange(len(blocks.all)), [len(block.cells) for block in blocks.all])
    builder.add_table(
        "moment",
        "the mean of a monomial in the coordinates of a cell, times the weight of the cell",
        {"block": block_of[blocks.cell_of], "cell": blocks.cell_of, "monomial": blocks.monomial_of},
        grouped_by=["block"],
    )
    add_links(builder, blocks)
    add_drift(builder, blocks)
    factors = Factors(blocks)
    add_products(builder, factors)
    matrices = add_entropy(builder, blocks)
    matrices += add_shares(builder, blocks, builder.columns)
    matrices += moment_matrices(factors, builder.columns)
    means = Means(blocks, builder.columns)
    recipe = {"formulation": "moments", "level": "custom", "design": blocks.design.recipe()}
    linear = builder.build(partial(objective, means), recipe)
    taus = np.arange(blocks.columns, builder.columns)
    mass_of = np.append(blocks.mass[blocks.cell_of], taus)
    boxes = Boxes(mass_of, np.append(blocks.ratios(), np.ones(len(taus))))
    return MomentProgram(replace(linear, boxes=boxes), tuple(matrices), blocks.design, means)
