"""No LR bracket misses the exact value on random networks: python -m benchmarks.lr_validity"""

import numpy as np

from benchmarks.common import is_quick, print_table, process_pool
from tests.methods.lr.sweep import examine


def main():
    count = 20 if is_quick(__doc__) else 1000
    with process_pool(2) as pool:
        findings = list(pool.map(examine, range(count), chunksize=5))
    losses = np.concatenate([finding.losses for finding in findings])
    missed = [seed for seed, finding in enumerate(findings) if finding.misses]
    excess, seed = max((finding.excess, seed) for seed, finding in enumerate(findings))
    rows = [
        ("models with a miss", f"{len(missed)} {missed or ''}"),
        ("sides solved", f"{len(losses):,}"),
        ("sides within 1e-4 of the solver's optimum", f"{np.mean(losses <= 1e-4):.2%}"),
        ("largest loss", f"{losses.max():.1e}"),
        ("most that a level lay outside the one below", f"{excess:.1e} (seed {seed})"),
    ]
    print_table(f"{count} random networks; no call raised", ("", "measured"), rows)
    raise SystemExit(bool(missed))


if __name__ == "__main__":
    main()
