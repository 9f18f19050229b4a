"""The bracket that any values h prove for the mean of a reward r.

Every stationary law gives G h the mean zero. So r has the mean of r + G h, which lies between
that vector's least and greatest entries.
"""

import numpy as np

from qnbounds._methods.markov.linear.generator import Generator
from qnbounds._support.arrays import EPSILON, Floats


class Certificate:
    """Holds r + G h, where h is the exact sum of the corrections so far.

    ``rounding`` bounds the relative error of each rate. ``lower`` and ``upper`` allow for it and
    for the arithmetic, and are the best seen.
    """

    def __init__(self, generator: Generator, reward: Floats, rounding: float) -> None:
        self._generator = generator
        self._rounding = rounding + generator.summation_error
        self._allowance = np.zeros(len(reward))
        self.residual = reward
        self.corrections = 0
        self.lower, self.upper = float(reward.min()), float(reward.max())

    @property
    def spread(self) -> float:
        """The width that further corrections could still remove."""
        return float(np.ptp(self.residual))

    @property
    def deviation(self) -> float:
        """The standard deviation of r + G h over the states, which an iteration minimizes."""
        with np.errstate(over="ignore"):
            return float(self.residual.std())

    @property
    def is_settled(self) -> bool:
        """Whether the rounding allowance makes up most of the width."""
        return self.spread <= float(self._allowance.max())

    def envelope(self, sign: int) -> "Certificate":
        """Start again from a reward whose mean is at most (-1) or at least (1) that of r."""
        return Certificate(self._generator, self.residual + sign * self._allowance, self._rounding)

    def correct(self, values: Floats) -> None:
        """Add any vector to h. One that leads to numbers that are not finite is ignored."""
        self.corrections += 1
        with np.errstate(all="ignore"):
            drift, size = self._generator.drift(values)
            residual = self.residual + drift
            # Twice the unit roundoff of this sum, which also covers the two sums below.
            allowance = self._allowance + self._rounding * size + 2 * EPSILON * np.abs(residual)
        if np.isfinite(allowance).all():
            self.residual, self._allowance = residual, allowance
            self.lower = max(self.lower, float((residual - allowance).min()))
            self.upper = min(self.upper, float((residual + allowance).max()))
