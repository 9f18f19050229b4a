"""From a network to the state in which a run starts."""

import math

import numpy as np

from qnbounds._methods.simulation import state
from qnbounds._methods.simulation.columns import Columns, shortest_times
from qnbounds._methods.simulation.laws import Laws, Traces
from qnbounds._methods.simulation.state import Records, State, records
from qnbounds._model.network import Network, Station
from qnbounds._support.arrays import Ints

_UNLIMITED = 2**62
_FIRST_ROOM = 4  # more than the jobs that one event can start at a station
# Up to this multiple of the shortest mean time, a reading of the clock keeps four digits of it.
_HORIZON = 2.0**40


def starting_states(
    network: Network, columns: Columns, traces: Traces, seed: int, count: int
) -> list[State]:
    """Return the states of ``count`` independent runs."""
    laws = Laws(network, traces)
    sources = _sources(network, laws, traces)
    nodes, stations, regions, lines = _places(network, columns)
    chains = records(
        state.CHAIN,
        len(network.chains),
        served_column=columns.served,
        dropped_column=columns.dropped,
        held_column=columns.held,
        first_bin=columns.time_bins[:-1],
        per_unit=1 / columns.time_units,
    )
    speeds = np.array([speed for station in network.stations for speed in station.speeds or ()])
    shared = laws.tables() | {"chains": chains, "sources": sources, "speeds": speeds}
    calendar = _calendar(len(stations), len(sources))
    births = np.repeat(np.arange(len(network.nodes), dtype=np.uint32), _placement(network))
    run = records(
        state.RUN,
        1,
        room=_FIRST_ROOM * len(stations),
        unborn=len(births),
        outside=len(network.nodes),
        leaves=len(calendar) // 2,
        count_bits=columns.count_bits,
        time_bits=columns.time_bits,
        horizon=min(_HORIZON * float(shortest_times(network).min()), 1e300),
    )
    own = {"nodes": nodes, "stations": stations, "regions": regions, "calendar": calendar}
    states = []
    for index, rng in enumerate(np.random.default_rng(seed).spawn(count)):
        run["random"] = rng.integers(2**63)
        states.append(
            State(
                jobs=records(state.JOB, 1),
                serving=records(state.SERVING, 0),
                lines=records(state.LINE, lines),
                processes=laws.processes(rng, index / count),
                births=rng.permutation(births),
                **{name: array.copy() for name, array in (own | {"run": run}).items()},
                **shared,
            )
        )
    return states


def _sources(network: Network, laws: Laws, traces: Traces) -> Records:
    """Return what happens by itself: switches of a modulation, first jobs, and arrivals."""
    sources = [
        (state.SWITCH, index, laws.add_modulation(station.modulation))
        for index, station in enumerate(network.stations)
        if station.modulation and len(station.modulation.factors) > 1
    ]
    if network.population:
        sources.append((state.BIRTH, 0, 0))
    elif network.is_closed:  # time must pass in an empty network too
        sources.append((state.TICK, 0, laws.add_times(min(shortest_times(network)), None)))
    for index, node in enumerate(network.nodes):
        if node.arrival_rate:
            trace = traces.get((index, "arrivals"))
            process = laws.add_times(1 / node.arrival_rate, node.arrivals, trace)
            sources.append((state.ARRIVAL, index, process))
    return np.array(sources, state.SOURCE)


def _calendar(stations: int, sources: int) -> Records:
    """Return a tournament in which every source is due at time 0."""
    leaves = 1 << (stations + sources - 1).bit_length()
    calendar = records(state.TIMER, 2 * leaves, time=math.inf)
    calendar["timer"][leaves:] = np.arange(leaves)
    calendar["time"][leaves + stations : leaves + stations + sources] = 0
    for at in range(leaves - 1, 0, -1):
        calendar[at] = calendar[2 * at + calendar["time"][2 * at : 2 * at + 2].argmin()]
    return calendar


