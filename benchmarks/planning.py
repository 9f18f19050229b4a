"""The command's start-up, and a sweep and a verdict on the three-tier example.

Run ``python -m benchmarks.planning``; ``--quick`` takes every twentieth population.
Times are of the whole command, as a user waits for it.
"""

import json
import statistics
from collections import Counter

from benchmarks.common import is_quick, print_table, run_command

MODEL = "examples/three-tier.toml"


def start_up(runs):
    _, walls, cpus = zip(*(run_command("--help") for _ in range(runs)), strict=True)
    return "--help", statistics.median(walls), statistics.median(cpus), "0.5", f"median of {runs}"


def sweep(populations):
    line = f"bounds {MODEL} -n {populations} --gap 10%"
    printed, wall, cpu = run_command(f"{line} --json")
    points = json.loads(printed)
    reached = sum(point["gap_reached"] for point in points)
    widest = max(point["throughput"]["gap"] for point in points)
    return line, wall, cpu, "60", f"gap reached at {reached} of {len(points)}; widest {widest:.1%}"


def verdicts(populations):
    line = f"bounds {MODEL} -n {populations} --max-response-time 0.5"
    printed, wall, cpu = run_command(f"{line} --json")
    counts = Counter(point["verdict"] for point in json.loads(printed))
    return line, wall, cpu, "none", ", ".join(f"{n} {verdict}" for verdict, n in counts.items())


def main():
    runs, populations = (3, "20:200:20") if is_quick(__doc__) else (9, "1:200")
    found = start_up(runs), sweep(populations), verdicts(populations)
    rows = ((f"`{line}`", f"{wall:.2f}", f"{cpu:.2f}", *rest) for line, wall, cpu, *rest in found)
    print_table("The command", ("`qnbounds ...`", "wall s", "CPU s", "target s", "result"), rows)


if __name__ == "__main__":
    main()
