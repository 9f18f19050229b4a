"""Rows E[Gf] = 0 for products f of features of different stations.

A feature of station i is n_i / N, or the indicator of one of its phases. In keys, feature 0 is
the former and 1 + k that of phase k. The main phase has none, since the others imply it.
"""

from typing import NamedTuple

import numpy as np

from qnbounds._support.arrays import Floats, Ints, expand
from qnbounds.formulations.builder import Terms
from qnbounds.formulations.lr.model import Model
from qnbounds.formulations.lr.tables import Entries, Tables


class Features(NamedTuple):
    """For the item ``owner``, a feature of a station, with its value or its change."""

    owner: Ints
    station: Ints
    feature: Ints
    value: Floats

    def where(self, kept: Ints) -> "Features":
        return Features(self.owner[kept], self.station[kept], self.feature[kept], self.value[kept])


def join(left: Ints, right: Ints) -> tuple[Ints, Ints]:
    """Return all positions (a, b) with left[a] == right[b]."""
    order = np.argsort(right, kind="stable")
    first = np.searchsorted(right[order], left)
    a, offset = expand(np.searchsorted(right[order], left, side="right") - first)
    return a, order[first[a] + offset]


def events(model: Model) -> tuple[Ints, Floats, Features]:
    """List each way in which a station can move: its state, its rate, and what it changes."""
    station, phase = expand(model.phases)
    state, moves = model.moves_from(station, phase)
    sources, targets = np.nonzero(model.routing)
    move, edge = join(station[state], sources)
    # A transition that completes no service is like a job that returns to its own station.
    rate = np.r_[moves.completing[move] * model.routing[sources, targets][edge], moves.hidden]
    move, destination = np.r_[move, : len(state)], np.r_[targets[edge], station[state]]
    move, destination, rate = move[rate > 0], destination[rate > 0], rate[rate > 0]
    m, old, new = station[state[move]], phase[state[move]], moves.target[move]
    leaves, switches, main = (destination != m) / model.population, old != new, model.main_phase[m]
    changes = Features(
        np.tile(np.arange(len(m)), 4),
        np.r_[m, destination, m, m],
        np.r_[0 * m, 0 * m, 1 + old, 1 + new],
        np.r_[-leaves, leaves, -1.0 * (switches & (old != main)), switches & (new != main)],
    )
    return state[move], rate, changes.where(np.flatnonzero(changes.value))


def add_products(t: Tables) -> None:
    """E[Gf] = 0 for f = u v, where u and v are features of two stations.

    A move changes u v by u dv + v du + du dv. The term u dv is read from the work of the moving
    station in the tables of u's station. Products that balance rows cover are left out, and so
    are those for which a table is missing.
    """
    model, work = t.model, t.work
    state, rate, changes = events(model)
    work_state = model.state(work.m, t.phase_of(work, work.m))
    held = _own_features(t, work)
    a, b = join(work_state[held.owner], state[changes.owner])
    terms = [
        _terms(
            t, held.where(a), changes.where(b), work.column[held.owner[a]], rate[changes.owner[b]]
        )
    ]
    first, second = join(changes.owner, changes.owner)
    ordered = changes.station[first] < changes.station[second]
    first, second = first[ordered], second[ordered]
    own = np.flatnonzero(work.m == work.i)
    a, b = join(work_state[own], state[changes.owner[first]])
    busy = work.value[own[a]] * _speed_factor(t, work)[own[a]] * rate[changes.owner[first[b]]]
    terms.append(
        _terms(t, changes.where(first[b]), changes.where(second[b]), work.column[own[a]], busy)
    )
    t.builder.add_rows("product", "E[u_i v_j] is stationary", "iujv", terms)


def _speed_factor(t: Tables, work: Entries) -> Floats:
    """The factor n that a delay's own work leaves out."""
    return np.where((work.m == work.i) & t.model.is_delay[work.i], t.grid.jobs[work.slot], 1.0)


def _own_features(t: Tables, work: Entries) -> Features:
    """Return the work times each feature of its station i."""
    grid, i = t.grid, work.i
    squared = grid.coefficient(grid.polar_levels, grid.polar_levels)
    jobs = np.where((work.m == i) & t.model.is_delay[i], squared[work.slot], grid.jobs[work.slot])
    phase = t.phase_of(work, i)
    features = Features(
        np.tile(np.arange(len(i)), 2),
        np.r_[i, i],
        np.r_[0 * i, 1 + phase],
        np.r_[
            work.value * jobs / t.model.population, work.value * (phase != t.model.main_phase[i])
        ],
    )
    return features.where(np.flatnonzero(features.value))


def _terms(t: Tables, u: Features, v: Features, columns: Ints, weight: Floats) -> Terms:
    in_focus = np.isin(np.arange(t.model.stations), t.plan.focus)[:, None]
    # By the kind of the second station's feature: its queue length, or a phase.
    skips = np.array([in_focus | ~t.follows, t.plan.tracking(t.model) | ~t.paired])
    covered = np.zeros(len(columns), dtype=bool)
    for one, other in ((u, v), (v, u)):
        covered |= skips[other.feature.clip(max=1), one.station, other.station]
    forward = u.station < v.station
    keys = [
        np.where(forward, first, second)
        for one, other in ((u, v), (v, u))
        for first, second in ((one.station, other.station), (one.feature, other.feature))
    ]
    return Terms(keys, columns, u.value * v.value * weight * ~covered)
