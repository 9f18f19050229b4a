"""How much sooner two workers finish a study than one, with start-up counted.

Run ``python -m benchmarks.study_scaling``; ``--quick`` is too small to show the speed-up.
"""

import json

from benchmarks.common import is_quick, print_table, run_command

TARGET = 1.6


def run_study(seeds, jobs):
    """Return the wall-clock time and the rows of the command."""
    printed, wall, _ = run_command(
        f"study --random 1:{seeds} --stations 4 -n 30,60 --levels pairwise --grids full "
        f"--solvers highs-ipx,clarabel --jobs {jobs} --json"
    )
    return wall, json.loads(printed)["rows"]


def main():
    seeds = 2 if is_quick(__doc__) else 20
    (one, rows), (two, again) = run_study(seeds, 1), run_study(seeds, 2)
    same = sum(a["certified"] == b["certified"] for a, b in zip(rows, again, strict=True))
    outside = one - sum(row["solve_seconds"] for row in rows)
    table = [
        (f"{len(rows)} solves, one worker", "", f"{one:.1f} s, {outside:.1f} s of it not solving"),
        (f"{len(rows)} solves, two workers", "", f"{two:.1f} s"),
        ("speed-up", f"at least {TARGET}", f"{one / two:.2f}"),
        ("rows with the same certified value", len(rows), same),
    ]
    print_table("A study on two workers", ("measure", "target", "measured"), table)


if __name__ == "__main__":
    main()
