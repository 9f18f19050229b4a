"""The validated, immutable network that every method works on.

Nodes, stations and chains refer to each other by position. Names are the caller's own objects.
"""

import math
from collections import Counter
from collections.abc import Hashable
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from qnbounds._service.map import MAP
from qnbounds._support.arrays import EPSILON, Floats, read_only, stationary_law


@dataclass(frozen=True)
class Node:
    """One class of jobs at one station. ``process`` is None for an exponential or zero time.

    Jobs come from outside at the mean rate ``arrival_rate``. ``arrivals`` is the process of the
    times between them, and None for a Poisson stream or for no arrivals.
    """

    name: Hashable
    mean: float
    process: MAP | None
    station: int
    chain: int
    priority: float | None
    arrival_rate: float
    arrivals: MAP | None = None


@dataclass(frozen=True)
class Modulation:
    """A Markov chain whose state h multiplies every service rate of a station by ``factors[h]``.

    It is irreducible, and goes from g to h at the rate ``switching[g][h]``; the diagonal is 0.
    """

    factors: tuple[float, ...]
    switching: tuple[tuple[float, ...], ...]

    @cached_property
    def law(self) -> Floats:
        """The share of the time in each state."""
        return read_only(stationary_law(np.array(self.switching)))

    @cached_property
    def mean_factor(self) -> float:
        return float(self.law @ self.factors)


@dataclass(frozen=True)
class Station:
    """Servers that nodes share. ``speeds`` has no constant tail, and is None without a table.

    ``when_full`` is "drop" or "block" with a ``capacity``, and None without one.
    """

    name: Hashable
    nodes: tuple[int, ...]
    servers: float
    speeds: tuple[float, ...] | None
    discipline: str
    modulation: Modulation | None = None
    capacity: int | None = None
    when_full: str | None = None

    @property
    def is_delay(self) -> bool:
        return math.isinf(self.servers)

    @property
    def is_single_server(self) -> bool:
        """Whether it works at speed 1 whenever it holds a job."""
        return self.servers == 1 and self.speeds in (None, (1.0,))

    def speed(self, jobs: ArrayLike) -> Floats:
        """Return the total speed with each of these numbers of jobs."""
        if self.speeds is None:
            return np.asarray(np.minimum(jobs, self.servers), dtype=float)
        table = np.array([0.0, *self.speeds])
        return np.asarray(table[np.minimum(jobs, len(self.speeds))])


@dataclass(frozen=True)
class Chain:
    """A connected part of the graph. An open one has an arrival rate, and population 0."""

    nodes: tuple[int, ...]
    reference: int
    population: int
    arrival_rate: float

    @property
    def is_open(self) -> bool:
        return self.arrival_rate > 0


@dataclass(frozen=True)
class Region:
    """Stations that together admit at most ``capacity`` jobs."""

    stations: tuple[int, ...]
    capacity: int


