"""LR's time and memory on web farms, and LINE's in the same run: python -m benchmarks.lr_speed

Times count validating, building and solving. LINE comes with the extra "bench". The paper's web
servers are identical, which the solvers exploit, so farms of unlike servers are timed too.
"""

import statistics

import networkx as nx
import numpy as np

import qnbounds as qb
from benchmarks.common import in_fresh_process, is_quick, peak_megabytes, print_table, timed
from benchmarks.lr_models import web_farm

SPREADS = {"identical": 0.0, "unlike": 0.05}


def median_run(runs, function, *arguments, **options):
    results, times = zip(
        *(timed(function, *arguments, **options) for _ in range(runs)), strict=True
    )
    return results[0], statistics.median(times)


def line_gap(G, jobs):
    """Return the gap of LINE's bounds on the utilization of the first web server."""
    from line_solver.api.mapqn import LinearReductionParameters, mapqn_bnd_lr

    services = [service for _, service in G.nodes(data="service")]
    parameters = LinearReductionParameters(
        _M=len(G),
        _N=jobs,
        K=np.array([service.phases for service in services]),
        mu=[np.array(service.D1) for service in services],
        r=nx.to_numpy_array(G, weight="p"),
        v=[np.maximum(service.D0, 0) for service in services],
    )
    lower, upper = (
        mapqn_bnd_lr(parameters, 2, 1, sense=sense, objective_kind="U").objective_value
        for sense in ("min", "max")
    )
    return upper / lower - 1


def race_row(servers, jobs, target):
    G = web_farm(10, SPREADS[servers])
    line_gap(G, 2), qb.lr_bounds(G, 2, gap=1)  # both have their imports done
    result, seconds = median_run(5, qb.lr_bounds, G, jobs, gap=0.01, progress=False)
    gap, line_seconds = median_run(3, line_gap, G, jobs)
    ours, theirs = (
        f"{result.throughput.gap:.2%} in {seconds:.3f} s",
        f"{gap:.1%} in {line_seconds:.2f} s",
    )
    return servers, jobs, ours, theirs, f"{line_seconds / seconds:.1f}", target


def measured(stations, servers, jobs):
    qb.lr_bounds(web_farm(4), 2, gap=1, progress=False)
    options = {"gap": 0.01, "time_limit": 60, "progress": False}
    G = web_farm(stations, SPREADS[servers])
    result, seconds = median_run(3 if stations < 30 else 1, qb.lr_bounds, G, jobs, **options)
    return result.throughput.gap, seconds, peak_megabytes()


def scaling_row(stations, servers, populations):
    runs = [in_fresh_process(measured, stations, servers, jobs) for jobs in populations]
    cells = [f"{seconds:.2f} s, {memory:.0f} MB, {gap:.2%}" for gap, seconds, memory in runs]
    return (
        stations,
        servers,
        *cells,
        f"{runs[-1][1] / runs[0][1]:.2f}, {runs[-1][2] / runs[0][2]:.2f}",
    )


def building_row(grid):
    G, options = web_farm(10), {"level": "pairwise", "grid": grid}
    program, building = median_run(3, qb.lr_program, G, 100, **options)
    result, whole = timed(qb.lr_bounds, G, 100, progress=False, **options)
    solving = whole - building
    times = f"{building:.3f}", f"{solving:.2f}", f"{building / solving:.3f}"
    return grid, f"{program.columns:,}", f"{result.throughput.gap:.2%}", *times


def main():
    part = slice(1 if is_quick(__doc__) else None)
    header = "servers", "N", "qnbounds: gap", "LINE: gap", "times sooner", "target"
    races = [
        ("identical", 100, 5),
        ("identical", 250, 25),
        ("unlike", 100, ""),
        ("unlike", 250, ""),
    ]
    print_table("Against LINE", header, (race_row(*row) for row in races[part]))
    populations = 100, 1000, 10**6
    header = (
        "stations",
        "servers",
        *(f"N = {jobs:,}" for jobs in populations),
        "last / first: time, memory",
    )
    farms = [(stations, "identical") for stations in (10, 13, 16, 19, 49, 100)]
    farms += [(stations, "unlike") for stations in (10, 19, 31, 49)]
    rows = (scaling_row(*farm, populations) for farm in farms[part])
    print_table("Time, peak memory and gap", header, rows)
    header = "grid", "variables", "gap", "building, s", "solving, s", "ratio (target 0.2)"
    print_table("Building and solving", header, map(building_row, ("coarse", "full")[part]))


if __name__ == "__main__":
    main()
