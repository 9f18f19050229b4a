"""Balance rows: E[Gf] = 0 for f = phi(n_i) 1{p}, and for n_j times that.

The row of the most frequent p is replaced by the sum over all p, the flow row. In a wide band the
changes of phi are tiny beside the changes of phase, and only the flow row shows them to a solver.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from qnbounds._support.arrays import Bools, Floats, Ints
from qnbounds.formulations.builder import Terms
from qnbounds.formulations.lr.basis import Basis
from qnbounds.formulations.lr.pair_links import for_each
from qnbounds.formulations.lr.tables import Entries, Tables


@dataclass(frozen=True)
class _Transitions:
    """The phase transitions of the working station m of some entries, one per position."""

    entries: Entries
    hidden: Floats
    completing: Floats
    before: Ints
    after: Ints


@dataclass(frozen=True)
class _Piece:
    """Terms ``rate * phi(n_i + step)``, or its change, in the rows of the phases ``code``.

    No ``code`` means the flow rows.
    """

    entries: Entries
    rate: Floats
    step: Ints
    code: Ints | None
    change: bool = False


def add_balance(t: Tables, basis: Basis) -> None:
    """E[Gf] = 0 for f = phi(n_i) 1{p}, where the arrivals from m use the work of m."""
    pieces = list(_drift(t, t.work))
    # Flow rows need only the changes of phi, which are of one degree less.
    flow_degree = t.grid.degree + ~t.model.is_delay
    flow = _terms(t, basis, [p for p in pieces if p.code is None], flow_degree, skip_first=True)
    t.builder.add_rows("flow", "n_i rises as often as it falls", "ind", flow)
    degree = np.full(t.model.stations, t.grid.degree)
    balance = _terms(t, basis, [p for p in pieces if p.code is not None], degree)
    t.builder.add_rows("balance", "the law of (n_i, p) is stationary", "indp", balance)


def add_content_balance(t: Tables, basis: Basis) -> None:
    """E[Gf] = 0 for f = n_j phi(n_i) 1{p} / N, for each i in focus and each j that it follows."""
    pieces = [*_drift(t, t.weighted_work), *_content_changes(t)]
    degree = t.grid.degree - t.model.is_delay
    for name, keys, is_flow in (
        ("content_flow", "jind", True),
        ("content_balance", "jindp", False),
    ):
        chosen = [piece for piece in pieces if (piece.code is None) == is_flow]
        terms = _terms(t, basis, chosen, degree, by_content=True)
        t.builder.add_rows(name, "the content of j at each level of i is stationary", keys, terms)


def _transitions(t: Tables, entries: Entries) -> _Transitions:
    owner, moves = t.model.moves_from(entries.m, t.phase_of(entries, entries.m))
    e = entries[owner]
    after = e.phases.copy()
    after[np.arange(len(owner)), t.digit[e.m]] = moves.target
    tracked = t.tracked[e.i]
    codes = t.code(e.phases, tracked), t.code(after, tracked)
    return _Transitions(e, moves.hidden, moves.completing, *codes)


def _drift(t: Tables, work: Entries) -> Iterator[_Piece]:
    """Yield the change of phi(n_i) 1{p}, weighted by ``work``."""
    routing, elsewhere = t.model.routing, t.model.elsewhere
    matters = (routing.T > 0) | t.plan.tracking(t.model) | np.eye(len(routing), dtype=bool)
    moves = _transitions(t, work[matters[work.i, work.m]])
    e = moves.entries
    own = e.m == e.i
    step = np.where(own, -1, 1)
    moving = moves.completing * np.where(own, elsewhere[e.m, e.i], routing[e.m, e.i])
    resting = moves.completing * np.where(own, routing[e.m, e.i], elsewhere[e.m, e.i])
    switches = moves.before != moves.after
    yield _Piece(e, moving, step, None, change=True)
    yield _Piece(e, moving * ~switches, step, moves.before, change=True)
    yield _Piece(e, moving * switches, step, moves.after)
    yield _Piece(e, (moves.hidden + resting) * switches, 0 * step, moves.after)
    yield _Piece(e, -(moves.hidden + moves.completing) * switches, 0 * step, moves.before)


def _content_changes(t: Tables) -> Iterator[_Piece]:
    """Yield the change of n_j / N, times phi(n_i) 1{p} after the move."""
    model = t.model
    apart = ~np.eye(model.stations, dtype=bool)
    work = t.work[np.isin(t.work.i, t.plan.focus)] * (1 / model.population)
    # Repeat the work of m for each j that it feeds; ``for_each`` reads the station from i.
    fed = for_each(replace(work, i=work.m), apart & (model.routing > 0), role="j")
    fed = replace(fed, i=t.grid.station[fed.slot])
    arrivals = _transitions(t, fed[t.follows[fed.i, fed.j]])
    departures = _transitions(t, replace(work, j=work.m)[t.follows[work.i, work.m]])
    come, go = arrivals.entries, departures.entries
    to_third = (model.routing * apart) @ apart
    for moves, share, step in (
        (arrivals, model.routing[come.m, come.j], np.where(come.m == come.i, -1, 0)),
        (departures, -model.routing[go.m, go.i], np.ones_like(go.i)),
        (departures, -to_third[go.m, go.i], np.zeros_like(go.i)),
    ):
        for code in (None, moves.after):
            yield _Piece(moves.entries, moves.completing * share, step, code)


def _terms(
    t: Tables,
    basis: Basis,
    pieces: list[_Piece],
    most_degree: Ints,
    *,
    by_content: bool = False,
    skip_first: bool = False,
) -> list[Terms]:
    """Return the terms of the pieces for each phi up to its station's ``most_degree``.

    ``skip_first`` leaves out the hat at level 0, whose flow row the other hats imply.
    """
    main_code = t.code(t.main_phases, t.tracked)
    terms = []
    for piece in pieces:
        e = piece.entries
        used: Bools = piece.rate != 0
        if piece.code is not None:
            used &= piece.code != main_code[e.i]
        owner, phi = basis.at(e.slot[used], piece.step[used], change=piece.change)
        owner = np.flatnonzero(used)[owner]
        level = t.grid.knot_level[phi.knot]
        wanted = (phi.degree <= most_degree[e.i[owner]]) & (level >= skip_first)
        weight = e.value[owner] * piece.rate[owner] * wanted
        keys = [e.j[owner]] * by_content + [e.i[owner], level, phi.degree]
        keys += [] if piece.code is None else [piece.code[owner]]
        terms.append(
            Terms(keys, e.column[owner], weight * phi.value, np.abs(weight) * phi.magnitude)
        )
    return terms
