"""Bounds on the residence time at a queue of any speeds, from the queue that a job finds."""

from dataclasses import dataclass

import numpy as np

from qnbounds._methods.productform.closed import ClosedModel, Speeds
from qnbounds._support.arrays import EPSILON, Floats


@dataclass(frozen=True, eq=False)
class Stretch:
    """Bounds on W / D by queue, for a job that finds Q others on average.

    W / D is the mean of (j + 1) / mu(j + 1) over the number j found. It is at least ``floor`` and
    (1 + Q) / ``greatest``, and at most ``first`` + ``slope`` Q. One more job lowers it by at
    most ``drop``, which is 0 unless the speed grows faster than the number of jobs.
    """

    floor: Floats
    greatest: Floats
    first: Floats
    slope: Floats
    drop: Floats

    @classmethod
    def of(cls, model: ClosedModel) -> "Stretch":
        return cls(
            np.array([1 / speeds.greatest_per_job for speeds in model.speeds]),
            np.array([speeds.greatest for speeds in model.speeds]),
            np.array([_intercept(speeds, model.rounding) for speeds in model.speeds]),
            1 / model.last_speeds,
            np.array([_drop(speeds, model.rounding) for speeds in model.speeds]),
        )

    def least(self, found: Floats) -> Floats:
        return np.maximum(self.floor, (1 + found) / self.greatest)

    def most(self, found: Floats) -> Floats:
        return self.first + self.slope * found


def _intercept(speeds: Speeds, rounding: float) -> float:
    if speeds.table is None:
        return 1.0
    found = np.arange(speeds.levels)
    stretches = (found + 1) / speeds.table * (1 + 2 * rounding + 4 * EPSILON)
    return float((stretches - found / speeds.last).max())


def _drop(speeds: Speeds, rounding: float) -> float:
    if speeds.table is None:
        return 0.0
    stretches = np.arange(1, speeds.levels + 1) / speeds.table
    return float((stretches[:-1] * (1 + 2 * rounding + 4 * EPSILON) - stretches[1:]).max(initial=0))
