"""The plan that each level stands for, and the plans that lead up to the strongest one."""

import math
from collections.abc import Iterable

import numpy as np
from scipy.sparse import csgraph, csr_array

from qnbounds._methods.lr.knots import coarse_knots
from qnbounds._methods.lr.problem import Problem
from qnbounds._methods.lr.programs import Design
from qnbounds._model.measures import Measure
from qnbounds._support.arrays import Bools, Floats, stationary_law
from qnbounds.formulations.lr import Plan

Tracking = tuple[tuple[int, ...], ...]

# The rows that link the stations grow with M^2 times the product of the phases in J.
_MOST_JOINT_LINKS = 400
_LEAST_JOINT_PHASES = 4
_TRACKING_STEPS, _MOST_CANDIDATES = 10, 20
# A station is critical if its load is at least this share of the highest.
_CRITICAL_LOAD = 0.3


def burstiness(problem: Problem) -> Floats:
    """Return the asymptotic variance of each station's work per cycle, beyond an exponential's."""
    scores = []
    for D0, D1, demand in zip(problem.model.D0, problem.model.D1, problem.demands, strict=True):
        law, rates = stationary_law(D0 + D1), D1.sum(axis=1)
        rate = law @ rates
        deviation = np.linalg.lstsq(law - (D0 + D1) / rate, rates / rate - 1, rcond=0)[0]
        scores.append(abs(law @ D1 @ deviation / rate) * demand)
    return np.array(scores)


def joint_stations(problem: Problem) -> tuple[int, ...]:
    """Return J: every station with phases, or the burstiest ones when the phases are too many."""
    model = problem.model
    ranked = [m for m in np.argsort(-burstiness(problem), kind="stable") if model.phases[m] > 1]
    if model.stations <= 2:  # the pair's table tracks both anyway
        return _within(problem, ranked, math.inf)
    budget = max(_MOST_JOINT_LINKS / model.stations**2, _LEAST_JOINT_PHASES)
    return _within(problem, ranked, max([budget, *model.phases[ranked[:1]]]))


def standard_plan(problem: Problem, level: str) -> Plan:
    """Return the plan that a level's name stands for."""
    stations = problem.model.stations
    joint = joint_stations(problem) if level in ("joint", "triple") else ()
    return Plan(level, (joint,) * stations, tuple(range(stations)) if level == "triple" else ())


def standard_design(problem: Problem, level: str, grid: str, measures: Iterable[Measure]) -> Design:
    """Return the design that the names of a level and a grid stand for."""
    knots = None if grid == "full" else coarse_knots(problem, measures)
    return Design(standard_plan(problem, level), knots)


def tracking_steps(problem: Problem) -> list[Tracking]:
    """Return ever larger sets of phases for each station to track, from none to all.

    A station first tracks the bursty ones that are few hops away, upstream before downstream.
    """
    model = problem.model
    hops = csgraph.shortest_path(csr_array(model.routing), unweighted=True)
    influence = burstiness(problem) / np.minimum(hops.T, hops + 0.5).clip(1) ** 2
    phased = np.flatnonzero(model.phases > 1)
    by_influence = phased[np.argsort(-influence[:, phased], kind="stable")]
    ranked = [row[row != i][:_MOST_CANDIDATES] for i, row in enumerate(by_influence)]
    steps = [
        tuple(_within(problem, others, 2**doublings) for others in ranked)
        for doublings in range(_TRACKING_STEPS)
    ]
    return list(dict.fromkeys(steps))


def content_steps(
    problem: Problem, hubs: Bools | None = None
) -> list[tuple[tuple[int, ...], bool]]:
    """Return ever larger parts of the level ``triple``, each as a plan's focus and ``lean``.

    Where there are few pairs, the ``hubs`` come last, since they have the most tables by far.
    """
    model = problem.model
    every = tuple(range(model.stations))
    load = problem.capacities.min() / problem.capacities
    critical = model.is_delay | (load >= _CRITICAL_LOAD)
    parts = [critical] if critical.mean() <= 0.6 else []
    if hubs is not None:
        first = critical & ~hubs if (critical & ~hubs).any() else ~hubs
        parts = [first, *(part | first for part in parts if not (part | first).all())]
    few = dict.fromkeys(
        (tuple(np.flatnonzero(part).tolist()), True) for part in parts if part.any()
    )
    return [*few, (every, True), (every, False)]


def _within(problem: Problem, ranked: Iterable[int], budget: float) -> tuple[int, ...]:
    """Take the stations in turn that keep the product of their phases within the budget."""
    chosen, product = [], 1
    for station in map(int, ranked):
        if product * (phases := int(problem.model.phases[station])) <= budget:
            chosen.append(station)
            product *= phases
    return tuple(sorted(chosen))
