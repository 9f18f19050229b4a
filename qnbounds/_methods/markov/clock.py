"""Giving up a step of work that the deadline leaves no time for."""

import math

from qnbounds._support.deadline import Deadline

NO_DEADLINE = Deadline(math.inf)
# A step that cannot be interrupted may be expected to end this long after the deadline.
_GRACE_SECONDS = 0.3


class OutOfTime(Exception):
    """The deadline is too near. It never reaches the caller of a method."""


def require_time(deadline: Deadline, seconds: float = 0.0) -> None:
    """Raise ``OutOfTime`` unless a step of this length can start."""
    if deadline.passed or seconds > deadline.remaining + _GRACE_SECONDS:
        raise OutOfTime
