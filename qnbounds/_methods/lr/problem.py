"""A network in the terms of the LR programs, and its measures as their objectives."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from qnbounds._methods.lp import basic_measure
from qnbounds._model.features import Feature, why_not_covered
from qnbounds._model.measures import Measure
from qnbounds._model.network import Network
from qnbounds._model.single_class import prepare, why_not_single_class
from qnbounds._results.asymptotic import asymptotic_throughput
from qnbounds._support.arrays import EPSILON, Bools, Floats, Ints, first_largest, stationary_law
from qnbounds._support.errors import NotApplicable, TooLarge, shown
from qnbounds.formulations import Objective
from qnbounds.formulations.lr import Marginals, Model, Size

MAX_CELLS = 100_000
# The smallest program has more than 8 M^2 variables, which would pass their limit.
MAX_STATIONS = 500
# No queue is shared, so priorities have nothing to choose from.
_COVERED = (
    Feature.PHASE_TYPE
    | Feature.CORRELATED_SERVICE
    | Feature.ZERO_TIME
    | Feature.DELAY
    | Feature.MULTISERVER
    | Feature.SPEEDS
    | Feature.PROCESSOR_SHARING
    | Feature.PREEMPTIVE
    | Feature.NONPREEMPTIVE
    | Feature.ANY_POLICY
)


def why_not(network: Network) -> str | None:
    """Return what keeps the programs from describing a network, or None."""
    return why_not_covered(network, _COVERED) or why_not_single_class(network)


class Problem:
    """The prepared stations of a network with at least one job."""

    def __init__(self, network: Network) -> None:
        if (stations := sum(node.mean > 0 for node in network.nodes)) > MAX_STATIONS:
            raise TooLarge(
                f"the model has {stations:,} stations, and the programs take at most "
                f"{MAX_STATIONS}; merge stations"
            )
        prepared = prepare(network)
        jobs = prepared.population
        if not jobs:
            raise NotApplicable("with no jobs every measure is 0, and there is no program")
        self.network = network
        self.sizes: dict[object, Size] = {}  # by design; each is asked for several times
        self.node_of = np.array(prepared.node_of)
        self.model = Model(
            prepared.D0,
            prepared.D1,
            tuple(map(_speeds, prepared.servers, prepared.speeds, [jobs] * len(prepared.D0))),
            np.isinf(prepared.servers),
            prepared.routing,
            jobs,
        )
        pairs = zip(prepared.D0, prepared.D1, strict=True)
        rates = [stationary_law(D0 + D1) @ D1.sum(axis=1) for D0, D1 in pairs]
        self.demands: Floats = prepared.visits / rates
        is_as_given = prepared.node_of == tuple(range(len(network.nodes)))
        # The relative error that routing through nodes, or splitting them, has left in the rates.
        self.rounding = 0.0 if is_as_given else prepared.rounding

    @property
    def inexactness(self) -> float:
        """By how much the coefficients' errors can pass what the certificate allows for.

        Half of its 64 roundings go to the test functions, and each route adds two to a row's sums.
        """
        routes = int((self.model.routing > 0).sum(axis=1).max())
        return max(1.0, (32 + 2 * routes + self.rounding / EPSILON) / 64)

    @cached_property
    def capacities(self) -> Floats:
        """The throughput that each station could carry."""
        model = self.model
        fastest = np.array([speeds.max() for speeds in model.speeds])
        return np.where(model.is_delay, model.population, fastest) / self.demands

    @cached_property
    def unlike_stations(self) -> int:
        """At least so many are left once the solvers have merged those that are alike."""
        phases = self.model.phases.tolist()
        return len({(f"{d:.9g}", k) for d, k in zip(self.demands.tolist(), phases, strict=True)})

    def stations_of(self, measure: Measure) -> Ints:
        """Return the prepared stations whose jobs a measure other than throughput counts."""
        nodes: tuple[int, ...] = (measure.place,)
        if measure.kind != "queue_length":
            nodes = self.network.stations[measure.place].nodes
        return np.flatnonzero(np.isin(self.node_of, nodes))

    def covers(self, measure: Measure) -> bool:
        """Whether the measure is linear in the law of single prepared stations."""
        return measure.kind != "tail" or len(self.stations_of(measure)) <= 1

    def legend(self) -> tuple[str, ...]:
        names = (shown(self.network.nodes[node].name) for node in self.node_of)
        return tuple(f"station {index} is {name}" for index, name in enumerate(names))


def _speeds(servers: float, table: tuple[float, ...] | None, jobs: int) -> Floats:
    if table is not None:
        return np.array([0.0, *table[:jobs]])
    last_cell = 1 if math.isinf(servers) else min(servers, jobs)
    if last_cell > MAX_CELLS:
        raise TooLarge(
            f"a station has {last_cell:,.0f} servers in use, and the programs take at most "
            f"{MAX_CELLS:,}; make it a delay"
        )
    return np.arange(last_cell + 1.0)


@dataclass(frozen=True, eq=False)
class Objectives:
    """Turns a measure into an objective of one program."""

    problem: Problem
    marginals: Marginals

    def __call__(self, wanted: object) -> Objective:
        return replace(self._objective(wanted), rounding=self.problem.rounding)

    def _objective(self, wanted: object) -> Objective:
        problem, grid = self.problem, self.marginals.grid
        measure = basic_measure(problem.network, wanted)
        if measure.kind == "throughput":
            # Every station gives the same value; the busiest gives the best scaled one.
            busiest = first_largest(1 / problem.capacities)
            by_slot = self.marginals.speed() * (grid.station == busiest) / problem.demands[busiest]
            return self.marginals.objective(
                by_slot, asymptotic_throughput(problem.network, 0).upper
            )
        counted = np.isin(grid.station, problem.stations_of(measure))
        if measure.kind == "queue_length":
            return self.marginals.objective(grid.jobs * counted, 1)
        if measure.kind == "tail":
            return self.marginals.objective(self._tail(measure, counted), 1)
        station = problem.network.stations[measure.place]
        busy = grid.low > 0 if station.speeds else self.marginals.speed() / station.servers
        return self.marginals.objective(1.0 * busy * counted, 1)

    def _tail(self, measure: Measure, counted: Bools) -> Floats:
        grid, name = self.marginals.grid, self.problem.network.stations[measure.place].name
        if not self.problem.covers(measure):
            raise NotApplicable(
                f"the delay {shown(name)} has several phases or nodes, so its tail is not linear "
                "in this program; use exact()"
            )
        if measure.threshold <= 0:
            return np.where(grid.station == 0, 1.0, 0.0)
        if (counted & (grid.low < measure.threshold) & (measure.threshold <= grid.high)).any():
            raise NotApplicable(
                f"{measure.threshold} is not a knot of {shown(name)} in this program; name the "
                "tail in measures= when you build it"
            )
        return np.where(counted & (grid.low >= measure.threshold), 1.0, 0.0)
