"""The bound W on the sum w of the columns that have no box, which also proves stability.

The rows of balance are the mean drifts of test functions, and all others hold state by state. So
multipliers that prove w <= W add up to one function whose drift is at most (W - w) (1 - eps) in
every state. The "growth" rows, of the highest degree, enter it with a positive sign only, which
keeps it from falling faster than w rises. Then the time average of w is at most W from every start.
The "entropy" rows hold only in a steady state, and take no part.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from qnbounds._support.arrays import Bools, Floats
from qnbounds.formulations import Program
from qnbounds.formulations.builder import keep_rows
from qnbounds.formulations.moments import Matrices
from qnbounds.solvers.certificate import loose_columns


def state_by_state(linear: Program, matrices: Sequence[Matrices]) -> tuple[Program, list[Matrices]]:
    """Return the rows and matrices that may be used before stability is known."""
    is_growth, kept = _rows_of(linear, "growth"), ~_rows_of(linear, "entropy")
    signs = growth_signs(linear)
    program = replace(
        linear,
        matrix=sparse.csr_array(sparse.diags_array(signs) @ linear.matrix)[kept],
        magnitude=linear.magnitude[kept],
        rhs=(signs * linear.rhs)[kept],
        is_inequality=(linear.is_inequality | is_growth)[kept],
        row_scale=linear.row_scale[kept],
        families=keep_rows(linear.families, kept),
    )
    return program, [batch for batch in matrices if batch.name != "entropy"]


def growth_signs(program: Program) -> Floats:
    """Return what ``state_by_state`` multiplies each row by, to make "growth" a "<=" row."""
    return np.where(_rows_of(program, "growth"), -1.0, 1.0)


def stability_costs(program: Program) -> Floats:
    """Return the costs -w. The columns of the entropy rows get a price, or they would run away."""
    return 1.0 * ~program.group_is_full[program.group_of] - loose_columns(program)


def _rows_of(program: Program, name: str) -> Bools:
    rows = np.zeros(program.rows, dtype=bool)
    for family in program.families:
        rows[family.span] = family.name == name
    return rows
