"""The columns of a moment program.

A *block* is a set of splits, and has one *cell* for each choice of their parts that holds a state.
A cell's columns are the moments u[cell, a] = E[weight of the cell * z^a], in the cell's own frame.
Every block of a view has the splits that its test functions know; the first is its *root*. Each
move is read on a block that also has the splits which the move needs.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cache, partial
from itertools import product
from typing import NamedTuple

import numpy as np

from qnbounds._support.arrays import EPSILON, Bools, Floats, Ints
from qnbounds._support.deadline import Deadline
from qnbounds._support.errors import TooLarge
from qnbounds.formulations.moments.design import Design
from qnbounds.formulations.moments.polynomials import Monomials
from qnbounds.formulations.moments.states.frames import MAX_ENTRIES, Frame, Frames
from qnbounds.formulations.moments.states.moves import Move, Moves
from qnbounds.formulations.moments.states.ranges import MAX_CELLS
from qnbounds.formulations.moments.states.splits import PHASES, Split
from qnbounds.formulations.moments.states.views import needs_of

MAX_COLUMNS = 300_000


@dataclass(frozen=True, eq=False)
class Block:
    """Row k of ``parts`` has the part of each of the ``splits`` for the cell ``cells[k]``."""

    splits: tuple[Split, ...]
    tracked: frozenset[int]
    parts: Ints
    cells: Ints

    def part(self, split: Split) -> Ints:
        return self.parts[:, self.splits.index(split)]


class Reading(NamedTuple):
    """A move happens at the ``places`` of a block, at ``rates`` times the affine ``work``."""

    block: Block
    places: Ints
    rates: Floats
    work: Floats


def check(deadline: Deadline | None) -> None:
    if deadline and deadline.passed:
        raise TimeoutError("the time ran out while the moment program was built")


class Blocks:
    """The blocks of a design, their cells and the columns of these.

    All monomials below the design's degree have a column. Those of that degree have one only if
    they hold a *fast* coordinate: one that a drift on the cell multiplies the others by. Cells with
    one ``pattern`` have the same monomials, which ``has`` marks. ``mass`` is a cell's first column.
    """

    def __init__(
        self,
        moves: Moves,
        design: Design,
        further: Callable[[int], Iterable[Move]],
        deadline: Deadline | None = None,
        most_columns: int = MAX_COLUMNS,
    ) -> None:
        """Each view reads the moves that change what it knows, and also ``further(view)``."""
        self.moves, self.design, self.deadline = moves, design, deadline
        self.layout = layout = moves.layout
        self._most_columns = min(most_columns, MAX_COLUMNS)
        self.frames_for = cache(partial(Frames, moves, np.array(design.means)[layout.node_of]))
        self.frames = self.frames_for(frozenset(range(layout.counts)))
        self.monomials = Monomials(
            1 + (np.arange(layout.variables) >= layout.counts), design.degree
        )
        self.frame: list[Frame] = []
        self.needs = [
            needs_of(moves, view, further(k), is_first=not k) for k, view in enumerate(design.views)
        ]
        self._least_columns = 0
        self._blocks: dict[tuple[frozenset[Split], frozenset[int]], Block] = {}
        self._of_view = [
            [self._block(s, needs.tracked) for s in needs.blocks] for needs in self.needs
        ]
        self.all = list(self._blocks.values())
        self.images: Floats = np.array([frame.images for frame in self.frame])
        self.least: Floats = np.array([frame.least for frame in self.frame])
        self.scale: Floats = np.array([frame.scale for frame in self.frame])
        self.owner, self.share = self._shared_columns()
        self.fast = np.zeros(self.least.shape, dtype=bool)
        np.logical_or.at(self.fast, self.owner, self._fast_coordinates())
        self.fast = self.fast[self.owner]
        self._number_columns()

    def root(self, view: int) -> Block:
        return self._of_view[view][0]

    def having(self, view: int, splits: Sequence[Split]) -> Block:
        """Return the first block of a view that has these splits."""
        return next(b for b in self._of_view[view] if set(splits).issubset(b.splits))

    def tested_phases(self, view: int) -> list[Split]:
        return sorted(split for split in self.needs[view].tested if split.kind in PHASES)

    def read(self, view: int, move: Move) -> Reading:
        """Return the cells of a view on which a move happens. The work is in the variables."""
        block = self.having(view, list(move.factors))
        rates = np.full(len(block.cells), move.rate)
        for split, factors in move.factors.items():
            rates *= factors[block.part(split)]
        work = self.work(block, move.stage)
        in_z = np.einsum("cv,cvz->cz", work, self.images[block.cells])
        places = np.flatnonzero((rates > 0) & in_z.any(axis=1))
        # Many a work is constant on a cell only by its limits.
        work = np.where(in_z[:, :-1].any(axis=1)[:, None], work, in_z)
        return Reading(block, places, rates[places], work[places])

    def work(self, block: Block, stage: int | None) -> Floats:
        """Return the servers at work on a stage in each cell, or 1 for no stage."""
        layout = self.layout
        if stage is None or layout.is_delay[stage]:
            form = layout.total((), 1) if stage is None else layout.total([stage])
            return np.tile(form, (len(block.cells), 1))
        split = Split("service", layout.station_of(stage))
        forms = [part.work.get(stage, layout.total(())) for part in self.moves.parts(split)]
        return np.array(forms)[block.part(split)]

    def slow_degree(self, frame: Frame) -> Ints:
        """Return how many factors of each monomial have no upper limit and are not a delay's."""
        is_slow = (np.isinf(frame.most) & ~self.layout.is_delay).astype(np.int64)
        for order, (a, b) in self.layout.orders.items():
            is_slow[order] = is_slow[a] + is_slow[b]
        return np.asarray(self.monomials.total(is_slow))

    def column(self, cells: Ints, monomials: Ints) -> Ints:
        """Return the column of each cell's monomial, or -1 if it has none."""
        rank = self._rank[self.pattern[cells], monomials]
        return np.where(rank < 0, -1, self.mass[cells] + rank)

    def ratios(self) -> Floats:
        """Return an upper limit on each column's monomial in its cell."""
        spans = np.array([np.append((f.most - f.least) / f.scale, 1) for f in self.frame])
        factors = self.monomials.factors[self.monomial_of]
        products = spans[self.cell_of[:, None], factors]
        products[(products == 0).any(axis=1)] = 0
        return np.asarray(products.prod(axis=1) * (1 + 16 * EPSILON * (self.monomial_of > 0)))

    def _block(self, wanted: frozenset[Split], tracked: frozenset[int]) -> Block:
        if (wanted, tracked) in self._blocks:
            return self._blocks[wanted, tracked]
        check(self.deadline)
        limiting = tuple(sorted(split for split in wanted if split.kind not in PHASES))
        phases = sorted(wanted.difference(limiting))
        frames = self.frames_for(tracked).of(limiting)
        sizes = [len(self.moves.parts(split)) for split in phases]
        self._require_room(self._least_columns, len(self.frame) + len(frames) * math.prod(sizes))
        choices = list(product(*map(range, sizes)))
        parts = np.array([(*a, *b) for a in frames for b in choices], dtype=np.int64)
        block = Block((*limiting, *phases), tracked, parts, len(self.frame) + np.arange(len(parts)))
        self.frame += [frame for frame in frames.values() for _ in choices]
        degree = min(self.design.degree - 1, self.design.slow_degree)
        counts = (int(frame.tracked[: self.layout.counts].sum()) for frame in frames.values())
        self._least_columns += sum(math.comb(size + degree, degree) for size in counts)
        self._blocks[wanted, tracked] = block
        return block

    def _require_room(self, columns: int, cells: int) -> None:
        if columns > self._most_columns:
            raise TooLarge(f"the moment program needs over {self._most_columns:,} columns")
        if cells > MAX_CELLS or cells * (self.layout.variables + 1) ** 2 > MAX_ENTRIES:
            raise TooLarge(f"the moment program needs over {cells - 1:,} cells")

    def _shared_columns(self) -> tuple[Ints, Floats]:
        """Return the cell that has the columns of each cell, and the share that the latter takes.

        The phase in which an independent service will start has no effect until it does. So cells
        that differ only in it have the same moments, in the proportions of its law.
        """
        layout = self.layout
        owner, share = np.arange(len(self.frame)), np.ones(len(self.frame))
        for block in self.all:
            stride = 1
            for split in reversed([split for split in block.splits if split.kind in PHASES]):
                law = layout.model.nodes[split.place].renewal if split.kind == "frozen" else None
                if law is not None:
                    (stage,) = layout.stages[split.place]
                    waits = ~self.images[block.cells, stage].any(axis=1)
                    service = Split("service", layout.station_of(stage))
                    interrupts = layout.model.stations[service.place].kind == "priority"
                    if service in block.splits and not interrupts:
                        work = self.work(block, stage)[:, None] @ self.images[block.cells]
                        waits = ~work.any(axis=(1, 2))
                    phase = block.part(split)[waits]
                    owner[block.cells[waits]] -= stride * phase
                    share[block.cells[waits]] *= law[phase]
                stride *= len(self.moves.parts(split))
        return owner, share

    def _fast_coordinates(self) -> Bools:
        layout = self.layout
        tracked = np.array([frame.tracked for frame in self.frame])
        fast = np.zeros_like(tracked)

        def mark(cells: Ints, forms: Floats) -> None:
            fast[cells] |= np.einsum("cv,cvz->cz", forms, self.images[cells])[:, :-1] != 0

        for index, view in enumerate(self.design.views):
            for move in (*self.needs[index].changing, *self.needs[index].further):
                block, places, _, work = self.read(index, move)
                mark(block.cells[places], work)
                if move.phase and move.phase[0] in self.tested_phases(index):
                    for knots in view.knots:
                        band = block.part(Split("band", knots=knots))[places]
                        total = layout.total(layout.counts_of(knots.nodes, knots.outside))
                        mark(block.cells[places], np.outer(band < 2 * len(knots.values), total))
        all_fast = (tracked > fast)[:, : layout.counts].sum(axis=1) == 0
        fast[:, layout.counts :] = tracked[:, layout.counts :] & all_fast[:, None]
        return fast

    def _number_columns(self) -> None:
        monomials, top = self.monomials, self.design.degree
        known: dict[bytes, int] = {}
        kept, pattern = [], []
        for frame, fast in zip(self.frame, self.fast, strict=True):
            key = frame.tracked.tobytes() + fast.tobytes() + np.isinf(frame.most).tobytes()
            if key not in known:
                known[key] = len(known)
                has = monomials.within(frame.tracked | fast) & (monomials.total(~frame.tracked) < 2)
                has &= (monomials.degree < top) | (monomials.total(fast) > 0)
                kept.append(
                    has & (self.slow_degree(frame) <= min(self.design.slow_degree, top - 1))
                )
                if len(kept) * len(monomials) > MAX_ENTRIES:
                    raise TooLarge("the moment program needs too many monomials")
            pattern.append(known[key])
        self.pattern: Ints = np.array(pattern)
        self.has: Bools = np.array(kept)
        self._rank = np.where(self.has, self.has.cumsum(axis=1, dtype=np.int32) - 1, -1)
        self.owns: Bools = self.owner == np.arange(len(self.owner))
        sizes = self.has.sum(axis=1)[self.pattern] * self.owns
        self.columns = int(sizes.sum())
        self._require_room(self.columns, len(sizes))
        self.mass: Ints = (sizes.cumsum() - sizes)[self.owner]
        self.cell_of: Ints = np.repeat(np.arange(len(sizes)), sizes)
        listed = [np.flatnonzero(has) for has in kept]
        self.monomial_of: Ints = np.concatenate([listed[k] for k in self.pattern[self.owns]])
