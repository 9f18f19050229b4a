"""The compiled parts of the event loop that know nothing of queues."""

import math
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
from numba import njit

from qnbounds._methods.simulation.state import EXPONENTIAL, REPLAYED, Records
from qnbounds._support.arrays import EPSILON, Floats

Function = TypeVar("Function", bound=Callable[..., Any])
Record = Any
# Numba compiles a function anew for each type of integer, a literal's included.
signed, unsigned = (cast(Callable[[Any], int], kind) for kind in (np.int64, np.uint32))

# Nothing here allocates, so counting references to the arrays would only cost time.
OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}


def compiled(function: Function) -> Function:
    """Compile a function that only other compiled functions call."""
    return cast(Function, njit(no_cpython_wrapper=True, forceinline=True, **OPTIONS)(function))


@compiled
def uniform(run: Record) -> float:
    """Return a number in (0, 1), by SplitMix64 (Steele, Lea and Flood)."""
    bits = np.uint64(run.random) + np.uint64(0x9E3779B97F4A7C15)
    run.random = bits
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    top: int = signed((bits ^ (bits >> np.uint64(31))) >> np.uint64(12))
    return (top + 0.5) * EPSILON


@compiled
def choose(run: Record, row: Record, choices: Records) -> Record:
    """Return a random entry of a row, in constant expected time (Chen and Asau's guide table)."""
    at = row.first
    if row.size > 1:
        chance = uniform(run)
        at = choices[unsigned(at + unsigned(chance * row.size))].guide
        while choices[at].cumulative < chance:
            at = unsigned(at + 1)
    return choices[at]


@compiled
def draw(run: Record, process: Record, rows: Records, choices: Records, samples: Floats) -> float:
    """Return the next time of a process."""
    time = 0.0
    if process.kind == EXPONENTIAL:
        time = -process.mean * math.log(uniform(run))
    elif process.kind == REPLAYED:
        time = samples[process.at]
        process.at = process.at + 1 if process.at + 1 < process.end else process.first
    else:
        while True:
            time -= rows[process.at].mean * math.log(uniform(run))
            jump = choose(run, rows[process.at], choices)
            process.at = jump.outcome
            if jump.completes:
                break
            run.steps += 1
    return float(time)


@compiled
def set_timer(calendar: Records, leaves: int, timer: int, time: float) -> None:
    """Replay the timer's matches up to the root, position 1, which holds the earliest."""
    at, winner = unsigned(leaves + timer), unsigned(timer)
    calendar[at].time = time
    while at > 1:
        rival = calendar[unsigned(at ^ 1)]
        # Arithmetic in place of a branch, which the processor could not predict.
        winner = unsigned(winner ^ ((winner ^ rival.timer) & -signed(rival.time < time)))
        time = rival.time if rival.time < time else time
        at = unsigned(at >> 1)
        calendar[at].time = time
        calendar[at].timer = winner


@compiled
def heap_insert(heap: Records, first: int, hole: int, due: float, job: int) -> None:
    """Put a job into the heap that starts at ``first``, at the free place ``hole`` or above."""
    while hole > 0:
        parent = heap[unsigned(first + ((hole - 1) >> 1))]
        if parent.due <= due:
            break
        heap[unsigned(first + hole)] = parent
        hole = (hole - 1) >> 1
    heap[unsigned(first + hole)].due = due
    heap[unsigned(first + hole)].job = job


@compiled
def heap_remove(heap: Records, first: int, hole: int, last: int) -> None:
    """Remove the entry at ``hole`` from a heap whose final entry is at ``last``."""
    if hole == last:
        return
    child = 2 * hole + 1
    while child < last:
        child += heap[unsigned(first + child + 1)].due < heap[unsigned(first + child)].due
        if child == last:
            break
        heap[unsigned(first + hole)] = heap[unsigned(first + child)]
        hole, child = child, 2 * child + 1
    final = heap[unsigned(first + last)]
    heap_insert(heap, first, hole, final.due, final.job)


@compiled
def append(line: Record, jobs: Records, job: int) -> None:
    """Put a job at the end of a line."""
    jobs[job].next = 0
    if line.head:
        jobs[line.tail].next = job
    else:
        line.head = job
    line.tail = job


@compiled
def take_first(line: Record, jobs: Records) -> int:
    """Remove and return the first job of a line, or 0 if it is empty."""
    job: int = line.head
    line.head = jobs[job].next
    return job


@compiled
def bin_of(value: float, bits: int) -> int:
    """Return the bin of a histogram; see ``columns.bin_edges``."""
    if value < 1 << bits:
        return int(value)
    return int((np.float64(value).view(np.int64) >> (52 - bits)) - ((1022 + bits) << bits))
