"""Reading and checking the attributes of one node, one edge, or the graph."""

import difflib
import math
import numbers
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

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
)
EDGE_ATTRIBUTES = ("p",)
GRAPH_ATTRIBUTES = ("population", "reference", "regions")
DISCIPLINES = ("fcfs", "ps", "priority", "any")
MAX_SERVERS = 10**9
MAX_SPEEDS = 10**6
_SCALE_RANGE = (1e-100, 1e100)
_OTHER_SPELLINGS = {
    **dict.fromkeys(("prob", "probability"), "p"),
    **dict.fromkeys(("service_time", "mean_service_time"), "service"),
    **dict.fromkeys(("num_servers", "number_of_servers", "server_count"), "servers"),
    **dict.fromkeys(("arrival", "arrivals"), "arrival_rate"),
    "prio": "priority",
}
# Ordinary words that happen to resemble an attribute.
_HARMLESS = frozenset({"state", "status", "device", "series", "seed", "seeds", "rotation"})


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


def reject_misspellings(owner: str, attributes: Mapping[Any, Any], known: tuple[str, ...]) -> None:
    """Raise if an unknown attribute nearly matches a known one."""
    for key in attributes:
        if isinstance(key, str) and key not in known and (meant := _near_match(key, known)):
            raise ModelError(f"{owner} has the attribute {shown(key)}; did you mean {meant!r}?")


@lru_cache(maxsize=256)
def _near_match(key: str, known: tuple[str, ...]) -> str | None:
    word = key.lower().strip()[:100]
    if word in _HARMLESS:
        return None
    close = difflib.get_close_matches(_OTHER_SPELLINGS.get(word, word), known, n=1, cutoff=0.8)
    return close[0] if close else None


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
    mean, process = _service(owner, given["service"])
    discipline, priority = _scheduling(owner, given)
    return NodeSettings(
        name=name,
        mean=mean,
        process=process,
        station=station,
        servers=_servers(owner, given.get("servers", 1)),
        speeds=_speeds(owner, given["speeds"]) if "speeds" in given else None,
        discipline=discipline,
        priority=priority,
        arrival_rate=_scale(f"arrival_rate of {owner}", given.get("arrival_rate", 0)),
    )


def _scale(what: str, value: object, *, positive: bool = False) -> float:
    number = check_number(what, value, positive=positive)
    least, most = _SCALE_RANGE
    if number and not least <= number <= most:
        raise ModelError(f"{what} is {number:g}; choose units that put it in {least:g} to {most:g}")
    return number


def _service(owner: str, service: object) -> tuple[float, MAP | None]:
    if isinstance(service, MAP):
        return service.mean, service if service.phases > 1 else None
    if not isinstance(service, numbers.Real):
        raise ModelError(
            f"service of {owner} is {shown(service)}; give a mean time or a MAP, such as "
            "MAP.fit(mean, cv)"
        )
    return _scale(f"service of {owner}", service), None


def _servers(owner: str, servers: object) -> float:
    if isinstance(servers, float | np.floating) and servers == math.inf:
        return math.inf
    try:
        return check_count(f"servers of {owner}", servers, least=1, most=MAX_SERVERS)
    except ModelError as error:
        raise ModelError(f"{error}, or inf for a delay") from None


def _speeds(owner: str, speeds: object) -> tuple[float, ...]:
    if isinstance(speeds, np.ndarray):
        speeds = speeds.tolist()
    if isinstance(speeds, str | bytes) or not isinstance(speeds, Sequence) or not speeds:
        raise ModelError(f"speeds of {owner} is {shown(speeds)}; give a list of positive numbers")
    if len(speeds) > MAX_SPEEDS:
        raise ModelError(f"{owner} has {len(speeds):,} speeds; the limit is {MAX_SPEEDS:,}")
    table = [_scale(f"one of the speeds of {owner}", speed, positive=True) for speed in speeds]
    while len(table) > 1 and table[-1] == table[-2]:
        table.pop()
    return tuple(table)


def _scheduling(owner: str, given: Mapping[str, object]) -> tuple[str | None, float | None]:
    discipline = None
    if "discipline" in given:
        try:
            discipline = check_choice("discipline", given["discipline"], DISCIPLINES)
        except ModelError as error:
            raise ModelError(f"{owner}: {error}") from None
    if "priority" not in given:
        return discipline, None
    if discipline not in (None, "priority"):
        raise ModelError(f"{owner} has a priority and the discipline {discipline!r}; drop one")
    return "priority", check_number(f"priority of {owner}", given["priority"], least=-math.inf)
