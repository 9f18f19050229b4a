"""In a steady state, the mean drift of every test function is 0.

A test function is a monomial in the variables times a *shape*. A shape is a product of one factor
for a view's phases and one for each total n that has knots. The factors are 1; the indicator of one
choice of the phases; a *hat*, which is 1 at one knot, 0 at the others, linear between them and
constant after the last; and a *bubble*, a polynomial between two knots that is 0 elsewhere.
"""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np

from qnbounds._support.arrays import Bools, Ints, expand
from qnbounds._support.errors import ModelError, TooLarge
from qnbounds.formulations.builder import ProgramBuilder, label
from qnbounds.formulations.moments.design import Knots
from qnbounds.formulations.moments.polynomials import Polynomials, substitute
from qnbounds.formulations.moments.rows.expectations import Summands, in_variables
from qnbounds.formulations.moments.states.blocks import Blocks, Reading, check
from qnbounds.formulations.moments.states.moves import Move
from qnbounds.formulations.moments.states.splits import Split

# Adding them up takes about 170 bytes for each, and a fifth of that for a copy on another cell.
MAX_TERMS, _COPIES_PER_TERM = 7_000_000, 5


@dataclass(frozen=True, eq=False)
class _Shapes:
    """The shapes that are not 0 on some ``place`` (a part or a cell), before or after a move.

    A shape that ``jumps`` is an indicator of a knot, so its drift has no lower degree than itself.
    """

    place: Ints
    number: Ints
    degree: Ints
    jumps: Bools
    before: Polynomials
    after: Polynomials


def add_drift(builder: ProgramBuilder, blocks: Blocks) -> None:
    """Add the rows E[Gf] = 0, where Gf is the drift of the test function f.

    Those for monomials of the highest degree in counts without a limit are named ``growth``.
    """
    keys, summands, terms = [], [], 0.0
    kinds: list[Ints] = []
    for index in range(len(blocks.design.views)):
        view = _ViewDrift(blocks, index)
        for move in blocks.needs[index].changing:
            check(blocks.deadline)
            reading = blocks.read(index, move)
            if not len(reading.places):
                continue
            reading, alike = view.one_of_each_kind(reading)
            shape, monomial, kind, drift = view.drifts(move, reading)
            keys.append((np.full(len(shape), index), shape, monomial))
            summands.append((len(kinds) + kind, drift))
            kinds += alike
            copies = np.array([len(cells) - 1 for cells in alike])
            terms += np.diff(drift.terms.indptr) @ (1 + copies[kind] / _COPIES_PER_TERM)
            if terms > MAX_TERMS:
                raise TooLarge(f"the moment program needs over {MAX_TERMS:,} terms of drift")
    if not any(len(cells) for cells, _ in summands):
        return
    labels, rows = label([np.concatenate(key) for key in zip(*keys, strict=True)])
    starts = np.cumsum([len(cells) for cells, _ in summands])
    parts = zip(np.split(rows, starts[:-1]), summands, strict=True)
    linear = in_variables(blocks, len(labels), [Summands(r, *s) for r, s in parts], kinds)
    names = "view", "shape", "monomial"
    is_growth = _is_growth(blocks)[labels[:, 2]]
    description = "the mean drift of a test function is 0"
    builder.add_rows("drift", description, names, [linear.terms(list(labels.T), ~is_growth)])
    description = "the mean drift of a highest power of the counts without a limit is 0"
    builder.add_rows("growth", description, names, [linear.terms(list(labels.T), is_growth)])


def _slow_limit(blocks: Blocks) -> int:
    return min(blocks.design.slow_degree, blocks.design.degree - 1)


def _is_growth(blocks: Blocks) -> Bools:
    slow = blocks.slow_degree(blocks.frames.whole)
    return np.asarray((slow == _slow_limit(blocks) + 1) & (slow == blocks.monomials.degree))


