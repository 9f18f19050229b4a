"""The variables, and the quantities that are linear in them."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csgraph, csr_array

from qnbounds._support.arrays import Bools, Floats, Ints, expand
from qnbounds.formulations.builder import ProgramBuilder, Terms
from qnbounds.formulations.lr.grid import Grid
from qnbounds.formulations.lr.model import Model
from qnbounds.formulations.lr.plan import Plan


@dataclass(frozen=True)
class Entries:
    """Terms ``value * x[column]``, with what each says about the state.

    An entry lives on a slot of station i. It may be weighted by the jobs at station j, and may fix
    the cell of station m; an unused j or m equals i. ``phases`` has one digit per station that has
    phases, and a last one, always 0, for all the others.
    """

    column: Ints
    value: Floats
    i: Ints
    j: Ints
    m: Ints
    slot: Ints
    cell: Ints
    phases: Ints

    def __getitem__(self, chosen: Ints | Bools) -> "Entries":
        return Entries(*(getattr(self, field.name)[chosen] for field in fields(self)))

    def __add__(self, other: "Entries") -> "Entries":
        names = [field.name for field in fields(self)]
        return Entries(*(np.concatenate([getattr(self, n), getattr(other, n)]) for n in names))

    def __mul__(self, factor: Floats | Ints | float) -> "Entries":
        scaled = replace(self, value=self.value * factor)
        return scaled if scaled.value.all() else scaled[scaled.value != 0]

    def terms(self, keys: Sequence[ArrayLike], factor: Floats | Ints | float = 1) -> Terms:
        return Terms(keys, self.column, self.value * factor)


class Tables:
    """Adds the variables to a program, and derives work and content from them."""

    def __init__(self, builder: ProgramBuilder, model: Model, plan: Plan, grid: Grid) -> None:
        self.builder, self.model, self.plan, self.grid = builder, model, plan, grid
        phased = np.flatnonzero(model.phases > 1)
        self._radix = np.r_[model.phases[phased], 1]
        self.main_phases = np.r_[model.main_phase[phased], 0]
        self.digit = np.full(model.stations, len(phased))
        self.digit[phased] = np.arange(len(phased))
        self._own = np.eye(len(phased) + 1, dtype=bool)[self.digit]
        self.tracked = np.c_[plan.tracking(model)[:, phased], np.ones(model.stations, dtype=bool)]
        self.paired, self.follows = plan.paired(model), plan.follows(model)
        self.is_hub: Bools = self.paired.sum(axis=1) == model.stations - 1
        self.has_excess = plan.has_excess(model)
        self.has_content = plan.has_content(model)
        self._add_pair_tables()
        self._add_triple_tables()

    def pair(self, i: Ints, m: Ints) -> Bools:
        """Return the phases that the tables of station i about station m track."""
        both: Bools = self.tracked[i] | self._own[m]
        return both

    def code(self, phases: Ints, tracked: Bools) -> Ints:
        """Return the number of each phase vector, on the tracked digits alone."""
        code = np.zeros(len(tracked), dtype=np.int64)
        for digit, radix in enumerate(self._radix[:-1]):
            code = np.where(tracked[:, digit], code * radix + phases[..., digit], code)
        return code

    def phase_of(self, entries: Entries, station: Ints) -> Ints:
        return np.take_along_axis(entries.phases, self.digit[station, None], axis=1)[:, 0]

    def is_base(self, entries: Entries, station: Ints, cell: Ints) -> Bools:
        """Return where a station is idle and, unless all tables track that, in its main phase.

        A family with one row per state of that station can leave these rows out, if their sum over
        all its states follows from other rows.
        """
        digit = self.digit[station]
        tracked = self.tracked.all(axis=0)[digit]
        is_main = self.phase_of(entries, station) == self.main_phases[digit]
        base: Bools = (cell == 0) & (tracked | is_main)
        return base

    @cached_property
    def rank(self) -> Ints:
        """Each station's place in an order that keeps partners close together, and hubs last."""
        rest = self.paired & ~self.is_hub & ~self.is_hub[:, None]
        order = csgraph.reverse_cuthill_mckee(csr_array(rest), symmetric_mode=True)
        return np.argsort(order[np.argsort(self.is_hub[order], kind="stable")])

    @cached_property
    def work(self) -> Entries:
        """E[s_m ; slot of i, p], for every m. At a delay m = i, the factor n is left out."""
        a, T, W, model = self.a, self.T, self.W, self.model
        own = a * model.speed(a.i, self.grid.cell[a.slot])
        return own + T * model.speed(T.m, T.cell) + W[model.is_delay[W.m]] * model.population

    @cached_property
    def content(self) -> Entries:
        """E[n_j ; slot of i, cell of j, p] / N, where W exists. Here m = j."""
        T = self.T[self.has_excess[self.T.i, self.T.m]]
        entries = T * (T.cell / self.model.population) + self.W
        return replace(entries, j=entries.m)

    @cached_property
    def weighted_work(self) -> Entries:
        """E[n_j s_m ; slot of i, p] / N, like ``work``, for the stations in focus."""
        model, Z = self.model, self.Z
        e = self.content
        content = e[np.isin(e.i, self.plan.focus) & self.follows[e.i, e.j]]
        own = replace(content, m=content.i) * model.speed(content.i, self.grid.cell[content.slot])
        same = content * model.speed(content.m, content.cell)
        return own + same + Z * model.speed(Z.m, Z.cell) + self.V * model.population

    def _add_pair_tables(self) -> None:
        every = np.arange(self.model.stations)
        last = self.model.last_cell
        i, m = np.nonzero(self.paired)
        self.a = self._add("a", "Pr(n_i = n, p)", "i", (every, every, every), 0 * every)
        self.T = self._add("T", "Pr(n_i = n, cell of m = c, p)", "im", (i, i, m), 0 * i, cells=True)
        i, m = np.nonzero(self.has_excess)
        self.W = self._add("W", "E[(n_m - C_m)+ ; n_i = n, p] / N", "im", (i, i, m), last[m] + 1)

    def _add_triple_tables(self) -> None:
        i, j, m = np.nonzero(self.has_content)
        apart, delay = j != m, self.model.is_delay[m]
        self.Z = self._add(
            "Z",
            "E[n_j ; cell of m = c, n_i = n, p] / N",
            "ijm",
            (i[apart], j[apart], m[apart]),
            np.ones(apart.sum(), dtype=np.int64),
            cells=True,
        )
        self.V = self._add(
            "V",
            "E[n_j (n_m - 1)+ ; n_i = n, p] / N^2, for a delay m",
            "ijm",
            (i[delay], j[delay], m[delay]),
            2 + apart[delay],
        )

    def _add(
        self,
        name: str,
        description: str,
        named: str,
        stations: tuple[Ints, Ints, Ints],
        least_jobs: Ints,
        *,
        cells: bool = False,
    ) -> Entries:
        """Add one table per (i, j, m), where ``least_jobs`` and the cell fit beside station i."""
        grid, last_cell = self.grid, self.model.last_cell
        table, offset = expand(grid.slots_of[stations[0]])
        slot = grid.first_slot[stations[0][table]] + offset
        room = self.model.population - grid.low[slot] - least_jobs[table]
        last = last_cell[stations[2][table]]
        kept, cell = expand(np.clip(room + 1, 0, last + 1 if cells else 1))
        tracked = self.pair(stations[0], stations[2])
        radix = np.where(tracked, self._radix, 1)
        place, code = expand(radix.prod(axis=1)[table[kept]])
        table, slot, cell = table[kept[place]], slot[kept[place]], cell[place]
        stride = np.cumprod(radix[:, ::-1], axis=1)[:, ::-1] // radix
        phases = code[:, None] // stride[table] % radix[table]
        i, j, m = (station[table] for station in stations)
        index = {key: value for key, value in zip("ijm", (i, j, m), strict=True) if key in named}
        index |= {"n": grid.low[slot], "r": grid.part[slot]} | ({"c": cell} if cells else {})
        columns = self.builder.add_table(
            name, description, index | {"p": code}, grouped_by=named, full=not least_jobs.any()
        )
        cell = cell if cells else last_cell[m]
        return Entries(columns, np.ones(len(columns)), i, j, m, slot, cell, phases)
