"""A slow Markov chain that follows single jobs, and reads nothing but the graph.

A state has the jobs (node, stage) at each station, and a phase for each node. An "any" station
follows a seeded random rule that looks at the whole state. States in which a job of time 0 is
served take no time: they are left at rate 1 by those jobs alone, and then given no weight.
"""

import random
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

import qnbounds as qb
from qnbounds._support.arrays import stationary_law


@dataclass
class Law:
    """``time`` weighs the states, and ``flow[node]`` has the node's completion rate in each."""

    chain: "JobChain"
    states: list
    time: np.ndarray
    flow: dict

    def throughput(self, node):
        return self.flow[node].sum()

    def queue_length(self, node):
        place = self.chain.place[node]
        return self.time @ [sum(job[0] == node for job in s[0][place]) for s in self.states]

    def tail(self, station, x):
        place = self.chain.stations.index(station)
        return self.time @ [len(state[0][place]) >= x for state in self.states]


class JobChain:
    def __init__(self, G, seed=0):
        self.G, self.seed, self.nodes = G, seed, list(G)
        station = {node: data.get("station", node) for node, data in G.nodes(data=True)}
        self.stations = list(dict.fromkeys(station.values()))
        self.place = {node: self.stations.index(station[node]) for node in G}
        self.rule = {
            self.place[node]: "priority" if "priority" in data else data.get("discipline", "fcfs")
            for node, data in G.nodes(data=True)
        }
        self.service = dict(G.nodes(data="service"))

    def is_staged(self, node):
        """Whether each job of the node has a phase of its own."""
        service, rule = self.service[node], self.rule[self.place[node]]
        return isinstance(service, qb.MAP) and service.is_renewal and rule in ("ps", "any")

    def shares(self, state, place):
        """Return (position, share of the server) for the jobs in service at a station."""
        jobs, rule = state[0][place], self.rule[place]
        if not jobs:
            return []
        if rule == "ps":
            return [(position, 1 / len(jobs)) for position in range(len(jobs))]
        if rule == "priority":
            return [(int(np.argmin([self.G.nodes[node]["priority"] for node, _ in jobs])), 1)]
        if rule == "any":
            return [(random.Random(repr((self.seed, state, place))).randrange(len(jobs)), 1)]
        return [(0, 1)]

    def never_waits(self, node):
        rank = self.G.nodes(data="priority", default=0)
        ahead = [n for n in self.G if self.place[n] == self.place[node] and rank[n] <= rank[node]]
        return self.rule[self.place[node]] == "ps" or all(self.service[n] == 0 for n in ahead)

    def _served(self, state):
        """Return the jobs that can move, and whether the state takes time."""
        served = [
            (place, position, share, state[0][place][position][0])
            for place in range(len(self.stations))
            for position, share in self.shares(state, place)
        ]
        instant = [job for job in served if self.service[job[3]] == 0]
        passing = [job for job in instant if self.never_waits(job[3])]
        return passing or instant or served, not instant

    def _with(self, queues, place, job):
        queue = (*queues[place], job)
        queue = queue if self.rule[place] == "fcfs" else tuple(sorted(queue))
        return (*queues[:place], queue, *queues[place + 1 :])

    def _arrivals(self, queues, node):
        for target, edge in self.G[node].items():
            start = self.service[target].D1.sum(axis=0) if self.is_staged(target) else np.ones(1)
            for stage in np.flatnonzero(start).tolist():
                odds = edge.get("p", 1) * start[stage] / start.sum()
                yield self._with(queues, self.place[target], (target, stage)), odds

    def _jumps(self, state, place, position, node):
        """Yield (next state, rate, whether the job completes) for one job at full speed."""
        queues, phases = state
        service, staged, k = self.service[node], self.is_staged(node), self.nodes.index(node)
        queue = queues[place]
        rest = (*queues[:place], queue[:position] + queue[position + 1 :], *queues[place + 1 :])
        phase = queue[position][1] if staged else phases[k]
        hidden, completing = [0], [1 / service if isinstance(service, float) and service else 1]
        if isinstance(service, qb.MAP):
            hidden, completing = service.D0[phase], service.D1[phase]
        for h, (changes, completes) in enumerate(zip(hidden, completing, strict=True)):
            after = phases if staged else (*phases[:k], h, *phases[k + 1 :])
            if changes > 0:
                yield (
                    (self._with(rest, place, (node, h)) if staged else queues, after),
                    changes,
                    False,
                )
            for arrived, odds in self._arrivals(rest, node) if completes else ():
                yield (arrived, after), completes * odds, True

    def solve(self, population):
        """Return the law on one closed class."""
        queues = ((),) * len(self.stations)
        for _ in range(population):
            queues = next(self._arrivals(queues, self.nodes[0]))[0]
        states = [(queues, (0,) * len(self.nodes))]
        index, jumps, takes_time = {states[0]: 0}, [(0, 0, 0.0, -1)], []
        for source, state in enumerate(states):
            served, timed = self._served(state)
            takes_time.append(timed)
            for place, position, share, node in served:
                speed = share * self.G.nodes[node].get("speeds", [1])[0]
                for after, rate, completes in self._jumps(state, place, position, node):
                    if index.setdefault(after, len(states)) == len(states):
                        states.append(after)
                    done = self.nodes.index(node) if completes else -1
                    jumps.append((source, index[after], speed * rate, done))
        source, target, rate, done = map(np.array, zip(*jumps, strict=True))
        weight = _closed_class_law(source, target, rate, len(states))
        weight /= weight @ takes_time
        flow = {
            node: weight * np.bincount(source, rate * (done == k), len(states))
            for k, node in enumerate(self.nodes)
        }
        return Law(self, states, weight * takes_time, flow)


def _closed_class_law(source, target, rate, size):
    rates = sparse.csr_array((rate, (source, target)), shape=(size, size))
    _, part = connected_components(rates, connection="strong")
    closed = min(set(part) - set(part[source[part[source] != part[target]]]))
    inside = np.flatnonzero(part == closed)
    law = np.zeros(size)
    law[inside] = stationary_law(rates[inside][:, inside].toarray())
    return law


def exact_law(G, population, seed=0):
    return JobChain(G, seed).solve(population)
