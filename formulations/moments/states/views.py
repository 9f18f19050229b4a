"""What the blocks of a view must know."""

import math
from collections.abc import Collection, Iterable
from typing import NamedTuple

from qnbounds.formulations.moments.design import View
from qnbounds.formulations.moments.states.layout import Layout
from qnbounds.formulations.moments.states.moves import Move, Moves
from qnbounds.formulations.moments.states.splits import Split, phase_splits


class Needs(NamedTuple):
    """The splits that the test functions know, those of each block, and the counts they track.

    The ``changing`` moves change some test function, and the ``further`` ones are only read.
    """

    tested: frozenset[Split]
    blocks: list[frozenset[Split]]
    tracked: frozenset[int]
    changing: list[Move]
    further: list[Move]


def needs_of(moves: Moves, view: View, further: Iterable[Move], *, is_first: bool) -> Needs:
    """Return the needs of a view. The first has every move and count, for the measures."""
    layout, further = moves.layout, list(further)
    root = _root_splits(layout, view)
    tracked = set(range(layout.counts))
    if view.tracked and not is_first:
        nodes = [node for k in view.tracked for node in layout.model.stations[k].nodes]
        nodes += [node for knots in view.knots for node in knots.nodes]
        tracked = set(layout.counts_of(nodes, outside=True))
    while True:
        changing = [move for move in moves.all if is_first or _changes(move, root, tracked)]
        # Nothing would bound the moments of an open delay whose work is read but not tracked.
        open_delays = {m.stage for m in (*changing, *further) if _is_open_delay(layout, m.stage)}
        if open_delays <= tracked:
            break
        tracked.update(stage for stage in open_delays if stage is not None)
    wanted = {root.union(move.factors) for move in (*changing, *further)}
    leaves = [splits for splits in wanted if not any(splits < other for other in wanted)]
    leaves.sort(key=lambda splits: (math.prod(len(moves.parts(s)) for s in splits), sorted(splits)))
    # A delay needs moments of the highest degree, which are cheapest on a block of their own.
    reads_delay = any(m.stage is not None and layout.is_delay[m.stage] for m in changing)
    blocks = [root, *leaves] if reads_delay or not leaves else leaves
    return Needs(root, blocks, frozenset(tracked), changing, further)


def _changes(move: Move, splits: Collection[Split], counts: Collection[int]) -> bool:
    return any(k in counts for k, _ in move.steps) or bool(move.phase and move.phase[0] in splits)


def _is_open_delay(layout: Layout, stage: int | None) -> bool:
    if stage is None or not layout.is_delay[stage]:
        return False
    return layout.model.populations[layout.model.nodes[layout.node_of[stage]].chain] is None


def _root_splits(layout: Layout, view: View) -> frozenset[Split]:
    splits = {Split("band", knots=knots) for knots in view.knots}
    splits.update(split for k in view.phases for split in phase_splits(layout, k))
    banded = {layout.counts_of(knots.nodes, knots.outside) for knots in view.knots}
    for index, station in enumerate(layout.model.stations):
        counts = layout.counts_at([index])
        # The band tells about as much here, so this adds few cells and saves a block.
        is_simple = len(counts) == 1 or (station.is_gated and len(station.nodes) == 1)
        is_told = is_simple and counts in banded and index not in layout.blocked_by
        if (is_told or index in view.anchors) and counts and station.kind != "delay":
            splits.add(Split("service", index))
        if index in view.anchors and index in layout.region_of:
            splits.add(Split("region", layout.region_of[index]))
    return frozenset(splits)