def _places(network: Network, columns: Columns) -> tuple[Records, Records, Records, int]:
    """Return the nodes, stations and regions, and the number of lines that they use."""
    nodes = records(state.NODE, len(network.nodes) + 1, station=len(network.stations))
    nodes["area_column"][:-1], nodes["flow_column"][:-1] = columns.area, columns.flow
    nodes["chain"][:-1] = [node.chain for node in network.nodes]
    nodes["is_reference"][[chain.reference for chain in network.chains if not chain.is_open]] = 1
    free = [_UNLIMITED, *(region.capacity for region in network.regions)]
    regions = records(state.REGION, len(free), line=np.arange(len(free)), free=free)
    region_of = {k: r for r, region in enumerate(network.regions, 1) for k in region.stations}
    stations, line, speed = [], len(regions), 0
    for index, station in enumerate(network.stations):
        members = list(station.nodes)
        ranks = _ranks(network, station)
        nodes["station"][members], nodes["region"][members] = index, region_of.get(index, 0)
        nodes["line"][members], nodes["is_delay"][members] = line + 1 + ranks, station.is_delay
        servers = min(station.servers, _UNLIMITED)
        record = records(
            state.STATION,
            1,
            blocked_line=line,
            first_line=line + 1,
            first_slot=_FIRST_ROOM * index,
            room=_FIRST_ROOM,
            first_speed=speed,
            speeds=len(station.speeds or ()),
            preempts=station.discipline == "priority" and len(members) > 1,
            blocks=station.when_full == "block",
            busy_column=columns.busy[index],
            first_bin=columns.count_bins[index],
            bin=columns.count_bins[index],
            servers=servers,
            slots=_UNLIMITED if station.discipline == "ps" else servers,
            capacity=station.capacity or _UNLIMITED,
            factor=station.modulation.mean_factor if station.modulation else 1,
        )
        stations.append(record)
        line += 2 + int(ranks.max())
        speed += len(station.speeds or ())
    stations.append(records(state.STATION, 1))
    return nodes, np.concatenate(stations, dtype=state.STATION), regions, line


def _ranks(network: Network, station: Station) -> Ints:
    """Return which of the station's lines each of its nodes joins."""
    priorities = [network.nodes[node].priority or 0 for node in station.nodes]
    return np.unique(priorities, return_inverse=True)[1]


def _placement(network: Network) -> Ints:
    """Return the closed jobs by node, as a fluid would settle, which keeps the warm-up short."""
    jobs = np.zeros(len(network.nodes), dtype=np.int64)
    station_of = np.array([node.station for node in network.nodes])
    room = [station.capacity or math.inf for station in network.stations]
    factors = np.array([s.modulation.mean_factor if s.modulation else 1 for s in network.stations])
    top_speeds = np.array([s.speeds[-1] if s.speeds else s.servers for s in network.stations])
    # A chain that has only one station gets its places first.
    for index in np.argsort(np.bincount([c for cs in network.visitors for c in cs]) > 1):
        chain = network.chains[index]
        members = np.array(chain.nodes)
        if not chain.population:
            continue
        demands = network.node_demands[members] / factors[station_of[members]]
        loads = (network.demands[:, index] / factors / top_speeds)[station_of[members]]
        shares = demands / max(demands.sum(), loads.max() * chain.population)
        bottlenecks = loads >= loads.max() * (1 - 1e-9)
        shares += bottlenecks * max(1 - shares.sum(), 0) / bottlenecks.sum()
        wanted = np.diff(np.round(np.cumsum([0, *shares]) / shares.sum() * chain.population))
        left = chain.population
        for most in (wanted, np.full(len(members), left)):  # what does not fit goes anywhere
            for node, count in zip(members, most, strict=True):
                placed = int(min(count, left, room[station_of[node]]))
                jobs[node] += placed
                room[station_of[node]] -= placed
                left -= placed
    return jobs
