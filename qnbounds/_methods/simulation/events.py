"""The event loop. Importing this module imports numba.

A service's whole work is drawn when it starts. All jobs in service at a station receive work at one
pace, so a heap of the clock readings at which they are due serves for every discipline, and a
change of speed moves one timer. What is observed is added to ``tally``; see ``columns``.
"""

import math
import zlib
from pathlib import Path
from typing import cast

from numba import njit

from qnbounds._methods.simulation.primitives import (
    OPTIONS,
    Record,
    append,
    bin_of,
    choose,
    compiled,
    draw,
    heap_insert,
    heap_remove,
    set_timer,
    signed,
    take_first,
    unsigned,
)
from qnbounds._methods.simulation.state import (
    BIRTH,
    DURATION_COLUMN,
    LONGEST_TIME,
    SWITCH,
    TICK,
    Advance,
    Records,
    State,
)
from qnbounds._support.arrays import Floats


@compiled
def _settle(run: Record, station: Record, tally: Floats) -> None:
    """Bring a station up to the present. This comes before any change to it."""
    elapsed = run.now - station.updated
    station.updated = run.now
    station.clock += elapsed * station.pace
    tally[station.busy_column] += elapsed * station.busy
    tally[station.bin] += elapsed


@compiled
def _count(run: Record, node: Record, station: Record, change: int, tally: Floats) -> None:
    """Change the number of jobs that count at a node."""
    _settle(run, station, tally)
    tally[node.area_column] += (run.now - node.updated) * node.jobs
    node.updated = run.now
    node.jobs += change
    station.counted += change
    station.bin = station.first_bin + bin_of(float(station.counted), run.count_bits)


@compiled
def _preempt(
    station: Record, line: int, serving: Records, jobs: Records, nodes: Records, lines: Records
) -> None:
    """Send back to its line the last job of the lowest priority in service, if below ``line``."""
    worst, entered, place = line, math.inf, -1
    for at in range(station.serving):
        job = jobs[serving[station.first_slot + at].job]
        own = nodes[job.node].line
        if own > worst or (own == worst and job.entered > entered):
            worst, entered, place = own, job.entered, at
    if place >= 0:
        entry = serving[station.first_slot + place]
        left = entry.due - station.clock
        jobs[entry.job].work = left if left > 0 else 0.0
        jobs[entry.job].next = lines[worst].head
        if not lines[worst].head:
            lines[worst].tail = entry.job
        lines[worst].head = entry.job
        station.waiting += 1
        station.serving -= 1
        heap_remove(serving, station.first_slot, signed(place), station.serving)


@compiled
def _serve(state: State, index: int) -> None:
    """Give the free servers of a settled station to waiting jobs, and set its timer."""
    run, station, serving = state.run[0], state.stations[index], state.serving
    while station.waiting and station.serving + station.blocked < station.slots:
        line = station.first_line
        while not state.lines[line].head:
            line = unsigned(line + 1)
        first = take_first(state.lines[line], state.jobs)
        job = state.jobs[first]
        work, job.work = job.work, -1.0
        if work < 0:
            work = draw(run, state.processes[job.node], state.rows, state.choices, state.samples)
        if station.serving == station.room:  # move the heap to a place of twice the size
            for at in range(station.serving):
                serving[run.room + at] = serving[station.first_slot + at]
            station.first_slot = run.room
            station.room *= 2
            run.room += station.room
        heap_insert(serving, station.first_slot, station.serving, station.clock + work, first)
        station.serving += 1
        station.waiting -= 1
    free = station.servers - station.blocked if station.servers > station.blocked else 0
    station.busy = station.serving if station.serving < free else free
    time = math.inf
    if station.serving:
        station.pace = station.factor
        if station.serving > free:
            station.pace *= free / station.serving
        if station.speeds:
            level = station.present if station.present < station.speeds else station.speeds
            station.pace *= state.speeds[station.first_speed + level - 1]
        left = serving[station.first_slot].due - station.clock
        time = run.now + left / station.pace if left > 0 else run.now
    else:
        station.clock = station.pace = 0.0
    set_timer(state.calendar, run.leaves, index, time)


@compiled
def _record_response(run: Record, chain: Record, job: Record, tally: Floats) -> None:
    units = job.spent * chain.per_unit
    job.spent = 0.0
    tally[chain.served_column] += 1
    units = units if units < LONGEST_TIME else LONGEST_TIME
    tally[chain.first_bin + bin_of(units, run.time_bits)] += 1


