"""Time to a useful answer, beside the first release, LINE and ``simulate``.

Run ``python -m benchmarks.speed`` in a clone, or name some rows. The release is unpacked from the
history, and each version runs in a process of its own. All rows take about 12 minutes.
"""

import json
import os
import re
import subprocess
import sys
import tempfile
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

import qnbounds as qb
from benchmarks.common import ROOT, argument_parser, print_table, timed_with_cpu
from benchmarks.lr_models import six_stations, web_farm
from benchmarks.lr_speed import line_gap
from benchmarks.morrison_kumar import long_line
from qnbounds._support.tables import percent
from tests.methods.lr.models import case_graph

RELEASE = "9371116"
SPREAD = 0.05


class Run(NamedTuple):
    gap: float
    seconds: float
    megabytes: float = 0

    def __str__(self):
        memory = f", {self.megabytes:.0f} MB" if self.megabytes else ""
        return f"{percent(self.gap)} in {self.seconds:.3g} s{memory}"


class Bench:
    """Runs a model with the release, with this checkout, or with the simulator."""

    def __init__(self, folder, clock):
        self.folder, self.clock, self.release = Path(folder), clock, Path(folder, "release")
        self.release.mkdir()
        archive = subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT)
        subprocess.run(["tar", "-x"], input=archive, cwd=self.release, check=True)
        for root in self.release, ROOT:  # neither is to be timed while it compiles
            self._python(root, "-m", "compileall", "-q", *(root / p for p in _PACKAGES))

    def _python(self, root, *arguments):
        environment = os.environ | {"PYTHONPATH": str(root)}
        command = [sys.executable, *map(str, arguments)]
        return subprocess.check_output(command, cwd=self.folder, env=environment)

    def timed(self, function, *arguments, **options):
        result, wall, cpu = timed_with_cpu(function, *arguments, **options)
        return result, cpu if self.clock == "cpu" else wall

    def call(self, root, G, jobs, **options):
        qb.write(G, path := self.folder / "model.json")
        request = json.dumps({"path": str(path), "jobs": jobs, **options})
        found = json.loads(self._python(root, ROOT / "benchmarks" / "speed_child.py", request))
        return Run(found["gap"], found[self.clock], found["megabytes"])

    def both(self, G, jobs, **options):
        return [self.call(root, G, jobs, **options) for root in (self.release, ROOT)]

    def command(self, root, *arguments):
        """The median of three runs of a sweep, and the widest gap of throughput in its table."""
        runs = [self.timed(self._python, root, "-m", "qnbounds", *arguments) for _ in range(3)]
        printed, seconds = sorted(runs, key=lambda run: run[1])[1]
        gaps = re.findall(r"^\d+ +\S+ +\S+ +(\S+)%", printed.decode(), re.MULTILINE)
        return Run(max(map(float, gaps)) / 100, seconds)

    def simulated(self, G, jobs, gap):
        """A confidence interval of about that width, which proves nothing."""
        qb.simulate(qb.cycle([1, 2]), 2, precision=0.1)  # compiles
        result, seconds = self.timed(qb.simulate, G, jobs, precision=gap / 2, seed=1, time_limit=5)
        interval = result.interval("throughput")
        return f"simulate: {Run(interval.upper / interval.lower - 1, seconds)}"


_PACKAGES = "qnbounds", "formulations", "solvers"


def verdict(is_met):
    return "met" if is_met else "MISSED"


def sooner(work, old, new, times, gap, rival=""):
    """A speed-up counts only at the asked gap, or at one no wider than the release reached."""
    ratio = old.seconds / new.seconds
    is_met = ratio >= times and new.gap <= max(gap, old.gap)
    return work, old, new, f"{ratio:.1f} times sooner", times, verdict(is_met), rival


def narrower(work, old, new, gap, rival=""):
    ratio = f"{old.gap / new.gap:.1f} times narrower"
    return work, old, new, ratio, percent(gap), verdict(new.gap <= gap), rival


def sweep(bench):
    line = "bounds", ROOT / "examples" / "three-tier.toml", "-n", "1:200", "--gap", "10%"
    old, new = (bench.command(root, *line) for root in (bench.release, ROOT))
    yield sooner("three tiers, N = 1 to 200", old, new, 8, 0.1)


def measures(bench):
    old, new = bench.both(web_farm(10, SPREAD), 100, gap=0.05, every_queue=True)
    yield sooner("every measure of 10 unlike stations", old, new, 4, 0.05)


def knee(bench):
    for cv, skewness, decay in (4, None, 0.9), (4, 30, 0.9), (8, None, 0.5):
        database = qb.MAP.fit(0.02, cv, skewness, decay)
        G, work = six_stations(database), f"six stations, skewness {database.skewness:.0f}"
        old, new = bench.both(G, 250, gap=0.01)
        yield narrower(f"{work}, 30 s", old, new, 0.01, bench.simulated(G, 250, 0.01))
        yield sooner(f"{work}, to that gap", old, bench.call(ROOT, G, 250, gap=old.gap), 10, 0)


