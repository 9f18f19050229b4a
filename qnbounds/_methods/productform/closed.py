"""A closed product-form model as arrays, which is all that the algorithms see.

Notation, used throughout this package: queues k = 1..K and classes r = 1..R. Class r has N_r jobs,
the demand D_kr at queue k and the think time Z_r; L_r is the sum of its demands, and |N| the sum
of the populations. Queue k works at the speed mu_k(j) with j jobs. X_r is a throughput, W_kr a
residence time per cycle and Q_kr = X_r W_kr a queue length.
"""

from dataclasses import dataclass, field, replace

import numpy as np
import scipy

from qnbounds._support.arrays import Floats, Ints
from qnbounds._support.deadline import Deadline

NO_DEADLINE = Deadline(np.inf)


class OutOfTime(Exception):
    """The deadline passed in the middle of a solve."""


def check_time(deadline: Deadline) -> None:
    if deadline.passed:
        raise OutOfTime


@dataclass(frozen=True, eq=False)
class Speeds:
    """The speeds of one queue: those of ``levels`` servers, or else a table of that length."""

    levels: int = 1
    table: Floats | None = None

    @classmethod
    def tabled(cls, table: Floats) -> "Speeds":
        return cls(len(table), table)

    @property
    def last(self) -> float:
        """The speed from ``levels`` jobs on."""
        return float(self.levels if self.table is None else self.table[-1])

    @property
    def greatest(self) -> float:
        return float(self.levels if self.table is None else self.table.max())

    @property
    def greatest_per_job(self) -> float:
        if self.table is None:
            return 1.0
        return float((self.table / np.arange(1, self.levels + 1)).max())

    @property
    def never_slows(self) -> bool:
        return self.table is None or bool((np.diff(self.table) >= 0).all())

    @property
    def never_gains_per_job(self) -> bool:
        """Whether mu(j) / j never rises."""
        return self.table is None or bool(
            (np.diff(self.table / np.arange(1, self.levels + 1)) <= 0).all()
        )

    @property
    def log_range(self) -> float:
        """The largest magnitude of the logarithm of a speed."""
        return float(np.abs(np.log(self.levels if self.table is None else self.table)).max())

    def at(self, jobs: Ints) -> Floats:
        """Return mu(j) for each j >= 1 in ``jobs``."""
        jobs = np.minimum(jobs, self.levels)
        return jobs.astype(float) if self.table is None else self.table[jobs - 1]

    def first(self, count: int) -> Floats:
        """Return mu(1), ..., mu(count)."""
        return self.at(np.arange(1, count + 1))

    def log_products(self, count: int) -> Floats:
        """Return log(mu(1) ... mu(j)) for j = 0..count."""
        return self.log_product_at(np.arange(count + 1))

    def log_product_at(self, jobs: Ints) -> Floats:
        head = np.minimum(jobs, self.levels)
        if self.table is None:
            logs = scipy.special.gammaln(head + 1)
        else:
            logs = np.concatenate([[0], np.cumsum(np.log(self.table))])[head]
        return np.asarray(logs + (jobs - head) * np.log(self.last))


@dataclass(frozen=True, eq=False)
class ClosedModel:
    """Every class has a job, and every queue a demand. A queue of one level has speed 1.

    ``rounding`` bounds the relative error of the demands, think times and speeds.
    """

    demands: Floats
    think: Floats
    jobs: Ints
    speeds: tuple[Speeds, ...]
    rounding: float = 0.0

    @property
    def population(self) -> int:
        return int(self.jobs.sum())

    @property
    def varying(self) -> list[int]:
        """The queues whose speed depends on their load."""
        return [k for k, speeds in enumerate(self.speeds) if speeds.levels > 1]

    @property
    def never_slows(self) -> bool:
        return all(speeds.never_slows for speeds in self.speeds)

    @property
    def last_speeds(self) -> Floats:
        return np.array([speeds.last for speeds in self.speeds])

    def restricted(self, queues: list[int], classes: list[int]) -> "ClosedModel":
        """Return the model of these queues and classes alone."""
        return ClosedModel(
            self.demands[queues][:, classes],
            self.think[classes],
            self.jobs[classes],
            tuple(self.speeds[k] for k in queues),
            self.rounding,
        )

    def parts(self) -> list[tuple[list[int], list[int]]]:
        """Return the queues and classes of each part that shares no queue with the others."""
        visits = self.demands > 0
        left, parts = np.ones(len(self.jobs), dtype=bool), []
        while left.any():
            classes = np.arange(len(left)) == left.argmax()
            queues = visits @ classes
            while ((reached := queues @ visits) & ~classes).any():
                classes |= reached
                queues = visits @ classes
            parts.append((np.flatnonzero(queues).tolist(), np.flatnonzero(classes).tolist()))
            left &= ~classes
        return parts

    def rescaled(self) -> tuple["ClosedModel", Floats]:
        """Return the model with a time unit for each class that suits it, and those units.

        They are powers of two, so nothing is rounded.
        """
        busiest = (self.demands / self.last_speeds[:, None]).max(axis=0, initial=0)
        units = np.ldexp(1.0, np.frexp(np.maximum(busiest, self.think / self.jobs))[1])
        return replace(self, demands=self.demands / units, think=self.think / units), units

    @property
    def log_magnitude(self) -> float:
        """A bound on the magnitude of the logarithm of any state's weight, or sum of weights."""
        times = np.append(self.demands, self.think)
        speeds = max((speeds.log_range for speeds in self.speeds), default=0)
        per_job = np.abs(np.log(times[times > 0])).max() + speeds
        return float((self.population + 1) * (per_job + np.log(self.population * len(times) + 1)))


@dataclass(frozen=True, eq=False)
class Means:
    """X by class, and Q by queue and class.

    An exact solver bounds the relative ``rounding`` error of its own arithmetic, and gives the
    ``laws`` of the number of jobs at least for the queues whose speed varies.
    """

    throughputs: Floats
    queues: Floats
    rounding: float = 0.0
    laws: dict[int, Floats] = field(default_factory=dict)


def from_residences(model: ClosedModel, residences: Floats, rounding: float = 0.0) -> Means:
    """Return the means that follow from W by Little's law."""
    throughputs = model.jobs / (model.think + residences.sum(axis=0))
    return Means(throughputs, residences * throughputs, rounding)


def log_of(values: Floats) -> Floats:
    """Return logarithms, with -inf for 0."""
    with np.errstate(divide="ignore"):
        return np.asarray(np.log(values))


def normalized(logs: Floats) -> Floats:
    """Return the probabilities that are proportional to exp(logs)."""
    weights = np.exp(logs - logs.max())
    return np.asarray(weights / weights.sum())
