"""What the benchmarks share: the --quick flag, Markdown tables, timing and processes."""

import argparse
import re
import resource
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

ROOT = Path(__file__).parents[1]


def argument_parser(description):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--quick", action="store_true", help="run a small part, as a check")
    return parser


def is_quick(description):
    return argument_parser(description).parse_args().quick


def print_table(title, header, rows):
    """Print each row as it comes, so that a long run shows its progress."""
    print(f"\n### {title}\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)


def timed(function, *arguments, **options):
    """Return the result of a call, and its wall time."""
    started = time.perf_counter()
    return function(*arguments, **options), time.perf_counter() - started


def timed_with_cpu(function, *arguments, **options):
    """Return the result of a call, its wall time, and its CPU time with that of its children."""
    before = _cpu_seconds()
    return *timed(function, *arguments, **options), _cpu_seconds() - before


def _cpu_seconds():
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime


def run_command(line):
    """Run ``qnbounds`` with these arguments; return what it printed, and its wall and CPU times."""
    command = [sys.executable, "-m", "qnbounds", *line.split()]
    return timed_with_cpu(subprocess.check_output, command, cwd=ROOT)


def peak_megabytes():
    status = Path("/proc/self/status")
    if status.exists():  # on Linux the figure below starts from the parent's
        return int(re.search(r"VmHWM:\s*(\d+)", status.read_text())[1]) / 2**10
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (2**20 if sys.platform == "darwin" else 2**10)


def process_pool(workers):
    return ProcessPoolExecutor(workers, get_context("spawn"))


def in_fresh_process(function, *arguments):
    """Return the result of a call in a new interpreter, whose peak memory is then its own."""
    with process_pool(1) as pool:
        return pool.submit(function, *arguments).result()
