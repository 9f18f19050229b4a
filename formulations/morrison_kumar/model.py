"""One closed chain of buffers at single servers, as the programs see it."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple


class Move(NamedTuple):
    """A transition that can happen while ``source`` is served in ``phase``.

    A job goes to ``target``, which is ``source`` itself if only the phase changes.
    """

    source: int
    target: int
    rate: float
    phase: int = 0
    next_phase: int = 0


@dataclass(frozen=True)
class BufferModel:
    """Buffers, numbered from 0, and the moves between them.

    ``stations`` lists the buffers of each station, highest priority first where ``is_ordered``;
    the other stations may follow any policy that does not idle. A buffer's service process has
    ``phases`` phases and is frozen while the buffer is not served.

    Jobs wait in an ``instant`` buffer but take no time to serve. The rates of its moves are the
    greatest flows that they can carry.

    The throughput is ``bottleneck_rate`` times the probability that the station ``bottleneck``
    is busy. The rates are up to ``inexactness`` times less accurate than the certificate assumes.
    """

    stations: tuple[tuple[int, ...], ...]
    is_ordered: tuple[bool, ...]
    phases: tuple[int, ...]
    instant: tuple[int, ...]
    moves: tuple[Move, ...]
    bottleneck: int
    bottleneck_rate: float
    inexactness: float = 1.0

    @property
    def buffers(self) -> int:
        return len(self.phases)

    @cached_property
    def station_of(self) -> dict[int, int]:
        return {buffer: s for s, buffers in enumerate(self.stations) for buffer in buffers}

    def phased(self, station: int) -> tuple[int, ...]:
        """Return the buffers of a station that have several phases."""
        return tuple(buffer for buffer in self.stations[station] if self.phases[buffer] > 1)
