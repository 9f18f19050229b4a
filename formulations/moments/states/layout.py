"""The coordinates of a state.

A *stage* is a node, or one phase of a node whose jobs each have their own. There is a count for
each stage, for each node's jobs that wait at a gated station, and for those that wait outside a
region. A job that is blocked counts at the station that blocks it. In a first-come *line*, each two
counts a < b also have an *order count*: the pairs of jobs in which one of a is ahead of one of b.
The *variables* are the counts and then the order counts.
"""

import math
from collections.abc import Iterable
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

import numpy as np

from qnbounds._support.arrays import Bools, Floats
from qnbounds._support.errors import TooLarge
from qnbounds.formulations.moments.model import Model

MAX_VARIABLES = 150


class Limit(NamedTuple):
    """The sum of some counts lies from ``least`` to ``most``."""

    counts: tuple[int, ...]
    least: float = 0
    most: float = math.inf


class Layout:
    """Numbers the variables of a model."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.node_of: list[int] = []
        self.region_of = {k: r for r, region in enumerate(model.regions) for k in region.stations}
        self.stages: dict[int, tuple[int, ...]] = {}
        self.waiting: dict[int, int] = {}
        self.outside: dict[int, int] = {}
        lines: list[list[int]] = []
        for station in model.stations:
            for node in station.nodes:
                start = model.nodes[node].start
                phases = 1 if start is None else len(start)
                self.stages[node] = tuple(self._add(node) for _ in range(phases))
            if station.is_gated:
                self.waiting |= {node: self._add(node) for node in station.nodes}
            if station.kind == "fcfs":
                lines.append([self.stages[node][0] for node in station.nodes])
            elif station.kind == "gated fcfs":
                lines.append([self.waiting[node] for node in station.nodes])
        for region in range(len(model.regions)):
            entries = self._entries(region)
            self.outside |= {node: self._add(node) for node in entries}
            lines.append([self.outside[node] for node in entries])
        self.counts = len(self.node_of)
        self.variables = self.counts + sum(math.comb(len(line), 2) for line in lines)
        if self.variables > MAX_VARIABLES:
            raise TooLarge(
                f"the moment bounds need {self.variables:,} counts of jobs for this model, and "
                f"take at most {MAX_VARIABLES}; merge stations or classes"
            )
        pairs = [pair for line in lines for pair in combinations(line, 2)]
        self.orders = dict(enumerate(pairs, self.counts))

    def _add(self, node: int) -> int:
        self.node_of.append(node)
        return len(self.node_of) - 1

    def _entries(self, region: int) -> list[int]:
        model = self.model
        inside = np.array([self.region_of.get(node.station) == region for node in model.nodes])
        is_source = np.array([node.arrivals is not None for node in model.nodes])
        entered = model.routing[~inside].any(axis=0) | model.entry[is_source].any(axis=0)
        return [int(node) for node in np.flatnonzero(inside & entered[:-1])]

    def counts_of(self, nodes: Iterable[int], outside: bool = False) -> tuple[int, ...]:
        """Return the counts at these nodes; if ``outside``, those that wait for them too."""
        wanted = set(nodes)
        left_out = () if outside else self.outside.values()
        return tuple(k for k, n in enumerate(self.node_of) if n in wanted and k not in left_out)

    def counts_at(self, stations: Iterable[int]) -> tuple[int, ...]:
        return self.counts_of(node for k in stations for node in self.model.stations[k].nodes)

    def station_of(self, count: int) -> int:
        return self.model.nodes[self.node_of[count]].station

    def total(self, counts: Iterable[int], constant: float = 0) -> Floats:
        """Return a sum of counts as an affine form: a coefficient per variable, and a constant."""
        form = np.zeros(self.variables + 1)
        form[list(counts)] = 1
        form[-1] = constant
        return form

    @cached_property
    def is_delay(self) -> Bools:
        """Marks the variables that are stages of a delay."""
        delays = (k for k, station in enumerate(self.model.stations) if station.kind == "delay")
        return np.asarray(self.total(self.counts_at(delays))[:-1] > 0)

    @cached_property
    def blocked_by(self) -> dict[int, set[int]]:
        """For each *feeder*, the other stations that it routes to and that can block it."""
        model = self.model
        found: dict[int, set[int]] = {}
        for source, target in np.argwhere(model.routing[:, :-1]).tolist():
            here, there = model.nodes[source].station, model.nodes[target].station
            if here != there and model.stations[there].blocks:
                found.setdefault(here, set()).add(there)
        return found

    def feeding_servers(self, stations: set[int]) -> int:
        """Return the servers of the feeders outside these stations that route into them."""
        feeders = (k for k, ahead in self.blocked_by.items() if ahead & stations)
        return sum(self.model.stations[k].servers for k in feeders if k not in stations)

    def most_counted(self, index: int) -> float:
        """Return the limit that a station's capacity puts on its counts."""
        capacity = self.model.stations[index].capacity
        return math.inf if capacity is None else capacity + self.feeding_servers({index})

    @cached_property
    def limits(self) -> tuple[Limit, ...]:
        """What holds in every state. The populations come first."""
        model = self.model
        limits = []
        for chain, jobs in enumerate(model.populations):
            nodes = (index for index, node in enumerate(model.nodes) if node.chain == chain)
            if jobs:
                limits.append(Limit(self.counts_of(nodes, outside=True), jobs, jobs))
        limits += [Limit(self.counts_at(r.stations), 0, r.capacity) for r in model.regions]
        for index, station in enumerate(model.stations):
            if station.capacity is not None:
                limits.append(Limit(self.counts_at([index]), 0, self.most_counted(index)))
            if station.is_gated:
                served = tuple(stage for node in station.nodes for stage in self.stages[node])
                limits.append(Limit(served, 0, station.servers))
        return tuple(limit for limit in limits if limit.counts)

    def most_at(self, station: int) -> float:
        """Return a limit on the sum of a station's counts; maybe infinity."""
        model = self.model
        chains = {model.nodes[node].chain for node in model.stations[station].nodes}
        jobs = sum(model.populations[chain] or math.inf for chain in chains)
        region = self.region_of.get(station)
        return min(
            jobs, self.most_counted(station) if region is None else model.regions[region].capacity
        )
