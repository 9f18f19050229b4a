"""Reading and checking the attributes of one node, one edge, or the graph."""

import math
import numbers
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components

from qnbounds._model.network import Modulation
from qnbounds._model.spelling import reject_misspellings
from qnbounds._service.map import MAP
from qnbounds._support.errors import ModelError, check_choice, check_count, check_number, shown

NODE_ATTRIBUTES = (
    "service",
    "servers",
    "speeds",
    "station",
    "discipline",
    "priority",
    "arrival_rate",
    "arrivals",
    "modulation",
    "capacity",
    "when_full",
)
EDGE_ATTRIBUTES = ("p",)
GRAPH_ATTRIBUTES = ("population", "reference", "regions")
DISCIPLINES = ("fcfs", "ps", "priority", "nonpreemptive", "any")
RANKED_DISCIPLINES = ("priority", "nonpreemptive")
MAX_SERVERS = 10**9
MAX_SPEEDS = 10**6
MAX_MODULATION_STATES = 1024
_SCALE_RANGE = (1e-100, 1e100)


@dataclass(frozen=True)
class NodeSettings:
    """What one node says, checked; ``discipline`` is None when it says nothing."""

    name: Hashable
    mean: float
    process: MAP | None
    station: Hashable
    servers: float
    speeds: tuple[float, ...] | None
    discipline: str | None
    priority: float | None
    arrival_rate: float
    arrivals: MAP | None
    modulation: Modulation | None
    capacity: int | None
    when_full: str | None


def read_node(name: Hashable, attributes: Mapping[Any, Any]) -> NodeSettings:
    """Return the checked settings of a node. An attribute that is None counts as absent."""
    owner = f"node {shown(name)}"
    reject_misspellings(owner, attributes, NODE_ATTRIBUTES)
    given = {key: attributes[key] for key in NODE_ATTRIBUTES if attributes.get(key) is not None}
    if "service" not in given:
        raise ModelError(f"{owner} has no service; give it a mean time or a MAP")
    if "servers" in given and "speeds" in given:
        raise ModelError(f"{owner} has both servers and speeds; keep one of them")
    station = given.get("station", name)
    try:
        hash(station)
    except TypeError:
        raise ModelError(f"station of {owner} is {shown(station)}; give a name") from None
    mean, process = _process(f"service of {owner}", given["service"])
    arrival_rate, arrivals = _arrivals(owner, given)
    servers = _servers(owner, given.get("servers", 1))
    capacity, when_full = _buffer(owner, given, servers)
    discipline, priority = _scheduling(owner, given)
    return NodeSettings(
        name=name,
        mean=mean,
        process=process,
        station=station,
        servers=servers,
        speeds=_speeds(owner, given["speeds"]) if "speeds" in given else None,
        discipline=discipline,
        priority=priority,
        arrival_rate=arrival_rate,
        arrivals=arrivals,
        modulation=_modulation(owner, given["modulation"]) if "modulation" in given else None,
        capacity=capacity,
        when_full=when_full,
    )


def _scale(what: str, value: object, *, positive: bool = False) -> float:
    number = check_number(what, value, positive=positive)
    least, most = _SCALE_RANGE
    if number and not least <= number <= most:
        raise ModelError(f"{what} is {number:g}; choose units that put it in {least:g} to {most:g}")
    return number


def _process(what: str, times: object) -> tuple[float, MAP | None]:
    """Return the mean time, and the process unless it is exponential."""
    if isinstance(times, MAP):
        return times.mean, times if times.phases > 1 else None
    if not isinstance(times, numbers.Real | str):
        raise ModelError(
            f"{what} is {shown(times)}; give a mean time or a MAP, such as MAP.fit(mean, cv)"
        )
    return _scale(what, times), None


def _arrivals(owner: str, given: Mapping[str, object]) -> tuple[float, MAP | None]:
    if "arrivals" not in given:
        return _scale(f"arrival_rate of {owner}", given.get("arrival_rate", 0)), None
    if "arrival_rate" in given:
        raise ModelError(
            f"{owner} has both arrivals and arrival_rate; keep one of them. The mean of arrivals "
            "is the time between two jobs, which is 1 / arrival_rate"
        )
    mean, process = _process(f"arrivals of {owner}", given["arrivals"])
    if not mean:
        raise ModelError(f"arrivals of {owner} is 0; give the mean time between two arrivals")
    return 1 / mean, process


