"""The linear system of one interior point step.

A cone within one cell is local. With W the scaling, the local cones give the block-diagonal
Hessian H = G'W'W G. The rows of a wide cone join the equations, as the rows E, and the system is

    H dx - E'v = f,    E dx + D v = g,

where D is (W'W)^-1 on the wide cones and 0 on the equations. Eliminating dx leaves E H^-1 E' + D.
"""

from collections import defaultdict
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from qnbounds._support.arrays import Bools, Floats, Ints, expand
from qnbounds.solvers.conic.cones import Scaling
from qnbounds.solvers.conic.form import StandardForm
from qnbounds.solvers.conic.schur import BlockFactor, BlockLayout
from qnbounds.solvers.dense import NotDefinite

_WIDE = -1
# The cells of one chunk are worked on together, and should stay in the cache.
_CHUNK_ENTRIES = 120_000
# What the work beside the factors costs, in units of arithmetic.
_FLOPS_PER_CONE_ENTRY, FLOPS_PER_STEP = 7e4, 1e8
_SHIFTS = 1e-15, 1e-13, 1e-11, 1e-9, 1e-7


class _Chunk(NamedTuple):
    """Cells of one shape. Each array has one of them along its first axis.

    ``equations`` has the E of each cell on its diagonal, all with as many rows.
    """

    columns: Ints
    lines: Ints
    matrices: list[tuple[int, Ints]]  # the number of a batch, and its members
    cone_rows: Floats
    equations: sparse.csr_array
    is_squared: Bools


