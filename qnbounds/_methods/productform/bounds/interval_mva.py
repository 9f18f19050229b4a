"""MVA on intervals, started a few jobs below the full population."""

import numpy as np

from qnbounds._methods.productform.bounds.enclosure import Enclosure, slack_of
from qnbounds._methods.productform.bounds.residence import Stretch
from qnbounds._methods.productform.closed import ClosedModel, check_time
from qnbounds._methods.productform.lattice import Simplex, simplex_size
from qnbounds._support.arrays import Floats
from qnbounds._support.deadline import Deadline
from qnbounds._support.errors import TooLarge

_MOST_STORED = 10**7
_MOST_WORK = 10**9
_MOST_LEVELS = 10**6

_Pair = tuple[Floats, Floats]


def work_of(model: ClosedModel, level: int) -> int:
    """Return the number of residence times that a level computes."""
    return simplex_size(len(model.jobs), level - 1) * model.demands.size


def fits(model: ClosedModel, level: int) -> bool:
    classes = len(model.jobs)
    widest = simplex_size(classes - 1, level - 1) * model.demands.size
    stored = max(widest, simplex_size(classes, level) * max(classes, 2))
    return stored <= _MOST_STORED and work_of(model, level) <= _MOST_WORK and level <= _MOST_LEVELS


def interval_mva(model: ClosedModel, level: int, deadline: Deadline, run_up: int = 0) -> Enclosure:
    """Bound X and Q from the populations up to ``level`` jobs below N.

    The queues there start between empty and full. A ``run_up`` first narrows them over that many
    more layers, with one interval for a whole layer.
    """
    level = min(level, model.population)
    if not fits(model, level):
        raise TooLarge(
            f"interval MVA at level {level} is too large for {len(model.jobs)} classes and "
            f"{len(model.speeds)} queues; lower the level, or use bounds()"
        )
    step, removed = _Step(model), Simplex(len(model.jobs), level)
    first = removed.count(level - 1)
    jobs = np.maximum(model.jobs - removed.points, 0).astype(float)
    floor, ceiling = _run_up(step, level, run_up, deadline)
    most = np.minimum(jobs[first:] @ (model.demands > 0).T, ceiling)
    least = np.broadcast_to(floor, most.shape)
    for depth in reversed(range(level)):
        check_time(deadline)
        layer = slice(removed.count(depth - 1), first)
        fewer, first = removed.above[layer] - first, layer.start
        residences = step.residences(least[fewer], most[fewer])
        queues = step.queues(residences, jobs[layer], jobs[layer])
        least, most = (side.sum(axis=1) for side in queues)
    upper, lower = (model.jobs / (model.think + side[0].sum(axis=1)) for side in residences)
    return Enclosure(lower, upper, (queues[0][0].T, queues[1][0].T))


class _Step:
    """One step of MVA on intervals. Arrays are indexed by population, class and queue."""

    def __init__(self, model: ClosedModel) -> None:
        self.model = model
        self._stretch = Stretch.of(model)
        self._widening = 1 + slack_of(model)

    def residences(self, least: Floats, most: Floats) -> _Pair:
        demands = self.model.demands.T
        return demands * self._stretch.least(least), demands * self._stretch.most(most)

    def queues(self, residences: _Pair, fewest: Floats, most: Floats) -> _Pair:
        """A queue's share of a class is least when it is quick and all the others are slow."""
        quick, slow = residences
        return (
            fewest[..., None] / self._widening * quick / (quick + self._elsewhere(slow)),
            most[..., None] * self._widening * slow / (slow + self._elsewhere(quick)),
        )

    def _elsewhere(self, residences: Floats) -> Floats:
        """Return Z_r plus W at all other queues; subtracting from the total would cancel."""
        others = np.zeros_like(residences) + self.model.think[:, None]
        others[..., 1:] += np.cumsum(residences[..., :-1], axis=-1)
        others[..., :-1] += np.cumsum(residences[..., :0:-1], axis=-1)[..., ::-1]
        return others


def _run_up(step: _Step, level: int, layers: int, deadline: Deadline) -> _Pair:
    """Bound each queue at all the populations that lie ``level`` jobs below N."""
    jobs = step.model.jobs.astype(float)
    least, most = np.zeros(len(step.model.speeds)), (step.model.demands > 0) @ jobs
    for depth in reversed(range(level, level + layers)):
        check_time(deadline)
        queues = step.queues(step.residences(least, most), np.maximum(jobs - depth, 0), jobs)
        least, most = (side.sum(axis=0) for side in queues)
    return least, most
