"""Coordinates for the states of a cell."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from qnbounds._support.arrays import Bools, Floats, Ints
from qnbounds._support.errors import TooLarge
from qnbounds.formulations.moments.states.moves import Moves
from qnbounds.formulations.moments.states.ranges import Ranges
from qnbounds.formulations.moments.states.splits import Split

MAX_ENTRIES = 20_000_000


@dataclass(frozen=True, eq=False)
class Frame:
    """Each variable that is ``free`` gives a coordinate z = (variable - least) / scale >= 0.

    Row v of ``images`` is the variable v as an affine form of z, and the last row is 1. The
    ``slacks`` of the limits are affine in z too, and take whole values that are not negative. All
    are exact. The coordinates that are ``tracked`` determine the variables that are.
    """

    free: Bools
    tracked: Bools
    least: Floats
    most: Floats
    scale: Floats
    images: Floats
    slacks: Floats

    @cached_property
    def coordinates(self) -> Floats:
        """Each z, and then 1, as an affine form of the variables."""
        inverse = np.diag(np.append(self.free / self.scale, 1))
        inverse[:-1, -1] = -self.least * self.free / self.scale
        return inverse

    def forms_in(self, kept: Bools) -> Floats:
        """Return what the slacks say of the coordinates that are ``kept``, each form once."""
        forms = self.slacks * np.append(kept, True)
        others = (self.slacks - forms)[:, :-1]
        spans = np.where(others > 0, (self.most - self.least) / self.scale, 0)
        forms[:, -1] += (others * spans).sum(axis=1)
        forms = forms[forms[:, :-1].any(axis=1) & (forms[:, -1] < 2.0**53)] + 0.0
        tightest = {form[:-1].tobytes(): form for form in forms[np.argsort(-forms[:, -1])]}
        return np.array([tightest[key] for key in sorted(tightest)]).reshape(-1, forms.shape[1])


class Frames:
    """Makes frames for the ``tracked`` counts, whose ``typical`` values set the scales.

    An equation is solved for a count that is not tracked if it has one, and else for its largest.
    """

    def __init__(self, moves: Moves, typical: Floats, tracked: frozenset[int]) -> None:
        self.moves, self.typical = moves, typical
        self.layout = layout = moves.layout
        self.is_tracked: Bools = layout.total(tracked)[:-1] > 0
        for order, pair in layout.orders.items():
            self.is_tracked[order] = tracked.issuperset(pair)
        self._preference = typical + (1 + typical.max()) * ~self.is_tracked[: layout.counts]
        self.of = cache(self._of)
        self.whole = self.of(())[()]

    def free_beside(self, sums: Iterable[Sequence[int]]) -> Bools:
        """Mark variables that, with these sums of counts, determine all that are tracked."""
        values = self.whole.images @ self.whole.coordinates
        for counts in sums:
            self._solve(values, values[list(counts)].sum(axis=0))
        return np.asarray((values.diagonal()[:-1] != 0) & self.whole.tracked)

    def _of(self, splits: tuple[Split, ...]) -> dict[tuple[int, ...], Frame]:
        """Return a frame for each choice of parts, unless it clearly holds no state."""
        ranges, layout = self.moves.ranges(splits), self.layout
        if len(ranges.parts) * (layout.variables + 1) ** 2 > MAX_ENTRIES:
            raise TooLarge("the moment program needs too many cells")
        low, high = ranges.implied
        has_no_pair = [
            (high[:, list(pair)] == 0).any(axis=1)
            | (high[:, [counts.issuperset(pair) for counts in ranges.sums]] < 2).any(axis=1)
            for pair in layout.orders.values()
        ]
        groups: dict[bytes, list[int]] = {}
        fixed = np.column_stack([low == high, *has_no_pair])
        for cell, pattern in enumerate(fixed):
            groups.setdefault(pattern.tobytes(), []).append(cell)
        frames: dict[tuple[int, ...], Frame] = {}
        for cells in groups.values():
            frames |= self._alike(ranges, np.array(cells), fixed[cells[0]])
        return dict(sorted(frames.items()))

    def _alike(self, ranges: Ranges, cells: Ints, fixed: Bools) -> dict[tuple[int, ...], Frame]:
        """Return the frames of cells in which the same sums and order counts are ``fixed``."""
        layout, size = self.layout, self.layout.variables
        (low, high), stated = ranges.implied[:, cells], ranges.stated[:, cells]
        sums = np.array([layout.total(counts) for counts in ranges.sums])
        # The columns after those of the variables hold the constants, one for each cell.
        values = np.eye(size, size + len(cells))
        values[layout.counts :] *= ~fixed[len(sums) :, None]
        for index in np.flatnonzero(fixed[: len(sums)]):
            equation = sums[index, :-1] @ values
            equation[size:] -= low[:, index]
            self._solve(values, equation)
        free = values.diagonal()[:size] != 0
        least, most, scale = self._extents(low[:, : layout.counts], high[:, : layout.counts], free)
        images = np.zeros((len(cells), size + 1, size + 1))
        images[:, :-1, :-1] = values[:, :size] * scale[:, None, :]
        images[:, :-1, -1] = values[:, size:].T + least @ values[:, :size].T
        images[:, -1, -1] = 1
        # A limit that the others pass adds nothing.
        is_single = np.arange(len(sums)) < layout.counts
        has_low = is_single | (stated[0] == low) & (low > least @ sums[:, :-1].T)
        counts = np.hstack([has_low, (stated[1] == high) & np.isfinite(high)])
        slacks = np.concatenate([sums, -sums]) @ images
        slacks[:, :, -1] += np.hstack([-low, high])
        holds = (slacks[:, :, :-1].any(axis=2) | (slacks[:, :, -1] >= 0)).all(axis=1)
        tracked = np.count_nonzero(values[self.is_tracked, :size], axis=0) > 0
        return {
            tuple(ranges.parts[cells[k]].tolist()): Frame(
                free, tracked, least[k], most[k], scale[k], images[k], slacks[k, counts[k]]
            )
            for k in np.flatnonzero(holds)
        }

    def _extents(self, low: Floats, high: Floats, free: Bools) -> Floats:
        """Return the least and the most of each variable, and its scale."""
        extents = np.zeros((3, len(low), self.layout.variables))
        least, most, scale = extents
        size = 1 + 2 * self.typical
        spread = np.minimum(np.maximum(size - low, np.sqrt(size + low)), high - low)
        extents[:, :, : self.layout.counts] = low, high, spread
        for order, (a, b) in self.layout.orders.items():
            if free[order]:
                most[:, order] = most[:, a] * most[:, b]
                scale[:, order] = (least[:, a] + scale[:, a]) * (least[:, b] + scale[:, b]) / 4
        scale[:] = np.ldexp(1.0, np.frexp(np.maximum(scale, 1))[1] - 1)
        return extents

    def _solve(self, values: Floats, equation: Floats) -> None:
        """Replace one variable in ``values`` by what makes the affine ``equation`` 0."""
        pivots = np.flatnonzero(np.abs(equation[: self.layout.counts]) == 1)
        if len(pivots):
            pivot = pivots[self._preference[pivots].argmax()]
            values -= np.outer(values[:, pivot], equation * equation[pivot])
