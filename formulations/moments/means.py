"""Mean values as linear functions of a moment program's columns."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from qnbounds._support.arrays import EPSILON, Floats, Ints
from qnbounds.formulations.moments.states.blocks import Block, Blocks
from qnbounds.formulations.moments.states.moves import Move
from qnbounds.formulations.moments.states.splits import Split
from qnbounds.formulations.program import Objective


@dataclass(frozen=True, eq=False, kw_only=True)
class _RoundedObjective(Objective):
    """Its weights may be off by ``error``. No column is negative, so lower costs are safe."""

    error: Floats

    def costs(self, sense: str) -> Floats:
        return super().costs(sense) - self.error


@dataclass(frozen=True, eq=False)
class Mean:
    """``weights @ columns``. Each weight is a sum of ``terms`` terms of the total ``magnitude``."""

    weights: Floats
    magnitude: Floats
    terms: int = 1

    def __add__(self, other: "Mean") -> "Mean":
        magnitude = self.magnitude + other.magnitude
        return Mean(self.weights + other.weights, magnitude, self.terms + other.terms)

    def __mul__(self, factor: float) -> "Mean":
        return Mean(self.weights * factor, self.magnitude * abs(factor), self.terms + 1)

    def objective(self, typical: float, rounding: float) -> Objective:
        """Return it in units near ``typical``. Each term has the relative error ``rounding``."""
        largest = float(self.magnitude.max(initial=0)) or 1.0
        typical = min(max(typical, 1e-60 * largest), 1e60 * largest)  # or a weight would underflow
        scale = float(np.ldexp(1.0, np.frexp(typical)[1]))
        error = (rounding + (self.terms + 8) * EPSILON) * self.magnitude / scale
        return _RoundedObjective(self.weights / scale, scale, error=error)


@dataclass(frozen=True, eq=False)
class Means:
    """Writes mean values over the ``columns`` of a program."""

    blocks: Blocks
    columns: int

    def constant(self, value: float) -> Mean:
        return self._on_root(self.blocks.layout.total((), value))

    def jobs(self, nodes: Sequence[int]) -> Mean:
        """Return the jobs that count at these nodes, with those that wait outside for them."""
        layout = self.blocks.layout
        return self._on_root(layout.total(layout.counts_of(nodes, outside=True)))

    def rate(self, counted: Callable[[Move], bool]) -> Mean:
        """Return how often the moves that are ``counted`` happen."""
        total = self.constant(0)
        for move in filter(counted, self.blocks.moves.all):
            block, places, rates, work = self.blocks.read(0, move)
            total += self._affine(block.cells[places], work, rates)
        return total

    def work(self, station: int) -> Mean:
        """Return the servers at work."""
        blocks, layout = self.blocks, self.blocks.layout
        nodes = layout.model.stations[station].nodes
        if not nodes or layout.model.stations[station].kind == "delay":
            return self._on_root(layout.total(layout.counts_at([station])))
        block = blocks.having(0, [Split("service", station)])
        stages = [stage for node in nodes for stage in layout.stages[node]]
        return self._affine(block.cells, np.sum([blocks.work(block, k) for k in stages], axis=0))

    def held(self, feeder: int) -> Mean:
        """Return the jobs that are blocked at a station."""
        split = Split("service", feeder)
        held = np.array([part.held for part in self.blocks.moves.parts(split)])
        block = self.blocks.having(0, [split])
        return self._by_cell(block, held[block.part(split)])

    def tail(self, nodes: Sequence[int], jobs: int) -> Mean | None:
        """Return the probability of at least ``jobs`` at some nodes, if a view has that knot."""
        layout = self.blocks.layout
        counts = layout.counts_of(nodes, outside=True)
        if jobs <= 0 or jobs > self.blocks.frames.whole.most[list(counts)].sum():
            return self.constant(jobs <= 0)
        for index, view in enumerate(self.blocks.design.views):
            for knots in view.knots:
                is_same = layout.counts_of(knots.nodes, knots.outside) == counts
                if is_same and {jobs, jobs - 1} & {0, *knots.values}:
                    split, root = Split("band", knots=knots), self.blocks.root(index)
                    least = np.array([p.limits[0].least for p in self.blocks.moves.parts(split)])
                    return self._by_cell(root, least[root.part(split)] >= jobs)
        return None

    def _on_root(self, form: Floats) -> Mean:
        cells = self.blocks.root(0).cells
        return self._affine(cells, np.tile(form, (len(cells), 1)))

    def _by_cell(self, block: Block, values: np.ndarray) -> Mean:
        return self._affine(block.cells, np.outer(values, self.blocks.layout.total((), 1)))

    def _affine(self, cells: Ints, forms: Floats, factors: Floats | float = 1.0) -> Mean:
        blocks = self.blocks
        in_z = (
            np.einsum("cv,cvz->cz", forms, blocks.images[cells])
            * (factors * blocks.share[cells])[:, None]
        )
        place, variable = np.nonzero(in_z)
        monomial = np.append(blocks.monomials.of_variable, 0)[variable]
        columns, terms = blocks.column(cells[place], monomial), in_z[place, variable]
        weights, magnitude = (np.bincount(columns, t, self.columns) for t in (terms, np.abs(terms)))
        return Mean(
            weights.astype(float), magnitude.astype(float), int(np.bincount(columns).max(initial=1))
        )
