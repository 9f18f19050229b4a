"""Rows that make the tables a, T and W describe one law of N jobs."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from qnbounds._support.arrays import Bools, Ints, expand
from qnbounds.formulations.builder import Terms
from qnbounds.formulations.lr.tables import Entries, Tables


def add_totals(t: Tables) -> None:
    """Each a_i sums to 1."""
    t.builder.add_rows("total", "a_i sums to 1", "i", [t.a.terms([t.a.i])], rhs=1)


def add_marginals(t: Tables) -> None:
    """Summing T_im over the cell and phase of m gives a_i.

    In a chained plan each table is compared with the one before it, and only the first with a_i.
    A hub's a_i would otherwise tie all stations together in the factorization.
    """
    earlier = _tables_before(t) if t.plan.chained else for_each(t.a, t.paired)
    parts = [(t.T, 1), (earlier, -1)]
    terms = [
        e.terms([e.m, *t.grid.key(e.slot), t.code(e.phases, t.tracked[e.i])], sign)
        for e, sign in parts
    ]
    t.builder.add_rows("marginal", "T_im sums to a_i", "minrp", terms)


def _tables_before(t: Tables) -> Entries:
    """Return a_i and the T_im, each with the next partner of i as its m."""
    i, m = np.nonzero(t.paired)
    m = m[np.lexsort((-t.rank[m], i))]
    following = np.full(t.paired.shape, -1)
    following[i, np.where(np.diff(i, prepend=-1), i, np.roll(m, 1))] = m
    entries = t.a + t.T
    entries = replace(entries, m=following[entries.i, entries.m])
    return entries[entries.m >= 0]


def add_symmetry(t: Tables) -> None:
    """T_im and T_mi give the same Pr(cell c of i, cell d of m, p).

    A pair's rows sum to the statement that i and m agree on the phases that all stations track.
    The totals and the pairs with the first hub imply that, so rows with both idle can be left out.
    """
    T, everywhere = t.T, np.logical_and.reduce(t.tracked)
    hub = t.is_hub.argmax()
    is_needed = ((T.i == hub) | (T.m == hub) | ~t.is_hub[hub])[:, None] | ~everywhere
    shared = t.pair(T.i, T.m) & t.pair(T.m, T.i)
    is_main = ~((T.phases != t.main_phases) & shared & is_needed).any(axis=1)
    is_implied = is_main & (T.cell == 0) & (t.grid.cell[T.slot] == 0)
    terms = mirrored(t, T[~is_implied], cells=True)
    t.builder.add_rows("symmetry", "T_im and T_mi agree", "imcdp", [terms])


def add_population(t: Tables) -> None:
    """The sum over j != i of E[n_j ; cell of i, p] is E[N - n_i ; cell of i, p], at a hub i."""
    needed = t.is_hub & ~_knows_contents(t)
    a, T, grid = t.a[needed[t.a.i]], t.T[needed[t.T.m]], t.grid
    every = np.arange(t.model.stations)
    common = np.logical_and.reduce(t.pair(every[:, None], every))
    terms = [
        T.terms([T.m, T.cell, t.code(T.phases, common[T.m])], grid.jobs[T.slot]),
        a.terms([a.i, grid.cell[a.slot], t.code(a.phases, common[a.i])], -grid.others[a.slot]),
    ]
    t.builder.add_rows("population", "the other stations hold N - n_i jobs", "icp", terms)


def add_excess_caps(t: Tables) -> None:
    """N W_im[n] <= (N - n - C_m) T_im[n, C_m]: only the last cell has an excess."""
    T, N = t.T, t.model.population
    last = T[t.has_excess[T.i, T.m] & (T.cell == t.model.last_cell[T.m])]
    terms = [
        per_level(t, t.W * N, t.pair(t.W.i, t.W.m), [t.W.m]),
        per_level(t, last * -1, t.pair(last.i, last.m), [last.m], room=N - last.cell),
    ]
    description = "W_im is at most the jobs that are left"
    t.builder.add_rows("excess_cap", description, "minrp", terms, at_most=True)


def add_excess_links(t: Tables) -> None:
    """W_im and T_mi give the same E[(n_m - C_m)+ ; cell of i, p]; W_im and W_mi agree too."""
    W, T, grid = t.W, t.T[t.has_excess[t.T.m, t.T.i]], t.grid
    terms = [
        W.terms([W.i, W.m, grid.cell[W.slot], shared_code(t, W)], t.model.population),
        T.terms([T.m, T.i, T.cell, shared_code(t, T)], -grid.excess[T.slot]),
    ]
    t.builder.add_rows("excess_mean", "W_im and T_mi agree", "imcp", terms)
    both = W[t.has_excess[W.m, W.i]]
    product = mirrored(t, both * grid.excess[both.slot], cells=False)
    t.builder.add_rows("excess_product", "W_im and W_mi agree", "imp", [product])


def add_cover(t: Tables) -> None:
    """The other N - n jobs are somewhere, for every level n of station i and every p.

    Without W_im, the content of m lies between its cell and, in the last cell, N - n. Only a hub,
    which has a table about every station, can account for all jobs.
    """
    N, T = t.model.population, t.T
    unknown = ~t.has_excess[T.i, T.m]
    at_last = unknown & (T.cell == t.model.last_cell[T.m])

    def balance(stations: Bools, *, greatest: bool) -> list[Terms]:
        if not stations.any():
            return []
        sign = -1 if greatest else 1
        full = at_last & greatest
        parts = [(T[~full] * T.cell[~full] + t.W * N, None), (T[full] + t.a * -1, N)]
        chosen = [(e[stations[e.i]] * sign, room) for e, room in parts]
        return [per_level(t, e, t.tracked[e.i], room=room) for e, room in chosen]

    known, add = _knows_contents(t), t.builder.add_rows
    add("contents", "the contents sum to N - n", "inrp", balance(known, greatest=False))
    least, greatest = balance(~known, greatest=False), balance(~known & t.is_hub, greatest=True)
    add("cover_least", "the least contents fit in N - n", "inrp", least, at_most=True)
    add("cover_greatest", "the greatest contents reach N - n", "inrp", greatest, at_most=True)


def _knows_contents(t: Tables) -> Bools:
    """Return which stations have the ``contents`` rows, which imply population and cover."""
    has_all: Bools = t.has_excess.sum(axis=1) == t.model.stations - 1
    return has_all & t.plan.reaches("pairwise")


def for_each(entries: Entries, wanted: Bools, *, role: str = "m") -> Entries:
    """Repeat each entry with every station x in ``role`` for which ``wanted[i, x]`` holds."""
    counts = wanted.sum(axis=1)
    owner, offset = expand(counts[entries.i])
    repeated = entries[owner]
    station = wanted.nonzero()[1][(np.cumsum(counts) - counts)[repeated.i] + offset]
    return replace(repeated, m=station) if role == "m" else replace(repeated, j=station)


def shared_code(t: Tables, e: Entries) -> Ints:
    """Number the phases that the tables of i about m and those of m about i both track."""
    return t.code(e.phases, t.pair(e.i, e.m) & t.pair(e.m, e.i))


def mirrored(t: Tables, e: Entries, *, cells: bool, first: Sequence[Ints] = ()) -> Terms:
    """Return terms that equate the entries for (i, m) with those for (m, i)."""
    forward, own = e.i < e.m, t.grid.cell[e.slot]
    keys = [*first, np.minimum(e.i, e.m), np.maximum(e.i, e.m)]
    if cells:
        keys += [np.where(forward, own, e.cell), np.where(forward, e.cell, own)]
    return e.terms([*keys, shared_code(t, e)], np.where(forward, 1, -1))


def per_level(
    t: Tables,
    e: Entries,
    tracked: Bools,
    first: Sequence[Ints] = (),
    *,
    room: Ints | int | None = None,
) -> Terms:
    """Return terms for rows that hold at each level n, times ``room - n`` if that is given."""
    owner, row, weight, level = t.grid.weighted(e.slot)
    if room is not None:
        weight = weight * (np.broadcast_to(room, len(e.slot))[owner] - level)
    keys = [*(key[owner] for key in first), *t.grid.key(row), t.code(e.phases, tracked)[owner]]
    return Terms(keys, e.column[owner], e.value[owner] * weight)
