"""The standard plans and grids."""

import math
from collections.abc import Iterable

import numpy as np

from qnbounds._arrays import stationary_law
from qnbounds._asymptotic import asymptotic_throughput
from qnbounds._lr.problem import Problem
from qnbounds._lr.programs import Knots, with_knots
from qnbounds._measures import Measure
from qnbounds.formulations.lr import Plan

# The tables grow with the product of the phases in J.
MOST_JOINT_PHASES = 16


def burstiness(problem: Problem) -> list[float]:
    """Return the asymptotic variance of each station's work per cycle, beyond an exponential's."""
    scores = []
    for D0, D1, demand in zip(problem.model.D0, problem.model.D1, problem.demands, strict=True):
        law, rates = stationary_law(D0 + D1), D1.sum(axis=1)
        rate = law @ rates
        deviation = np.linalg.solve(law - (D0 + D1) / rate, rates / rate - 1)
        scores.append(float(abs(law @ D1 @ deviation / rate) * demand))
    return scores


def joint_stations(problem: Problem, most_phases: int = MOST_JOINT_PHASES) -> tuple[int, ...]:
    """Return J: every station with phases, or the burstiest ones when the phases are too many."""
    phases = problem.model.phases.tolist()
    if problem.model.stations <= 2:  # the pair's table tracks both anyway
        most_phases = math.prod(phases)
    chosen, product = [], 1
    for station in np.argsort(burstiness(problem), kind="stable")[::-1].tolist():
        if phases[station] > 1 and product * phases[station] <= most_phases:
            chosen.append(station)
            product *= phases[station]
    return tuple(sorted(chosen))


def standard_plan(problem: Problem, level: str) -> Plan:
    """Return the plan that a level's name stands for."""
    stations = problem.model.stations
    joint = joint_stations(problem) if level in ("joint", "triple") else ()
    return Plan(level, (joint,) * stations, tuple(range(stations)) if level == "triple" else ())


def starting_knots(problem: Problem, measures: Iterable[Measure]) -> Knots:
    """Return the fewest useful knots: at both ends, around a delay's mass, and at tails."""
    model = problem.model
    jobs, throughput = model.population, asymptotic_throughput(problem.network, 0).upper
    added = [
        (station, min(measure.threshold, jobs))
        for measure in measures
        if measure.kind == "tail"
        for station in problem.stations_of(measure).tolist()
    ]
    for station in np.flatnonzero(model.is_delay).tolist():
        added.append((station, min(round(throughput * problem.demands[station]), jobs)))
    return with_knots(((0, 1, jobs),) * model.stations, added)


def coarse_knots(problem: Problem, measures: Iterable[Measure]) -> Knots:
    """Return the grid "coarse", whose size does not grow with the population.

    Knots grow geometrically from both ends, and a delay has more around its expected mass.
    """
    model = problem.model
    jobs, throughput = model.population, asymptotic_throughput(problem.network, 0).upper
    ratio = max(4, (jobs / 4) ** (1 / 3))
    steps = [0, 1, *(round(2 * ratio**k) for k in range(3) if 2 * ratio**k < jobs / 2)]
    added = [(i, n) for i in range(model.stations) for step in steps for n in (step, jobs - step)]
    for station in np.flatnonzero(model.is_delay).tolist():
        mean = throughput * problem.demands[station]
        for level in (mean / 2, mean - 2 * math.sqrt(mean), mean + 2 * math.sqrt(mean)):
            added.append((station, min(max(round(level), 0), jobs)))
    return with_knots(starting_knots(problem, measures), added)
