"""How much sooner two workers finish a study than one, with start-up counted.

Run ``python -m benchmarks.study_scaling``.
"""

import argparse
import json
import subprocess
import sys
import time

TARGET = 1.6


def run_study(seeds: int, jobs: int) -> tuple[float, list[dict]]:
    """Return the wall-clock time and the rows of the command."""
    arguments = (
        f"study --random 1:{seeds} --stations 4 -n 30,60 --levels pairwise --grids full "
        f"--solvers highs-ipx,clarabel --jobs {jobs} --json"
    )
    start = time.perf_counter()
    printed = subprocess.check_output([sys.executable, "-m", "qnbounds", *arguments.split()])
    return time.perf_counter() - start, json.loads(printed)["rows"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="too small to show the speed-up")
    seeds = 2 if parser.parse_args().quick else 20
    (one, rows), (two, again) = run_study(seeds, 1), run_study(seeds, 2)
    same = sum(a["certified"] == b["certified"] for a, b in zip(rows, again, strict=True))
    outside = one - sum(row["solve_seconds"] for row in rows)
    print("| measure | target | measured |\n|---|---|---|")
    print(f"| {len(rows)} solves, one worker | | {one:.1f} s, {outside:.1f} s of it not solving |")
    print(f"| {len(rows)} solves, two workers | | {two:.1f} s |")
    print(f"| speed-up | at least {TARGET} | {one / two:.2f} |")
    print(f"| rows with the same certified value | {len(rows)} | {same} |")


if __name__ == "__main__":
    main()
