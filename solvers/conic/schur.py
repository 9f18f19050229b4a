"""The Cholesky factor of a sum of blocks B B', where each B is dense on a few of the rows."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import sparse

from qnbounds._support.arrays import Floats, Ints
from qnbounds.solvers.cholesky import Factor, Layout, pass_on
from qnbounds.solvers.conic.ordering import front_flops, fronts_of_rows
from qnbounds.solvers.dense import eliminate, subtract_gram


class BlockLayout:
    """The fronts, and where each block goes. Block k has ``rows[k]`` and ``ranks[k]`` columns."""

    def __init__(self, rows: Sequence[Ints], ranks: Ints, count: int) -> None:
        pointers = np.r_[0, np.cumsum([len(each) for each in rows])]
        entries = np.ones(pointers[-1]), np.concatenate(rows), pointers
        pattern = sparse.csc_array(entries, shape=(count, len(rows))).tocsr()
        layout = Layout(pattern, fronts_of_rows(pattern, ranks))
        self.order, self.fronts = layout.order, layout.fronts
        place = np.argsort(self.order)
        starts = [front.pivots.start for front in self.fronts]
        self.ranks = [0] * len(starts)
        self.members: list[list[tuple[int, Ints, slice]]] = [[] for _ in starts]
        for block, own in enumerate(rows):
            if len(own):
                first = int(np.searchsorted(starts, place[own].min(), side="right")) - 1
                columns = slice(self.ranks[first], self.ranks[first] + int(ranks[block]))
                self.members[first].append(
                    (block, self.fronts[first].positions(place[own]), columns)
                )
                self.ranks[first] = columns.stop
        shapes = [(front.size, len(front.boundary)) for front in self.fronts]
        self.flops = sum(front_flops(*s, rank) for s, rank in zip(shapes, self.ranks, strict=True))
        self.bytes = 16 * layout.entries + 24 * max(sum(shape) for shape in shapes) ** 2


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
            if layout.ranks[number]:
                stack = np.zeros((height, layout.ranks[number]))
                for block, positions, columns in layout.members[number]:
                    stack[positions, columns] = blocks[block][: len(positions)]
                squares = np.einsum("ij,ij->i", stack, stack)
                diagonal[front.pivots] += squares[:size]
                diagonal[front.boundary] += squares[size:]
                subtract_gram(stack, square)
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
