"""Response times of open, mixed and finite models: closed forms, small cases and larger models."""

import math
import statistics

import qnbounds as qb
from benchmarks.common import argument_parser, in_fresh_process, peak_megabytes, print_table, timed
from benchmarks.open_models import closed_forms, larger_models, spec_cases
from qnbounds._support.tables import percent

GAP = 0.05
QUICK = ("M/M/1/K", "one-queue", "line-4")


def solved(G, time_limit):
    """Return the response time with the widest gap, the result, its time and the peak memory."""
    options = {"measures": ["response_time"], "gap": GAP, "time_limit": time_limit}
    result, seconds = timed(qb.bounds, G, **options, progress=False)
    widest = max(result.chain_response_time.known().values(), key=lambda bracket: bracket.gap)
    return widest, result, seconds, peak_megabytes()


def holds_known_values(result, case):
    """Exact values are given to ten digits, and simulated ones with a half-width."""
    for source in ("exact", "simulated"):
        for kind in ("throughput", "response_time", "loss"):
            for node, known in case.get(source, {}).get(kind, {}).items():
                value = known if source == "exact" else known["value"]
                slack = 1e-8 * value if source == "exact" else 2 * known["half_width_99"]
                bracket = getattr(result, f"chain_{kind}").known()[node]
                if not bracket.lower - slack <= value <= bracket.upper + slack:
                    return False
    return True


def formula_rows(chosen):
    for name, G, measure, value in closed_forms():
        if chosen(name):
            result = qb.bounds(G, measures=[measure], gap=1e-6, time_limit=45, progress=False)
            kind, *node = [measure] if isinstance(measure, str) else measure
            bracket = getattr(result, f"chain_{kind}")[node[0]] if node else getattr(result, kind)
            yield name, f"{value:.9g}", value in bracket, f"{bracket.gap:.1e}", bracket.upper_source


def model_rows(models, time_limit, gaps):
    for name, (G, case) in models.items():
        widest, result, seconds, megabytes = in_fresh_process(solved, G, time_limit)
        check = "holds" if holds_known_values(result, case) else "MISSED"
        if "expect" in case:
            check = "unstable: " + ("no upper side" if widest.upper == math.inf else "MISSED")
        else:
            gaps.append(widest.gap)
        sources = f"{widest.lower_source} / {widest.upper_source}"
        yield (
            name,
            widest,
            percent(widest.gap),
            check,
            f"{seconds:.1f}",
            f"{megabytes:.0f}",
            sources,
        )


def simulated(G):
    """Return a simulation of a model, in the form of a case."""
    simulation = qb.simulate(G, precision=0.01, time_limit=10, seed=1)
    values = {}
    for node, value in simulation.chain_response_time.items():
        interval = simulation.interval(("response_time", node))
        values[node] = {"value": value, "half_width_99": (interval.upper - interval.lower) / 2}
    return {"simulated": {"response_time": values}}


def main():
    parser = argument_parser(__doc__)
    parser.add_argument(
        "names", nargs="*", help="run only the models whose names hold one of these"
    )
    parser.add_argument("--only", choices=("formulas", "cases", "larger"), help="run one table")
    parser.add_argument("--time-limit", type=float, default=45)
    args = parser.parse_args()
    names = QUICK if args.quick else args.names
    time_limit = 2 if args.quick else args.time_limit

    def chosen(name):
        return not names or any(part in name for part in names)

    if args.only in (None, "formulas"):
        header = ("formula", "value", "inside", "gap", "proven by")
        print_table("Closed forms", header, formula_rows(chosen))
    header = ("model", "response time", "gap", "known value", "seconds", "MB", "proven by")
    tables = {
        "cases": lambda: {name: case for name, case in spec_cases().items() if chosen(name)},
        "larger": lambda: {n: (G, simulated(G)) for n, G in larger_models().items() if chosen(n)},
    }
    for table, title in (("cases", "Small cases"), ("larger", "Larger models")):
        if args.only in (None, table):
            gaps = []
            print_table(title, header, model_rows(tables[table](), time_limit, gaps))
            if gaps:
                median, widest = percent(statistics.median(gaps)), percent(max(gaps))
                print(f"\nMedian gap {median}, widest {widest}, of {len(gaps)} models.")


if __name__ == "__main__":
    main()
