"""The ways to split the states into *parts*: by what a station serves, by a phase, or by a band.

A state has a weight in each part, and its weights in one split sum to 1. They are 0 or 1, except
under processor sharing, which is taken as drawing the job to serve at random.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Literal, NamedTuple

from qnbounds._support.arrays import Floats
from qnbounds._support.errors import TooLarge
from qnbounds.formulations.moments.design import Knots
from qnbounds.formulations.moments.states.layout import Layout, Limit

_MOST_BLOCKING_SETS, _MOST_BLOCKING_PARTS = 64, 2000
PHASES = ("frozen", "modulation", "source")


class Split(NamedTuple):
    """``place`` is a station, a region, the node of a frozen phase or a source, or a count.

    A "count" has no parts. It stands for a count that is tracked, where blocks are compared.
    """

    kind: Literal["service", "region", "frozen", "modulation", "source", "band", "count"]
    place: int = 0
    knots: Knots = Knots((), ())


@dataclass(frozen=True, eq=False)
class Part:
    """States in which ``limits`` hold, and the servers at work on each stage are affine.

    The first job of the line belongs to the count ``first``, and the job drawn by a shared
    processor to the stage ``drawn``. A place that comes free goes to a job of the node ``refill``.
    ``held`` servers hold a job that is blocked.
    """

    limits: tuple[Limit, ...] = ()
    work: Mapping[int, Floats] = field(default_factory=dict)
    first: int | None = None
    drawn: int | None = None
    refill: int | None = None
    has_room: bool = False
    is_full: bool = False
    held: int = 0

    def where(self, *limits: Limit) -> "Part":
        return replace(self, limits=self.limits + limits)


def parts_of(layout: Layout, split: Split) -> list[Part]:
    """Return the parts of a split. Some may hold no state."""
    model = layout.model
    match split.kind:
        case "service":
            return _service(layout, split.place)
        case "region":
            region = model.regions[split.place]
            inside = layout.counts_at(region.stations)
            line = {n: k for n, k in layout.outside.items() if layout.stages[n][0] in inside}
            return list(_gate(inside, line, region.capacity, by_priority=False))
        case "band":
            return list(_bands(layout.counts_of(split.knots.nodes, split.knots.outside), split))
    return [Part()] * len(phase_rates(layout, split))


def phase_rates(layout: Layout, split: Split) -> Floats:
    """Return the rates between the phases of a split, while they run."""
    if split.kind == "modulation":
        rates = layout.model.stations[split.place].modulation
        assert rates is not None
        return rates
    node = layout.model.nodes[split.place]
    process = node.arrivals if split.kind == "source" else node.service
    assert process is not None
    return process.changes + process.events


def phase_splits(layout: Layout, station: int) -> list[Split]:
    """Return the phases of a station: its modulation, its frozen nodes and their sources."""
    found = []
    if layout.model.stations[station].modulation is not None:
        found.append(Split("modulation", station))
    for index, node in enumerate(layout.model.nodes):
        if node.station == station and node.service and node.start is None:
            found.append(Split("frozen", index))
        if node.station == station and node.arrivals and len(node.arrivals.events) > 1:
            found.append(Split("source", index))
    return found


def _bands(counts: tuple[int, ...], split: Split) -> Iterator[Part]:
    """Part 2b is the knot b, where knot 0 is 0. Part 2b + 1 lies between it and the next."""
    for knot, following in pairwise((0, *split.knots.values, math.inf)):
        yield Part((Limit(counts, knot, knot),))
        yield Part((Limit(counts, knot + 1, following - 1),))


def _service(layout: Layout, index: int) -> list[Part]:
    station = layout.model.stations[index]
    stages = tuple(stage for node in station.nodes for stage in layout.stages[node])
    if index in layout.blocked_by:
        parts = list(_feeder(layout, index))
    elif station.is_gated:
        parts = list(_gated(layout, index, stages))
    else:
        parts = list(_queue(layout, index, stages))
    if station.capacity is None or not station.drops:
        return parts
    counts = layout.counts_at([index])
    with_room = [p.where(Limit(counts, 0, station.capacity - p.held - 1)) for p in parts]
    full = [p.where(Limit(counts, station.capacity - p.held)) for p in parts]
    return with_room + [replace(part, is_full=True) for part in full]


def _each_served(layout: Layout, stages: Sequence[int]) -> dict[int, Floats]:
    return {stage: layout.total([stage]) for stage in stages}


def _queue(layout: Layout, index: int, stages: tuple[int, ...]) -> Iterator[Part]:
    station = layout.model.stations[index]
    servers = station.servers
    yield Part((Limit(stages, 0, servers - 1),), _each_served(layout, stages))
    for rank, stage in enumerate(stages):
        busy = Part(
            (Limit((stage,), 1), Limit(stages, servers)), {stage: layout.total((), servers)}
        )
        if station.kind == "priority":
            ahead = stages[:rank]
            work = _each_served(layout, ahead) | {stage: -layout.total(ahead, -servers)}
            cut = Limit(ahead, 0, servers - 1), Limit((*ahead, stage), servers)
            yield Part((Limit((stage,), 1), *cut), work)
        elif station.kind == "ps":
            yield replace(busy, drawn=stage)
        else:
            yield replace(busy, first=stage if station.kind == "fcfs" else None)


def _gate(
    inside: tuple[int, ...], line: Mapping[int, int], places: int, *, by_priority: bool
) -> Iterator[Part]:
    """Split by whether there is room inside, and by the node whose job will enter next."""
    waiting = tuple(line.values())
    nobody, full = Limit(waiting, 0, 0), Limit(inside, places, places)
    yield Part((nobody, Limit(inside, 0, places - 1)), has_room=True)
    yield Part((nobody, full))
    for rank, (node, count) in enumerate(line.items()):
        part = Part((full, Limit((count,), 1)), refill=node)
        yield part.where(Limit(waiting[:rank], 0, 0)) if by_priority else replace(part, first=count)


def _gated(layout: Layout, index: int, stages: tuple[int, ...]) -> Iterator[Part]:
    station = layout.model.stations[index]
    line = {node: layout.waiting[node] for node in station.nodes}
    by_priority = station.kind == "gated priority"
    for part in _gate(stages, line, station.servers, by_priority=by_priority):
        serving = replace(part, work=_each_served(layout, stages))
        if station.servers == 1 and not part.has_room:
            yield from (serving.where(Limit((stage,), 1)) for stage in stages)
        else:
            yield serving


def _feeder(layout: Layout, index: int) -> Iterator[Part]:
    """Split by the number t of blocked jobs, and by the first set of stations that proves it.

    For a set U of blocking stations let e(U) be its counts less its capacity, and F(U) the servers
    outside it that feed it. With c servers here, always e(U) <= t + F(U) - c. If t > 0 then
    e(U) >= t for the stations on which the jobs are blocked, those on which theirs are, and so on.
    """
    stations = layout.model.stations
    servers = stations[index].servers
    (own,) = layout.counts_at([index])
    sets = [
        (layout.counts_at(u), sum(stations[k].capacity or 0 for k in u), layout.feeding_servers(u))
        for u in _sets_ahead(layout, index)
    ]
    if servers * len(sets) > _MOST_BLOCKING_PARTS:
        raise TooLarge("too many servers can be blocked for the moment bounds; use a region")
    for held in range(servers + 1):
        always = [Limit(counts, 0, room + held + fed - servers) for counts, room, fed in sets]
        always.append(Limit((own,), 0, layout.most_counted(index) - held))
        below = [Limit(counts, 0, room + held - 1) for counts, room, _ in sets]
        proofs = [[Limit(u, room + held), *below[:rank]] for rank, (u, room, _) in enumerate(sets)]
        free = servers - held
        for proof in proofs if held else [[]]:
            limits = (*always, *proof)
            yield Part(
                (*limits, Limit((own,), 0, free - 1)), _each_served(layout, [own]), held=held
            )
            yield Part((*limits, Limit((own,), free)), {own: layout.total((), free)}, held=held)


def _sets_ahead(layout: Layout, feeder: int) -> list[set[int]]:
    """Return, smaller first, the sets of blocking stations that the feeder reaches within them."""
    found: list[set[int]] = [set()]
    for smaller in found:
        ahead = set().union(*(layout.blocked_by.get(k, ()) for k in (feeder, *smaller)))
        larger = (smaller | {station} for station in sorted(ahead - smaller - {feeder}))
        found += [stations for stations in larger if stations not in found]
        if len(found) > _MOST_BLOCKING_SETS:
            raise TooLarge("jobs can be blocked in too many ways for the moment bounds")
    return found[1:]
