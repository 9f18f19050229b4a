"""The arrays that the event loop works on. Records refer to each other by position.

Job 0 and region 0 stand for "none". The last node and the last station stand for the outside.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qnbounds._support.arrays import Floats

Records = NDArray[Any]

EXPONENTIAL, PHASED, REPLAYED = range(3)  # kinds of process
ARRIVAL, SWITCH, BIRTH, TICK = range(4)  # kinds of source


def _record(indices: str, counts: str = "", reals: str = "") -> np.dtype[Any]:
    """Indices are unsigned, which spares the compiled code a test for negative ones."""
    kinds = ((reals, "f8"), (counts, "i8"), (indices, "u4"))
    return np.dtype([(name, kind) for names, kind in kinds for name in names.split()], align=True)


def records(kind: np.dtype[Any], size: int, /, **fields: ArrayLike) -> Records:
    """Return an array of records with these fields, and 0 in the others."""
    array: Records = np.zeros(size, kind)
    for name, values in fields.items():
        array[name] = values
    return array


# ``steps`` counts events and hidden changes of phase. ``room`` is the first unused place of
# ``serving``, ``spare`` the first free job, and ``unborn`` the closed jobs that are still to start.
RUN = _record(
    "spare room unborn outside leaves count_bits time_bits",
    "random steps events",
    "now horizon",
)
# ``spent`` is this cycle's response time so far; ``work`` is left from a preempted service.
JOB = _record("node target next", reals="entered spent work")
# A node's routing is the row of ``choices`` with its own position, and so is its service process.
NODE = _record(
    "station line region chain is_reference is_delay area_column flow_column", "jobs", "updated"
)
# ``clock`` is the work that a job in service since the last idle moment would have received, and
# ``pace`` its rate. ``slots`` is how many jobs are served at once, which under processor sharing
# exceeds ``servers``. ``counted`` adds to the jobs ``present`` those that wait outside a region.
STATION = _record(
    "first_line blocked_line first_slot room first_speed speeds preempts blocks "
    "busy_column first_bin bin",
    "servers slots capacity present counted serving blocked waiting",
    "updated clock pace busy factor",
)
SERVING = _record("job", reals="due")
LINE = _record("head tail")
REGION = _record("line", "free")
CHAIN = _record("served_column dropped_column held_column first_bin", reals="per_unit")
# ``at`` is the row of the phase, or the position in ``samples``, from ``first`` up to ``end``.
PROCESS = _record("kind at first end", reals="mean")
SOURCE = _record("kind place process")
TIMER = _record("timer", reals="time")
# A row is a discrete law. That of a phase has its mean time, and its factor in a modulation.
ROW = _record("first size", reals="mean factor")
# ``guide`` is where to start the search for a uniform number in this entry's share of the row.
CHOICE = _record("outcome completes guide", reals="cumulative")

DURATION_COLUMN = 0
LONGEST_TIME = 2.0**64  # in units of a histogram


class State(NamedTuple):
    """One run. ``calendar`` is a tournament of timers: the stations', and then the sources'."""

    run: Records
    jobs: Records
    nodes: Records
    stations: Records
    serving: Records
    lines: Records
    regions: Records
    chains: Records
    processes: Records
    sources: Records
    calendar: Records
    rows: Records
    choices: Records
    samples: Floats
    speeds: Floats
    births: Records


Advance = Callable[[State, Floats, int], object]  # the event loop
