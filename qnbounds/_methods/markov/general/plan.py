"""The columns of numbers that make up a state, and what follows from them.

A column is named by its kind and the positions that it is about:

- ``("present", node)``: the jobs at a node, blocked ones included;
- ``("outside", node)``: the jobs that wait outside a region to enter at a node;
- ``("blocked", node, target)``: the jobs that are done at a node and wait for a place at another;
- ``("serving", node)``: the jobs that hold a server of a gated station and are not done;
- ``("stage", node, phase)``: those in a phase, where several jobs can be part-served;
- ``("phase", node)``: the phase at a single server;
- ``("mode", station)``, ``("source", node)``: the state of a modulation, and of arrivals;
- ``("queue", station)``, ``("gate", region)``, ``("behind", station)``: the order of the jobs that
  wait for a server, outside a region, and blocked on a station.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from qnbounds._methods.markov.general.assumptions import (
    Sharing,
    sharing,
    without_idle_regions,
    working_nodes,
)
from qnbounds._methods.markov.general.routes import Routes
from qnbounds._methods.markov.size import require_within
from qnbounds._model.network import Network, Node
from qnbounds._support.arrays import Floats, Ints

Column = tuple[Any, ...]

_MOST_NODES = 500
_MOST_PHASES = 2000


class States(Protocol):
    """Any number of states, by column."""

    def __len__(self) -> int: ...

    def __getitem__(self, column: Column) -> Ints: ...


def total(states: States, columns: Iterable[Column]) -> Ints:
    """Return the sum of some columns, by state."""
    return sum((states[column] for column in columns), np.zeros(len(states), dtype=np.int64))


@dataclass(frozen=True, eq=False)
class Service:
    """The rates of a node, with the ``first_phases`` in which a service can start listed first.

    With ``start``, a job draws its phase from it. Without, the node has one phase that a completion
    changes and that stands still while the node is not served.
    """

    hidden: Floats
    completing: Floats
    start: Floats | None
    first_phases: int
    has_stages: bool

    @property
    def phases(self) -> int:
        return len(self.hidden)


@dataclass(frozen=True)
class Line:
    """Jobs that wait their turn. ``order`` is None where the first kind that has jobs goes first.

    A kind is the column that counts its jobs; ``("waiting", node)`` is worked out from others.
    """

    kinds: tuple[Column, ...]
    order: Column | None


class Plan:
    """The parts of a network for which ``why_not_markov`` finds nothing; or ``TooLarge``."""

    def __init__(self, network: Network) -> None:
        columns = sum(node.process.phases if node.process else 1 for node in network.nodes)
        require_within(len(network.nodes), "nodes", _MOST_NODES)
        require_within(columns, "phases of service", _MOST_PHASES)
        self.network, self.routes = network, Routes(network)
        stations = range(len(network.stations))
        self.nodes_at = {k: nodes for k in stations if (nodes := working_nodes(network, k))}
        self.sharing = {k: sharing(network, k) for k in self.nodes_at}
        self.station_of = {node: k for k, nodes in self.nodes_at.items() for node in nodes}
        self.service = {n: self._service(network.nodes[n]) for n in sorted(self.station_of)}
        binding = without_idle_regions(network).regions
        self.region_of = {
            node: index
            for index, region in enumerate(network.regions)
            if region in binding
            for station in region.stations
            for node in self.nodes_at.get(station, ())
        }
        self.blocked: dict[int, list[Column]] = {
            node: [("blocked", node, t) for t in self.targets(node) if self._blocks(node, t)]
            for node in self.service
        }
        self.outside = self._outside_columns()
        self.lines = self._lines()

    def targets(self, node: int) -> list[int]:
        """Return the nodes that take time and can follow a node."""
        return list(np.flatnonzero(self.routes.onward[node, :-1]).tolist())

    def capacity(self, station: int) -> float:
        capacity = self.network.stations[station].capacity
        return capacity if capacity and self.network.can_fill(station) else math.inf

    def unbounded(self) -> list[Column]:
        """Return the counts of jobs that have no limit."""
        network = self.network
        free = [n for n in self.service if n not in self.region_of]
        columns = [("present", n) for n in free if math.isinf(self.capacity(self.station_of[n]))]
        return [
            column
            for column in (*columns, *self.outside.values())
            if network.chains[network.nodes[column[1]].chain].is_open
        ]

    def present(self, states: States, station: int) -> Ints:
        return total(states, (("present", node) for node in self.nodes_at.get(station, ())))

    def inside(self, states: States, region: int) -> Ints:
        return total(states, (("present", n) for n, r in self.region_of.items() if r == region))

    def unfinished(self, states: States, node: int) -> Ints:
        present = states["present", node]
        return present - total(states, self.blocked[node]) if self.blocked[node] else present

    def usable_servers(self, states: States, station: int) -> Floats:
        """Return the number of servers that no blocked job holds."""
        held = total(states, (c for node in self.nodes_at[station] for c in self.blocked[node]))
        return np.asarray(self.network.stations[station].servers - held, dtype=float)

    def busy_servers(self, states: States, station: int) -> Floats:
        jobs = sum(self.unfinished(states, node) for node in self.nodes_at[station])
        return np.minimum(self.usable_servers(states, station), jobs)

    def count(self, states: States, kind: Column) -> Ints:
        """Return the number of jobs of one kind in a line."""
        if kind[0] != "waiting":
            return states[kind]
        return np.asarray(self.unfinished(states, kind[1]) - states["serving", kind[1]])

    def _blocks(self, node: int, target: int) -> bool:
        station = self.station_of[target]
        is_blocking = self.network.stations[station].when_full == "block"
        return is_blocking and station != self.station_of[node] and self.network.can_fill(station)

    def _service(self, node: Node) -> Service:
        if node.process is None:
            return Service(np.zeros((1, 1)), np.array([[1 / node.mean]]), None, 1, False)
        entering = node.process.D1.sum(axis=0)
        order = np.argsort(entering == 0, kind="stable")
        rule, servers = self.sharing[node.station], self.network.stations[node.station].servers
        is_drawn = node.process.is_renewal and rule is not Sharing.PREEMPTIVE
        return Service(
            hidden=np.maximum(node.process.D0, 0)[np.ix_(order, order)],
            completing=node.process.D1[np.ix_(order, order)],
            start=entering[order] / entering.sum() if is_drawn else None,
            first_phases=int(np.count_nonzero(entering)),
            has_stages=rule is Sharing.EQUAL or servers > 1,
        )

    def _outside_columns(self) -> dict[int, Column]:
        entered = {int(n) for row in self.routes.entering.values() for n in np.flatnonzero(row)}
        for node in self.service:
            here = self.region_of.get(node)
            entered.update(t for t in self.targets(node) if self.region_of.get(t) != here)
        return {node: ("outside", node) for node in self.region_of if node in entered}

    def _lines(self) -> dict[Column, Line]:
        kinds: dict[Column, list[Column]] = {}
        for node, column in self.outside.items():
            kinds.setdefault(("gate", self.region_of[node]), []).append(column)
        for column in (column for columns in self.blocked.values() for column in columns):
            kinds.setdefault(("behind", self.station_of[column[2]]), []).append(column)
        ranked = set()
        for station, nodes in self.nodes_at.items():
            if self.sharing[station] is Sharing.GATED:
                kinds["queue", station] = [("waiting", node) for node in nodes]
                if self.network.stations[station].discipline == "nonpreemptive":
                    ranked.add(("queue", station))
        return {
            name: Line(tuple(listed), name if len(listed) > 1 and name not in ranked else None)
            for name, listed in kinds.items()
        }
