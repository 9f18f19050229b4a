"""Positive semidefinite matrices as rows of a linear program.

For a matrix M(u) and any V whatever, the sum of v'M(u)v over the columns v of V is at least 0.
With V V' a solver's multiplier of the matrix, that one row keeps all that the matrix proved.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from qnbounds._support.arrays import Floats, Ints
from qnbounds.formulations.program import Block, Program
from qnbounds.solvers.certificate import ROUNDINGS_PER_COEFFICIENT
from qnbounds.solvers.conic.form import Matrices, count_of

# Entries of V below this share of its largest are dropped, so that no product underflows.
_NEGLIGIBLE = 1e-30


def with_cuts(
    linear: Program, matrices: Sequence[Matrices], factors: Sequence[Floats]
) -> tuple[Program, Floats]:
    """Return the program with a cut for each matrix, and the multipliers that make them V V'.

    ``factors`` has an array for each batch, with the lower triangle of one V in each row.
    """
    if not matrices:
        return linear, np.zeros(0)
    rows, magnitudes, exponents, index = [], [], [], []
    for number, (batch, triangles) in enumerate(zip(matrices, factors, strict=True)):
        row, magnitude, exponent = _cuts(batch, triangles)
        rows.append(row)
        magnitudes.append(magnitude)
        exponents.append(exponent)
        index.append(np.c_[np.full(count_of(batch), number), np.arange(count_of(batch))])
    cuts = sparse.csr_array(sparse.vstack(rows, format="csr"))
    largest = abs(cuts).max(axis=1).toarray().ravel()
    kept = largest > 0
    shift = np.frexp(largest[kept])[1]
    scale = sparse.diags_array(np.ldexp(1.0, -shift))
    magnitude = sparse.csr_array(sparse.vstack(magnitudes, format="csr"))[kept]
    family = Block(
        "cut",
        "the sum of v'Mv over some vectors v is at least 0, as M is a matrix of moments",
        ("batch", "matrix"),
        np.concatenate(index)[kept],
        linear.rows,
    )
    program = replace(
        linear,
        matrix=sparse.csr_array(sparse.vstack([linear.matrix, -scale @ cuts[kept]], format="csr")),
        magnitude=sparse.csr_array(
            sparse.vstack([linear.magnitude, scale @ magnitude], format="csr")
        ),
        rhs=np.r_[linear.rhs, np.zeros(len(shift))],
        is_inequality=np.r_[linear.is_inequality, np.ones(len(shift), dtype=bool)],
        row_scale=np.r_[linear.row_scale, scale.diagonal()],
        families=(*linear.families, family) if len(shift) else linear.families,
    )
    with np.errstate(over="ignore"):
        return program, -np.ldexp(1.0, shift + 2 * np.concatenate(exponents)[kept])


def _cuts(batch: Matrices, triangles: Floats) -> tuple[sparse.csr_array, sparse.csr_array, Ints]:
    """Return the cuts, their magnitudes, and the power of two by which each V was divided."""
    row, column = np.tril_indices(batch.size)
    count, entries = triangles.shape
    exponent = np.frexp(np.abs(triangles).max(axis=1))[1]
    scaled = np.ldexp(triangles, -exponent[:, None])
    roots = np.zeros((count, batch.size, batch.size))
    roots[:, row, column] = np.where(np.abs(scaled) < _NEGLIGIBLE, 0, scaled)

    def weights(factor: Floats) -> sparse.csr_array:
        values = (factor @ factor.mT)[:, row, column] * np.where(row == column, 1, 2)
        places = np.arange(values.size), np.arange(0, values.size + 1, entries)
        return sparse.csr_array((values.ravel(), *places), shape=(count, values.size))

    # Forming V V' and summing over the entries add to the roundings that a magnitude stands for.
    more = 1 + (batch.size + entries + 2) / ROUNDINGS_PER_COEFFICIENT
    magnitude = more * weights(np.abs(roots)) @ batch.magnitude
    return weights(roots) @ batch.entries, magnitude, exponent.astype(np.int64)
