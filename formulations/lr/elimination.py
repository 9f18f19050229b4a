"""Orders in which a sparse factorization should eliminate the rows.

General-purpose orderings do badly here, because a few rows link whole tables. These follow the
structure: most rows belong to one level of one station, and the rest link two stations.
"""

import numpy as np

from qnbounds._support.arrays import Ints
from qnbounds.formulations.builder import label
from qnbounds.formulations.lr.tables import Tables
from qnbounds.formulations.program import Program

# Smaller fronts would spend more time in Python than they save in arithmetic. Long segments pay
# where the links are many, since each front passes all of them on.
_SEGMENT_ROWS = 96, 400
_LEAF_ROWS = 32


def elimination_orders(t: Tables, program: Program) -> tuple[Ints, ...]:
    """Return candidates, each of which gives every row the number of its front."""
    keys = {name: program.row_index(name) for name in "ind"}
    keys["p"] = _column_phases(t)[program.matrix.indices[program.matrix.indptr[:-1]]]
    if t.plan.partners is None:
        return tuple(_by_station(keys, rows) for rows in _SEGMENT_ROWS)
    by_rank = _by_rank(t, program)
    if t.plan.chained and np.bincount(by_rank).max() <= _SEGMENT_ROWS[1]:
        return (by_rank,)
    return by_rank, _by_station(keys, _SEGMENT_ROWS[0])


def _by_rank(t: Tables, program: Program) -> Ints:
    """With few pairs, take each row with the first of its stations, so no front has all links."""
    rank = np.r_[t.rank, t.model.stations]
    first = np.min([rank[program.row_index(name)] for name in "ijm"], axis=0)
    rows = np.bincount(first)
    front: Ints = ((np.cumsum(rows) - rows) // _SEGMENT_ROWS[0])[first]
    return front


def _by_station(keys: dict[str, Ints], segment_rows: int) -> Ints:
    """Go through each station's levels in segments, from the top, and end with the links.

    Within a segment, the rows of one phase vector that couple no two levels go first.
    """
    inside = np.flatnonzero(keys["n"] >= 0)
    station, degree = keys["i"][inside], keys["d"][inside]
    # A bubble is named by the knot below its band, but belongs to the band.
    places, place = label([station, -keys["n"][inside] - (degree > 1)])
    rows = np.bincount(place)
    before = np.cumsum(rows) - rows
    before -= before[np.searchsorted(places[:, 0], places[:, 0])]
    segment = (before // segment_rows)[place]
    phase = np.where(degree < 0, keys["p"][inside], -1)
    leaf = label([station, segment, phase])[1]
    is_leaf = (phase >= 0) & (np.bincount(leaf)[leaf] >= _LEAF_ROWS)
    # A segment's balance rows touch the leaves of the next one, so they wait for them.
    turn = 2 * segment + 3 * ~is_leaf
    front = np.full(len(keys["n"]), len(inside))
    front[inside] = label([station, turn, phase * is_leaf])[1]
    return front


def _column_phases(t: Tables) -> Ints:
    """Return, by column, the phases that all tables of its station track."""
    return np.concatenate([t.code(e.phases, t.tracked[e.i]) for e in (t.a, t.T, t.W, t.Z, t.V)])