class _ViewDrift:
    """The drifts of one view's test functions under each move."""

    def __init__(self, blocks: Blocks, index: int) -> None:
        self.blocks, self.monomials = blocks, blocks.monomials
        self.knots = tuple(dict.fromkeys(blocks.design.views[index].knots))
        self.phases = blocks.tested_phases(index)
        self.totals = [blocks.layout.counts_of(k.nodes, k.outside) for k in self.knots]
        self.frames = blocks.frames_for(blocks.root(index).tracked)
        self.is_tame = blocks.slow_degree(blocks.frames.whole) <= _slow_limit(blocks)
        self._band_shapes = cache(self._make_band_shapes)
        self._tested = cache(self._list_tested)

    def one_of_each_kind(self, reading: Reading) -> tuple[Reading, list[Ints]]:
        """Return one place for all with the same drift in the variables, and the cells of these."""
        block, places, rates, work = reading
        tested = *self.phases, *(Split("band", knots=knots) for knots in self.knots)
        traits = np.column_stack([rates, work, *(block.part(split)[places] for split in tested)])
        _, first, kind = np.unique(traits, axis=0, return_index=True, return_inverse=True)
        by_kind = block.cells[places[np.argsort(kind.ravel(), kind="stable")]]
        alike = np.split(by_kind, np.bincount(kind.ravel()).cumsum()[:-1])
        return Reading(block, places[first], rates[first], work[first]), alike

    def drifts(self, move: Move, reading: Reading) -> tuple[Ints, Ints, Ints, Polynomials]:
        """Return shapes, monomials and places of the reading, with the move's part of each drift.

        That is rate * work * ((shape' - shape) * monomial' + shape * (monomial' - monomial)).
        """
        monomials = self.monomials
        shapes, used, spare = self._shapes(move, reading)
        weight = Polynomials.affine(monomials, reading.work).scaled(reading.rates)
        weight = weight[shapes.place]
        kinds, kind_of = label([used, spare, 1 * (shapes.number == 0)])
        listed = [self._tested(*kind) for kind in kinds.tolist()]
        lengths = np.array([len(tested) for tested in listed])
        owner, offset = expand(lengths[kind_of])
        tested = np.concatenate(listed)[(lengths.cumsum() - lengths)[kind_of[owner]] + offset]
        distinct, which = np.unique(tested, return_inverse=True)
        images = move.images(self.blocks.layout)[None]
        after = substitute(monomials, images, 0 * distinct, distinct)
        step = _without_zeros(after - Polynomials.single(monomials, distinct))
        drift = (weight * shapes.before)[owner] * step[which]
        if move.phase or any(move.change(total) for total in self.totals):
            drift += (weight * (shapes.after - shapes.before))[owner] * after[which]
        return shapes.number[owner], tested, shapes.place[owner], drift

    def _list_tested(self, used: int, degree: int, is_plain: int) -> Ints:
        """Return the monomials for a shape with a factor for each total in the bits ``used``."""
        totals = [total for bit, total in enumerate(self.totals) if used >> bit & 1]
        allowed = self.is_tame | (_is_growth(self.blocks) & bool(is_plain))
        within = self.monomials.within(self.frames.free_beside(totals))
        return np.flatnonzero(allowed & within & (self.monomials.degree <= degree))

    def _shapes(self, move: Move, reading: Reading) -> tuple[_Shapes, Ints, Ints]:
        """Return the shapes on a move's cells, the totals they use and the degree they leave."""
        top = self.blocks.design.degree
        shapes = self._phase_shapes(move, reading)
        has_phase = shapes.number > 0
        used = 0 * shapes.number
        for bit, (knots, total) in enumerate(zip(self.knots, self.totals, strict=True)):
            factors = self._band_shapes(knots, total, move.change(total))
            band = reading.block.part(Split("band", knots=knots))[reading.places[shapes.place]]
            first, end = (np.searchsorted(factors.place, band + k) for k in (0, 1))
            left, offset = expand(end - first)
            right = first[left] + offset
            degree = shapes.degree[left] + factors.degree[right]
            jumps = shapes.jumps[left] | factors.jumps[right]
            fits = degree + jumps <= top
            left, right = left[fits], right[fits]
            shapes = _Shapes(
                shapes.place[left],
                shapes.number[left] * top * (len(knots.values) + 1) + factors.number[right],
                degree[fits],
                jumps[fits],
                shapes.before[left] * factors.before[right],
                shapes.after[left] * factors.after[right],
            )
            used = used[left] | (factors.number[right] > 0) << bit
            has_phase = has_phase[left]
        return shapes, used, top - shapes.degree - (shapes.jumps | has_phase & (shapes.degree == 0))

    def _phase_shapes(self, move: Move, reading: Reading) -> _Shapes:
        """Number 0 is the constant, and so the indicator of the first choice is not needed."""
        places = np.arange(len(reading.places))
        before = after = 0 * places
        for split in self.phases:
            size = len(self.blocks.moves.parts(split))
            phase = reading.block.part(split)[reading.places]
            following = move.phase[1] if move.phase and move.phase[0] == split else phase
            before, after = before * size + phase, after * size + following
        number = np.concatenate([0 * places, before, after])
        kept = np.concatenate([places >= 0, before > 0, (after > 0) & (after != before)])
        number, place = number[kept], np.tile(places, 3)[kept]
        values = (
            Polynomials.constant(self.monomials, (number == 0) | (number == phases[place]))
            for phases in (before, after)
        )
        return _Shapes(place, number, 0 * number, number < 0, *values)

    def _make_band_shapes(self, knots: Knots, total: tuple[int, ...], step: int) -> _Shapes:
        """On each part the total stays in one interval, where a factor is t^a (1 - t)^b."""
        if abs(step) > 1:
            raise ModelError("a total with knots must change by at most one job at a time")
        top, layout = self.blocks.design.degree, self.blocks.layout
        at = (0, *knots.values, math.inf)
        widths = np.diff(at)
        is_sloped = np.append((widths > 1) & (widths < math.inf), False)
        rows = []
        for part in range(2 * len(widths)):
            left = max(part // 2 - (step < 0 and part % 2 == 0), 0)
            is_last = widths[left] == math.inf
            rows.append((part, left, 0, 0, False, 0, 0))
            for knot, a, b in [(left, 0, 0)] if is_last else [(left, 0, 1), (left + 1, 1, 0)]:
                slopes = bool(is_sloped[knot] or is_sloped[knot - 1])
                if knot:
                    rows.append((part, left, knot * top, int(slopes), not slopes, a, b))
            for a in range(1, 1 if is_last else int(min(widths[left], top))):
                rows.append((part, left, left * top + a, a + 1, False, a, 1))
        part, left, number, degree, jumps, a, b = np.array(rows, dtype=np.int64).T
        start, width = np.array(at[:-1])[left], np.where(a + b > 0, widths[left], 1)
        one = layout.total((), 1)
        jobs = np.where(
            (part % 2)[:, None], layout.total(total), np.outer(np.take(at, part // 2), one)
        )
        size = len(part)
        position = np.arange(top)
        factors = np.where(position < a[:, None], 1, 2 * (position < (a + b)[:, None]))
        values = []
        for shift in (0, step):
            risen = jobs + np.outer(shift - start, one)
            forms = np.concatenate([np.tile(one, (size, 1)), risen, np.outer(width, one) - risen])
            scale = np.concatenate([np.ones(size), 1 / width, 1 / width])
            affine = Polynomials.affine(self.monomials, forms).scaled(scale)
            values.append(affine.product(factors * size + np.arange(size)[:, None]))
        return _Shapes(part, number, degree, jumps > 0, *values)


def _without_zeros(exact: Polynomials) -> Polynomials:
    """Drop the terms that have cancelled, where whole numbers were added without rounding."""
    data = exact.terms.data
    data[(data.real == 0) & (data.imag < 2.0**53)] = 0
    exact.terms.eliminate_zeros()
    return exact
