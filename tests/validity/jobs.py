"""How single jobs move through a graph, by the words of docs/modelling.md alone.

Nothing here comes from the package. Nodes and stations are numbered in the order of the graph.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

POLICIES = ("first", "last", "longest", "ranked", "shared")  # for the discipline "any"
INSTANTS = ("even", "first", "last")  # which of several moves that take no time goes first
OUTSIDE = -1


class Job(NamedTuple):
    node: int
    phase: int = -1  # -1 until it is first served, and always if the phase belongs to its node
    started: bool = False  # only at a non-preemptive station


class State(NamedTuple):
    queues: tuple  # by station: its unfinished jobs; at a FCFS station the served ones come first
    blocked: tuple  # (node, destination) of each finished job that cannot leave, oldest first
    lines: tuple  # by region: the nodes that the jobs outside it are bound for, oldest first
    phases: tuple  # by node: its frozen phase, or 0
    sources: tuple  # by node: the phase of its arrivals, or 0
    spells: tuple  # by station: the state of its modulation, or 0


def put(values, index, value):
    return (*values[:index], value, *values[index + 1 :])


class Process:
    """The rates of a time that is given as a mean or as a MAP."""

    def __init__(self, time):
        self.is_instant = time == 0
        if hasattr(time, "D0"):
            D0, D1 = np.array(time.D0), np.array(time.D1)
        else:
            D0, D1 = np.zeros((1, 1)), np.array([[1 / time if time else 1.0]])
        self.silent = [_positive(row) for row in D0]
        self.loud = [_positive(row) for row in D1]
        self.ending = D1.sum(axis=1).tolist()
        start = D1.sum(axis=0) / D1.sum()
        self.start = _positive(start)
        self.is_renewal = np.allclose(D1, np.outer(self.ending, start), rtol=1e-10, atol=0)


def _positive(row):
    return [(index, float(value)) for index, value in enumerate(row) if value > 0]


class Station:
    def __init__(self, name, nodes):
        def stated(key, default=None):
            return next((node[key] for node in nodes if node.get(key) is not None), default)

        self.name, self.servers, self.speeds = name, stated("servers", 1), stated("speeds")
        self.discipline = stated("discipline", "fcfs" if stated("priority") is None else "priority")
        if math.isinf(self.servers):
            self.discipline = "ps"
        self.capacity, self.when_full = stated("capacity", math.inf), stated("when_full")
        modulation = stated("modulation", {"factors": [1], "switching": [[0]]})
        self.factors = list(modulation["factors"])
        self.switching = [_positive(row) for row in modulation["switching"]]
        self.region = None


class Rules:
    """The moves of a graph. A job that leaves is replaced at its server, and then in its region,
    before it arrives anywhere. Jobs that were blocked on its station follow after that.
    """

    def __init__(self, G, policy="first", instants="even"):
        self.nodes, self._policy, self._instants = list(G), policy, instants
        settings = [G.nodes[node] for node in G]
        homes = [n if s.get("station") is None else s["station"] for n, s in G.nodes(data=True)]
        names = list(dict.fromkeys(homes))
        self.station_of = [names.index(home) for home in homes]
        self.stations = [
            Station(name, [s for s, home in zip(settings, homes, strict=True) if home == name])
            for name in names
        ]
        self.limits = [region["capacity"] for region in G.graph.get("regions") or ()]
        for index, region in enumerate(G.graph.get("regions") or ()):
            for name in region["stations"]:
                self.stations[names.index(name)].region = index
        self.services = [Process(node["service"]) for node in settings]
        self.ranks = [node.get("priority") or 0 for node in settings]
        self.sources = {
            index: Process(node.get("arrivals") or 1 / node["arrival_rate"])
            for index, node in enumerate(settings)
            if node.get("arrivals") or node.get("arrival_rate")
        }
        self.frozen = [self._is_frozen(node) for node in range(len(G))]
        self.routes = [self._route(G, node) for node in G]
        self._known_speeds = {}

    def _is_frozen(self, node):
        """Whether the node has one phase for all its jobs, which stands still between services."""
        station = self.stations[self.station_of[node]]
        takes_turns = station.servers == 1 and station.discipline not in ("ps", "any")
        service = self.services[node]
        return takes_turns or not service.is_renewal or len(service.ending) == 1

    def _route(self, G, node):
        odds = {self.nodes.index(to): edge.get("p", 1) for to, edge in G[node].items()}
        if len(G) == 1 and not odds and not self.sources:
            odds = {0: 1}
        odds[OUTSIDE] = 1 - sum(odds.values())
        return [(target, p) for target, p in odds.items() if p > 1e-13]

    def empty(self):
        stations, zeros = len(self.stations), (0,) * len(self.nodes)
        return State(((),) * stations, (), ((),) * len(self.limits), zeros, zeros, (0,) * stations)

    def held(self, state, k):
        """Return the servers of a station that blocked jobs hold."""
        return sum(self.station_of[node] == k for node, _ in state.blocked) if state.blocked else 0

    def is_full(self, state, k):
        return len(state.queues[k]) + self.held(state, k) >= self.stations[k].capacity

    def at_work(self, state, k):
        """Return how many servers of a station have an unfinished job."""
        return min(len(state.queues[k]), self.stations[k].servers - self.held(state, k))

    def served(self, state, k):
        """Return (place in the queue, speed) of each job in service, before any modulation."""
        queue = state.queues[k]
        key = k, queue, self.at_work(state, k)
        if key not in self._known_speeds:
            self._known_speeds[key] = self._speeds(self.stations[k], *key[1:]) if key[2] else []
        return self._known_speeds[key]

    def _speeds(self, station, queue, busy):
        total = station.speeds[: len(queue)][-1] if station.speeds is not None else busy
        places, policy = list(range(len(queue))), station.discipline == "any" and self._policy
        if station.discipline == "ps" or policy == "shared":
            busy = len(queue)
        elif policy == "last":
            places.reverse()
        elif policy == "longest":
            places.sort(key=lambda place: -sum(job.node == queue[place].node for job in queue))
        return [(place, total / busy) for place in places[:busy]]

    def _arranged(self, state, k, queue):
        """Return the state with this queue at a station, and a job on each server that is free."""
        station = self.stations[k]
        free = station.servers - self.held(state, k)
        policy = station.discipline == "any" and self._policy
        if station.discipline == "ps" or policy == "shared":
            queue = sorted(queue)
        elif station.discipline == "priority":
            queue = sorted(queue, key=lambda job: self.ranks[job.node])
        elif policy in ("longest", "ranked"):
            queue = sorted(queue, key=lambda job: -job.node)
        elif station.discipline == "nonpreemptive":
            queue = sorted(queue, key=lambda job: (not job.started, self.ranks[job.node]))
            queue = sorted(Job(job.node, job.phase, True) for job in queue[:free]) + queue[free:]
        elif station.discipline == "fcfs" and free > 1:
            queue = [*sorted(queue[:free]), *queue[free:]]
        return State(put(state.queues, k, tuple(queue)), *state[1:])

    def _join(self, state, node):
        k = self.station_of[node]
        return self._arranged(state, k, (*state.queues[k], Job(node)))

    def arrive(self, state, node, from_region=None):
        """Return the state after a job comes to a node whose station has room."""
        region = self.stations[self.station_of[node]].region
        if region is not None and region != from_region:
            inside = [k for k, station in enumerate(self.stations) if station.region == region]
            if (
                sum(len(state.queues[k]) + self.held(state, k) for k in inside)
                >= self.limits[region]
            ):
                return state._replace(lines=put(state.lines, region, (*state.lines[region], node)))
        return self._join(state, node)

    def _leave(self, state, k, queue, target):
        """Move a job out of station k, where ``queue`` remains, to a node or to the outside."""
        state, region = self._arranged(state, k, queue), self.stations[k].region
        stays = target != OUTSIDE and self.stations[self.station_of[target]].region == region
        if region is not None and not stays and (line := state.lines[region]):
            state = self._join(state._replace(lines=put(state.lines, region, line[1:])), line[0])
        if target != OUTSIDE:
            state = self.arrive(state, target, region)
        for place, (node, wanted) in enumerate(state.blocked):
            if self.station_of[wanted] == k and not self.is_full(state, k):
                state = state._replace(blocked=state.blocked[:place] + state.blocked[place + 1 :])
                feeder = self.station_of[node]
                return self._leave(state, feeder, state.queues[feeder], wanted)
        return state

    def _finish(self, state, k, place):
        """Yield (probability, state, node where the job is dropped or None) for each route."""
        node, queue = state.queues[k][place].node, state.queues[k]
        queue = queue[:place] + queue[place + 1 :]
        for target, p in self.routes[node]:
            there = k if target == OUTSIDE else self.station_of[target]
            if there == k or not self.is_full(state, there):
                yield p, self._leave(state, k, queue, target), None
            elif self.stations[there].when_full == "drop":
                yield p, self._leave(state, k, queue, OUTSIDE), target
            else:
                pairs = [*state.blocked, (node, target)]
                pairs.sort(key=lambda pair: self.station_of[pair[1]])
                yield p, self._arranged(state._replace(blocked=tuple(pairs)), k, queue), None

    def _service(self, state, k, place, speed):
        """Yield (rate, state, node that completes, node that drops) for one job in service."""
        queue = state.queues[k]
        node, phase, started = queue[place]
        service = self.services[node]
        if self.frozen[node]:
            phase = state.phases[node]
            changes = [(q, self._in_phase(state, node, h)) for h, q in service.silent[phase]]
            endings = [(q, self._in_phase(state, node, h)) for h, q in service.loud[phase]]
        else:
            changes = [
                (q, self._arranged(state, k, put(queue, place, Job(node, h, started))))
                for h, q in service.silent[phase]
            ]
            endings = [(service.ending[phase], state)] if service.ending[phase] else []
        for rate, after in changes:
            yield speed * rate, after, None, None
        for rate, ended in endings:
            for p, after, dropped in self._finish(ended, k, place):
                yield speed * rate * p, after, node, dropped

    @staticmethod
    def _in_phase(state, node, phase):
        if state.phases[node] == phase:
            return state
        return state._replace(phases=put(state.phases, node, phase))

    def _timed(self, state):
        for k, station in enumerate(self.stations):
            for h, rate in station.switching[state.spells[k]]:
                if h != state.spells[k]:
                    yield rate, state._replace(spells=put(state.spells, k, h)), None, None
            if factor := station.factors[state.spells[k]]:
                for place, speed in self.served(state, k):
                    yield from self._service(state, k, place, speed * factor)
        for node, source in self.sources.items():
            for h, rate in source.silent[state.sources[node]]:
                yield rate, state._replace(sources=put(state.sources, node, h)), None, None
            for h, rate in source.loud[state.sources[node]]:
                after = state._replace(sources=put(state.sources, node, h))
                if self.is_full(state, self.station_of[node]):
                    yield rate, after, None, node
                else:
                    yield rate, self.arrive(after, node), None, None

    def with_phases(self, state):
        """Yield (probability, state) once each job whose service begins has drawn its phase."""
        if all(self.frozen):
            return [(1.0, state)]
        fresh = [
            (k, place)
            for k, queue in enumerate(state.queues)
            for place, _ in self.served(state, k)
            if queue[place].phase < 0 and not self.frozen[queue[place].node]
        ]
        starts = [self.services[state.queues[k][place].node].start for k, place in fresh]
        outcomes = []
        for draws in itertools.product(*starts):
            queues = [list(queue) for queue in state.queues]
            for (k, place), (phase, _) in zip(fresh, draws, strict=True):
                queues[k][place] = queues[k][place]._replace(phase=phase)
            after = state
            for k in {k for k, _ in fresh}:
                after = self._arranged(after, k, queues[k])
            outcomes.append((math.prod(p for _, p in draws), after))
        return outcomes

    def moves(self, state):
        """Return whether time passes in a state, and each (rate, state, completed, dropped)."""
        instant = [
            (k, place, speed)
            for k, queue in enumerate(state.queues)
            for place, speed in self.served(state, k)
            if self.services[queue[place].node].is_instant
        ]
        instant = {"even": instant, "first": instant[:1], "last": instant[-1:]}[self._instants]
        moves = [move for job in instant for move in self._service(state, *job)]
        return not instant, [
            (rate * p, drawn, completed, dropped)
            for rate, after, completed, dropped in moves or self._timed(state)
            for p, drawn in self.with_phases(after)
        ]