def _buffer(
    owner: str, given: Mapping[str, object], servers: float
) -> tuple[int | None, str | None]:
    if "capacity" not in given:
        if "when_full" in given:
            raise ModelError(f"{owner} has when_full but no capacity; give the most jobs it holds")
        return None, None
    if math.isinf(servers):
        raise ModelError(
            f"{owner} is a delay with a capacity; to limit its jobs, give it that many servers"
        )
    capacity = check_count(f"capacity of {owner}", given["capacity"], least=1, most=MAX_SERVERS)
    if capacity < servers:
        raise ModelError(
            f"{owner} has a capacity of {capacity} and {servers} servers; the capacity counts the "
            "jobs in service too, so it is the servers plus the places to wait"
        )
    if "when_full" not in given:
        raise ModelError(
            f'{owner} has a capacity but no when_full; say "drop" if a job that finds it full '
            'is lost, or "block" if the job waits where it is'
        )
    return capacity, _choice(owner, "when_full", given["when_full"], ("drop", "block"))


def _choice(owner: str, what: str, value: object, known: tuple[str, ...]) -> str:
    try:
        return check_choice(what, value, known)
    except ModelError as error:
        raise ModelError(f"{owner}: {error}") from None


def _listed(values: object) -> Sequence[object] | None:
    if isinstance(values, np.ndarray):
        values = values.tolist()
    if isinstance(values, str | bytes) or not isinstance(values, Sequence):
        return None
    return values or None


def _modulation(owner: str, given: object) -> Modulation:
    what = f"modulation of {owner}"
    shape = 'give {"factors": [f1, f2], "switching": [[0, rate12], [rate21, 0]]}, of any size'
    if not isinstance(given, Mapping) or set(given) != {"factors", "switching"}:
        raise ModelError(f"{what} is {shown(given)}; {shape}")
    listed = _listed(given["factors"]) or ()
    if len(listed) > MAX_MODULATION_STATES:
        raise ModelError(f"{what} has {len(listed):,} states; the limit is {MAX_MODULATION_STATES}")
    rows = [_listed(row) or () for row in _listed(given["switching"]) or ()]
    if not listed or {len(rows), *map(len, rows)} != {len(listed)}:
        raise ModelError(f"{what} needs a row and a column of switching for each factor; {shape}")
    factors = tuple(_scale(f"a factor in the {what}", factor) for factor in listed)
    if not any(factors):
        raise ModelError(f"every factor in the {what} is 0; make one positive")
    switching = tuple(
        tuple(0.0 if g == h else _scale(f"a rate in the {what}", q) for h, q in enumerate(row))
        for g, row in enumerate(rows)
    )
    if connected_components(np.array(switching) > 0, connection="strong")[0] > 1:
        raise ModelError(f"in the {what}, some state cannot reach another; add the missing rates")
    return Modulation(factors, switching)


def _servers(owner: str, servers: object) -> float:
    if isinstance(servers, float | np.floating) and servers == math.inf:
        return math.inf
    try:
        return check_count(f"servers of {owner}", servers, least=1, most=MAX_SERVERS)
    except ModelError as error:
        raise ModelError(f"{error}, or inf for a delay") from None


def _speeds(owner: str, given: object) -> tuple[float, ...]:
    if (speeds := _listed(given)) is None:
        raise ModelError(f"speeds of {owner} is {shown(given)}; give a list of positive numbers")
    if len(speeds) > MAX_SPEEDS:
        raise ModelError(f"{owner} has {len(speeds):,} speeds; the limit is {MAX_SPEEDS:,}")
    table = [_scale(f"one of the speeds of {owner}", speed, positive=True) for speed in speeds]
    while len(table) > 1 and table[-1] == table[-2]:
        table.pop()
    return tuple(table)


def _scheduling(owner: str, given: Mapping[str, object]) -> tuple[str | None, float | None]:
    discipline = None
    if "discipline" in given:
        discipline = _choice(owner, "discipline", given["discipline"], DISCIPLINES)
    if "priority" not in given:
        return discipline, None
    if discipline not in (None, *RANKED_DISCIPLINES):
        raise ModelError(f"{owner} has a priority and the discipline {discipline!r}; drop one")
    return discipline, check_number(f"priority of {owner}", given["priority"], least=-math.inf)
