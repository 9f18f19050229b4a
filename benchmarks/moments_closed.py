"""Response times of the closed models that planners bring, also at 1,000 times their size."""

import copy
import json
import math
import statistics

import qnbounds as qb
from benchmarks.common import (
    ROOT,
    argument_parser,
    in_fresh_process,
    peak_megabytes,
    print_table,
    timed,
    timed_with_cpu,
)
from qnbounds._files.document import from_document
from qnbounds._support.tables import percent

CASES = json.loads((ROOT / "tests" / "cases" / "planning.json").read_text())["cases"]
QUICK = ("portal-light", "bank-priority")
ASKED = {"measures": ["response_time"], "progress": False}


def graph(case, times=1):
    """Return a case's model, with every population and think time so many times larger."""
    model = copy.deepcopy(case["model"])
    jobs = model["population"]
    is_by_class = isinstance(jobs, dict)
    model["population"] = {k: n * times for k, n in jobs.items()} if is_by_class else jobs * times
    for node in model["nodes"].values():
        if node.get("servers") == "inf":
            node["service"] *= times
    return from_document({"format": 1, **model})


def widest(result):
    return max(result.chain_response_time.known().values(), key=lambda bracket: bracket.gap)


def holds_simulated(result, case):
    """Whether each simulated throughput is within twice its half-width of its bracket."""
    brackets = result.chain_throughput.known()
    return all(
        brackets[node].lower - 2 * known["half_width"]
        <= known["throughput"]
        <= brackets[node].upper + 2 * known["half_width"]
        for node, known in case["simulated"].items()
    )


def solved(case, time_limit, alone):
    method = qb.moment_bounds if alone else qb.bounds
    result, seconds = timed(method, graph(case), gap=0.05, time_limit=time_limit, **ASKED)
    return widest(result), holds_simulated(result, case), seconds, peak_megabytes()


def gap_rows(cases, time_limit, alone, gaps):
    for case in cases:
        bracket, holds, seconds, megabytes = in_fresh_process(solved, case, time_limit, alone)
        gaps.append(bracket.gap)
        figures = percent(bracket.gap), "holds" if holds else "MISSED", f"{seconds:.1f}"
        sources = f"{bracket.lower_source} / {bracket.upper_source}"
        yield case["name"], bracket, *figures, f"{megabytes:.0f}", sources


def scaling_rows(cases):
    for case in cases:
        runs = [
            timed_with_cpu(qb.moment_bounds, graph(case, times), level="quadratic", **ASKED)
            for times in (1, 1, 1000)  # the first run loads the code
        ]
        (small, _, before), (large, _, after) = runs[1:]
        gaps = percent(widest(small).gap), percent(widest(large).gap)
        yield case["name"], *gaps, f"{before:.2f}", f"{after / before:.1f}"


def main():
    parser = argument_parser(__doc__)
    parser.add_argument(
        "names", nargs="*", help="run only the models whose names hold one of these"
    )
    parser.add_argument("--only", choices=("gaps", "scaling"), help="run one table")
    parser.add_argument("--half", type=int, choices=(1, 2), help="run every second model")
    parser.add_argument("--alone", action="store_true", help="use no method but the moment bounds")
    parser.add_argument("--time-limit", type=float, default=45)
    args = parser.parse_args()
    names = QUICK if args.quick else args.names
    cases = [case for case in CASES if not names or any(part in case["name"] for part in names)]
    cases = cases[args.half - 1 :: 2] if args.half else cases
    if args.only != "scaling":
        gaps = []
        header = ("model", "response time", "gap", "simulated", "seconds", "MB", "proven by")
        rows = gap_rows(cases, 2 if args.quick else args.time_limit, args.alone, gaps)
        print_table("The class with the widest gap", header, rows)
        print(
            f"\nOf {len(gaps)} models, {sum(gap <= 0.1 for gap in gaps)} are within 10% and "
            f"{gaps.count(math.inf)} have an infinite side. The median gap is "
            f"{percent(statistics.median(gaps))}, and the widest {percent(max(gaps))}."
        )
    if args.only != "gaps":
        header = ("model", "gap", "gap when larger", "CPU seconds", "times as long when larger")
        print_table("The cheapest level, 1,000 times larger", header, scaling_rows(cases))


if __name__ == "__main__":
    main()
