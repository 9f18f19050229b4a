"""The queue and the servers of one JSIM node, as the attributes of its classes' nodes."""

import math
from collections.abc import Sequence
from typing import Any
from xml.etree.ElementTree import Element

from qnbounds._files.jsim.distributions import TimesReader
from qnbounds._files.jsim.elements import DELAY, Model, Part, java_class, limit_of, named, text_of
from qnbounds._model.attributes import MAX_SERVERS
from qnbounds._service.map import MAP
from qnbounds._support.errors import shown

_SERVICE = ("ServiceStrategy", "ServerStrategy")
_PUT = ("QueuePutStrategy", "NetStrategy")
# These are read, or mean nothing without a feature that is refused.
_UNDERSTOOD = (
    *_SERVICE,
    *_PUT,
    *("size", "dropStrategies", "retrialDistributions", "maxJobs", "PSStrategy", "serviceWeights"),
    *("serversPerServerType", "schedulingPolicy"),
)
# The feature that each parameter brings, unless all its values are the one given.
_DEFAULTS = {
    "numberOfVisits": ("1", "a numberOfVisits other than 1"),
    "maxRunning": ("-1", "a limit on the jobs that share the servers (maxRunning)"),
    "classParallelism": ("1", "jobs that take several servers (classParallelism)"),
    "serverCompatibilities": ("true", "servers that take only some classes"),
}
_RANKED = {"TailStrategyPriority": "nonpreemptive", "FCFSPRStrategyPriority": "priority"}
_ORDERS = {
    "HeadStrategy": "LCFS",
    "HeadStrategyPriority": "LCFS with priorities",
    "RandStrategy": "random",
}
_WHEN_FULL = {"drop": "drop", "BAS blocking": "block"}


def station_nodes(
    model: Model, part: Part, classes: Sequence[str], times: TimesReader
) -> dict[str, dict[str, Any]]:
    """Return the attributes for each class that comes to a queue or a delay."""
    server = part.parameters(part.kind)
    for parameter in (*part.parameters("Queue"), *server):
        if feature := _unsupported(model, parameter, classes):
            model.refusals.add(feature, part.name)
    listed = named(server, *_SERVICE)
    count = limit_of(f"maxJobs of {shown(part.name)}", text_of(named(server, "maxJobs")) or "1")
    servers = math.inf if part.kind == DELAY or count is None or count > MAX_SERVERS else count
    nodes = {}
    for name in classes:
        service = times.read(model.entry(listed, name), part.name, name)
        if (
            isinstance(service, MAP)
            and not service.is_renewal
            and (servers > 1 or part.kind != "Server")
        ):
            model.refusals.add(
                "correlated times for jobs that are served side by side", part.name, name
            )
        nodes[name] = {"service": service} | ({"servers": servers} if servers != 1 else {})
    # Each further type of server lists its times after those of the classes.
    for entry in [] if listed is None else listed.findall("subParameter")[len(model.classes) :]:
        times.read(entry, part.name, None)
    if math.isfinite(servers):
        for name, order in _order(model, part, classes).items():
            nodes[name] |= order
    return nodes


def size_of(model: Model, part: Part, classes: Sequence[str]) -> tuple[int | None, str | None, str]:
    """Return the most jobs at a node, our ``when_full`` if there is one, and the file's rules."""
    queue = part.parameters("Queue")
    size = limit_of(f"size of {shown(part.name)}", text_of(named(queue, "size")))
    listed = named(queue, "dropStrategies")
    rules = sorted({text_of(model.entry(listed, name)) for name in classes})
    when_full = _WHEN_FULL.get(rules[0]) if len(rules) == 1 else None
    return (
        None if size is None or size > MAX_SERVERS else size,
        when_full,
        " and ".join(map(shown, rules)),
    )


def _unsupported(model: Model, parameter: Element, classes: Sequence[str]) -> str | None:
    name = parameter.get("name", "")
    if "QueueGetStrategies" in parameter.get("classPath", ""):
        order = java_class(parameter)
        return None if order == "FCFSstrategy" else f"the queue order {order!r}"
    if name == "serverNames":
        return "several server types" if len(parameter) > 1 else None
    if name in _UNDERSTOOD:
        return None
    by_class = parameter.find("refClass") is not None
    entries = [model.entry(parameter, c) for c in classes] if by_class else [parameter]
    values = {(v.text or "").strip() for e in entries if e is not None for v in e.iter("value")}
    unknown = "impatience" if name == "Impatience" else f"the parameter {shown(name)}"
    default, feature = _DEFAULTS.get(name, ("null", unknown))
    return feature if values - {default} else None


def _order(model: Model, part: Part, classes: Sequence[str]) -> dict[str, dict[str, Any]]:
    """Return each class's discipline and priority, where these differ from plain FCFS."""
    if part.kind == "PSServer":
        listed = named(part.parameters(part.kind), "PSStrategy")
        for name in classes:
            if (sharing := java_class(model.entry(listed, name))) not in ("", "EPSStrategy"):
                model.refusals.add(f"unequal processor sharing ({sharing})", part.name, name)
        return {name: {"discipline": "ps"} for name in classes}
    listed = named(part.parameters("Queue"), *_PUT)
    orders = {name: java_class(model.entry(listed, name)) or "TailStrategy" for name in classes}
    for name, order in orders.items():
        if order != "TailStrategy" and order not in _RANKED:
            words = f"{_ORDERS[order]} ({order})" if order in _ORDERS else repr(order)
            model.refusals.add(f"the queue order {words}", part.name, name)
    ranked = {_RANKED.get(order) for order in orders.values()}
    ranks = {name: 0 - model.classes[name].priority for name in classes}
    if ranked == {None} or len(set(ranks.values())) == 1:
        return {}
    if len(ranked) > 1:
        model.refusals.add("classes with different queue orders", part.name)
    elif len(set(ranks.values())) < len(classes):
        model.refusals.add("priorities of which only some are tied", part.name)
    discipline = ranked.pop()
    return {name: {"discipline": discipline, "priority": ranks[name]} for name in classes}
