"""Our product-form solvers beside those of line-solver, for the same algorithms.

Run ``python -m benchmarks.productform``; add ``--quick`` for small models. Our times are for the
public functions, so they include checking the graph and building the result; line-solver is given
arrays. Times are CPU times, the best of as many runs as fit in a second.
"""

import argparse
import sys
import time
from functools import partial

import numpy as np

import qnbounds as qb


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
        started = time.process_time()
        value = function()
        times.append(time.process_time() - started)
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
    print("| algorithm | queues | classes | jobs | ours, s | line-solver, s | ratio | X differs |")
    print("|---|--:|--:|--:|--:|--:|--:|--:|")
    ratios = []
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
        print(
            f"| {name} | {queues} | {classes} | {jobs:,} | {our_time:.3f} | {their_time:.3f} "
            f"| {ratios[-1]:.1f} | {np.abs(our_rates / their_rates - 1).max():.0e} |",
            flush=True,
        )
    print(f"\nTarget: every ratio at least 1; the least is {min(ratios):.1f}.")
    print(f"Target: one ratio at least 5; the greatest is {max(ratios):.1f}.")
    print("line-solver's Linearizer stops after 1,000 passes, settled or not; ours settles.")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="use small models")
    quick = parser.parse_args().quick
    try:
        from line_solver.api import pfqn
    except ImportError:
        print("This benchmark needs line-solver: pip install line-solver==3.0.8.0", file=sys.stderr)
        return 2
    race(pfqn, quick)
    return 0


if __name__ == "__main__":
    sys.exit(main())
