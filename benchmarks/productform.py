"""Our product-form solvers beside those of line-solver, for the same algorithms.

Run ``python -m benchmarks.productform``; add ``--quick`` for small models. Our times are for the
public functions, so they include checking the graph and building the result; line-solver is given
arrays. Times are CPU times, the best of as many runs as fit in a second.
"""

import sys
from functools import partial

import numpy as np

import qnbounds as qb
from benchmarks.common import is_quick, print_table, timed_with_cpu


def graph(demands, think, jobs, servers=1):
    classes = [f"class {r}" for r in range(len(jobs))]
    G = qb.from_demands(
        {name: dict(enumerate(demands[:, r].tolist())) for r, name in enumerate(classes)},
        think_time=dict(zip(classes, think.tolist(), strict=True)),
        servers=dict(enumerate(np.broadcast_to(servers, len(demands)).tolist())),
    )
    G.graph["population"] = dict(zip(classes, jobs.tolist(), strict=True))
    return G


def rates(result):
    return np.array(list(result.chain_throughput.values()))


def best_time(function):
    times = []
    while sum(times) < 1:
        value, _, cpu = timed_with_cpu(function)
        times.append(cpu)
    return min(times), np.ravel(value)


def race(pfqn, quick):
    rng = np.random.default_rng(0)
    rivals = {
        "multiclass MVA": (
            (10, 3, 15 if quick else 60),
            qb.mva,
            lambda D, Z, N: pfqn.pfqn_mva(D, N, Z)[0],
        ),
        "single-class MVA": (
            (50, 1, 10**4 if quick else 10**5),
            qb.mva,
            lambda D, Z, N: pfqn.pfqn_mva_single_class(int(N[0]), D[:, 0], Z[0])["X"],
        ),
        "Linearizer": (
            (10, 3, 20) if quick else (50, 10, 20),
            qb.linearizer,
            lambda D, Z, N: pfqn.pfqn_linearizer(D, N, Z, ["PS"] * len(D))[5],
        ),
    }
    rows, ratios = [], []
    for name, (size, ours, theirs) in rivals.items():
        queues, classes, jobs = size
        model = (
            rng.uniform(0.1, 1, (queues, classes)),
            rng.uniform(1, 10, classes),
            np.full(classes, jobs),
        )
        G = graph(*model)
        our_time, our_rates = best_time(lambda ours=ours, G=G: rates(ours(G)))
        their_time, their_rates = best_time(partial(theirs, *model))
        ratios.append(their_time / our_time)
        times = f"{our_time:.3f}", f"{their_time:.3f}", f"{ratios[-1]:.1f}"
        difference = np.abs(our_rates / their_rates - 1).max()
        rows.append((name, queues, classes, f"{jobs:,}", *times, f"{difference:.0e}"))
    header = "algorithm", "queues", "classes", "jobs", "ours, s", "line-solver, s", "ratio"
    print_table("Product-form solvers", (*header, "X differs"), rows)
    print(f"\nTarget: every ratio at least 1; the least is {min(ratios):.1f}.")
    print(f"Target: one ratio at least 5; the greatest is {max(ratios):.1f}.")
    print("line-solver's Linearizer stops after 1,000 passes, settled or not; ours settles.")


def main():
    quick = is_quick(__doc__)
    try:
        from line_solver.api import pfqn
    except ImportError:
        print("This benchmark needs line-solver: pip install '.[bench]'", file=sys.stderr)
        return 2
    race(pfqn, quick)
    return 0


if __name__ == "__main__":
    sys.exit(main())
