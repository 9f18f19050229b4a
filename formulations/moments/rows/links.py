"""Rows that tie cells together: those of two blocks, and those of one shared processor."""

from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np

from qnbounds._support.arrays import Bools, Ints
from qnbounds.formulations.builder import ProgramBuilder, Terms, label
from qnbounds.formulations.moments.polynomials import Polynomials, substitute
from qnbounds.formulations.moments.rows.expectations import Matrices, Summands, in_frames
from qnbounds.formulations.moments.states.blocks import Block, Blocks, check
from qnbounds.formulations.moments.states.frames import Frame
from qnbounds.formulations.moments.states.splits import PHASES, Split


def add_links(builder: ProgramBuilder, blocks: Blocks) -> None:
    """Require that the masses sum to 1, and that blocks agree on the cells they have in common."""
    masses = Terms([0], np.unique(blocks.mass[blocks.all[0].cells]), 1.0)
    builder.add_rows("total", "the masses sum to 1", ["block"], [masses], rhs=1)
    is_top = blocks.monomials.degree == blocks.design.degree
    has_top = blocks.has[:, is_top].sum(axis=1)[blocks.pattern] > 0
    has_top |= [not frame.tracked.any() for frame in blocks.frame]
    # Moments of the highest degree are linked only among blocks in which most cells have some.
    rich = [block for block in blocks.all if has_top[block.cells].mean() > 0.5]
    links = [(link, ~is_top) for link in _spanning_links(blocks.all)]
    links += [(link, is_top) for link in _spanning_links(rich)]
    terms = [_link(blocks, index, *link, wanted) for index, (link, wanted) in enumerate(links)]
    description = "two blocks have the same moment on a cell of their common splits"
    builder.add_rows("link", description, ["link", "cell", "monomial"], terms)


def _spanning_links(blocks: Sequence[Block]) -> Iterator[tuple[Block, Block, list[Split]]]:
    """Yield enough pairs of blocks, with common splits, for any two to agree on all of theirs."""
    sets = [
        frozenset(block.splits) | {Split("count", k) for k in block.tracked} for block in blocks
    ]
    commons = {first & second for first, second in combinations(sets, 2)}
    made: list[tuple[int, int, frozenset[Split]]] = []
    for common in sorted(commons, key=lambda splits: (-len(splits), sorted(splits))):
        group = {index: index for index, splits in enumerate(sets) if common <= splits}
        hub = min(group, key=lambda index: len(blocks[index].cells))
        finer = [(first, second) for first, second, splits in made if common <= splits]
        for rank, (first, second) in enumerate(finer + [(hub, index) for index in group]):
            kept, merged = group[first], group[second]
            if kept != merged:
                group = {index: kept if g == merged else g for index, g in group.items()}
                if rank >= len(finer):
                    made.append((first, second, common))
                    yield blocks[first], blocks[second], sorted(common)


def _link(
    blocks: Blocks, number: int, first: Block, second: Block, shared: list[Split], wanted: Bools
) -> Terms:
    check(blocks.deadline)
    splits = [split for split in shared if split.kind != "count"]
    of_shared = blocks.frames_for(frozenset(s.place for s in shared if s.kind == "count"))
    cells = np.concatenate([first.cells, second.cells])
    keys = [np.concatenate([first.part(split), second.part(split)]) for split in splits]
    common, common_of = label([*keys, 0 * cells])
    limiting = [place for place, split in enumerate(splits) if split.kind not in PHASES]
    known = of_shared.of(tuple(splits[place] for place in limiting))
    frames = [known.get(tuple(parts), of_shared.whole) for parts in common[:, limiting].tolist()]
    has = np.array([blocks.monomials.within(frame.tracked) & wanted for frame in frames])
    # Cells that only take a share of other cells' columns would repeat the rows of those.
    has[np.bincount(common_of, blocks.owns[cells]) == 0] = False
    labels = np.argwhere(has)
    row_of = has.cumsum().reshape(has.shape) - 1
    item, monomial = np.nonzero(has[common_of])
    moments = _rewritten(blocks, [frames[k] for k in common_of], cells, item, monomial)
    signed = moments.scaled(np.where(item < len(first.cells), 1.0, -1.0))
    summands = Summands(row_of[common_of[item], monomial], cells[item], signed)
    linear = in_frames(blocks, len(labels), [summands])
    return linear.terms([np.full(len(labels), number), *labels.T], linear.complete)


def _rewritten(
    blocks: Blocks, frames: Sequence[Frame], cells: Ints, item: Ints, monomial: Ints
) -> Polynomials:
    """Return monomials in the coordinates of ``frames[item]``, in those of ``cells[item]``."""
    images = np.array([frame.coordinates for frame in frames]) @ blocks.images[cells]
    return substitute(blocks.monomials, images, item, monomial)


def _sharing_cells(blocks: Blocks) -> Iterator[tuple[Ints, Ints]]:
    """Yield cells that differ only in the stage that a shared processor drew, and the stages."""
    for block in blocks.all:
        for position, split in enumerate(block.splits):
            parts = blocks.moves.parts(split)
            groups: dict[tuple[int, ...], list[tuple[int, int]]] = {}
            for cell, chosen in zip(block.cells.tolist(), block.parts.tolist(), strict=True):
                part = parts[chosen[position]]
                if part.drawn is not None and blocks.share[cell]:
                    chosen[position] = part.is_full
                    groups.setdefault(tuple(chosen), []).append((cell, part.drawn))
            yield from (tuple(np.array(group).T) for group in groups.values() if len(group) > 1)


def add_shares(builder: ProgramBuilder, blocks: Blocks, columns: int) -> list[Matrices]:
    """Require <x_k p> on the cell that drew stage j to equal <x_j p> on the one that drew k.

    Both are E[x_j x_k p / n], for the station's total n. With p = 1 they form a matrix of second
    moments, which is returned.
    """
    groups = list(_sharing_cells(blocks))
    if not groups:
        return []
    monomials = blocks.monomials
    pairs = [pair for group in groups for pair in combinations(zip(*group, strict=True), 2)]
    (here, stage), (there, other) = np.array(pairs).transpose(1, 2, 0)
    pair, monomial = np.nonzero(
        blocks.has[blocks.pattern[here]] & (monomials.degree < monomials.top)
    )
    frames = [blocks.frame[cell] for cell in here]
    rows = np.arange(len(pair))
    sides = []
    for cells, count, sign in (here, other, 1.0), (there, stage, -1.0):
        jobs = Polynomials.affine(monomials, sign * blocks.images[cells, count])
        moments = _rewritten(blocks, frames, cells, pair, monomial)
        sides.append(Summands(rows, cells[pair], moments * jobs[pair]))
    linear = in_frames(blocks, len(rows), sides)
    terms = linear.terms([here[pair], there[pair], monomial], linear.complete)
    description = "a shared processor draws each job equally often"
    builder.add_rows("share", description, ["cell", "other", "monomial"], [terms])
    matrices = []
    for size in sorted({len(cells) for cells, _ in groups}):
        row, column = np.tril_indices(size)
        cells = np.concatenate([c[row] for c, _ in groups if len(c) == size])
        counts = np.concatenate([k[column] for c, k in groups if len(c) == size])
        jobs = Polynomials.affine(monomials, blocks.images[cells, counts])
        linear = in_frames(blocks, len(cells), [Summands(np.arange(len(cells)), cells, jobs)])
        matrices.append(linear.matrices("share", size, columns))
    return matrices
