"""A Markov chain that follows each job, so it also covers FCFS order and jobs with own phases.

A state holds, for each station, its (node, phase) pairs in the order of arrival. Services must be
exponential or phase-type, and take time.
"""

from collections import Counter

import numpy as np

import qnbounds as qb
from qnbounds._support.arrays import stationary_law


def job_throughputs(G, population):
    """Return the completions per unit of time at each node."""
    stations = list(dict.fromkeys(_station(G, node) for node in G))
    start = [[] for _ in stations]
    for node, jobs in population.items():
        start[stations.index(_station(G, node))] += [(node, 0)] * jobs
    states, rates, completions = [tuple(map(tuple, start))], Counter(), Counter()
    index = {states[0]: 0}
    for here, state in enumerate(states):
        for target, rate, completed in _moves(G, stations, state):
            if target not in index:
                index[target] = len(states)
                states.append(target)
            rates[here, index[target]] += rate
            completions[completed, here] += rate
    matrix = np.zeros((len(states), len(states)))
    matrix[tuple(np.transpose(list(rates)))] = list(rates.values())
    law = stationary_law(matrix)
    return {node: sum(p * completions[node, k] for k, p in enumerate(law)) for node in G}


def _station(G, node):
    return G.nodes[node].get("station", node)


def _process(G, node):
    service = G.nodes[node]["service"]
    return service if isinstance(service, qb.MAP) else qb.MAP.exponential(service)


def _speeds(G, queue):
    """Return the speed of each served job, by its place in the queue."""
    settings, jobs = G.nodes[queue[0][0]], len(queue)
    busy = min(jobs, settings.get("servers", 1))
    total = settings["speeds"][:jobs][-1] if "speeds" in settings else busy
    if settings.get("discipline") == "ps":
        return dict.fromkeys(range(jobs), total / jobs)
    order = sorted(range(jobs), key=lambda place: G.nodes[queue[place][0]].get("priority", 0))
    return dict.fromkeys(order[:busy], total / busy)


def _moves(G, stations, state):
    for k, queue in enumerate(state):
        for place, speed in _speeds(G, queue).items() if queue else ():
            (node, phase), queues = queue[place], list(state)
            process = _process(G, node)
            for later in np.flatnonzero(process.D0[phase] > 0):
                queues[k] = (*queue[:place], (node, later), *queue[place + 1 :])
                yield tuple(queues), speed * process.D0[phase, later], None
            done = speed * process.D1[phase].sum()
            for successor, edge in G[node].items() if done else ():
                entry = _process(G, successor).D1.sum(axis=0)
                for first in np.flatnonzero(entry):
                    queues = list(state)
                    queues[k] = queue[:place] + queue[place + 1 :]
                    queues[stations.index(_station(G, successor))] += ((successor, first),)
                    yield tuple(queues), done * edge.get("p", 1) * entry[first] / entry.sum(), node
