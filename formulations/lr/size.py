"""How large a program will be, from the number of slots of each station."""

from typing import NamedTuple

import numpy as np

from qnbounds._support.arrays import Floats
from qnbounds.formulations.lr.model import Model
from qnbounds.formulations.lr.plan import Plan

# So many events come free with a variable; each further one costs most of another variable.
_FREE_EVENTS, _EFFORT_PER_EVENT = 3, 0.8
# Each variable carries a digit for every station with phases.
_FREE_DIGITS = 30


class Size(NamedTuple):
    """An upper bound on the variables, and the effort of building.

    The effort is the number of variables that would take as much time and memory if the routing
    and the MAPs were sparse. Building visits every transition and route of a working station.
    """

    columns: float
    effort: float


def predict_size(model: Model, plan: Plan, slots: Floats) -> Size:
    tracks = plan.tracking(model)
    with np.errstate(over="ignore"):
        own = slots * np.where(tracks, model.phases, 1.0).prod(axis=1)
    extra = np.where(tracks, 1, model.phases) * plan.paired(model)
    cells, follows = model.last_cell + 1.0, plan.follows(model)
    others = follows.sum(axis=1, keepdims=True)
    pairs = extra * (cells + plan.has_excess(model))
    triples = plan.reads(model) * extra * (cells * (others - follows) + model.is_delay * others)
    columns = float(own @ (1 + (pairs + triples).sum(axis=1)))
    routes = (model.routing > 0).sum(axis=1) if plan.reaches("pairwise") else 1
    events = np.maximum(model.moves_per_phase * (routes + 1) - _FREE_EVENTS, 0)
    with np.errstate(over="ignore", invalid="ignore"):
        working = own + own @ (extra * model.last_cell + triples / 4)
        effort = columns + _EFFORT_PER_EVENT * float(np.nansum(working * events))
    if plan.partners is not None:  # with all pairs, the variables pass their limit first
        effort *= max(int((model.phases > 1).sum()) / _FREE_DIGITS, 1)
    return Size(columns, effort)
