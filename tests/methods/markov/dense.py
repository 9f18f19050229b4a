"""A slow, plain Markov chain, built state by state from the graph, to test the fast one against.

A state holds a sorted tuple of (node, phase) per job, where the phase matters at delays only,
and the phase of each node's server.
"""

import math
from collections import Counter

import networkx as nx
import numpy as np

import qnbounds as qb
from qnbounds._support.arrays import stationary_law


class DenseChain:
    def __init__(self, G, population):
        self.names = list(G)
        self.nodes = [G.nodes[name] for name in G]
        self.stations = [G.nodes[name].get("station", name) for name in G]
        self.processes = [_process(node["service"]) for node in self.nodes]
        self.routing = nx.to_numpy_array(G, weight="p")
        instant = np.array([process is None for process in self.processes])
        # Entry [i, j] counts the visits to j of a job sent to i, up to its first timed node.
        self.passes = np.linalg.inv(np.eye(len(G)) - self.routing * instant[:, None])
        jobs = []
        for name, count in population.items():
            jobs += [next(self._entries(np.eye(len(G))[self.names.index(name)]))[0]] * count
        moves = self._explore((tuple(sorted(jobs)), (0,) * len(G)))
        (recurrent,) = nx.attracting_components(moves)
        self.states = sorted(recurrent)
        self.law = stationary_law(nx.to_numpy_array(moves, self.states))

    def queue_length(self, name):
        node = self.names.index(name)
        return self._mean(lambda state: sum(job[0] == node for job in state[0]))

    def tail(self, station, x):
        return self._mean(lambda state: self._total(state, station) >= x)

    def utilization(self, station):
        servers = self.nodes[self.stations.index(station)].get("servers", 1)
        return self._mean(lambda state: min(self._total(state, station), servers) / servers)

    def throughput(self, name):
        onward = (self.routing @ self.passes)[:, self.names.index(name)]
        return self._mean(
            lambda state: sum(
                speed * self.processes[node].D1[phase].sum() * onward[node]
                for node, phase, speed in self._in_service(state)
            )
        )

    def _mean(self, reward):
        return float(self.law @ [reward(state) for state in self.states])

    def _total(self, state, station):
        return sum(self.stations[node] == station for node, _ in state[0])

    def _is_delay(self, node):
        return self.nodes[node].get("servers") == math.inf

    def _explore(self, start):
        moves, pending = nx.DiGraph(), [start]
        moves.add_node(start)
        while pending:
            state = pending.pop()
            for target, rate in self._moves(state):
                if rate > 0 and target != state:
                    pending += [] if target in moves else [target]
                    known = moves.get_edge_data(state, target, {"weight": 0})["weight"]
                    moves.add_edge(state, target, weight=known + rate)
        return moves

    def _entries(self, sent):
        for node, chance in enumerate(sent @ self.passes):
            if chance > 1e-13 and (process := self.processes[node]):
                starts = process.D1.sum(axis=0) / process.D1.sum() if self._is_delay(node) else [1]
                yield from (((node, k), chance * p) for k, p in enumerate(starts) if p)

    def _in_service(self, state):
        for (node, phase), count in Counter(state[0]).items():
            if self._is_delay(node):
                yield node, phase, count
                continue
            settings = self.nodes[node]
            present = [
                other for other, _ in state[0] if self.stations[other] == self.stations[node]
            ]
            if "priority" in settings:
                present.sort(key=lambda other: self.nodes[other]["priority"])
            working = min(len(present), settings.get("servers", 1))
            table = settings.get("speeds")
            speed = table[min(len(present), len(table)) - 1] if table else working
            sharing = present[:working] if "priority" in settings else present
            yield node, state[1][node], speed * sharing.count(node) / len(sharing)

    def _moves(self, state):
        jobs, phases = state
        for node, phase, speed in self._in_service(state):
            process, is_delay = self.processes[node], self._is_delay(node)
            others = list(jobs)
            others.remove((node, phase * is_delay))
            for entered in range(process.phases):
                after = phases if is_delay else (*phases[:node], entered, *phases[node + 1 :])
                stayed = tuple(sorted([*others, (node, entered * is_delay)]))
                yield (stayed, after), speed * max(process.D0[phase, entered], 0)
                for job, chance in self._entries(self.routing[node]):
                    rate = speed * process.D1[phase, entered] * chance
                    yield (tuple(sorted([*others, job])), after), rate


def _process(service):
    if isinstance(service, qb.MAP):
        return service
    return qb.MAP.exponential(service) if service else None
