"""The entropy row: a network is as near to product form as its rates force it to be.

Take a set of stations inside, with the state x, and the rest, with the state r; see
``states.upstream``. Let nu be the product-form weight with nu(y) / nu(x) = w(x) / w'(y) for every
move from x to y, where w is the work on the stage that a job leaves and w' that on the one it
enters. The mean drift of log(Pr(x | r) / nu(x)) is 0. By the log-sum inequality, the moves of the
rest only lower it, and each other move, at its rate q, adds at least q * sum F log(F / G):

    a move that keeps r       F = Pr(x, r) w(x)         G = Pr(y, r) w'(y)
    a move into the rest      F = sum_x Pr(x, r) w(x)   G = Pr(r)

less q E[w log w] if it leaves a hidden delay. So these sums add up to at most 0. With no rest that
bounds the distance from partial balance. With one it is Burke's theorem: the output is nearly
independent of r. The transitions of a move are split into *classes* by bands and phases. For any
kappa > 0, and s any affine function of the state,

    F log(F / G) >= F (1 + log kappa) - kappa G + 3/2 (2 s (F - kappa G) - s^2 (F + 2 kappa G)).

The best s on a class gives tau = d' M^-1 d, where d has the first moments of F - kappa G and M the
second ones of F + 2 kappa G. That is a column of its own, with [[M, d], [d', tau]] semidefinite.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from qnbounds._support.arrays import EPSILON, Floats, Ints, expand, stationary_law
from qnbounds._support.errors import ModelError
from qnbounds.formulations.builder import ProgramBuilder, Terms, label
from qnbounds.formulations.moments.design import Design
from qnbounds.formulations.moments.polynomials import Polynomials
from qnbounds.formulations.moments.rows.expectations import Linear, Matrices, Summands, in_frames
from qnbounds.formulations.moments.states.blocks import Block, Blocks, check
from qnbounds.formulations.moments.states.moves import Move, Moves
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


class _Divergence:
    """The classes of one move, with the ``rates``, ``kappa`` and the counts that s is affine in."""

    def __init__(self, blocks: Blocks, view: int, upstream: Upstream, term: Term) -> None:
        self.blocks, self.upstream, self.term = blocks, upstream, term
        self.tracked = blocks.root(view).tracked
        move, layout = term.move, blocks.layout
        root = blocks.root(view).splits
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
        """A total that changes is classed by the interval that holds it before (-1) and after (1)."""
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
        ratio = _mean_work(blocks, move.stage) / _mean_work(blocks, self.term.enters)
        kappa = np.full(len(self.keys), ratio)
        if move.phase:
            split, phase = move.phase
            rates = phase_rates(blocks.layout, split)
            law = stationary_law(rates - np.diag(rates.diagonal()))
            kappa *= law[self.keys[:, self.splits.index(split)]] / law[phase]
        return np.clip(kappa, 1e-30, 1e30)

    def _basis(self, key: list[int]) -> tuple[int, ...]:
        """Return counts that are observed, and that can vary independently within a class."""
        blocks, upstream = self.blocks, self.upstream
        design, whole = blocks.design, blocks.frames.whole
        counts = set(upstream.rest if self.term.exits else upstream.rest | upstream.inside)
        counts &= self.tracked
        if not self.term.exits:
            ends = (k for k in (self.term.move.stage, self.term.enters) if k is not None)
            counts &= set(blocks.layout.counts_at(map(blocks.layout.station_of, ends)))
        if min(design.degree - 1, design.slow_degree) < 2:
            has_squares = design.full or design.degree > 2
            counts = {k for k in counts if has_squares and whole.most[k] < math.inf}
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
            if monomials.top == 2:
                varies = work[:, :-1].any(axis=1) & ~in_first & (last > 1)
                work[varies] = blocks.layout.total((), side.most_work)
            weight = np.where(in_first, in_d, in_m) * (kappa[owner][item] if in_m == 2 else 1)
            entries = v[item * (last + 1) + row[entry]] * v[item * (last + 1) + column[entry]]
            entries = (entries * Polynomials.affine(monomials, work)).scaled(weight)
            summands.append(Summands(owner[item] * triangle + entry, cells[item], entries))
        linear = in_frames(blocks, len(classes) * triangle, summands)
        shape = len(classes) * triangle, taus.max() + 1
        corner = np.arange(1, len(classes) + 1) * triangle - 1, taus[classes]
        linear.entries.resize(shape)
        entries = linear.entries + sparse.csr_array(
            (self.most_tau[classes] * (1 + 1j), corner), shape
        )
        unit = np.ldexp(1.0, -np.frexp(_mean_work(blocks, self.term.move.stage))[1])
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


def _mean_work(blocks: Blocks, stage: int | None) -> float:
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
    if station.modulation is not None:
        speed *= stationary_law(station.modulation) @ station.factors
    return max(float(blocks.design.flows[index] / speed * share), 1e-30)


def _price(blocks: Blocks, view: int, stage: int, rate: float) -> Summands:
    """Return at most -rate * E[x log x], for the count x <= N of a hidden delay.

    log x lies below its tangent at m, and still below once the parabola through (N, log N) is taken.
    """
    jobs = blocks.frames.whole.most[stage]
    mean = min(max(round(_mean_work(blocks, stage) * 64), 1) / 64, jobs)
    cells = blocks.root(view).cells
    x = Polynomials.affine(blocks.monomials, blocks.images[cells, stage])
    excess = Polynomials.affine(
        blocks.monomials, blocks.images[cells, stage] - blocks.layout.total((), mean)
    )
    log = math.log(mean) + 8 * EPSILON * abs(math.log(mean))
    bound = x.scaled(log) + (x * excess).scaled(1 / mean)
    if blocks.design.degree > 2:
        t = (jobs - mean) / mean
        curvature = (t - math.log1p(t)) / t**2 * (1 - 1e-9) if t > 1e-3 else 0.499
        bound -= (x * excess * excess).scaled(curvature / mean**2)
    return Summands(0 * cells, cells, bound.scaled(-rate))


class EntropyRows:
    """The terms of a design's entropy rows, each with the view that knows most about its move."""

    def __init__(self, moves: Moves, design: Design) -> None:
        self.moves, self.design = moves, design
        self.readings: dict[tuple[tuple[int, ...], int, int], tuple[Upstream, Term, int]] = {}
        self.rows: list[list[int]] = []
        for home, view in enumerate(design.views):
            for stations in view.entropy:
                upstream = Upstream(moves, stations)
                if not upstream.has_entropy_row():
                    raise ModelError("the design has an entropy row that does not hold")
                keys = []
                for number, term in enumerate(upstream.terms()):
                    best = home if term.exits else self._best_view(term, home)
                    keys.append((stations, number, best))
                    self.readings.setdefault(keys[-1], (upstream, term, best))
                if (row := [list(self.readings).index(key) for key in keys]) not in self.rows:
                    self.rows.append(row)

    def _best_view(self, term: Term, home: int) -> int:
        layout, move = self.moves.layout, term.move
        ends = {count for count, _ in move.steps} | {move.stage}

        def knowledge(index: int) -> tuple[int, bool]:
            view = self.design.views[index]
            banded = sum(not ends.isdisjoint(layout.counts_of(k.nodes)) for k in view.knots)
            near = {layout.station_of(count) for count in ends if count is not None}
            return 2 * banded + len(near.intersection(view.phases)), index == home

        best = max(range(len(self.design.views)), key=knowledge)
        return best if knowledge(best)[0] else 0

    def moves_of(self, view: int) -> Iterator[Move]:
        """Yield the moves that a view must be able to read."""
        for upstream, term, best in self.readings.values():
            if best == view:
                yield from (term.move, upstream.reverse(term))


