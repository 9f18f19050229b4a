"""What a JMVA file says: classes, stations, times and visits, but no routing."""

from dataclasses import dataclass

# The first name of each quantity is the one that is written.
WHAT_IF_TYPES = {
    "Number of Customers": "population",
    "Customer Numbers": "population",
    "Arrival Rates": "arrival_rate",
    "Service Demands": "demand",
    "Population Mix": "population_mix",
}


@dataclass(frozen=True)
class JobClass:
    """A closed class has a population, and an open one has None and an arrival rate."""

    name: str
    population: int | None
    rate: float
    reference: str | None


@dataclass(frozen=True)
class Center:
    """A station. ``times`` and ``visits`` are by class; ``speeds`` is its load dependence."""

    name: str
    servers: float
    speeds: tuple[float, ...] | None
    times: dict[str, float]
    visits: dict[str, float]


@dataclass(frozen=True)
class WhatIf:
    """A sweep. ``vary`` is a value of ``WHAT_IF_TYPES``."""

    vary: str
    values: list[float]
    job_class: str | None
    station: str | None


@dataclass(frozen=True)
class JmvaModel:
    """The model of one file, without its stored solutions."""

    description: str
    classes: list[JobClass]
    centers: list[Center]
    what_if: WhatIf | None
