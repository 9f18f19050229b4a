"""Validity, tightness and speed of the Morrison-Kumar programs.

Run ``python -m benchmarks.morrison_kumar``; add ``--quick`` for a tenth of the networks and no
20-buffer line. The validity sweep mixes disciplines, phases, random routing and means over up to
four decades, and solves every level of at most 600 columns.
"""

import numpy as np

import qnbounds as qb
from benchmarks.common import (
    in_fresh_process,
    is_quick,
    peak_megabytes,
    print_table,
    process_pool,
    timed_with_cpu,
)
from qnbounds._support.tables import percent
from tests.methods.morrison_kumar.networks import examine, sweep_case

MOST_JOBS = {4: 25, 5: 13, 6: 9}


def validity_of(seed):
    return examine(*sweep_case(seed), seed)


def validity_rows(pool, count):
    missed, losses, notes = zip(*pool.map(validity_of, range(count), chunksize=5), strict=True)
    small, huge = np.max(losses, axis=0)
    return [
        (f"{count} random networks: values missed", "0", sum(map(len, missed))),
        ("networks with a solve that fell short, and said so", "", sum(map(bool, notes))),
        ("worst nesting loss at N = 3 to 6", "", f"{small:.0e}"),
        ("worst nesting loss at N = 1e6", "", f"{huge:.0e}"),
    ]


def priority_line(seed):
    """Return 4 to 6 buffers at random on 2 or 3 stations, in a random order of priority.

    Means are log-uniform on [0.1, 1], and in every other line scaled to equal demands.
    """
    rng = np.random.default_rng(seed)
    buffers, stations = int(rng.integers(4, 7)), int(rng.integers(2, 4))
    route = rng.permutation([*range(stations), *rng.integers(stations, size=buffers - stations)])
    means = 10 ** -rng.random(buffers)
    if seed % 2:
        means /= np.bincount(route, means)[route]
    order, jobs = rng.permutation(buffers).tolist(), int(rng.integers(3, MOST_JOBS[buffers] + 1))
    return qb.reentrant_line(route, means, names=range(buffers), policy=order, population=jobs)


def gaps_of(seed):
    """Return the width of the bracket over the exact throughput, by default and at one level."""
    line = priority_line(seed)
    brackets = [qb.morrison_kumar_bounds(line, level=v).throughput for v in (None, "quadratic")]
    exact = qb.exact(line).throughput
    return [(bracket.upper - bracket.lower) / exact for bracket in brackets]


def tightness_rows(pool, count):
    default, quadratic = np.mean(list(pool.map(gaps_of, range(count))), axis=0)
    return [
        (f"{count} priority lines: mean gap", "3.5%", percent(default)),
        ("the same with one quadratic", "", percent(quadratic)),
    ]


def long_line(buffers, stations, is_balanced):
    """Return a line that goes round its stations, and serves the last buffer first."""
    route = np.arange(buffers) % stations
    means = 10 ** -np.random.default_rng(0).random(buffers)
    if is_balanced:
        means /= np.bincount(route, means)[route]
    return qb.reentrant_line(route, means, policy="lbfs")


def timed_line(buffers, stations, is_balanced):
    """Return the gap, the wall and CPU seconds at ``pairs``, and this process's peak megabytes."""
    line = long_line(buffers, stations, is_balanced)
    qb.morrison_kumar_bounds(line, 20, level="quadratic")  # loads the solver
    options = {"level": "pairs", "time_limit": 120}
    result, wall, cpu = timed_with_cpu(qb.morrison_kumar_bounds, line, 20, **options)
    return result.throughput.gap, wall, cpu, peak_megabytes()


def speed_rows(buffers, stations, target):
    rows = []
    for kind in ("random", "balanced"):
        is_balanced = kind == "balanced"
        gap, wall, cpu, megabytes = in_fresh_process(timed_line, buffers, stations, is_balanced)
        measured = f"{wall:.1f} s ({cpu:.1f} s CPU), {megabytes:.0f} MB, gap {percent(gap)}"
        rows.append((f"{buffers} buffers on {stations} stations, {kind}, pairs", target, measured))
    return rows


def main():
    quick = is_quick(__doc__)
    rows = speed_rows(12, 4, "2 s") + ([] if quick else speed_rows(20, 5, "30 s, 1 GB"))
    with process_pool(1 if quick else 2) as pool:
        rows += tightness_rows(pool, 12 if quick else 120)
        rows += validity_rows(pool, 50 if quick else 500)
    print_table("Morrison-Kumar programs", ("what", "target", "measured"), rows)


if __name__ == "__main__":
    main()