def add_entropy(builder: ProgramBuilder, blocks: Blocks) -> list[Matrices]:
    """Add the columns tau and the entropy rows, and return the matrices."""
    plan = EntropyRows(blocks.moves, blocks.design)
    found: list[tuple[Ints, _Divergence]] = []
    terms = []
    for position, (upstream, term, view) in enumerate(plan.readings.values()):
        check(blocks.deadline)
        if not len(blocks.read(view, term.move).places):
            continue
        rows = np.flatnonzero([position in row for row in plan.rows])
        found.append((rows, divergence := _Divergence(blocks, view, upstream, term)))
        summands = divergence.linear_part()
        if term.move.stage is not None and term.move.stage in upstream.hidden:
            summands.append(_price(blocks, 0, term.move.stage, term.move.rate))
        linear = in_frames(blocks, len(divergence.keys), summands, blocks.layout.model.rounding)
        if not linear.complete.all():
            raise ModelError("an entropy row needs moments that the design does not have")
        terms += [linear.terms([np.full(len(divergence.keys), row)]) for row in rows]
    sizes = [len(divergence.keys) for _, divergence in found]
    taus = builder.add_table(
        "divergence",
        "how far a class of transitions is from partial balance, as a share of the most it can be",
        {"number": np.arange(sum(sizes))},
        grouped_by=["number"],
        full=False,
    )
    matrices = []
    for (number, divergence), own in zip(found, np.split(taus, np.cumsum(sizes)), strict=False):
        check(blocks.deadline)
        share = 1.5 * (1 - blocks.layout.model.rounding)
        terms.append(Terms([number[:, None]], own, share * divergence.rates * divergence.most_tau))
        matrices += [
            linear.matrices("entropy", int(k), builder.columns)
            for k, linear in divergence.matrices(own)
        ]
    description = "the mean drift of an entropy is 0"
    builder.add_rows("entropy", description, ["number"], terms, at_most=True)
    return matrices
