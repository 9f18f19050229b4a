"""Which design each level means."""

from collections.abc import Sequence

from qnbounds._methods.moments.estimates import Estimates
from qnbounds._methods.moments.problem import Problem
from qnbounds._model.measures import Measure
from qnbounds.formulations.moments import Design, Knots, View


def named(problem: Problem, level: str, means: Estimates, measures: Sequence[Measure]) -> Design:
    knots = {"banded": 3, "joint": 5}.get(level, 0)
    return _design(problem, 2 if level == "quadratic" else 3, knots, means, measures)


def design_within(
    problem: Problem, means: Estimates, columns: int, measures: Sequence[Measure]
) -> Design:
    knots = 0
    while knots < 24 and problem.size(_design(problem, 3, knots + 2, means, measures)) < columns:
        knots += 2
    return _design(problem, 3, knots, means, measures)


def _design(
    problem: Problem, degree: int, count: int, means: Estimates, measures: Sequence[Measure]
) -> Design:
    stations = problem.network.stations
    offers = []
    for index, station in enumerate(stations):
        if not station.is_delay:
            mean = sum(means.means[node] for node in station.nodes) / station.servers**0.5
            offers += [(-mean / (k + 1), index, int(station.servers - 1 + 1.6**k + k)) for k in range(8)]
    chosen = [(index, knot) for _, index, knot in sorted(offers)[:count]]
    chosen += [(m.place, m.threshold) for m in measures if m.kind == "tail" and m.threshold > 0]
    knots = tuple(
        Knots(tuple(stations[index].nodes), tuple(sorted({k for i, k in chosen if i == index})))
        for index in sorted({index for index, _ in chosen})
    )
    return Design(degree, (View(knots, tuple(range(len(problem.model.stations)))),), *means)
