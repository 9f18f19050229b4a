"""The command's start-up, and a sweep and a verdict on the three-tier example.

Run ``python -m benchmarks.planning``; ``--quick`` takes every twentieth population.
Times are of the whole command, as a user waits for it.
"""

import argparse
import json
import resource
import statistics
import subprocess
import sys
import time
from collections import Counter
from pathlib import Path

ROOT = Path(__file__).parents[1]
MODEL = "examples/three-tier.toml"


def timed(line):
    """Run a command line; return its wall time, its CPU time and what it printed."""
    before, started = resource.getrusage(resource.RUSAGE_CHILDREN), time.monotonic()
    command = [sys.executable, "-m", "qnbounds", *line.split()]
    printed = subprocess.check_output(command, cwd=ROOT)
    wall, after = time.monotonic() - started, resource.getrusage(resource.RUSAGE_CHILDREN)
    return wall, after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime, printed


def start_up(runs):
    walls, cpus, _ = zip(*(timed("--help") for _ in range(runs)), strict=True)
    return "--help", statistics.median(walls), statistics.median(cpus), "0.5", f"median of {runs}"


def sweep(populations):
    line = f"bounds {MODEL} -n {populations} --gap 10%"
    wall, cpu, printed = timed(f"{line} --json")
    points = json.loads(printed)
    reached = sum(point["gap_reached"] for point in points)
    widest = max(point["throughput"]["gap"] for point in points)
    return line, wall, cpu, "60", f"gap reached at {reached} of {len(points)}; widest {widest:.1%}"


def verdicts(populations):
    line = f"bounds {MODEL} -n {populations} --max-response-time 0.5"
    wall, cpu, printed = timed(f"{line} --json")
    counts = Counter(point["verdict"] for point in json.loads(printed))
    return line, wall, cpu, "none", ", ".join(f"{n} {verdict}" for verdict, n in counts.items())


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="10 populations in place of 200")
    quick = parser.parse_args().quick
    populations = "20:200:20" if quick else "1:200"
    print("| `qnbounds ...` | wall s | CPU s | target s | result |\n|---|--:|--:|--:|---|")
    for line, wall, cpu, target, result in (
        start_up(3 if quick else 9),
        sweep(populations),
        verdicts(populations),
    ):
        print(f"| `{line}` | {wall:.2f} | {cpu:.2f} | {target} | {result} |")


if __name__ == "__main__":
    main()