def _event_loop(digest: int) -> Advance:  # noqa: C901
    """Numba watches only this file. With the ``digest`` its cache also follows the other two."""

    # One function, since each further call of _serve would be compiled again.
    def advance(state: State, tally: Floats, last_step: int) -> int:  # noqa: C901
        """Run until ``last_step``, until the time passes the horizon, or until an array is full."""
        run, jobs, nodes, stations = state.run[0], state.jobs, state.nodes, state.stations
        lines, outside, started = state.lines, state.run[0].outside, state.run[0].now
        while run.steps < last_step and run.spare and 3 * run.room <= len(state.serving):
            if state.calendar[1].time > run.horizon:
                break
            run.now, timer = state.calendar[1].time, state.calendar[1].timer
            run.steps += 1
            run.events += 1

            # An event gives a job to move, or a station whose pace has changed, or both.
            mover, changed = unsigned(0), signed(-1)
            if timer < len(stations):
                station, changed = stations[timer], signed(timer)
                mover = state.serving[station.first_slot].job
                station.serving -= 1
                heap_remove(state.serving, station.first_slot, signed(0), station.serving)
                target = choose(run, state.rows[jobs[mover].node], state.choices).outcome
                jobs[mover].target = target
                ahead = stations[nodes[target].station]
                if ahead.blocks and ahead.present >= ahead.capacity:  # noqa: SIM102
                    if nodes[target].station != timer:
                        _settle(run, station, tally)
                        station.blocked += 1
                        if nodes[jobs[mover].node].is_delay:  # its response starts here
                            jobs[mover].entered = run.now
                        append(lines[ahead.blocked_line], jobs, mover)
                        mover = unsigned(0)
            else:
                source = state.sources[timer - len(stations)]
                process, target = state.processes[source.process], source.place
                if source.kind == SWITCH:
                    changed = signed(source.place)
                    _settle(run, stations[changed], tally)
                    stations[changed].factor = state.rows[process.at].factor
                if source.kind == BIRTH:
                    run.unborn -= 1
                    run.steps -= 1
                    target = state.births[run.unborn]
                    wait = 0.0 if run.unborn else math.inf
                else:
                    wait = draw(run, process, state.rows, state.choices, state.samples)
                set_timer(state.calendar, run.leaves, signed(timer), run.now + wait)
                if source.kind != SWITCH and source.kind != TICK:
                    mover = run.spare
                    job = jobs[mover]
                    run.spare = job.next
                    job.node, job.target, job.spent, job.work = outside, target, 0.0, -1.0

            while True:
                job = jobs[mover]
                here, there = nodes[job.node], nodes[job.target]
                entering = admitted = unsigned(0)
                if mover and job.node != outside:
                    _count(run, here, stations[here.station], signed(-1), tally)
                    stations[here.station].present -= 1
                    tally[here.flow_column] += 1
                    if not here.is_delay:
                        job.spent += run.now - job.entered
                    if here.is_reference or job.target == outside:
                        _record_response(run, state.chains[here.chain], job, tally)
                if changed >= 0:  # the freed server is filled before the job arrives anywhere
                    _serve(state, changed)
                if not mover:
                    break

                ahead = stations[there.station]
                if ahead.present >= ahead.capacity:  # dropped; the outside is always full
                    tally[state.chains[there.chain].dropped_column] += job.target != outside
                    job.next, run.spare = run.spare, mover
                else:
                    _count(run, there, ahead, signed(1), tally)
                    job.node, job.entered, entering = job.target, run.now, mover
                if here.region != there.region:
                    left, entered = state.regions[here.region], state.regions[there.region]
                    admitted = take_first(lines[left.line], jobs)
                    left.free += not admitted
                    if entered.free:
                        entered.free -= 1
                    else:
                        append(lines[entered.line], jobs, mover)
                        entering = unsigned(0)
                while entering or admitted:
                    if not entering:
                        entering, admitted = admitted, entering
                        _settle(run, stations[nodes[jobs[entering].node].station], tally)
                    node = nodes[jobs[entering].node]
                    ahead = stations[node.station]
                    if ahead.preempts and ahead.serving + ahead.blocked == ahead.slots:
                        _preempt(ahead, node.line, state.serving, jobs, nodes, lines)
                    append(lines[node.line], jobs, entering)
                    ahead.present += 1
                    ahead.waiting += 1
                    if ahead.speeds or ahead.serving + ahead.blocked < ahead.slots:
                        _serve(state, signed(node.station))
                    entering = unsigned(0)

                # The place that came free goes to the job that was blocked on it first.
                behind = stations[here.station]
                if not lines[behind.blocked_line].head or behind.present >= behind.capacity:
                    break
                mover = take_first(lines[behind.blocked_line], jobs)
                changed = signed(nodes[jobs[mover].node].station)
                stations[changed].blocked -= 1
                if nodes[jobs[mover].node].is_delay:
                    held = run.now - jobs[mover].entered
                    jobs[mover].spent += held
                    tally[state.chains[nodes[jobs[mover].node].chain].held_column] += held

        for index in range(outside):
            _count(run, nodes[index], stations[nodes[index].station], signed(0), tally)
        tally[DURATION_COLUMN] += run.now - started
        return digest

    return advance


def _with_cache() -> Advance:
    sources = (Path(__file__).with_name(name) for name in ("primitives.py", "state.py"))
    loop = _event_loop(zlib.crc32(b"".join(path.read_bytes() for path in sources)))
    try:
        return cast(Advance, njit(cache=True, nogil=True, **OPTIONS)(loop))
    except RuntimeError:  # no folder can be written to
        return cast(Advance, njit(nogil=True, **OPTIONS)(loop))


advance = _with_cache()
