"""Accuracy, speed and memory of reading a trace and fitting a MAP to it.

Run ``python -m benchmarks.traces``; add ``--quick`` for a tenth of the samples and two seeds.
"""

import tempfile
from itertools import chain
from pathlib import Path

import numpy as np

import qnbounds as qb
from benchmarks.common import (
    in_fresh_process,
    is_quick,
    peak_megabytes,
    print_table,
    timed_with_cpu,
)

SOURCE = qb.MAP.fit(mean=0.02, cv=2, decay=0.5)
BURSTY = qb.MAP.fit(mean=0.02, cv=10, decay=0.99)
# The header, the pattern of a row, the decimal mark and the column of each kind of file.
FORMS = {
    "one column": ("seconds", "{}", ".", None),
    "a log with decimal commas": ("date;query;seconds", "2024-03-01;get user;{}", ",", "seconds"),
}


def throughput(service):
    return qb.exact(qb.cycle([service, 0.018, 0.01]), 10).throughput


def recovery_errors(samples, seed):
    """Return the relative errors in mean, CV, lag-1 autocorrelation and a network's throughput."""

    def figures(process):
        return np.array([process.mean, process.cv, process.autocorrelation(1), throughput(process)])

    return np.abs(figures(qb.MAP.from_trace(SOURCE.sample(samples, seed))) / figures(SOURCE) - 1)


def moment_error(samples, seed):
    """Return the largest relative error of a bursty fit in the sample's own three moments."""
    times = BURSTY.sample(samples, seed)
    fitted = qb.MAP.from_trace(times)
    mean, deviation = times.mean(), times.std()
    own = [mean, deviation / mean, np.mean((times - mean) ** 3) / deviation**3]
    return np.abs(np.divide([fitted.mean, fitted.cv, fitted.skewness], own) - 1).max()


def accuracy_rows(samples, seeds):
    worst = np.max([recovery_errors(samples, seed) for seed in range(seeds)], axis=0)
    names = ("mean", "CV", "lag-1 autocorrelation", "throughput of a 3-station cycle")
    setting = f"{samples:,} samples, worst of {seeds} seeds"
    for name, target, error in zip(names, ("2%", "10%", "10%", "3%"), worst, strict=True):
        yield f"CV 2, decay 0.5, {setting}: error in {name}", target, f"{error:.2%}"
    error = max(moment_error(samples, seed) for seed in range(seeds))
    yield f"CV 10, decay 0.99, {setting}: error in the sample's moments", "", f"{error:.0e}"


def write_trace(path, form, samples, blocks):
    header, row, mark, _ = FORMS[form]
    with open(path, "w", encoding="utf-8") as file:
        print(header, file=file)
        for seed in range(blocks):
            times = SOURCE.sample(samples, seed).tolist()
            print("\n".join(row.format(f"{t:.9f}".replace(".", mark)) for t in times), file=file)


def read_and_fit(path, column):
    """Return the count, the wall and CPU seconds, and this process's peak megabytes."""
    fit, wall, cpu = timed_with_cpu(lambda: qb.fit_trace(qb.read_trace(path, column)))
    return fit.samples, wall, cpu, peak_megabytes()


def speed_rows(samples):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "trace.csv")
        for form, (*_, column) in FORMS.items():
            seconds = []
            for blocks in (1, 10):
                write_trace(path, form, samples, blocks)
                count, wall, cpu, peak = in_fresh_process(read_and_fit, path, column)
                seconds.append(cpu)
                target = "15 s, 1 GB" if count == 10**7 else ""
                measured = f"{wall:.2f} s ({cpu:.2f} s of CPU), {peak:.0f} MB"
                yield f"read and fit {count:,} samples, {form}", target, measured
            growth = f"{seconds[1] / seconds[0]:.1f}x"
            yield f"CPU time for ten times the samples, {form}", "about 10x", growth


def main():
    samples, seeds = (10**5, 2) if is_quick(__doc__) else (10**6, 10)
    rows = chain(speed_rows(samples), accuracy_rows(samples, seeds))
    print_table("Traces", ("case", "target", "measured"), rows)


if __name__ == "__main__":
    main()
