"""The Markov chain that follows every job of a small model, and all measures of its law.

It reads the graph itself and shares no code with the package, so it can judge any method.
"""

import math

import networkx as nx
import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import spsolve

from tests.validity.jobs import Rules

_MOST_OPEN_JOBS = 60
_LEAST_OPEN_JOBS = 3


class TooManyStates(Exception):
    pass


def solve(G, population=None, **options):
    """Return the ``Truth`` of one steady state; the options are those of ``steady_states``."""
    return steady_states(G, population, **options)[0]


def steady_states(G, population=None, *, policy="first", instants="even", most_states=20_000):
    """Return a ``Truth`` for each closed class that can be reached from one start.

    Open chains are cut at as many jobs as ``most_states`` allows; see ``Truth.cut``.
    """
    rules = Rules(G, policy, instants)
    chains = _chains(G, rules, G.graph.get("population") if population is None else population)
    states, is_timed, moves, most_open = _explore(rules, _start(rules, chains), most_states)
    source, target, rate, completed, dropped = map(np.array, zip(*moves, strict=True))
    source, target, kept = source.astype(int), target.astype(int), target >= 0
    rates = sparse.csr_array((rate[kept], (source[kept], target[kept])), (len(states),) * 2)
    _, part = connected_components(rates, connection="strong")
    transient = set(part[source[kept & (part[source] != part[target])]])
    truths = []
    for inside in (np.flatnonzero(part == p) for p in sorted(set(part) - transient)):
        # A state in which no time passes is given rates like any other, and then left out.
        weights = np.zeros(len(states))
        weights[inside] = _stationary(rates[inside][:, inside])
        weights /= weights[is_timed].sum()
        flows = weights[source] * rate
        counts = [np.bincount(n + 1, flows * kept, len(G) + 1)[1:] for n in (completed, dropped)]
        timed = inside[np.array(is_timed)[inside]]
        cut = weights[np.unique(source[~kept])].sum()
        law = [states[index] for index in timed], weights[timed]
        truths.append(Truth(rules, chains, *law, *counts, cut, most_open))
    return truths


def _chains(G, rules, population):
    """Return {reference node: (its chain's nodes, its jobs or None if it is open)}, by position."""
    links = nx.empty_graph(len(G))
    links.add_edges_from((i, j) for i, row in enumerate(rules.routes) for j, _ in row if j >= 0)
    chains = {}
    for nodes in map(sorted, nx.connected_components(links)):
        if entries := [node for node in nodes if node in rules.sources]:
            chains[entries[0]] = nodes, None
        elif isinstance(population, dict):
            (named,) = (node for node in nodes if rules.nodes[node] in population)
            chains[named] = nodes, population[rules.nodes[named]]
        elif G.graph.get("reference") is not None:
            chains[rules.nodes.index(G.graph["reference"])] = nodes, population
        else:
            delays = [n for n in nodes if math.isinf(rules.stations[rules.station_of[n]].servers)]
            chains[delays[0] if len(delays) == 1 else nodes[0]] = nodes, population
    return chains


def _start(rules, chains):
    """Put each closed job at the first node of its chain that has room; the most confined first."""

    def room(chain):
        return sum(rules.stations[k].capacity for k in {rules.station_of[n] for n in chain[0]})

    state = rules.empty()
    for nodes, jobs in sorted(chains.values(), key=room):
        nodes = sorted(nodes, key=lambda node: -room([[node]]))
        for _ in range(jobs or 0):
            node = next(n for n in nodes if not rules.is_full(state, rules.station_of[n]))
            state = rules.arrive(state, node)
    return rules.with_phases(state)[0][1]


def _jobs(state):
    return sum(map(len, state.queues)) + len(state.blocked) + sum(map(len, state.lines))


