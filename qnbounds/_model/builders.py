"""The usual shapes of network, built as plain ``networkx.DiGraph`` objects."""

import itertools
import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import networkx as nx
import numpy as np
from numpy.typing import ArrayLike

from qnbounds._model.validate import MAX_NODES, Graph
from qnbounds._support.errors import ModelError, check_number, shown, suggestion

__all__ = ["cycle", "from_demands", "from_routing"]

# Values by name, or in a list, whose positions 0, 1, ... are then the names.
Named: TypeAlias = Mapping[Any, Any] | Iterable[Any]

THINK = "think"


def cycle(
    services: Named,
    *,
    servers: Named | None = None,
    capacity: Named | None = None,
    when_full: str | Named | None = "block",
    modulation: Named | None = None,
) -> Graph:
    """Return stations in a loop, visited in the given order.

    ``services`` holds a mean time or a ``MAP`` for each station: in a dict by name, or in a
    list, which names the stations 0, 1, ... ``servers`` is a dict for some stations or a list
    for all; the default is 1, and ``math.inf`` makes a delay. ``capacity`` and ``modulation`` are
    given in the same way. A job that finds the next station full is blocked where it is.

    >>> list(cycle({"cpu": 1, "disk": 2}).edges)
    [('cpu', 'disk'), ('disk', 'cpu')]
    """
    G = _stations(services, when_full, servers=servers, capacity=capacity, modulation=modulation)
    nx.add_cycle(G, list(G), p=1.0)
    return G


def from_routing(
    routing: ArrayLike,
    services: Named,
    *,
    servers: Named | None = None,
    arrival_rates: Named | None = None,
    arrivals: Named | None = None,
    capacity: Named | None = None,
    when_full: str | Named | None = None,
    modulation: Named | None = None,
) -> Graph:
    """Return the network in which station j follows station i with chance ``routing[i][j]``.

    The values for the stations are as in ``cycle``, in the order of the rows. With
    ``arrival_rates``, or with ``arrivals`` (a ``MAP`` of the times between jobs), the network is
    open, and the probability missing from a row leaves it. ``when_full`` is "drop" or "block",
    for all stations with a ``capacity`` or for each.

    >>> G = from_routing([[0.25, 0.75], [1, 0]], {"cpu": 1, "disk": 2})
    >>> G.edges["cpu", "disk"]
    {'p': 0.75}
    """
    G = _stations(
        services,
        when_full,
        servers=servers,
        capacity=capacity,
        modulation=modulation,
        arrivals=arrivals,
    )
    names = list(G)
    try:
        matrix = np.asarray(routing, dtype=float)
    except (TypeError, ValueError, OverflowError):
        raise ModelError("routing must hold numbers, in rows of equal length") from None
    if matrix.shape != (len(names), len(names)):
        raise ModelError(
            f"routing has shape {matrix.shape}; give a row and a column for each of the "
            f"{len(names)} services"
        )
    for row, column in np.argwhere(matrix != 0).tolist():
        p = check_number(f"routing[{row}][{column}]", float(matrix[row, column]))
        G.add_edge(names[row], names[column], p=p)
    nx.set_node_attributes(G, _for_some("arrival_rates", arrival_rates, names), "arrival_rate")
    return G


def from_demands(
    demands: Named, *, think_time: float | Named = 0, servers: Named | None = None
) -> Graph:
    """Return a network with these service demands: the time that one cycle needs at a station.

    For one class, ``demands`` and ``servers`` are as in ``cycle``; a positive ``think_time``
    adds the delay ``"think"``.

    For several classes, give ``{class: {station: demand}}`` or one row for each class, and one
    ``think_time`` for all or one for each. A class thinks at a node with its own name, so the
    population is ``{class: jobs}``. Its other nodes are ``(class, station)``, and the stations
    use processor sharing.

    >>> list(from_demands({"cpu": 0.2, "disk": 0.3}, think_time=5))
    ['think', 'cpu', 'disk']
    >>> list(from_demands({"read": {"cpu": 1}, "write": {"cpu": 2, "disk": 3}}))
    ['read', ('read', 'cpu'), 'write', ('write', 'cpu'), ('write', 'disk')]
    """
    rows = _by_name("demands", demands)
    if any(isinstance(row, Iterable) and not isinstance(row, str) for row in rows.values()):
        G = _several_classes(rows, think_time, servers)
    else:
        G = _one_class(rows, check_number("think_time", think_time), servers)
    G.graph["invented_routing"] = True
    return G