class Structure:
    """What all steps of all solves of one program share."""

    def __init__(self, form: StandardForm) -> None:
        self.form, cones = form, form.cones
        line_cell, *matrix_cells = _cells_of_cones(form)
        wide_lines = form.columns + np.flatnonzero(line_cell == _WIDE)
        self.wide_lines = wide_lines
        self.wide_matrices = [np.flatnonzero(cells == _WIDE) for cells in matrix_cells]
        wide_cones = list(wide_lines[:, None])
        for batch, members in zip(cones.batches, self.wide_matrices, strict=True):
            wide_cones += list(batch.positions(members))
        self.wide: Ints = np.concatenate([wide_lines[:0], *wide_cones])
        self.rows = sparse.csr_array(sparse.vstack([form.A, form.G[self.wide]], format="csr"))

        count = int(form.cell_of.max()) + 1
        owned = [_members(cells, count) for cells in (form.cell_of, line_cell, *matrix_cells)]
        self._place = np.empty(form.columns, dtype=np.int64)
        self._place[np.concatenate(owned[0])] = expand(np.bincount(form.cell_of))[1]
        alike = defaultdict(list)
        for parts in zip(*owned, strict=True):
            alike[tuple(map(len, parts))].append(parts)
        groups: list[list[Ints]] = []
        self.flops = self.bytes = 0.0
        for (columns, lines, *counts), cells in alike.items():
            height = lines + sum(n * b.entries for n, b in zip(counts, cones.batches, strict=True))
            step = max(_CHUNK_ENTRIES // (columns * (height + columns)), 1)
            for first in range(0, len(cells), step):
                groups.append(list(map(np.array, zip(*cells[first : first + step], strict=True))))
            self.flops += len(cells) * columns * (height + 2 * columns) * (columns + 150)
            self.bytes += len(cells) * columns * (height + 2 * columns) * 8
        in_turn = np.concatenate([group[0].ravel() for group in groups])
        identity = sparse.eye_array(self.rows.shape[0], len(self.wide), k=-len(form.b))
        matrix = sparse.csc_array(sparse.hstack([self.rows.tocsc()[:, in_turn], identity.tocsc()]))
        matrix.eliminate_zeros()
        ranks = [len(cell) for group in groups for cell in group[0]]
        self.layout = layout = BlockLayout(matrix, np.array([*ranks, *map(len, wide_cones)]))
        self.chunks: list[_Chunk] = []
        cell = column = 0
        for group in groups:
            own = slice(cell, cell + len(group[0]))
            terms = matrix[:, column : column + group[0].size]
            cell, column = own.stop, column + group[0].size
            equations = _on_own_rows(terms.tocoo(), layout.rows[own])
            self.chunks.append(self._chunk(group, equations, layout.is_squared[own]))
            self.bytes += 16.0 * equations.shape[0] * group[0].shape[1]
        self.flops += layout.flops + _FLOPS_PER_CONE_ENTRY * cones.length + FLOPS_PER_STEP
        self.bytes += layout.bytes

    def _chunk(self, group: list[Ints], equations: sparse.csr_array, is_squared: Bools) -> _Chunk:
        form, (columns, lines, *members) = self.form, group
        count, size = columns.shape
        matrices = [(number, own) for number, own in enumerate(members) if own.size]
        entries = [form.cones.batches[k].positions(own).reshape(count, -1) for k, own in matrices]
        positions = np.hstack([form.columns + lines, *entries])
        taken = form.G[positions.ravel()].tocoo()
        cone_rows = np.zeros((positions.size, size))
        cone_rows[taken.row, self._place[taken.col]] = taken.data
        by_cell = cone_rows.reshape(count, positions.shape[1], size)
        return _Chunk(columns, form.columns + lines, matrices, by_cell, equations, is_squared)


def _on_own_rows(terms: sparse.coo_array, rows: list[Ints]) -> sparse.csr_array:
    """Renumber the rows of some cells' columns: cell by cell, as its ``rows`` list them."""
    count, (total, columns) = len(rows), terms.shape
    heights = np.array([len(own) for own in rows])
    owner, offset = expand(heights)
    cell = terms.col.astype(np.int64) // (columns // count)
    found = np.searchsorted(owner * total + np.concatenate(rows), cell * total + terms.row)
    places = cell * heights.max() + offset[found], terms.col
    return sparse.csr_array((terms.data, places), shape=(count * heights.max(), columns))


class System:
    """The factored system for one scaling. Raises ``NotDefinite`` if rounding defeats it."""

    def __init__(
        self, structure: Structure, scaling: Scaling, shift: float, checkpoint: Callable[[], None]
    ) -> None:
        self._structure, self._inverses = structure, []
        batches = structure.form.cones.batches
        blocks: list[Floats] = []
        for chunk in structure.chunks:
            checkpoint()
            inverse = _inverse_root(_hessians(structure, chunk, scaling))
            self._inverses.append(inverse)
            count, size = chunk.columns.shape
            right = _squared(inverse, chunk.is_squared).reshape(-1, size)
            blocks += list((chunk.equations @ right).reshape(count, -1, size))
        self._roots = [1 / scaling.weights[structure.wide_lines, None, None]]
        for batch, inverses, wide in zip(
            batches, scaling.inverses, structure.wide_matrices, strict=True
        ):
            self._roots.append(batch.congruence(inverses[wide]))
        for roots in self._roots:
            blocks += list(
                _squared(roots, structure.layout.is_squared[len(blocks) :][: len(roots)])
            )
        self.shift = shift
        while True:
            try:
                self._factor = BlockFactor(structure.layout, blocks, self.shift, checkpoint)
                return
            except NotDefinite:
                self.shift *= 10
                if self.shift > _SHIFTS[-1]:
                    raise

    def solve(self, f: Floats, equations: Floats, wide: Floats) -> tuple[Floats, Floats]:
        """Return dx and v, for the g that is ``equations`` and then D times ``wide``."""
        rows, parts = self._structure.rows, [equations]
        for roots in self._roots:
            own, wide = np.split(wide, [roots.shape[0] * roots.shape[1]])
            parts.append((roots @ (roots.mT @ own.reshape(*roots.shape[:2], 1))).ravel())
        g = np.concatenate(parts)
        v = self._factor.solve(g - rows @ self._divide(f))
        return self._divide(f + v @ rows), v

    def _divide(self, vector: Floats) -> Floats:
        result = np.empty_like(vector)
        for chunk, inverse in zip(self._structure.chunks, self._inverses, strict=True):
            half = vector[chunk.columns][:, None, :] @ inverse
            result[chunk.columns] = (inverse @ half.mT)[:, :, 0]
        return result


def _squared(roots: Floats, chosen: Bools) -> Floats:
    """Return U U' in place of each U that is chosen."""
    if chosen.any():
        some, roots = roots[chosen], roots.copy()
        roots[chosen] = some @ some.mT
    return roots


def _hessians(structure: Structure, chunk: _Chunk, scaling: Scaling) -> Floats:
    count, size = chunk.columns.shape
    scaled, start = np.empty_like(chunk.cone_rows), chunk.lines.shape[1]
    weights = scaling.weights[chunk.lines][:, :, None]
    np.multiply(chunk.cone_rows[:, :start], weights, out=scaled[:, :start])
    for number, members in chunk.matrices:
        batch = structure.form.cones.batches[number]
        span = slice(start, start + members.shape[1] * batch.entries)
        shape = count, -1, batch.entries, size
        congruence = batch.congruence(scaling.factors[number][members])
        given, target = chunk.cone_rows[:, span].reshape(shape), scaled[:, span].reshape(shape)
        np.matmul(congruence, given, out=target)
        start = span.stop
    hessians = scaled.mT @ scaled
    hessians.reshape(count, -1)[:, :: size + 1] += scaling.weights[chunk.columns] ** 2
    return hessians


def _inverse_root(hessians: Floats) -> Floats:
    """Return the upper triangular U with U U' = H^-1, for each H."""
    diagonal = hessians.reshape(len(hessians), -1)[:, :: hessians.shape[1] + 1]
    for shift in _SHIFTS:
        diagonal *= 1 + shift
        try:
            return _invert_upper(np.asarray(np.linalg.cholesky(hessians)).mT)
        except np.linalg.LinAlgError:
            continue
    raise NotDefinite


def _invert_upper(upper: Floats) -> Floats:
    """NumPy inverts stacks only as general matrices, so go by halves."""
    half = upper.shape[1] // 2
    if half <= 12:
        return np.linalg.inv(upper).astype(float, copy=False)
    inverse = np.zeros(upper.shape)
    inverse[:, :half, :half] = first = _invert_upper(upper[:, :half, :half])
    inverse[:, half:, half:] = second = _invert_upper(upper[:, half:, half:])
    inverse[:, :half, half:] = -first @ upper[:, :half, half:] @ second
    return inverse


def _cells_of_cones(form: StandardForm) -> list[Ints]:
    """Return the cell of each "<=" row, then of each batch's matrices; ``_WIDE`` for several."""
    spans = [(slice(form.columns, form.cones.lines), 1)]
    spans += [(batch.span, batch.entries) for batch in form.cones.batches]
    cells, found = form.cell_of[form.G.indices], []
    for span, entries in spans:
        pointers = form.G.indptr[span.start : span.stop + 1 : entries]
        own, is_used = cells[: pointers[-1]], np.diff(pointers) > 0
        least = np.minimum.reduceat(own, pointers[:-1][is_used])
        most = np.maximum.reduceat(own, pointers[:-1][is_used])
        found.append(np.zeros(len(is_used), dtype=np.int64))
        found[-1][is_used] = np.where(least == most, least, _WIDE)
    return found


def _members(owner: Ints, count: int) -> list[Ints]:
    """Return, for each number below ``count``, the positions that it owns."""
    order = np.argsort(owner, kind="stable")
    return np.split(order, np.searchsorted(owner[order], np.arange(count)))[1:]
