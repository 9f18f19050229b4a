"""Where to put the knots of a coarse grid."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from qnbounds._methods.lr.problem import Problem
from qnbounds._model.measures import Measure
from qnbounds._results.asymptotic import asymptotic_throughput
from qnbounds._support.arrays import Floats
from qnbounds.formulations.lr import Marginals

Knots = tuple[tuple[int, ...], ...]
Knot = tuple[int, int]

# A band whose score is below this share of the best one is not worth a knot.
_NEGLIGIBLE = 1e-3


def with_knots(knots: Knots, added: Iterable[Knot]) -> Knots:
    """Return ``knots`` with the given (station, level) pairs too."""
    merged = [set(levels) for levels in knots]
    for station, level in added:
        merged[station].add(int(level))
    return tuple(tuple(sorted(levels)) for levels in merged)


def starting_knots(problem: Problem, measures: Iterable[Measure]) -> Knots:
    """Return the fewest useful knots: at both ends, at a delay's expected mass, and at tails."""
    model = problem.model
    added = [
        (station, min(max(measure.threshold, 0), model.population))
        for measure in measures
        if measure.kind == "tail"
        for station in problem.stations_of(measure).tolist()
    ]
    added += [(station, round(mean)) for station, mean in _delay_means(problem)]
    return with_knots(((0, 1, model.population),) * model.stations, added)


def coarse_knots(problem: Problem, measures: Iterable[Measure]) -> Knots:
    """Return the grid "coarse", whose size does not grow with the population.

    Knots grow geometrically from both ends, and a delay has more around its expected mass.
    """
    model = problem.model
    jobs = model.population
    ratio = max(4, (jobs / 4) ** (1 / 3))
    steps = [1, *(round(2 * ratio**k) for k in range(3) if 2 * ratio**k < jobs / 2)]
    added = [(i, n) for i in range(model.stations) for step in steps for n in (step, jobs - step)]
    for station, mean in _delay_means(problem):
        for level in (mean / 2, mean - 2 * math.sqrt(mean), mean + 2 * math.sqrt(mean)):
            added.append((station, min(max(round(level), 0), jobs)))
    return with_knots(starting_knots(problem, measures), added)


def _delay_means(problem: Problem) -> list[tuple[int, float]]:
    """Return each delay with the most jobs that it can hold on average."""
    throughput = asymptotic_throughput(problem.network, 0).upper
    means = np.minimum(throughput * problem.demands, problem.model.population)
    return [(i, float(means[i])) for i in np.flatnonzero(problem.model.is_delay).tolist()]


def promising_knots(marginals: Marginals, points: Sequence[Floats]) -> list[list[Knot]]:
    """Return one knot for each band in which the solutions ``points`` have mass, best first.

    A band scores its mass times the root of its width. The knot goes near the band's mean, a
    little towards the middle, since the mass in a band usually falls off from one end. Knots
    with equal scores share a list, so that identical stations stay identical.
    """
    grid = marginals.grid
    bands = np.flatnonzero(grid.band_follows)
    start, end = grid.knot_level[bands], grid.knot_level[bands + 1]
    by_slot = np.array([marginals.mass(point).clip(1e-12) for point in points]) * grid.in_band
    masses, moments = (
        np.array([np.bincount(grid.knot_below, row)[bands] for row in table])
        for table in (by_slot, by_slot * grid.jobs)
    )
    heaviest = masses.argmax(axis=0), np.arange(len(bands))
    mean, score = moments[heaviest] / masses[heaviest], masses[heaviest] * np.sqrt(end - start)
    distance = np.minimum(mean - start, end - mean).clip(1) ** 0.75 * ((end - start) / 2) ** 0.25
    level = np.where(mean - start < end - mean, start + distance, end - distance)
    knots = np.c_[grid.knot_station[bands], np.rint(level).astype(int).clip(start + 1, end - 1)]
    order = np.argsort(-score, kind="stable")[: (score >= _NEGLIGIBLE * score.max(initial=0)).sum()]
    cuts = np.flatnonzero(~np.isclose(score[order][1:], score[order][:-1], rtol=1e-9, atol=0)) + 1
    tied = np.split(knots[order], cuts) if len(order) else []
    return [[(station, knot) for station, knot in part.tolist()] for part in tied]
