"""The size of a chain and the time that it takes, both known before it is built."""

import math
from dataclasses import dataclass, replace

from qnbounds._support.errors import TooLarge

MAX_STATES = 5_000_000
MAX_TRANSITIONS = 40_000_000
MAX_COUNTS = 60_000_000
# Larger counts are not worked out: they can have millions of digits.
COUNTLESS = 10**30


def require_within(count: float, what: str, limit: int, is_estimate: bool = False) -> None:
    """Raise ``TooLarge`` with a clause if a count is past its limit."""
    if count > limit:
        amount = f"about {count:.1e}" if is_estimate else f"{round(min(count, COUNTLESS)):,}"
        amount = "over 1e30" if count >= COUNTLESS else amount
        raise TooLarge(f"the Markov chain has {amount} {what}, and the limit is {limit:,}")


@dataclass(frozen=True)
class ChainSize:
    """``separator`` estimates the number of states that cut the chain in two.

    ``counts`` are the numbers to store, in units of 8 bytes. ``effort`` is the cost of building a
    transition, beside that in a chain of counts.
    """

    states: int
    counts: int
    stages: int
    transitions: float
    separator: float
    effort: float = 1
    is_estimate: bool = False

    def require_within_limits(self) -> None:
        """Raise ``TooLarge`` with the first limit that the chain is past."""
        require_within(self.states, "states", MAX_STATES, self.is_estimate)
        require_within(self.transitions, "transitions", MAX_TRANSITIONS, self.is_estimate)
        require_within(self.counts, "queue lengths to store", MAX_COUNTS, self.is_estimate)
        require_within(self.stages**2, "routing probabilities", MAX_COUNTS)

    def shrunk_to(self, states: int) -> "ChainSize":
        """Return the size of a part of the chain."""
        share = states / self.states
        separator = min(self.separator * math.sqrt(share), states)
        return replace(
            self, states=states, transitions=self.transitions * share, separator=separator
        )

    @property
    def build_seconds(self) -> float:
        return (
            self.effort * (1e-3 + 4e-4 * self.stages + 1e-7 * self.transitions) + 5e-8 * self.counts
        )

    @property
    def measure_seconds(self) -> float:
        """The time of one more measure, once there is an LU."""
        return 4e-4 + self.states * (5e-7 + 2e-9 * self.separator)

    @property
    def direct_seconds(self) -> float:
        """The time of a sparse LU and its solves."""
        fill = 3e-8 * self.separator + 5e-11 * self.separator**2
        return 2e-3 + self.states * (2.5e-6 + fill)

    @property
    def multigrid_seconds(self) -> float:
        """The time to set up the levels."""
        return 0.01 + 1.2e-6 * self.states + 7e-8 * self.transitions

    @property
    def cycle_seconds(self) -> float:
        """The time of one multigrid iteration."""
        return 1e-3 + 2e-7 * self.states + 3e-8 * self.transitions

    def iterative_seconds(self, gap: float) -> float:
        """Return the time that multigrid takes to reach a gap."""
        decades = -math.log10(min(max(gap, 1e-11), 0.1))
        length = self.states / max(self.separator, 1)  # a long, thin chain converges slowest
        cycles = (2 + decades) * max(0.5 + math.log10(length), 1.5)
        return self.multigrid_seconds + cycles * self.cycle_seconds

    @property
    def is_direct(self) -> bool:
        """Whether LU is the better choice. It may take somewhat longer, as it gives all digits."""
        return self.direct_seconds <= max(0.1, 1.5 * self.iterative_seconds(0.01))
