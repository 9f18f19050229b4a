"""LR's errors on the random models of the paper's Table 3: python -m benchmarks.lr_random"""

import numpy as np

import qnbounds as qb
from benchmarks.common import is_quick, print_table
from benchmarks.lr_models import table_3_model

POPULATIONS = 10, 25, 100
GAP, SECONDS = 0.001, 5


def errors(seed):
    """Return the worst X / lower - 1 and 1 - X / upper, and the mean and the longest time."""
    G, found, times = table_3_model(seed), [], []
    for jobs in POPULATIONS:
        exact = qb.exact(G, jobs).throughput
        result = qb.lr_bounds(G, jobs, gap=GAP, time_limit=SECONDS, progress=False)
        found.append((exact / result.throughput.lower - 1, 1 - exact / result.throughput.upper))
        times.append(result.seconds)
    assert np.min(found) > -1e-9, f"the bracket of model {seed} misses the exact value"
    return *np.max(found, axis=0), np.mean(times), max(times)


def main():
    count = 20 if is_quick(__doc__) else 500
    lower, upper, mean_time, longest = np.array([errors(seed) for seed in range(count)]).T
    rows = [
        ("mean of X / lower - 1", f"{lower.mean():.3%}", "0.13%", "1.3%"),
        ("mean of 1 - X / upper", f"{upper.mean():.3%}", "0.22%", "2.2%"),
        ("worst", f"{max(lower.max(), upper.max()):.2%}", "1.4%", "14%"),
        ("seconds, mean and longest", f"{mean_time.mean():.2f}, {longest.max():.2f}", SECONDS, ""),
    ]
    print_table(f"{count} random models", ("", "measured", "target", "paper"), rows)


if __name__ == "__main__":
    main()
