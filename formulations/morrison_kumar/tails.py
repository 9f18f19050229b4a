"""Variables and rows for tail probabilities.

In a cell, the number t of jobs at a station lies between some least and most. Any law of t there
has the same mass, mean and Pr(t >= x) as one on the points least, x - 1, x and most. So four
variables per cell give the best bound that the cell's mass and mean allow.
"""

from collections.abc import Sequence

import numpy as np

from qnbounds._support.arrays import Ints
from qnbounds.formulations.builder import ProgramBuilder, Terms
from qnbounds.formulations.morrison_kumar.columns import Columns


def add_tails(
    builder: ProgramBuilder, columns: Columns, tails: Sequence[tuple[int, int]]
) -> dict[tuple[int, int], Ints]:
    """Add each Pr(station holds >= x), and return the columns that sum to it."""
    if not tails:
        return {}
    points, masses, means = [], [], []
    for station, x in tails:
        part = columns[columns.at_home(station)]
        jobs = part.jobs(list(columns.layout.model.stations[station]))
        number = columns.layout.number[part.cell]
        points.append(_points(station, x, number, jobs.round().astype(np.int64)))
        masses.append(Terms([station, x, number], part.position, 1.0))
        means.append(Terms([station, x, number], part.position, jobs))
    stations, thresholds, cells, held = np.concatenate(points).T
    added = builder.add_table(
        "tail",
        "probability of a cell, with this many jobs at the station",
        {"station": stations, "x": thresholds, "cell": cells, "jobs": held},
        grouped_by=["station", "x"],
    )
    keys, names = [stations, thresholds, cells], ["station", "x", "cell"]
    masses.append(Terms(keys, added, -1.0))
    means.append(Terms(keys, added, -held))
    builder.add_rows("tail_mass", "a tail's points hold the mass of their cell", names, masses)
    builder.add_rows("tail_mean", "a tail's points have the mean of their cell", names, means)
    return {(s, x): added[(stations == s) & (thresholds == x) & (held >= x)] for s, x in tails}


def _points(station: int, x: int, number: Ints, jobs: Ints) -> Ints:
    """Return the rows (station, x, cell, t), given the cell and the jobs of each column."""
    cells, starts = np.unique(number, return_index=True)
    least, most = np.minimum.reduceat(jobs, starts), np.maximum.reduceat(jobs, starts)
    held = np.concatenate([least, np.clip(x - 1, least, most), np.clip(x, least, most), most])
    rows = np.stack(np.broadcast_arrays(station, x, np.tile(cells, 4), held), axis=1)
    return np.unique(rows, axis=0)