def _explore(rules, start, most_states):
    """Expand states by their number of open jobs. A move beyond the last such level goes to -1."""
    closed, level, before = _jobs(start), 0, 0
    index, waiting, later, is_timed, moves = {}, [start], [], [], []
    while True:
        while waiting:
            if (state := waiting.pop()) in index:
                continue
            here = index[state] = len(index)
            if here >= (most_states if level <= _LEAST_OPEN_JOBS else 3 * most_states):
                raise TooManyStates
            passes, found = rules.moves(state)
            is_timed.append(passes)
            for move in found:
                moves.append((here, *move))
                if move[1] not in index:
                    (waiting if _jobs(move[1]) <= closed + level else later).append(move[1])
        is_last = level == _MOST_OPEN_JOBS or 3 * len(index) - 2 * before > most_states
        if not later or (is_last and level >= _LEAST_OPEN_JOBS):
            break
        waiting, later, level, before = later, [], level + 1, len(index)
    numbered = [
        (here, index.get(after, -1), rate, *(-1 if node is None else node for node in nodes))
        for here, rate, after, *nodes in moves
    ]
    return list(index), is_timed, numbered or [(0, 0, 1.0, -1, -1)], level


def _stationary(rates):
    """Solve for the law of the jumps, which does not depend on the unit of time."""
    if rates.shape[0] == 1:
        return np.ones(1)
    outflow = rates.sum(axis=1)
    balance = (sparse.diags_array(1 / outflow) @ rates - sparse.eye_array(len(outflow))).T.tocsc()
    pinned, law = 0, None
    # The equations are well conditioned once a likely state is the one that is pinned to 1.
    while law is None or np.abs(law).max() > 100:
        pinned = 0 if law is None else int(np.abs(law).argmax())
        free, law = np.arange(len(outflow)) != pinned, np.ones(len(outflow))
        law[free] = spsolve(balance[free][:, free], -balance[:, [pinned]].toarray()[free, 0])
    return np.maximum(law, 0) / outflow


class Truth:
    """One steady state: ``states`` with their ``law``, and each measure under its field's name.

    ``cut`` is the probability of the states in which the cut at ``most_open`` open jobs turns an
    arrival away. It is 0 for a finite model; otherwise errors are a modest multiple of it.
    """

    def __init__(self, rules, chains, states, law, completions, drops, cut, most_open):
        self.rules, self.states, self.law = rules, states, law
        self.cut, self.most_open, self._distributions = float(cut), most_open, {}
        names, stations = rules.nodes, rules.stations
        # By state and node: all its jobs, and those that are not being served at a delay.
        self.counts, thinking = np.zeros((2, len(states), len(names)))
        for row, state in enumerate(states):
            for job in (job for queue in state.queues for job in queue):
                self.counts[row, job.node] += 1
            thinking[row] = self.counts[row]
            for node in (*(node for node, _ in state.blocked), *sum(state.lines, ())):
                self.counts[row, node] += 1
        thinking *= [math.isinf(stations[k].servers) for k in rules.station_of]
        lengths, queueing = law @ self.counts, law @ (self.counts - thinking)
        self.queue_length = dict(zip(names, lengths.tolist(), strict=True))
        self.node_throughput = dict(zip(names, completions.tolist(), strict=True))
        self.utilization = {
            station.name: float(law @ [rules.at_work(s, k) for s in states]) / station.servers
            for k, station in enumerate(stations)
            if math.isfinite(station.servers)
        }
        self.chain_throughput, self.chain_response_time = {}, {}
        self.chain_loss, self.residence_time, self.reference_of = {}, {}, {}
        for reference, (nodes, jobs) in chains.items():
            name, rate = names[reference], completions[reference]
            if jobs is None:
                rate = sum(completions[n] * dict(rules.routes[n]).get(-1, 0) for n in nodes)
                lost = drops[nodes].sum()
                self.chain_loss[name] = _ratio(lost, lost + rate)
            self.chain_throughput[name] = float(rate)
            self.reference_of |= {names[node]: name for node in nodes}
            self.chain_response_time[name] = _ratio(queueing[nodes].sum(), rate)
            self.residence_time |= {names[node]: _ratio(lengths[node], rate) for node in nodes}

    def distribution(self, station):
        """Return {jobs: probability} at a station, with those that wait for it outside a region."""
        if station not in self._distributions:
            here = [self.rules.stations[k].name == station for k in self.rules.station_of]
            law = np.bincount((self.counts @ here).astype(int), self.law)
            self._distributions[station] = dict(enumerate(law.tolist()))
        return self._distributions[station]

    def tail(self, station, x):
        return float(sum(p for jobs, p in self.distribution(station).items() if jobs >= x))


def _ratio(amount, rate):
    return float(amount / rate) if rate else math.inf if amount else 0.0
