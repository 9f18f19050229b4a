"""The Cholesky factor of a sum of blocks E U U' E', where each E is sparse on a few of the rows.

A front adds up its blocks as the Gram matrix of all E U. Where the E have few terms, it is quicker
to multiply them by the E U U'.
"""

from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np
from scipy import sparse

from qnbounds._support.arrays import Floats, Ints, expand
from qnbounds.solvers.cholesky import Factor, Layout, pass_on
from qnbounds.solvers.conic.ordering import Load, front_flops, fronts_of_rows
from qnbounds.solvers.dense import eliminate, subtract_gram

# So many rows of a sparse product are formed at once, which keeps their factors in the cache.
_STRIP = 64


class BlockLayout:
    """The fronts, and where each block goes.

    The columns of ``matrix`` are those of each E in turn, and block k has ``ranks[k]`` of them and
    the ``rows[k]``. A block that ``is_squared`` is to be given as E U U', and any other as E U.
    """

    def __init__(self, matrix: sparse.csc_array, ranks: Ints) -> None:
        starts = np.r_[0, np.cumsum(ranks)]
        owner = sparse.csr_array(
            (np.ones(starts[-1]), expand(ranks)[0], np.arange(starts[-1] + 1)),
            shape=(starts[-1], len(ranks)),
        )
        pattern = sparse.csc_array(matrix.astype(bool) @ owner > 0, dtype=float)
        pattern.sort_indices()
        self.rows: list[Ints] = np.split(pattern.indices.astype(np.int64), pattern.indptr[1:-1])
        terms = np.diff(matrix.indptr[starts])
        loads = list(map(Load, ranks.tolist(), terms.tolist()))
        layout = Layout(pattern.tocsr(), fronts_of_rows(pattern.tocsr(), loads))
        self.order, self.fronts = layout.order, layout.fronts
        place = np.argsort(self.order)
        firsts = [front.pivots.start for front in self.fronts]
        self.loads = [Load()] * len(firsts)
        self.members: list[list[tuple[int, Ints, slice]]] = [[] for _ in firsts]
        for block, own in enumerate(self.rows):
            if len(own):
                first = int(np.searchsorted(firsts, place[own].min(), side="right")) - 1
                before, self.loads[first] = self.loads[first], self.loads[first].plus(loads[block])
                columns = slice(before.rank, self.loads[first].rank)
                self.members[first].append(
                    (block, self.fronts[first].positions(place[own]), columns)
                )
        self.is_squared = np.zeros(len(ranks), dtype=bool)
        self.terms: dict[int, sparse.csr_array] = {}
        self.flops = 0.0
        for number, (front, load) in enumerate(zip(self.fronts, self.loads, strict=True)):
            self.flops += front_flops(front.size, len(front.boundary), load)
            rows = self.order[np.r_[front.pivots, front.boundary]]
            by_gram, by_terms = load.flops(len(rows))
            if by_terms < by_gram:
                blocks = np.array([block for block, _, _ in self.members[number]])
                self.is_squared[blocks] = True
                member, offset = expand(ranks[blocks])
                self.terms[number] = matrix[:, starts[blocks[member]] + offset].tocsr()[rows]
        heights = np.array([front.size + len(front.boundary) for front in self.fronts])
        stacks = heights * np.array([load.rank for load in self.loads])
        self.bytes = 16 * layout.entries + 24.0 * heights.max() ** 2 + 16.0 * stacks.max()


class BlockFactor(Factor):
    """The factor, with each diagonal entry raised by the relative ``shift``."""

    def __init__(
        self,
        layout: BlockLayout,
        blocks: Sequence[Floats],
        shift: float,
        checkpoint: Callable[[], None],
    ) -> None:
        self._parts, self._order = [], layout.order
        diagonal = np.zeros(len(layout.order))
        waiting: dict[int, Floats] = {}  # what is to be subtracted from each front
        for number, front in enumerate(layout.fronts):
            checkpoint()
            size, height = front.size, front.size + len(front.boundary)
            square = waiting.pop(number) if number in waiting else np.zeros((height, height)).T
            if rank := layout.loads[number].rank:
                stack = np.zeros((height, rank))
                for block, positions, columns in layout.members[number]:
                    stack[positions, columns] = blocks[block][: len(positions)]
                squares = _subtract_blocks(stack, layout.terms.get(number), square)
                diagonal[front.pivots] += squares[:size]
                diagonal[front.boundary] += squares[size:]
            panel, update = -square[:, :size], square[size:, size:]
            panel[np.diag_indices(size)] += shift * diagonal[front.pivots]
            eliminate(panel, update)
            if front.parent >= 0:
                pass_on(update, front, layout.fronts[front.parent], waiting)
            self._parts.append(
                (front.pivots, front.boundary, np.asfortranarray(panel[:size]), panel[size:])
            )

    def solve(self, rhs: Floats) -> Floats:
        solution = np.empty_like(rhs)
        solution[self._order] = super().solve(rhs[self._order])
        return solution


def _subtract_blocks(stack: Floats, terms: sparse.csr_array | None, square: Floats) -> Floats:
    """Subtract a front's blocks from the lower triangle of its square; return their diagonal."""
    if terms is None:
        subtract_gram(stack, square)
        return np.asarray(np.einsum("ij,ij->i", stack, stack))
    diagonal = np.empty(len(stack))
    for start, end in pairwise([*range(0, len(stack), _STRIP), len(stack)]):
        head = sparse.csr_array(
            (terms.data, terms.indices, terms.indptr[: end + 1]), (end, terms.shape[1])
        )
        strip = head @ stack[start:end].T
        square[start:end, :end] -= strip.T
        diagonal[start:end] = strip[start:].diagonal()
    return diagonal
