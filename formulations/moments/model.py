"""The arrays of a network that the moment programs read."""

from dataclasses import dataclass
from typing import Literal

from qnbounds._support.arrays import Floats

Kind = Literal["delay", "ps", "priority", "fcfs", "any", "gated fcfs", "gated priority"]


@dataclass(frozen=True, eq=False)
class Process:
    """Rates between phases: ``events`` end a service or bring a job, and ``changes`` do not."""

    changes: Floats
    events: Floats


@dataclass(frozen=True, eq=False)
class Node:
    """One class of jobs at one station. A node that never holds a job has no ``service``.

    With a ``start`` law each job draws a phase of its own. Without one the node has a single
    phase for all its jobs, which is frozen while none is served; if its times are independent,
    ``renewal`` is the law that each starts in. An open chain brings the node the work ``offered``,
    if no job is dropped.
    """

    station: int
    chain: int
    service: Process | None
    start: Floats | None
    arrivals: Process | None
    offered: float = 0.0
    renewal: Floats | None = None


@dataclass(frozen=True, eq=False)
class Station:
    """Servers, and the nodes with a service that share them, in the order of priority.

    A gated station never interrupts a service, and tells the jobs in service from those that wait.
    Its ``modulation`` multiplies all rates by ``factors``. A full station drops or else blocks.
    """

    kind: Kind
    servers: int
    nodes: tuple[int, ...]
    factors: Floats | None = None
    modulation: Floats | None = None
    capacity: int | None = None
    drops: bool = False

    @property
    def is_gated(self) -> bool:
        return self.kind.startswith("gated")

    @property
    def blocks(self) -> bool:
        return self.capacity is not None and not self.drops


@dataclass(frozen=True)
class Region:
    """Stations that together admit at most ``capacity`` jobs."""

    stations: tuple[int, ...]
    capacity: int


@dataclass(frozen=True, eq=False)
class Model:
    """A network. An open chain has the population None.

    A job goes on from node i to node j with the probability ``routing[i, j]``, and one that comes
    from outside to node i starts at j with ``entry[i, j]``. The last column of both is for leaving.
    ``rounding`` bounds the relative error of a rate times these probabilities.
    """

    nodes: tuple[Node, ...]
    stations: tuple[Station, ...]
    populations: tuple[int | None, ...]
    routing: Floats
    entry: Floats
    regions: tuple[Region, ...]
    rounding: float