@dataclass(frozen=True, eq=False)
class Network:
    """A checked model.

    ``routes[i, j]`` is the probability that node j follows node i. ``visits[i]`` counts the
    visits to node i per visit to its closed chain's reference, or per arrival to its open chain;
    they are the visits on offer, of which a station that drops jobs lets fewer happen.
    ``invented_routing`` says that the user gave only visits or demands. ``notes`` say how the
    model was made, and go on every result.
    """

    nodes: tuple[Node, ...]
    stations: tuple[Station, ...]
    chains: tuple[Chain, ...]
    routes: csr_array
    visits: Floats
    regions: tuple[Region, ...]
    invented_routing: bool = False
    notes: tuple[str, ...] = ()

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "routes" not in state:  # version 0.1.0 stored them dense
            state["routes"] = csr_array(state["routing"])
        vars(self).update({f.name: state[f.name] for f in fields(self) if f.name in state})

    @cached_property
    def routing(self) -> Floats:
        """The ``routes`` as a dense matrix, which is slow to work with at thousands of nodes."""
        dense: Floats = self.routes.toarray()
        dense.flags.writeable = False
        return dense

    @cached_property
    def station_routes(self) -> frozenset[tuple[int, int]]:
        """The pairs of different stations where jobs go from the first to the second."""
        stations = np.array([node.station for node in self.nodes])
        pairs = zip(*(stations[ends].tolist() for ends in self.routes.nonzero()), strict=True)
        return frozenset((source, target) for source, target in pairs if source != target)

    @cached_property
    def population(self) -> int:
        """The number of jobs in all closed chains."""
        return sum(chain.population for chain in self.chains)

    @cached_property
    def is_closed(self) -> bool:
        return not any(chain.is_open for chain in self.chains)

    @cached_property
    def rounding(self) -> float:
        """A bound on the relative rounding error of visits, demands and short sums of them."""
        longest = max(len(chain.nodes) for chain in self.chains)
        sizes = [p.phases for node in self.nodes for p in (node.process, node.arrivals) if p]
        sizes += [len(s.modulation.factors) for s in self.stations if s.modulation]
        phases = max(sizes, default=1)
        return (256 + len(self.nodes) + 2 * longest**3 + 2 * phases**3) * EPSILON

    @cached_property
    def node_demands(self) -> Floats:
        """Visits times mean service time, by node."""
        return read_only(self.visits * [node.mean for node in self.nodes])

    @cached_property
    def demands(self) -> Floats:
        """Visits times mean service time, by station (delays included) and chain."""
        demands = np.zeros((len(self.stations), len(self.chains)))
        places = ([node.station for node in self.nodes], [node.chain for node in self.nodes])
        np.add.at(demands, places, self.node_demands)
        return read_only(demands)

    @cached_property
    def think_times(self) -> Floats:
        """The demand at delays, by chain."""
        delays = np.array([station.is_delay for station in self.stations])
        return read_only(self.demands[delays].sum(axis=0))

    @cached_property
    def node_index(self) -> dict[Hashable, int]:
        return {node.name: index for index, node in enumerate(self.nodes)}

    @cached_property
    def station_index(self) -> dict[Hashable, int]:
        return {station.name: index for index, station in enumerate(self.stations)}

    def queueing_nodes(self, chain: int) -> list[int]:
        """Return the nodes of a chain that are not at delays."""
        nodes = self.chains[chain].nodes
        return [node for node in nodes if not self.stations[self.nodes[node].station].is_delay]

    def most_jobs(self, station: int) -> float:
        """Return how many jobs the station could hold without its capacity; maybe infinity."""
        return self._most_jobs[station]

    @cached_property
    def visitors(self) -> tuple[frozenset[int], ...]:
        """The chains that have a node at each station."""
        return tuple(frozenset(self.nodes[n].chain for n in s.nodes) for s in self.stations)

    @cached_property
    def _most_jobs(self) -> tuple[float, ...]:
        jobs = [math.inf if chain.is_open else chain.population for chain in self.chains]
        return tuple(sum(jobs[chain] for chain in visiting) for visiting in self.visitors)

    def can_fill(self, station: int) -> bool:
        """Whether a job can find the station full."""
        capacity = self.stations[station].capacity
        return capacity is not None and capacity < self.most_jobs(station)

    def can_be_blocked(self, station: int) -> bool:
        """Whether a job may have to stay at the station after its service."""
        return station in self._feeders

    @cached_property
    def _feeders(self) -> frozenset[int]:
        blocks = {
            k for k, s in enumerate(self.stations) if s.when_full == "block" and self.can_fill(k)
        }
        return frozenset(source for source, target in self.station_routes if target in blocks)

    def is_in_region(self, station: int) -> bool:
        return any(station in region.stations for region in self.regions)

    def can_lose(self, chain: int) -> bool:
        """Whether a chain visits a station that drops jobs."""
        return chain in self._losing_chains

    def keeps_visits(self, chain: int) -> bool:
        """Whether the jobs that a chain serves make its ``visits``: any drop is at its one door."""
        return chain not in self._chains_losing_inside

    @cached_property
    def _chains_losing_inside(self) -> frozenset[int]:
        entered = {target for _, target in self.station_routes}
        doors = Counter(node.chain for node in self.nodes if node.arrival_rate)
        return frozenset(
            node.chain
            for node in self.nodes
            if self.stations[node.station].when_full == "drop"
            and (node.station in entered or doors[node.chain] > 1)
        )

    @cached_property
    def _losing_chains(self) -> frozenset[int]:
        pairs = zip(self.stations, self.visitors, strict=True)
        return frozenset(c for s, visiting in pairs if s.when_full == "drop" for c in visiting)

    def with_population(self, *jobs: int) -> "Network":
        """Return the network with these populations, one per chain."""
        pairs = zip(self.chains, jobs, strict=True)
        return replace(self, chains=tuple(replace(chain, population=n) for chain, n in pairs))