def _one_class(demands: dict[Hashable, Any], think_time: float, servers: Named | None) -> Graph:
    counts = _for_some("servers", servers, list(demands))
    if not think_time:
        return cycle(demands, servers=counts)
    if THINK in demands:
        raise ModelError(f"think_time adds the node {THINK!r}; rename the station of that name")
    G = cycle({THINK: think_time} | demands, servers={THINK: math.inf} | counts)
    G.graph["reference"] = THINK
    return G


def _several_classes(
    rows: dict[Hashable, Any], think_time: float | Named, servers: Named | None
) -> Graph:
    demands = {name: _by_name(f"the demands of class {shown(name)}", rows[name]) for name in rows}
    stations = list(dict.fromkeys(station for row in demands.values() for station in row))
    counts = _for_some("servers", servers, stations)
    if not isinstance(think_time, Iterable):
        think_time = dict.fromkeys(demands, think_time)
    thinking = _for_some("think_time", think_time, list(demands))
    # Numbered classes and stations overlap, so the delays need station names of their own.
    delay = THINK if THINK not in stations else (THINK, len(stations))
    G: Graph = nx.DiGraph()
    for name, row in demands.items():
        G.add_node(name, service=thinking.get(name, 0.0), servers=math.inf, station=delay)
        for station, demand in row.items():
            G.add_node((name, station), service=demand, station=station, discipline="ps")
            if station in counts:
                G.nodes[name, station]["servers"] = counts[station]
        nx.add_cycle(G, [name, *((name, station) for station in row)], p=1.0)
    return G


def _stations(services: Named, when_full: str | Named | None, **attributes: Named | None) -> Graph:
    G: Graph = nx.DiGraph()
    for name, service in _by_name("services", services).items():
        G.add_node(name, service=service)
    for attribute, values in attributes.items():
        nx.set_node_attributes(G, _for_some(attribute, values, list(G)), attribute)
    if isinstance(when_full, str):
        when_full = {name: when_full for name in G if G.nodes[name].get("capacity") is not None}
    nx.set_node_attributes(G, _for_some("when_full", when_full, list(G)), "when_full")
    return G


def _by_name(what: str, values: Named) -> dict[Hashable, Any]:
    if isinstance(values, np.ndarray):
        values = values.tolist()
    if isinstance(values, str | bytes | set | frozenset) or not isinstance(values, Iterable):
        raise ModelError(f"{what} is {shown(values)}; give a list, or a dict by name")
    pairs = values.items() if hasattr(values, "items") else enumerate(values)
    named = dict(itertools.islice(pairs, MAX_NODES + 1))
    if not 1 <= len(named) <= MAX_NODES:
        size = "too many" if named else 0
        raise ModelError(f"{what} has {size} entries; give from 1 to {MAX_NODES:,}")
    if None in named:
        raise ModelError(f"{what} has the name None; give another")
    return named


def _for_some(what: str, values: Named | None, names: Sequence[Hashable]) -> dict[Hashable, Any]:
    """Return values by name, from a dict for some of ``names`` or a list for all of them."""
    if values is None or (isinstance(values, Mapping) and not values):
        return {}
    named = _by_name(what, values)
    if not hasattr(values, "items"):
        if len(named) != len(names):
            raise ModelError(f"{what} has {len(named)} entries; give {len(names)}, or a dict")
        return dict(zip(names, named.values(), strict=True))
    for name in named.keys() - set(names):
        raise ModelError(f"{what} has the unknown name {shown(name)}; {suggestion(name, names)}")
    return named
