"""A program with the user's conditions as further rows, and the search for a contradiction."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np
from scipy import sparse

from qnbounds._support.arrays import EPSILON, Bools, Floats
from qnbounds._support.deadline import Deadline
from qnbounds.formulations import Program
from qnbounds.formulations.program import Block
from qnbounds.solvers import Tuning, certify, minimize_all

# A condition whose multiplier is this small beside the largest is probably not to blame.
_MINOR_SHARE = 1e-5


@dataclass(frozen=True)
class Condition:
    """The row ``sum(value * x[column] for column, value in terms.items()) <= rhs``."""

    name: str
    terms: Mapping[int, float]
    rhs: float


@dataclass(frozen=True, eq=False)
class Changes:
    """The rows of ``program`` that the user ``kept`` as they were, and all that they added."""

    program: Program
    measure: object
    kept: Bools
    conditions: tuple[Condition, ...]


def conditioned(changes: Changes, rounding: float) -> Program:
    """Return the kept rows, then the conditions, whose coefficients may be off by ``rounding``."""
    program, kept = changes.program, changes.kept
    added, rhs, scale = _scaled_rows(changes.conditions, program.columns)
    # The certificate allows for at least 64 roundings of each magnitude.
    magnitude = abs(added) * (1 + rounding / (64 * EPSILON))
    rows = int(kept.sum()) + len(rhs)
    return replace(
        program,
        matrix=sparse.csr_array(sparse.vstack([program.matrix[kept], added])),
        magnitude=sparse.csr_array(sparse.vstack([program.magnitude[kept], magnitude])),
        rhs=np.r_[program.rhs[kept], rhs],
        is_inequality=np.r_[program.is_inequality[kept], np.ones(len(rhs), dtype=bool)],
        row_scale=np.r_[program.row_scale[kept], scale],
        families=(Block("rows", "kept rows, then conditions", ("k",), np.c_[:rows], 0),),
        # A condition may link any columns, so it is eliminated last.
        elimination_orders=tuple(
            np.r_[order[kept], np.full(len(rhs), order.max() + 1)]
            for order in program.elimination_orders
        ),
    )


def _scaled_rows(
    conditions: Sequence[Condition], columns: int
) -> tuple[sparse.csr_array, Floats, Floats]:
    """Return the rows, their right sides, and the powers of two that brought both below 1."""
    largest = [max(map(abs, (c.rhs, *c.terms.values()))) for c in conditions]
    scale = np.array([math.ldexp(1, -max(math.frexp(size)[1], -1000)) for size in largest])
    counts = [len(condition.terms) for condition in conditions]
    places = np.array([j for c in conditions for j in c.terms], dtype=np.int32)
    values = np.array([v for c in conditions for v in c.terms.values()]) * np.repeat(scale, counts)
    starts = np.cumsum([0, *counts], dtype=np.int32)
    matrix = sparse.csr_array((values, places, starts), shape=(len(conditions), columns))
    return matrix, np.array([condition.rhs for condition in conditions]) * scale, scale


def conflicting(
    program: Program, conditions: Sequence[Condition], solver: str, deadline: Deadline
) -> list[str]:
    """Return the names of conditions that are proven to contradict the program, if any.

    The conditions are the program's last rows. Minimizing their largest violation gives
    multipliers. If these certify that 0 is at least a positive number, no point obeys all rows.
    """
    first = program.rows - len(conditions)
    elastic = _elastic(program, first)
    violation = np.r_[np.zeros(program.columns), 1.0]
    (outcome,) = minimize_all(elastic, [violation], solver, deadline, Tuning(tolerance=1e-4))
    weights = np.abs(outcome.multipliers[first:])
    for involved in (weights > _MINOR_SHARE * weights.max(), weights > 0):
        multipliers = outcome.multipliers * np.r_[np.ones(first), involved]
        if certify(program, np.zeros(program.columns), multipliers) > 0:
            return list(dict.fromkeys(c.name for c in compress(conditions, involved)))
    return []


def _elastic(program: Program, first: int) -> Program:
    """Return the program with one more variable, by which rows from ``first`` on may be broken."""
    relief = sparse.csr_array((np.arange(program.rows) >= first)[:, None] * 1.0)
    table = Block("violation", "of the conditions", ("k",), np.c_[:1], program.columns)
    if boxes := program.boxes:
        mass_of, ratio = np.r_[boxes.mass_of, program.columns], np.r_[boxes.ratio, 1.0]
        boxes = replace(boxes, mass_of=mass_of, ratio=ratio)
    return replace(
        program,
        boxes=boxes,
        matrix=sparse.csr_array(sparse.hstack([program.matrix, -relief])),
        magnitude=sparse.csr_array(sparse.hstack([program.magnitude, relief])),
        group_of=np.r_[program.group_of, len(program.group_is_full)],
        group_is_full=np.r_[program.group_is_full, False],
        tables=(*program.tables, table),
    )
