"""From polynomials on cells to linear rows in the moments."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from qnbounds._support.arrays import EPSILON, Bools, Ints, expand
from qnbounds.formulations.builder import Terms
from qnbounds.formulations.moments.polynomials import Polynomials, substitute
from qnbounds.formulations.moments.states.blocks import Blocks

# A certificate allows for 64 roundings per coefficient, and the builder needs some of them.
_ROUNDINGS_ALLOWED = 32


class Summands(NamedTuple):
    """Each polynomial is to be averaged over one cell, and added to one row."""

    rows: Ints
    cells: Ints
    polynomials: Polynomials


@dataclass(frozen=True, eq=False)
class Matrices:
    """Symmetric matrices of one ``size`` that are linear in the columns, and positive semidefinite.

    The rows of ``entries`` are the lower triangles, in the order of ``numpy.tril_indices``.
    """

    name: str
    size: int
    entries: sparse.csr_array
    magnitude: sparse.csr_array


@dataclass(frozen=True, eq=False)
class Linear:
    """Rows over the columns, with a coefficient and a magnitude in each entry, as polynomials have.

    A row that is not ``complete`` has left out a moment for which there is no column.
    """

    entries: sparse.csr_array
    complete: Bools

    def terms(self, keys: Sequence[Ints], kept: Bools | None = None, sign: int = 1) -> Terms:
        """Return the rows that are ``kept``, each under its keys, for a ``ProgramBuilder``."""
        entries = self.entries.tocoo()
        taken = slice(None) if kept is None else kept[entries.row]
        rows, data = entries.row[taken], entries.data[taken]
        return Terms([key[rows] for key in keys], entries.col[taken], sign * data.real, data.imag)

    def matrices(self, name: str, size: int, columns: int) -> Matrices:
        """Return the matrices whose lower triangles these rows are, if they are complete."""
        triangle = size * (size + 1) // 2
        kept = np.repeat(self.complete.reshape(-1, triangle).all(axis=1), triangle)
        entries = widened(self.entries[np.flatnonzero(kept)], columns)
        values, magnitude = entries.real.copy(), entries.imag.copy()
        values.data[np.abs(values.data) <= 4 * EPSILON * magnitude.data] = 0
        values.eliminate_zeros()
        return Matrices(name, size, values, magnitude)


def widened(rows: sparse.csr_array, columns: int) -> sparse.csr_array:
    """Return the same rows, over more columns."""
    return sparse.csr_array((rows.data, rows.indices, rows.indptr), (rows.shape[0], columns))


def in_frames(
    blocks: Blocks,
    size: int,
    summands: Sequence[Summands],
    rounding: float = 0,
    *,
    shared: bool = True,
) -> Linear:
    """Return ``size`` rows, for polynomials in the coordinates of their cells.

    ``rounding`` is the relative error that their factors came with. Unless ``shared``, a cell
    stands for all that share its columns.
    """
    rows, cells, monomials, data, roundings = _flatten(summands)
    roundings += int(rounding / EPSILON)
    columns = blocks.column(cells, monomials)
    if shared and not blocks.owns.all():
        data = data * blocks.share[cells]
        roundings += int(blocks.layout.model.rounding / EPSILON) + int(
            np.bincount(blocks.owner).max()
        )
    found = columns >= 0
    complete = np.bincount(rows[~found], minlength=size) == 0
    entries = data[found], (rows[found], columns[found])
    return _padded(sparse.csr_array(entries, shape=(size, blocks.columns)), complete, roundings)


def in_variables(
    blocks: Blocks, size: int, summands: Sequence[Summands], kinds: Sequence[Ints]
) -> Linear:
    """Return ``size`` rows, for polynomials in the variables, each on the cells of one kind.

    The caller knows that the moments without a column cancel.
    """
    rows, kind, monomials, data, roundings = _flatten(summands)
    width, sizes = len(blocks.monomials), np.array([len(cells) for cells in kinds])
    given, position = np.unique(kind * width + monomials, return_inverse=True)
    source, offset = expand(sizes[given // width])
    cells = np.concatenate(kinds)[(sizes.cumsum() - sizes)[given // width][source] + offset]
    used, target = np.unique(cells * width + given[source] % width, return_inverse=True)
    copies = sparse.csr_array((np.ones(len(source)), (source, target)), (len(given), len(used)))
    first = sparse.csr_array((data, (rows, position)), shape=(size, len(given))) @ copies
    rewritten = substitute(blocks.monomials, blocks.images, used // width, used % width)
    second = in_frames(
        blocks, len(used), [Summands(np.arange(len(used)), used // width, rewritten)]
    ).entries
    entries = first.real @ second.real + 1j * (first.imag @ second.imag)
    roundings += rewritten.roundings + int(np.bincount(second.indices).max(initial=0))
    roundings += int(blocks.layout.model.rounding / EPSILON)
    return _padded(entries, np.ones(size, dtype=bool), roundings)


def _flatten(summands: Sequence[Summands]) -> tuple[Ints, Ints, Ints, np.ndarray, int]:
    """Return all terms. No summand may have two polynomials for one row and cell."""
    parts = []
    for rows, cells, polynomials in summands:
        owner, terms = polynomials.rows, polynomials.terms
        parts.append((rows[owner], cells[owner], terms.indices, terms.data))
    rows, cells, monomials, data = map(np.concatenate, zip(*parts, strict=True))
    roundings = max(part.polynomials.roundings for part in summands) + len(summands)
    return rows, cells, monomials, data, roundings


def _padded(entries: sparse.csr_array, complete: Bools, roundings: int) -> Linear:
    entries.data.imag *= max(1.0, roundings / _ROUNDINGS_ALLOWED)
    return Linear(entries, complete)
