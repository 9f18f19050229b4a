"""Networks on which LR stays loose, and what each idea gains: python -m benchmarks.lr_hard"""

import qnbounds as qb
from benchmarks.common import is_quick, print_table, timed
from benchmarks.lr_models import series_of_five, six_stations
from qnbounds._methods.lp import narrow_by_program
from qnbounds._methods.lr.problem import Problem
from qnbounds._methods.lr.programs import Design, build_program
from qnbounds._model.measures import Measure
from qnbounds._model.validate import validate
from qnbounds._results.bracket import Source
from qnbounds._results.ledger import Ledger
from qnbounds._support.deadline import Deadline
from qnbounds.formulations.lr import Plan
from qnbounds.solvers import Tuning
from tests.methods.lr.models import case_graph


def targets():
    """Yield a name, the call, the network, its population, the seconds and the target."""
    for cv, skewness, decay in (4, None, 0.9), (4, 30, 0.9), (8, None, 0.5):
        database = qb.MAP.fit(0.02, cv, skewness, decay)
        name = f"six stations; CV {cv}, skewness {database.skewness:.0f}, decay {decay}"
        yield name, qb.bounds, six_stations(database), 250, 30, "5%"
    yield (
        "five in series, two bursty",
        qb.lr_bounds,
        case_graph("series5-2-maps-n12"),
        12,
        30,
        "12%",
    )
    for seed, jobs in enumerate((12, 12, 40)):
        yield f"the like, seed {seed}", qb.lr_bounds, series_of_five(seed), jobs, 30, "12%"
    yield "ten bursty in series", qb.lr_bounds, case_graph("series10-10-maps-n50"), 50, 120, "100%"


def target_row(name, call, G, jobs, seconds, target):
    result, taken = timed(call, G, jobs, time_limit=seconds, progress=False)
    bracket = result.throughput
    return name, jobs, bracket, f"{bracket.gap:.1%}", target, f"{taken:.1f} of {seconds}"


def ideas(stations=10, jobs=50):
    every = tuple(range(stations))
    alone, upstream = ((),) * stations, tuple(((i - 1) % stations,) for i in every)
    both = tuple(((i - 1) % stations, (i + 1) % stations) for i in every)
    one_band, four_bands = ((),) * stations, ((3, 10, 25, jobs - 1),) * stations
    neighbours = Plan("triple", alone, every, lean=True)
    return {
        "`pairwise`, one quadratic band": Design(Plan("pairwise", alone), one_band, 2),
        "+ J = the upstream station, per table": Design(Plan("joint", upstream), one_band, 2),
        "+ J = both neighbours": Design(Plan("joint", both), one_band, 2),
        "triples with the upstream station, one quadratic band": Design(neighbours, one_band, 2),
        "+ J = the upstream station": Design(Plan("triple", upstream, every, True), one_band, 2),
        "+ a cubic band": Design(neighbours, one_band, 3),
        "+ four more knots": Design(neighbours, four_bands, 2),
    }


def idea_row(name, design):
    network, throughput = validate(case_graph("series10-10-maps-n50")), Measure("throughput", 0)
    ledger, (program, _) = Ledger(network), build_program(Problem(network), design)
    options = {"solver": "auto", "deadline": Deadline.after(120), "tuning": Tuning(2e-3)}
    _, seconds = timed(narrow_by_program, ledger, throughput, program, Source(), **options)
    return name, f"{program.columns:,}", f"{ledger[throughput].gap:.0%}", f"{seconds:.1f}"


def main():
    part = slice(1 if is_quick(__doc__) else None)
    header = "network", "N", "throughput", "gap", "target", "seconds"
    print_table("Hard networks", header, (target_row(*case) for case in list(targets())[part]))
    rows = (idea_row(*idea) for idea in list(ideas().items())[part])
    print_table("Ideas on ten bursty stations", ("program", "variables", "gap", "seconds"), rows)


if __name__ == "__main__":
    main()
