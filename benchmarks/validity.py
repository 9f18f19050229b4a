"""No bracket misses the job-level Markov chain on random models: python -m benchmarks.validity

The default is 3,000 models over all attributes, of which moment_bounds and compare each get a fifth
unless you add "--every 1". "--kind closed" takes 1,000 closed ones without regions, capacities or
speed tables, and "--kind open" takes 500 open or finite ones.
"""

from functools import partial

from benchmarks.common import argument_parser, print_table, process_pool
from tests.validity.judging import FUNCTIONS, Report, as_code, examine, shrunk
from tests.validity.models import KINDS, random_case

COUNTS = {"all": 3000, "closed": 1000, "open": 500}


def arguments():
    parser = argument_parser(__doc__)
    parser.add_argument("--kind", choices=KINDS, default="all")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--count", type=int, help="the number of models")
    parser.add_argument("--functions", nargs="+", choices=FUNCTIONS, default=FUNCTIONS)
    parser.add_argument("--solves", type=int, default=2, help="measures asked of each program")
    parser.add_argument("--every", type=int, help="run the costly functions on one model in these")
    parser.add_argument("--processes", type=int, default=2)
    parser.add_argument("--shrink", action="store_true", help="print a small model for each miss")
    return parser.parse_args()


def show_miss(asked, name, seed, text):
    print(f"\nSeed {seed}, {name}: {text}", flush=True)
    if asked.shrink:
        case, misses = shrunk(random_case(seed, asked.kind), name, seed)
        print(as_code(case), *(text for *_, text in misses), sep="\n", flush=True)


def main():
    asked, total = arguments(), Report()
    count = asked.count or (10 if asked.quick else COUNTS[asked.kind])
    seeds = range(asked.first, asked.first + count)
    every = asked.every or (5 if asked.kind == "all" and asked.functions == FUNCTIONS else 1)
    one = partial(
        examine, kind=asked.kind, functions=asked.functions, solves=asked.solves, every=every
    )
    with process_pool(asked.processes) as pool:
        for report in pool.map(one, seeds, chunksize=2):
            total.add(report)
            for name, seed, text in report.misses[:1]:
                show_miss(asked, name, seed, text)
    missed = {(name, seed) for name, seed, _ in total.misses}
    rows = [
        (
            f"`{name}`",
            *(f"{counts[name]:,}" for counts in (total.models, total.refused, total.checked)),
            sum(function == name for function, _ in missed),
            f"{total.seconds[name]:.0f} s",
        )
        for name in asked.functions
    ]
    title = f"{count:,} models of the kind {asked.kind!r}, from seed {asked.first}"
    header = ("function", "models", "refused", "values checked", "models with a miss", "CPU")
    print_table(f"{title}; {total.seconds.total():.0f} s of CPU", header, rows)
    raise SystemExit(bool(missed))


if __name__ == "__main__":
    main()
