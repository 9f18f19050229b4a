"""Networks on which LR stays loose: python -m benchmarks.lr_hard"""

import qnbounds as qb
from benchmarks.common import is_quick, print_table, timed
from benchmarks.lr_models import series_of_five, six_stations
from tests.methods.lr.models import case_graph


def networks():
    """Yield a name, the call, the network, its population and the seconds."""
    for cv, skewness, decay in (4, None, 0.9), (4, 30, 0.9), (8, None, 0.5):
        database = qb.MAP.fit(0.02, cv, skewness, decay)
        name = f"six stations; CV {cv}, skewness {database.skewness:.0f}, decay {decay}"
        yield name, qb.bounds, six_stations(database), 250, 30
    yield "five in series, two bursty", qb.lr_bounds, case_graph("series5-2-maps-n12"), 12, 30
    for seed, jobs in enumerate((12, 12, 40)):
        yield f"the like, seed {seed}", qb.lr_bounds, series_of_five(seed), jobs, 30
    yield "ten bursty in series", qb.lr_bounds, case_graph("series10-10-maps-n50"), 50, 120


def row(name, call, G, jobs, seconds):
    result, taken = timed(call, G, jobs, time_limit=seconds, progress=False)
    bracket = result.throughput
    return name, jobs, bracket, f"{bracket.gap:.1%}", f"{taken:.1f} of {seconds}"


def main():
    part = slice(1 if is_quick(__doc__) else None)
    header = "network", "N", "throughput", "gap", "seconds"
    print_table("Hard networks", header, (row(*case) for case in list(networks())[part]))


if __name__ == "__main__":
    main()
