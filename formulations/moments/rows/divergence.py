"""A linear bound on sum F log(F / G) over the transitions of one move; see ``rows.entropy``.

The transitions are split into *classes* by bands and phases. For any kappa > 0, and s any affine
function of the state, z log z - z + 1 >= 3 (z - 1)^2 / (2 (z + 2)) gives

    F log(F / G) >= F (1 + log kappa) - kappa G + 3/2 (2 s (F - kappa G) - s^2 (F + 2 kappa G)).

The best s on a class gives tau = d' M^-1 d, where d has the first moments of F - kappa G and M the
second ones of F + 2 kappa G. That is a column of its own, with [[M, d], [d', tau]] semidefinite.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from qnbounds._support.arrays import EPSILON, Floats, Ints, expand, stationary_law
from qnbounds.formulations.builder import label
from qnbounds.formulations.moments.polynomials import Polynomials
from qnbounds.formulations.moments.rows.expectations import Linear, Summands, in_frames, widened
from qnbounds.formulations.moments.states.blocks import Block, Blocks
from qnbounds.formulations.moments.states.splits import PHASES, Split, phase_rates
from qnbounds.formulations.moments.states.upstream import Term, Upstream


@dataclass(frozen=True, eq=False)
class _Side:
    """F or G: each of the ``cells`` adds its ``work``, in z, to one of the ``classes``.

    ``shift`` is what the move has yet to add to each variable.
    """

    classes: Ints
    cells: Ints
    work: Floats
    shift: Floats
    most_work: float


class Divergence:
    """The classes of one move, with the ``rates``, ``kappa`` and the counts that s is affine in."""

    def __init__(self, blocks: Blocks, view: int, upstream: Upstream, term: Term) -> None:
        self.blocks, self.upstream, self.term = blocks, upstream, term
        self.tracked = blocks.root(view).tracked
        move, layout = term.move, blocks.layout
        root = sorted(blocks.needs[view].tested)
        known = [split for split in root if split.kind in (*PHASES, "band")]
        if term.exits:
            self.splits = [split for split in known if upstream.is_in_rest(split)]
        else:
            seen = [s for s in known if upstream.hidden.isdisjoint(self._counts(s))]
            self.splits = sorted({*seen, *term.phases})
        block, places, rates, work = blocks.read(view, move)
        self.keys, classes = label([*self._keys(block, -1)[:, places], 0 * places])
        self.rates = np.zeros(len(self.keys))
        self.rates[classes] = rates
        shift = np.array(
            [move.change((count,)) * (not term.exits) for count in range(layout.counts)]
        )
        self.before = self._side(classes, block.cells[places], work, shift, move.stage)
        self.after = self._after(blocks.having(view, list(upstream.reverse(term).factors)))
        self.kappa = self._kappa()
        self.bases = [self._basis(key) for key in self.keys.tolist()]

    def _counts(self, split: Split) -> tuple[int, ...]:
        return self.blocks.layout.counts_of(split.knots.nodes, split.knots.outside)

    def _step(self, split: Split) -> int:
        return self.term.move.change(self._counts(split))

    def _keys(self, block: Block, side: int) -> Ints:
        """Class a total that changes by the interval that holds it before (-1) and after (1)."""
        steps = ((block.part(split), side * self._step(split)) for split in self.splits)
        keys = [(part - (step > 0)) // 2 if step else part for part, step in steps]
        return np.array(keys, dtype=np.int64).reshape(len(keys), len(block.cells))

    def _side(
        self, classes: Ints, cells: Ints, work: Floats, shift: Floats, stage: int | None
    ) -> _Side:
        in_z = np.einsum("cv,cvz->cz", work, self.blocks.images[cells])
        busy = in_z.any(axis=1)
        return _Side(classes[busy], cells[busy], in_z[busy], shift, _most_work(self.blocks, stage))

    def _after(self, block: Block) -> _Side:
        wanted, phase = self.keys.copy(), self.term.move.phase
        if phase:
            wanted[:, self.splits.index(phase[0])] = phase[1]
        found = np.vstack([self._keys(block, 1), 0 * block.cells]).T
        _, rank = label(list(np.concatenate([wanted, found]).T))
        of_class, of_cell = np.split(rank, [len(wanted)])
        order = np.argsort(of_cell, kind="stable")
        first, end = (np.searchsorted(of_cell[order], of_class + k) for k in (0, 1))
        classes, offset = expand(end - first)
        places = order[first[classes] + offset]
        work = self.blocks.work(block, self.term.enters)[places]
        return self._side(
            classes, block.cells[places], work, 0 * self.before.shift, self.term.enters
        )

    def _kappa(self) -> Floats:
        """Guess F / G as if the network had product form."""
        blocks, move = self.blocks, self.term.move
        ratio = mean_work(blocks, move.stage) / mean_work(blocks, self.term.enters)
        kappa = np.full(len(self.keys), ratio)
        if move.phase:
            split, phase = move.phase
            rates = phase_rates(blocks.layout, split)
            law = stationary_law(rates - np.diag(rates.diagonal()))
            kappa *= law[self.keys[:, self.splits.index(split)]] / law[phase]
        return np.asarray(np.clip(kappa, 1e-30, 1e30))

    def _basis(self, key: list[int]) -> tuple[int, ...]:
        """Return counts that are observed, and that can vary independently within a class."""
        blocks, upstream = self.blocks, self.upstream
        design, whole = blocks.design, blocks.frames.whole
        counts = set(upstream.rest if self.term.exits else upstream.rest | upstream.inside)
        counts &= self.tracked
        if not self.term.exits:
            ends = (k for k in (self.term.move.stage, self.term.enters) if k is not None)
            counts &= set(blocks.layout.counts_at(map(blocks.layout.station_of, ends)))
        if design.degree == 2 or design.slow_degree == 1:
            counts = {k for k in counts if design.degree > 2 and whole.most[k] < math.inf}
        fixed = [limit.counts for limit in blocks.layout.limits if limit.least == limit.most]
        for split, part in zip(self.splits, key, strict=False):
            if split.kind == "band":
                step = self._step(split)
                widths = np.diff([0, *split.knots.values, math.inf])
                if widths[part] == 1 if step else part % 2 == 0 or widths[part // 2] == 2:
                    fixed.append(self._counts(split))
        observed = set(counts)
        for total in fixed:
            if observed.issuperset(total) and (left := sorted(counts.intersection(total))):
                counts.remove(max(left, key=lambda count: blocks.frames.typical[count]))
        return tuple(sorted(counts))

    @property
    def most_tau(self) -> Floats:
        """A power of two that tau, which is at most F + kappa G / 2, cannot pass."""
        most = self.before.most_work + self.kappa * self.after.most_work
        return np.ldexp(1.0, np.frexp(most)[1])

    def linear_part(self) -> list[Summands]:
        """Return q (F (1 + log kappa) - kappa G), rounded down."""
        logs = np.log(self.kappa)
        factors = 1 + logs - 8 * EPSILON * (1 + np.abs(logs)), -self.kappa
        summands = []
        for side, factor in zip((self.before, self.after), factors, strict=True):
            work = Polynomials.affine(self.blocks.monomials, side.work)
            weighted = work.scaled(factor[side.classes]).scaled(self.rates[side.classes])
            summands.append(Summands(side.classes, side.cells, weighted))
        return summands

    def matrices(self, taus: Ints) -> list[tuple[int, Linear]]:
        """Return the lower triangles of [[M, d], [d', tau]], by their size."""
        sizes = np.array([len(basis) + 2 for basis in self.bases])
        return [(size, self._triangles(np.flatnonzero(sizes == size), taus)) for size in set(sizes)]

    def _triangles(self, classes: Ints, taus: Ints) -> Linear:
        blocks, monomials = self.blocks, self.blocks.monomials
        counts = np.array([self.bases[k] for k in classes], dtype=np.int64).reshape(
            len(classes), -1
        )
        last = counts.shape[1] + 1
        row, column = (index[:-1] for index in np.tril_indices(last + 1))
        triangle = len(row) + 1
        least, scale = np.full(counts.shape, math.inf), np.ones(counts.shape)
        members = []
        for side in self.before, self.after:
            items = np.flatnonzero(np.isin(side.classes, classes))
            owner = np.searchsorted(classes, side.classes[items])
            members.append((side, items, owner))
            place = side.cells[items, None], counts[owner]
            np.minimum.at(least, owner, blocks.least[place] + side.shift[counts[owner]])
            np.maximum.at(scale, owner, blocks.scale[place])
        summands = []
        kappa = self.kappa[classes]
        for (side, items, owner), in_m, in_d in zip(members, (1, 2), (1, -1), strict=True):
            cells = side.cells[items]
            forms = blocks.images[
                cells[:, None], np.pad(counts[owner], ((0, 0), (1, 1)), constant_values=-1)
            ]
            forms[:, 1:-1, -1] += side.shift[counts[owner]] - least[owner]
            forms[:, 1:-1] /= scale[owner][:, :, None]
            v = Polynomials.affine(monomials, forms.reshape(-1, forms.shape[2]))
            item, entry = np.divmod(np.arange(len(items) * len(row)), len(row))
            work, in_first = side.work[items][item], row[entry] == last
            weight = np.where(in_first, in_d, in_m) * (kappa[owner][item] if in_m == 2 else 1)
            entries = v[item * (last + 1) + row[entry]] * v[item * (last + 1) + column[entry]]
            entries = (entries * Polynomials.affine(monomials, work)).scaled(weight)
            summands.append(Summands(owner[item] * triangle + entry, cells[item], entries))
        linear = in_frames(blocks, len(classes) * triangle, summands)
        shape = len(classes) * triangle, taus.max() + 1
        corner = np.arange(1, len(classes) + 1) * triangle - 1, taus[classes]
        entries = widened(linear.entries, shape[1]) + sparse.csr_array(
            (self.most_tau[classes] * (1 + 1j), corner), shape
        )
        unit = np.ldexp(1.0, -np.frexp(mean_work(blocks, self.term.move.stage))[1])
        return Linear(entries * unit, linear.complete)


def _most_work(blocks: Blocks, stage: int | None) -> float:
    """Return a limit on the mean work on a stage."""
    layout = blocks.layout
    if stage is None:
        return 1
    if not layout.is_delay[stage]:
        return layout.model.stations[layout.station_of(stage)].servers
    most = float(blocks.frames.whole.most[stage])
    return most if most < math.inf else 2 * layout.model.nodes[layout.node_of[stage]].offered


def mean_work(blocks: Blocks, stage: int | None) -> float:
    """Return the work on a stage that the design's flows imply."""
    if stage is None:
        return 1
    layout = blocks.layout
    index = layout.node_of[stage]
    node = layout.model.nodes[index]
    assert node.service is not None
    rates = node.service.changes + node.service.events
    law = stationary_law(rates - np.diag(rates.diagonal()))
    share = 1 if node.start is None else law[layout.stages[index].index(stage)]
    speed = law @ node.service.events.sum(axis=1)
    station = layout.model.stations[node.station]
    if station.modulation is not None and station.factors is not None:
        speed *= stationary_law(station.modulation) @ station.factors
    return float(np.clip(blocks.design.flows[index] / speed * share, 1e-30, 1e30))
