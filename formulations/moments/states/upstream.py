"""A set of stations that the rest of a network does not act on, and the moves that concern it.

The set is *inside*. Closed delays that feed it are *hidden*, and all else is the *rest*.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qnbounds.formulations.moments.states.moves import Move, Moves
from qnbounds.formulations.moments.states.splits import PHASES, Split


class Term(NamedTuple):
    """A move, the stage inside that it enters, if any, and whether it ``exits`` to the rest."""

    move: Move
    enters: int | None
    exits: bool

    @property
    def phases(self) -> list[Split]:
        return [split for split in self.move.factors if split.kind in PHASES]


class Upstream:
    """Sorts the counts of a network by their side of some stations."""

    def __init__(self, moves: Moves, stations: Sequence[int]) -> None:
        self.moves, self.stations = moves, set(stations)
        self.layout = layout = moves.layout
        self.inside = set(layout.counts_at(stations))
        self.feeding = {
            layout.station_of(move.stage)
            for move in moves.all
            if move.stage is not None and self._enters(move) is not None
        } - self.stations
        self.hidden = set(layout.counts_at(self.feeding))
        self.rest = set(range(layout.counts)) - self.inside - self.hidden
        self._sources = {
            split
            for move in moves.all
            for split in move.factors
            if split.kind == "source" and self._enters(move) is not None
        }

    def is_in_rest(self, split: Split) -> bool:
        """Whether a band or a phase is a matter of the rest alone."""
        if split.kind == "band":
            return self.rest.issuperset(
                self.layout.counts_of(split.knots.nodes, split.knots.outside)
            )
        if split.kind == "source":
            return split not in self._sources
        is_of_node = split.kind == "frozen"
        station = self.layout.model.nodes[split.place].station if is_of_node else split.place
        return station not in self.stations

    def has_entropy_row(self) -> bool:
        """Whether the proof in ``rows.entropy`` holds for this set."""
        layout, model = self.layout, self.layout.model
        for index in self.stations | self.feeding:
            station = model.stations[index]
            is_closed = all(model.populations[model.nodes[n].chain] for n in station.nodes)
            is_steady = station.modulation is None
            if index in self.feeding:
                fits = station.kind == "delay" and is_closed and is_steady
            else:
                fits = station.kind == "ps" or (
                    station.kind == "delay" and (is_closed or is_steady)
                )
            is_limited = index in layout.region_of or index in layout.blocked_by
            if not fits or is_limited or station.capacity is not None:
                return False
        if any(station.kind == "any" for station in model.stations):
            return False  # its policy could look inside
        return bool(self.inside) and not any(term.exits and term.phases for term in self.terms())

    def terms(self) -> Iterator[Term]:
        """Yield the moves that start or end inside, and those from a hidden delay to the rest."""
        exits: dict[int, Move] = {}
        for move in self.moves.all:
            stepped = {count for count, _ in move.steps}
            has_phase_inside = move.phase is not None and not self.is_in_rest(move.phase[0])
            if not (stepped & self.inside or has_phase_inside or move.stage in self.hidden):
                continue
            if move.routed and (stepped & self.rest or move.loses is not None):
                exits[id(move.routed)] = move.routed
            elif has_phase_inside and not move.steps:
                yield Term(move, move.stage, False)
            elif has_phase_inside or any(move.change((count,)) for count in self.inside):
                yield Term(move, self._enters(move), False)
        for stage in dict.fromkeys(move.stage for move in exits.values()):
            alike = [move for move in exits.values() if move.stage == stage]
            if any(split.kind in PHASES for move in alike for split in move.factors):
                yield from (Term(move, None, True) for move in alike)
            else:
                yield Term(replace(alike[0], rate=sum(move.rate for move in alike)), None, True)

    def reverse(self, term: Term) -> Move:
        """Return a move that needs the phases of a term, and the work that its job meets."""
        splits = term.phases
        if term.enters is not None and not self.layout.is_delay[term.enters]:
            splits.append(Split("service", self.layout.station_of(term.enters)))
        return Move(1.0, term.enters, {s: np.ones(len(self.moves.parts(s))) for s in splits})

    def _enters(self, move: Move) -> int | None:
        return next((k for k, step in move.steps if step > 0 and k in self.inside), None)
