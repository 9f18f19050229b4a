"""Which pairs of stations get tables, in the programs that lead up to those with all pairs.

A hub is paired with every station: it is heavily loaded, or many routes meet there. Any other is
paired with those that are a few hops away, on paths that pass no hub.
"""

from collections.abc import Iterator

import numpy as np
from scipy.sparse import csgraph, csr_array

from qnbounds._methods.lr.problem import Problem
from qnbounds._support.arrays import Bools

Partners = tuple[tuple[int, ...], ...]

# A queue is heavy from this share of the highest load, and a delay from this share of the jobs.
_HEAVY_QUEUE, _HEAVY_DELAY = 0.7, 0.1
_MOST_FIRST_HUBS, _MOST_NEIGHBOURS = 4, 8
# With more of all pairs than this, a step saves too little.
_MOST_SHARE = 0.6
_GROWTH = 1.7
_MOST_UNLIKE_TO_FOLD, _MOST_TO_FOLD = 12, 120
# The solvers merge identical stations, which makes all pairs of up to so many cheap.
_FEW_TO_FOLD = 15


def is_chained(problem: Problem) -> bool:
    """Chained rows suit the factorization, but hide from the solvers which stations are alike."""
    return problem.unlike_stations > _MOST_UNLIKE_TO_FOLD or problem.model.stations > _MOST_TO_FOLD


def first_hubs(problem: Problem) -> Bools:
    return _hubs(problem, 0)


def pair_steps(problem: Problem) -> Iterator[Partners | None]:
    """Yield ever more partners for each station. The last step, None, stands for all."""
    stations, joined = problem.model.stations, _joined(problem)
    count, folds = 0, 2 * problem.unlike_stations <= stations <= _FEW_TO_FOLD
    for doublings in range(0 if folds else stations.bit_length()):
        hubs = _hubs(problem, doublings)
        paths = csr_array(joined & ~hubs & ~hubs[:, None])
        near = csgraph.dijkstra(paths, unweighted=True, limit=2 + doublings) < np.inf
        paired = np.triu(near | joined | hubs | hubs[:, None], 1)
        if paired.sum() > _MOST_SHARE * stations * (stations - 1) / 2:
            break
        if paired.sum() > _GROWTH * count:
            yield tuple(tuple(np.flatnonzero(row).tolist()) for row in paired)
            count = int(paired.sum())
    yield None


def _joined(problem: Problem) -> Bools:
    routing = problem.model.routing
    joined: Bools = (routing + routing.T > 0) & ~np.eye(len(routing), dtype=bool)
    return joined


def _hubs(problem: Problem, doublings: int) -> Bools:
    load = problem.capacities.min() / problem.capacities
    load /= np.where(problem.model.is_delay, _HEAVY_DELAY, _HEAVY_QUEUE)
    count = min(int((load >= 1).sum()), _MOST_FIRST_HUBS) << doublings
    heaviest = np.argsort(-load, kind="stable")[:count]
    hubs: Bools = _joined(problem).sum(axis=1) > _MOST_NEIGHBOURS
    hubs[heaviest] = True
    if not is_chained(problem):  # alike stations stay alike
        hubs |= load >= load[heaviest[-1]] * (1 - 1e-9)
    return hubs
