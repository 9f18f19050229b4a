"""The errors of the estimates on small random models, where they are at their worst.

Run ``python -m benchmarks.estimate_errors``; add ``--quick`` for the first few models alone. An
error is that of the worst chain's throughput. The docstrings of the estimates quote these figures.
"""

from functools import partial

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

import qnbounds as qb
from benchmarks.common import is_quick, print_table
from benchmarks.productform import graph, rates

MODELS = 300
ESTIMATES = {
    "schweitzer": qb.schweitzer,
    "linearizer": qb.linearizer,
    "chow": qb.chow,
    "bahadori, algorithm 1": partial(qb.bahadori, algorithm=1),
    "bahadori, algorithm 2": qb.bahadori,
    "closed_to_mixed": qb.closed_to_mixed,
}
# The number of chains, and how the demands are drawn.
REGION_SAMPLES = {
    "one chain": (1, lambda rng, shape: rng.uniform(0.1, 2, shape)),
    "two chains": (2, lambda rng, shape: rng.uniform(0.1, 2, shape)),
    "two chains, log-normal demands": (2, lambda rng, shape: rng.lognormal(0, 1.5, shape)),
}


def errors(models, most_servers):
    """Return the errors of each estimate, with 2 to 5 queues and 2 or 3 chains of 1 to 6 jobs."""
    rng = np.random.default_rng(1)
    found = {name: [] for name in ESTIMATES}
    for _ in range(models):
        queues, classes = rng.integers(2, 6), rng.integers(2, 4)
        servers = rng.integers(1, most_servers + 1, queues)
        demands = rng.uniform(0.1, 2, (queues, classes)) * servers[:, None]
        G = graph(demands, rng.uniform(0.1, 10, classes), rng.integers(1, 7, classes), servers)
        exact = rates(qb.exact(G))
        for name, estimate in ESTIMATES.items():
            found[name].append(np.abs(rates(estimate(G)) / exact - 1).max())
    return found


def region_throughputs(demands, think, jobs, capacity):
    """Solve the Markov chain of a delay and a region of processor-sharing queues in series.

    A state is the classes of the jobs at each queue, sorted, and of those waiting, in order.
    """
    states = [(((),) * len(demands), ())]
    index, moves, thinkers = {states[0]: 0}, [], []
    for source, (inside, waiting) in enumerate(states):  # the list grows as states are found
        busy = [*waiting, *(r for queue in inside for r in queue)]
        thinkers.append([n - busy.count(r) for r, n in enumerate(jobs)])
        steps = [(n / think[r], None, r) for r, n in enumerate(thinkers[-1]) if n]
        steps += [(1 / demands[k][r] / len(q), k, r) for k, q in enumerate(inside) for r in q]
        for rate, k, r in steps:
            state = _after(inside, waiting, k, r, capacity)
            if index.setdefault(state, len(states)) == len(states):
                states.append(state)
            moves += [(rate, index[state], source), (-rate, source, source)]
    values, rows, columns = zip(*moves, strict=True)
    balance = sparse.csc_array((values, (rows, columns)))
    law = np.append(1, spsolve(balance[1:, 1:], -balance[1:, [0]].toarray()))
    return law @ thinkers / law.sum() / think


def _after(inside, waiting, k, r, capacity):
    """Return the state after a job of class r leaves queue k, or the delay if k is None."""
    inside, waiting = [list(queue) for queue in inside], list(waiting)
    if k is None:
        waiting.append(r)
    else:
        inside[k].remove(r)
        if k + 1 < len(inside):
            inside[k + 1].append(r)
    if waiting and sum(map(len, inside)) < capacity:
        inside[0].append(waiting.pop(0))
    return tuple(tuple(sorted(queue)) for queue in inside), tuple(waiting)


def region_errors(models, classes, draw):
    """Return each error and whether it had a warning, for two queues and 2 to 4 jobs a chain."""
    rng, found = np.random.default_rng(2), []
    for _ in range(models):
        model = draw(rng, (2, classes)), rng.uniform(0.1, 10, classes), rng.integers(2, 5, classes)
        G, capacity = graph(*model), int(rng.integers(1, model[2].sum()))
        G.graph["regions"] = [{"stations": [0, 1], "capacity": capacity}]
        estimate = qb.region_estimate(G)
        error = np.abs(rates(estimate) / region_throughputs(*model, capacity) - 1).max()
        found.append((error, any(note.startswith("Warning") for note in estimate.notes)))
    return found


def summary(found):
    return f"{np.median(found):.2%} / {max(found):.1%}" if found else "none"


def region_row(name, found):
    quiet = [error for error, warned in found if not warned]
    return name, summary([error for error, _ in found]), summary(quiet)


def main():
    models = 10 if is_quick(__doc__) else MODELS
    title = f"Median / largest error on {models} models each"
    samples = errors(models, 1), errors(models, 4)
    rows = ((name, *(summary(sample[name]) for sample in samples)) for name in ESTIMATES)
    print_table(title, ("estimate", "single servers", "1 to 4 servers"), rows)
    rows = (region_row(name, region_errors(models, *how)) for name, how in REGION_SAMPLES.items())
    print_table(title, ("region_estimate", "all models", "those without a warning"), rows)


if __name__ == "__main__":
    main()
