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
independent of r.
"""

import math
from collections.abc import Iterator

import numpy as np

from qnbounds._support.arrays import EPSILON, Ints
from qnbounds._support.errors import ModelError
from qnbounds.formulations.builder import ProgramBuilder, Terms
from qnbounds.formulations.moments.design import Design
from qnbounds.formulations.moments.polynomials import Polynomials
from qnbounds.formulations.moments.rows.divergence import Divergence, mean_work
from qnbounds.formulations.moments.rows.expectations import Matrices, Summands, in_frames
from qnbounds.formulations.moments.states.blocks import Blocks, check
from qnbounds.formulations.moments.states.moves import Move, Moves
from qnbounds.formulations.moments.states.upstream import Term, Upstream


def _price(blocks: Blocks, view: int, stage: int, rate: float) -> Summands:
    """Return at most -rate * E[x log x], for the count x <= N of a hidden delay.

    log x lies below its tangent at m, and below the parabola with that tangent through (N, log N).
    """
    jobs = blocks.frames.whole.most[stage]
    mean = min(max(round(mean_work(blocks, stage) * 64), 1) / 64, jobs)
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
    found: list[tuple[Ints, Divergence]] = []
    terms = []
    for position, (upstream, term, view) in enumerate(plan.readings.values()):
        check(blocks.deadline)
        if not len(blocks.read(view, term.move).places):
            continue
        rows = np.flatnonzero([position in row for row in plan.rows])
        found.append((rows, divergence := Divergence(blocks, view, upstream, term)))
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