@cache
def _released_49(bench):
    return bench.call(bench.release, web_farm(49, SPREAD), 1000, gap=0.01, time_limit=120)


def farm49(bench):
    G, old = web_farm(49, SPREAD), _released_49(bench)
    new = bench.call(ROOT, G, 1000, gap=0.01, time_limit=120)
    yield sooner("49 unlike stations", old, new, 10, 0.01, bench.simulated(G, 1000, 0.01))
    share = new.megabytes / old.megabytes
    yield "the same", "", "", f"{share:.2f} of the memory", 0.5, verdict(share <= 0.5), ""


def farm200(bench):
    G, old = web_farm(202, SPREAD), _released_49(bench)
    new = bench.call(ROOT, G, 1000, gap=0.02, time_limit=120)
    is_met = new.gap <= 0.02 and new.seconds <= old.seconds and new.megabytes <= 2000
    ratio, rival = f"{old.seconds / new.seconds:.1f} times sooner", bench.simulated(G, 1000, 0.02)
    yield "202 unlike stations", f"49: {old}", new, ratio, "1, in 2 GB", verdict(is_met), rival


def line(bench):
    G = web_farm(10, SPREAD)
    old, new = bench.both(G, 100, gap=0.01, runs=9)
    line_gap(G, 2)  # loads it
    rival = sorted((Run(*bench.timed(line_gap, G, 100)) for _ in range(3)), key=lambda r: r[1])[1]
    work, _, *rest = sooner("10 unlike stations, beside LINE", rival, new, 50, 0.01)[:-1]
    yield work, old, *rest, f"LINE: {rival}; {bench.simulated(G, 100, 0.01)}"


def buffers(bench):
    for count, stations, target in (12, 4, 0.15), (20, 5, 0.35):
        G = long_line(count, stations, is_balanced=True)
        work, rival = f"a balanced line of {count} buffers, 30 s", bench.simulated(G, 20, 0.01)
        yield narrower(work, *bench.both(G, 20), target, rival)


def series(bench):
    G = case_graph("series10-10-maps-n50")
    old, new = bench.both(G, 50, time_limit=120)
    yield narrower("ten bursty stations, 120 s", old, new, 0.4, bench.simulated(G, 50, 0.01))


def _three_classes(jobs):
    G = qb.from_demands(np.random.default_rng(0).uniform(0.1, 1, (3, 8)).tolist(), think_time=5)
    G.graph["population"] = dict.fromkeys(range(3), jobs)
    return G


def _converges(method, jobs):
    try:
        method(_three_classes(jobs))
    except qb.ConvergenceError:
        return False
    return True


def estimates(bench):
    methods = qb.schweitzer, qb.linearizer, qb.chow, qb.bahadori
    found = [_converges(method, 10**power // 3) for method in methods for power in range(8, 13)]
    count = f"{sum(found)} of {len(found)} converge"
    yield "estimates at 1e8 to 1e12 jobs", "", count, "", "all", verdict(all(found)), ""


def others(bench):
    """Nothing else is to be slower or wider; a fifth is within the noise of timing."""
    three_tier, fab = (qb.read(ROOT / "examples" / f"{n}.toml") for n in ("three-tier", "lu-kumar"))
    for work, G, jobs, gap in (
        ("10 identical stations", web_farm(10), 100, 0.01),
        ("49 identical stations", web_farm(49), 1000, 0.01),
        ("10 unlike stations, N = 25", web_farm(10, SPREAD), 25, 0.02),
        ("three tiers, N = 20", three_tier, 20, 0.01),
        ("three tiers, N = 60", three_tier, 60, 0.05),
        ("three tiers, N = 1,000", three_tier, 1000, 0.01),
        ("Lu and Kumar's line, N = 200", fab, 200, 0.01),
        ("12 buffers at random", long_line(12, 4, is_balanced=False), 20, 0.05),
        ("product form, 3 classes", _three_classes(30), None, 0.01),
        ("product form, 3 large classes", _three_classes(10**4), None, 0.01),
    ):
        old, new = bench.both(G, jobs, gap=gap, runs=3, time_limit=10)
        yield sooner(work, old, new, 0.8, gap)


ROWS = sweep, measures, knee, farm49, farm200, line, buffers, series, estimates, others


def main():
    parser, names = argument_parser(__doc__), [row.__name__ for row in ROWS]
    parser.add_argument("rows", nargs="*", metavar="ROW", help=f"any of: {', '.join(names)}")
    parser.add_argument("--clock", choices=("wall", "cpu"), default="wall")
    args = parser.parse_args()
    if unknown := set(args.rows).difference(names):
        parser.error(f"there is no row {min(unknown)!r}")
    wanted = args.rows or (["line", "estimates"] if args.quick else names)
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(folder, args.clock)
        rows = (found for row in ROWS if row.__name__ in wanted for found in row(bench))
        header = "work", "release", "now", "ratio", "target", "", "others"
        print_table(f"Beside commit {RELEASE}", header, rows)


if __name__ == "__main__":
    main()
