"""Rows that tie the tables Z and V to the others."""

import numpy as np

from qnbounds._support.arrays import Bools, Floats, Ints, expand
from qnbounds.formulations.builder import Terms
from qnbounds.formulations.lr.pair_links import mirrored, per_level, shared_code
from qnbounds.formulations.lr.tables import Entries, Tables


def add_content_marginals(t: Tables) -> None:
    """Summing Z_ijm over the cell of m gives the content of j."""
    Z = t.Z
    owner, m = _matches(_has_z(t), t.content.i, t.content.j)
    terms = [
        e.terms([e.j, third, *t.grid.key(e.slot), t.code(e.phases, t.tracked[e.i])], sign)
        for e, third, sign in ((Z, Z.m, 1), (t.content[owner], m, -1))
    ]
    t.builder.add_rows("content_marginal", "Z_ijm sums to the content of j", "jminrp", terms)


def add_content_means(t: Tables) -> None:
    """Z_ijm and T_jm give the same E[n_j ; cell of m, p]."""
    Z, T = _off_base(t, t.Z), _off_base(t, t.T)
    owner, i = _matches(_has_z(t).transpose(1, 2, 0), T.i, T.m)
    Z, T = Z[t.paired[Z.j, Z.m]], T[owner]
    terms = [
        Z.terms([Z.i, Z.j, Z.m, Z.cell, _code(t, Z, Z.i, Z.j)], t.model.population),
        T.terms([i, T.i, T.m, T.cell, _code(t, T, i, T.i)], -t.grid.jobs[T.slot]),
    ]
    t.builder.add_rows("content_mean", "Z_ijm and T_jm agree", "ijmcp", terms)


def add_content_symmetry(t: Tables) -> None:
    """Z_ijm and Z_mji give the same E[n_j ; cells of i and m, p]."""
    Z = _off_base(t, t.Z)
    Z = Z[t.has_content[Z.m, Z.j, Z.i] & ~t.is_base(Z, Z.i, t.grid.cell[Z.slot])]
    terms = [mirrored(t, Z, cells=True, first=[Z.j])]
    t.builder.add_rows("content_symmetry", "Z_ijm and Z_mji agree", "jimcdp", terms)


def add_content_products(t: Tables) -> None:
    """Z_ijm and Z_jim give the same E[n_i n_j ; cell of m, p]; V_ijm and V_jim agree likewise."""
    for name, table, e in (
        ("content_product", "Z", _off_base(t, t.Z)),
        ("delay_product", "V", t.V),
    ):
        both = e[t.has_content[e.j, e.i, e.m]]
        i, j = both.i, both.j
        keys = [np.minimum(i, j), np.maximum(i, j), both.m, both.cell, _code(t, both, i, j)]
        terms = [both.terms(keys, np.where(i < j, 1, -1) * t.grid.jobs[both.slot])]
        t.builder.add_rows(name, f"{table}_ijm and {table}_jim agree", "ijmcp", terms)


def add_content_population(t: Tables) -> None:
    """Over j != i, E[n_j ; cell of m, n_i = n, p] sums to (N - n) T_im; so does V with W_im."""
    N, present = t.model.population, np.logical_or.reduce(t.has_content, axis=1)
    present &= t.is_hub[:, None]
    W = t.W[t.model.is_delay[t.W.m]]
    families = (
        (
            "content_population",
            "Z_ijm sums to (N - n) T_im",
            _off_base(t, t.Z + t.content),
            _off_base(t, t.T),
        ),
        ("delay_population", "V_ijm sums to (N - n) W_im", t.V, W),
    )
    for name, description, contents, whole in families:
        terms = [
            per_level(t, e, t.pair(e.i, e.m), [e.m, e.cell], room=room)
            for part, room in ((contents * N, None), (whole * -1, N))
            for e in [part[present[part.i, part.m]]]
        ]
        t.builder.add_rows(name, description, "mcinrp", terms)


def add_delay_means(t: Tables) -> None:
    """V_ijm, summed over a cell of i, matches Z_mji, or T_mi when j = m."""
    grid, N = t.grid, t.model.population
    V = t.V[(t.V.j == t.V.m) | t.has_content[t.V.m, t.V.j, t.V.i]]
    Z, T = t.Z, t.T
    Z = Z[t.model.is_delay[Z.i] & t.has_content[Z.m, Z.j, Z.i]]
    T = T[t.model.is_delay[T.i] & t.has_content[T.m, T.i, T.i]]
    terms = [
        V.terms([V.i, V.j, V.m, grid.cell[V.slot], shared_code(t, V)]),
        Z.terms([Z.m, Z.j, Z.i, Z.cell, shared_code(t, Z)], -grid.excess[Z.slot] / N),
        T.terms([T.m, T.i, T.i, T.cell, shared_code(t, T)], -_jobs_times_excess(t, T)),
    ]
    t.builder.add_rows("delay_mean", "V_ijm and the tables of m agree", "ijmcp", terms)


def add_delay_squares(t: Tables) -> None:
    """V_imm and the content of i in the tables of m give the same E[n_i n_m (n_m - 1)+ ; p]."""
    V, e = t.V[t.V.j == t.V.m], t.content
    e = e[t.model.is_delay[e.i] & t.has_content[e.m, e.i, e.i]]
    terms: list[Terms] = [
        V.terms([V.i, V.m, shared_code(t, V)], t.grid.jobs[V.slot] / t.model.population),
        e.terms([e.m, e.i, shared_code(t, e)], -_jobs_times_excess(t, e)),
    ]
    t.builder.add_rows("delay_square", "V_imm and W_mi agree", "imp", terms)


def _jobs_times_excess(t: Tables, e: Entries) -> Floats:
    levels = t.grid.polar_levels
    product = t.grid.coefficient(levels, levels - t.grid.cell[:, None])
    return product[e.slot] / float(t.model.population) ** 2


def _off_base(t: Tables, e: Entries) -> Entries:
    """Drop the entries in the base state of m; the level ``joint`` implies their rows."""
    return e[~t.is_base(e, e.m, e.cell)]


def _has_z(t: Tables) -> Bools:
    return t.has_content & ~np.eye(t.model.stations, dtype=bool)


def _matches(exists: Bools, first: Ints, second: Ints) -> tuple[Ints, Ints]:
    """Return every (k, x) for which ``exists[first[k], second[k], x]`` holds."""
    counts = exists.sum(axis=2)
    start = np.cumsum(counts).reshape(counts.shape) - counts
    owner, offset = expand(counts[first, second])
    return owner, exists.nonzero()[2][start[first, second][owner] + offset]


def _code(t: Tables, e: Entries, i: Ints, j: Ints) -> Ints:
    """Number the phases that the tables of both i and j about ``e.m`` track."""
    return t.code(e.phases, t.pair(i, e.m) & t.pair(j, e.m))
