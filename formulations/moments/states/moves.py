"""The transitions of a network, grouped so that each changes the variables in one affine way."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cache, lru_cache, partial
from itertools import islice

import numpy as np

from qnbounds._support.arrays import Floats
from qnbounds._support.errors import TooLarge
from qnbounds.formulations.moments.states.layout import Layout
from qnbounds.formulations.moments.states.ranges import Ranges, ranges_of
from qnbounds.formulations.moments.states.splits import (
    Part,
    Split,
    parts_of,
    phase_rates,
    phase_splits,
)

MAX_MOVES = 10_000


@dataclass(frozen=True, eq=False)
class Move:
    """Happens at ``rate`` times the work on ``stage``, if it has one, times a factor per split.

    ``factors`` has one number for each part of the splits that the move needs to know. ``steps``
    add 1 or -1 to a count, one after the other, and ``phase`` is a split with its new part. A job
    ends its service at the node ``completes``, and one of the chain ``loses`` is dropped.
    Moves that differ only in what the job meets where it is sent share the move ``routed``.
    """

    rate: float = 1.0
    stage: int | None = None
    factors: Mapping[Split, Floats] = field(default_factory=dict)
    steps: tuple[tuple[int, int], ...] = ()
    phase: tuple[Split, int] | None = None
    completes: int | None = None
    loses: int | None = None
    routed: "Move | None" = None

    def then(self, count: int, step: int, probability: float = 1.0) -> "Move":
        return replace(self, rate=self.rate * probability, steps=(*self.steps, (count, step)))

    def given(self, split: Split, factors: Floats) -> "Move":
        return replace(self, factors={**self.factors, split: self.factors.get(split, 1) * factors})

    def change(self, counts: tuple[int, ...]) -> int:
        """Return what the move adds to a sum of counts."""
        return sum(step for count, step in self.steps if count in counts)

    def images(self, layout: Layout) -> Floats:
        """Return each variable after the move, and then 1, as affine forms of those before it.

        A line loses its first job and gains a last one.
        """
        images = np.eye(layout.variables + 1)
        for count, step in self.steps:
            for order, (ahead, behind) in layout.orders.items():
                if count == (behind if step > 0 else ahead):
                    images[order] += step * images[ahead if step > 0 else behind]
            images[count, -1] += step
        return images


class Moves:
    """Lists the moves of a model in ``all``."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.model = layout.model
        self.parts: Callable[[Split], list[Part]] = cache(partial(parts_of, layout))
        self.ranges = lru_cache(256)(self._ranges)
        found = list(islice(self._of_network(), MAX_MOVES + 1))
        if len(found) > MAX_MOVES:
            raise TooLarge(
                f"the moment bounds take at most {MAX_MOVES:,} kinds of transition; use fewer "
                "phases or routes"
            )
        self.all = [m for m in found if m.rate and all(f.any() for f in m.factors.values())]

    def _ranges(self, splits: tuple[Split, ...]) -> Ranges:
        return ranges_of(self.layout, [[part.limits for part in self.parts(s)] for s in splits])

    def _of_network(self) -> Iterator[Move]:
        for node in self.layout.stages:
            yield from self._of_service(node)
        for node in range(len(self.model.nodes)):
            yield from self._of_source(node)
        for index, station in enumerate(self.model.stations):
            if station.modulation is not None:
                yield from _switches(Move(), Split("modulation", index), station.modulation)

    def _of_service(self, index: int) -> Iterator[Move]:
        node = self.model.nodes[index]
        station, service = self.model.stations[node.station], node.service
        assert service is not None
        served = Move()
        if station.kind != "delay":
            served = self._given(served, Split("service", node.station), lambda _: True)
        if station.factors is not None:
            served = served.given(Split("modulation", node.station), station.factors)
        # All moves of a station know the same phases, so that one block serves them.
        for split in phase_splits(self.layout, node.station):
            if split.kind == "frozen":
                served = served.given(split, np.ones(len(phase_rates(self.layout, split))))
        stages = self.layout.stages[index]
        if node.start is None:
            served = replace(served, stage=stages[0])
            yield from _switches(served, Split("frozen", index), service.changes)
            endings = _switches(served, Split("frozen", index), service.events)
        else:
            for phase, following in np.argwhere(service.changes):
                leaving = replace(served, stage=stages[phase]).then(stages[phase], -1)
                yield leaving.then(stages[following], 1, service.changes[phase, following])
            rates = zip(stages, service.events.sum(axis=1), strict=True)
            endings = [replace(served, stage=stage, rate=rate) for stage, rate in rates if rate]
        for ending in endings:
            assert ending.stage is not None
            completion = replace(ending, completes=index).then(ending.stage, -1)
            yield from self._route(completion, self.model.routing[index], node.station)

    def _of_source(self, index: int) -> Iterator[Move]:
        source = self.model.nodes[index].arrivals
        if source is None:
            return
        arrivals = [Move(float(source.events[0, 0]))]
        if len(source.events) > 1:
            yield from _switches(Move(), Split("source", index), source.changes)
            arrivals = _switches(Move(), Split("source", index), source.events)
        for arrival in arrivals:
            yield from self._route(arrival, self.model.entry[index], None)

    def _route(self, move: Move, probabilities: Floats, origin: int | None) -> Iterator[Move]:
        """Refill the places that a job leaves at the station ``origin``, and then send it on."""
        region = None if origin is None else self.layout.region_of.get(origin)
        for target in np.flatnonzero(probabilities).tolist():
            routed = replace(move, rate=move.rate * probabilities[target])
            routed = replace(routed, routed=routed)
            leaves = target == len(self.model.nodes)
            entered = (
                None if leaves else self.layout.region_of.get(self.model.nodes[target].station)
            )
            for refilled, is_free in self._refill_station(routed, origin):
                enter = partial(self._enter_station, origin=origin, origin_has_room=is_free)
                settled = [refilled]
                if region is not None and region != entered:
                    settled = list(self._refill_region(refilled, region, enter))
                for sent in settled:
                    if leaves:
                        yield sent
                    elif entered is None or entered == region:
                        yield from enter(sent, target)
                    else:
                        gate = Split("region", entered)
                        yield from enter(self._given(sent, gate, lambda p: p.has_room), target)
                        barred = self._given(sent, gate, lambda p: not p.has_room)
                        yield barred.then(self.layout.outside[target], 1)

    def _by_refill(self, move: Move, gate: Split) -> Iterator[tuple[Move, int | None]]:
        refills = [part.refill for part in self.parts(gate)]
        for node in dict.fromkeys(refills):
            yield move.given(gate, np.array([refill == node for refill in refills], float)), node

    def _refill_station(self, move: Move, index: int | None) -> Iterator[tuple[Move, bool]]:
        """Yield each outcome, and whether the server that came free still is."""
        if index is None or not self.model.stations[index].is_gated:
            yield move, True
            return
        for case, node in self._by_refill(move, Split("service", index)):
            if node is None:
                yield case, True
            else:
                started = self._start(case.then(self.layout.waiting[node], -1), node)
                yield from ((outcome, False) for outcome in started)

    def _refill_region(
        self, move: Move, region: int, enter: Callable[[Move, int], Iterator[Move]]
    ) -> Iterator[Move]:
        for case, node in self._by_refill(move, Split("region", region)):
            if node is None:
                yield case
            else:
                yield from enter(case.then(self.layout.outside[node], -1), node)

    def _enter_station(
        self, move: Move, node: int, *, origin: int | None, origin_has_room: bool
    ) -> Iterator[Move]:
        index = self.model.nodes[node].station
        station, door = self.model.stations[index], Split("service", index)
        if station.drops and index != origin:
            dropped = self._given(move, door, lambda part: part.is_full)
            yield replace(dropped, loses=self.model.nodes[node].chain)
            move = self._given(move, door, lambda part: not part.is_full)
        if not station.is_gated or (index == origin and origin_has_room):
            yield from self._start(move, node)
            return
        if index != origin:
            yield from self._start(self._given(move, door, lambda part: part.has_room), node)
            move = self._given(move, door, lambda part: not part.has_room)
        yield move.then(self.layout.waiting[node], 1)

    def _start(self, move: Move, node: int) -> list[Move]:
        start = self.model.nodes[node].start
        law = zip(self.layout.stages[node], [1.0] if start is None else start, strict=True)
        return [move.then(stage, 1, probability) for stage, probability in law if probability]

    def _given(self, move: Move, split: Split, holds: Callable[[Part], bool]) -> Move:
        return move.given(split, np.array([holds(part) for part in self.parts(split)], float))


def _switches(move: Move, split: Split, rates: Floats) -> list[Move]:
    """Return one move into each phase."""
    return [
        replace(move.given(split, into), phase=(split, phase))
        for phase, into in enumerate(rates.T)
        if into.any()
    ]
