"""The command's start-up, and a sweep, a verdict and a sizing on the three-tier example.

Run ``python -m benchmarks.planning``; ``--quick`` takes every twentieth population, and
``--released FOLDER`` times the sweep of another checkout too.
Times are of the whole command, as a user waits for it.
"""

import json
import os
import re
import statistics
import subprocess
import sys
from collections import Counter

from benchmarks.common import ROOT, argument_parser, print_table, run_command, timed_with_cpu

MODEL = "examples/three-tier.toml"


def start_up(runs):
    _, walls, cpus = zip(*(run_command("--help") for _ in range(runs)), strict=True)
    return "--help", statistics.median(walls), statistics.median(cpus), f"median of {runs}"


def sweep(populations, folder=ROOT):
    line = f"bounds {MODEL} -n {populations} --gap 10%"
    command = [sys.executable, "-m", "qnbounds", *line.split()]
    environment = os.environ | {"PYTHONPATH": str(folder)}
    printed, wall, cpu = timed_with_cpu(
        subprocess.check_output, command, cwd=folder, env=environment, text=True
    )
    return line, wall, cpu, re.search(r"reached at \d+ of \d+", printed)[0]


def verdicts(populations):
    line = f"bounds {MODEL} -n {populations} --max-response-time 0.5"
    printed, wall, cpu = run_command(f"{line} --json")
    counts = Counter(point["verdict"] for point in json.loads(printed))
    return line, wall, cpu, ", ".join(f"{n} {verdict}" for verdict, n in counts.items())


def sizing():
    line = f"size {MODEL} --vary population=1:1000 --max-response-time 0.5"
    printed, wall, cpu = run_command(f"{line} --json")
    found = json.loads(printed)
    return line, wall, cpu, f"met at {found['met']}, after {len(found['results'])} verdicts"


def main():
    parser = argument_parser(__doc__)
    parser.add_argument("--released", metavar="FOLDER", help="another checkout to compare with")
    args = parser.parse_args()
    runs, populations = (3, "20:200:20") if args.quick else (9, "1:200")
    found = [start_up(runs), sweep(populations), verdicts(populations), sizing()]
    if args.released:
        line, wall, cpu, result = sweep(populations, os.path.abspath(args.released))
        found.insert(
            2, (line, wall, cpu, f"the other checkout: {result}; ratio {wall / found[1][1]:.1f}")
        )
    rows = ((f"`{line}`", f"{wall:.2f}", f"{cpu:.2f}", result) for line, wall, cpu, result in found)
    print_table("The command", ("`qnbounds ...`", "wall s", "CPU s", "result"), rows)


if __name__ == "__main__":
    main()
