"""The published solver study, which sets the order in which ``bounds`` tries the solvers.

Run ``python -m benchmarks.solver_study``. It prints Markdown, and saves the performance profile.
``--quick`` solves two small programs, and saves no plot.
"""

import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import qnbounds as qb
from benchmarks.common import ROOT, argument_parser, print_table, timed
from qnbounds._studies.result import TOLERANCE, summary_table
from qnbounds._support.journal import read_journal
from qnbounds.solvers.settings import SETTINGS

PLOT = ROOT / "docs" / "solver-profile.png"
SOLVERS = [*SETTINGS, "pyomo:glpk", "pyomo:cbc"]

MODELS = {
    "three-tier": qb.read(ROOT / "examples" / "three-tier.toml"),
    "3 queues": qb.random_network(1),
    "4 queues": qb.random_network(2, stations=4, bursty=2),
    "5 queues and users": qb.random_network(3, stations=5, think=10),
    "6 queues": qb.random_network(4, stations=6, bursty=2),
    "4 buffers": qb.random_reentrant_line(1),
    "6 buffers": qb.random_reentrant_line(2, buffers=6),
    "6 buffers, any policy": qb.random_reentrant_line(3, stations=3, buffers=6, discipline="any"),
    "8 buffers": qb.random_reentrant_line(1, stations=3, buffers=8),
    "12 buffers": qb.random_reentrant_line(1, stations=4, buffers=12),
}
# Model, population, level and grid. Each program is minimized and maximized.
GROUPS = {
    "Small LR programs": [
        ("three-tier", 20, "basic", "full"),
        ("three-tier", 1000, "pairwise", "coarse"),
        ("3 queues", 30, "joint", "full"),
        ("3 queues", 10, "triple", "full"),
        ("4 queues", 25, "pairwise", "full"),
        ("4 queues", 10**6, "basic", "coarse"),
        ("5 queues and users", 10, "pairwise", "full"),
    ],
    "Mid-sized LR programs": [
        ("three-tier", 50, "joint", "full"),
        ("three-tier", 1000, "triple", "coarse"),
        ("4 queues", 50, "joint", "full"),
        ("5 queues and users", 100, "pairwise", "full"),
        ("6 queues", 1000, "joint", "coarse"),
    ],
    "Small Morrison-Kumar programs": [
        ("4 buffers", 20, "faces", None),
        ("6 buffers", 10**6, "faces1", None),
        ("6 buffers, any policy", 50, "regions", None),
        ("8 buffers", 50, "pairs", None),
        ("8 buffers", 1000, "faces1", None),
        ("12 buffers", 1000, "quadratic", None),
    ],
    "Mid-sized Morrison-Kumar programs": [
        ("8 buffers", 50, "faces", None),
        ("12 buffers", 50, "pairs", None),
    ],
}


def solve_all(programs, time_limit, jobs, folder):
    """Return the stored rows of each program, and the description of the solvers."""

    def solve(number):
        name, population, level, grid = programs[number]
        path = Path(folder, f"{number}.jsonl")
        options = {"grids": grid, "time_limit": time_limit, "path": path, "progress": False}
        qb.study({name: MODELS[name]}, population, level, SOLVERS, **options)
        return read_journal(path, "study")

    with ThreadPoolExecutor(jobs) as threads:
        works, results = zip(*threads.map(solve, range(len(programs))), strict=True)
    return dict(zip(programs, results, strict=True)), works[0]


def joined(work, results):
    rows = [row for result in results for row in result.values()]
    return qb.Study(work | {"rows": len(rows)}, {str(k): row for k, row in enumerate(rows)})


def print_summary(title, study):
    table = summary_table(study, TOLERANCE)
    built = [row for row in study.to_records() if row["rows"]]
    sizes = [
        f"{min(row[key] for row in built):,} to {max(row[key] for row in built):,} {key}"
        for key in ("rows", "columns")
    ]
    print_table(title, table.header, table.rows)
    print(f"\n{study.summary()[0]['problems']} problems, {', '.join(sizes)}.")
    ranked = sorted(study.summary(), key=lambda line: (-line["solved"], line["seconds"]))
    print(f"By problems solved, then by time: {', '.join(line['solver'] for line in ranked)}.")
    return table.notes


def main():
    parser = argument_parser(__doc__)
    parser.add_argument("--time-limit", type=float, default=4, help="seconds for each solve")
    parser.add_argument("--jobs", type=int, default=2, help="solves at a time")
    parser.add_argument("--plot", type=Path, help=f"default: {PLOT.relative_to(ROOT)}")
    parser.add_argument("--csv", type=Path, help="also save the rows here")
    args = parser.parse_args()
    groups = {t: own[:1] for t, own in GROUPS.items() if "Small" in t} if args.quick else GROUPS
    programs = [program for own in groups.values() for program in own]
    with tempfile.TemporaryDirectory() as folder:
        (results, work), seconds = timed(solve_all, programs, args.time_limit, args.jobs, folder)

    whole = joined(work, results.values())
    notes = print_summary("All programs", whole)
    for title, own in groups.items():
        print_summary(title, joined(work, map(results.get, own)))
    versions = {k: v for row in whole.to_dict()["rows"] for k, v in row["versions"].items()}
    print()
    for note in (
        f"Each solve had {args.time_limit:g} s; {args.jobs} at a time, all took {seconds:.0f} s.",
        *notes,
        f"Versions: {', '.join(map(' '.join, versions.items()))}.",
    ):
        print(f"- {note}")
    if args.plot or not args.quick:
        whole.plot(args.plot or PLOT)
    if args.csv:
        whole.write(args.csv)


if __name__ == "__main__":
    main()
