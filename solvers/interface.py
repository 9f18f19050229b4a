"""What the back ends take and what they give."""

import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Protocol

from scipy import sparse

from qnbounds._arrays import Bools, Floats, Ints
from qnbounds._deadline import Deadline


class LinearProgram(Protocol):
    """Rows ``matrix @ x == rhs`` (``<=`` where ``is_inequality``) over x >= 0.

    Column j is in group ``group_of[j]``. A group sums to 1 if ``group_is_full``, and otherwise to
    at most 1. ``magnitude`` bounds the terms that were summed into each entry of ``matrix``.
    """

    @property
    def matrix(self) -> sparse.csr_array: ...
    @property
    def magnitude(self) -> sparse.csr_array: ...
    @property
    def rhs(self) -> Floats: ...
    @property
    def is_inequality(self) -> Bools: ...
    @property
    def group_of(self) -> Ints: ...
    @property
    def group_is_full(self) -> Bools: ...

    def pyomo_rows(self, costs: Floats) -> tuple[Any, list[Any], list[Any]]:
        """Return a Pyomo model that minimizes ``costs``, with its rows and columns in order."""


@dataclass(frozen=True)
class Limits:
    """When a back end must stop: at the deadline, or once ``cancelled`` is set."""

    deadline: Deadline
    cancelled: threading.Event = field(default_factory=threading.Event)

    @property
    def reached(self) -> bool:
        return self.cancelled.is_set() or self.deadline.passed


@dataclass(frozen=True, eq=False)
class Attempt:
    """What one run of a solver claims. None of it is trusted.

    ``status`` is "optimal", "time limit", or the solver's word for a failure. ``multipliers``
    follow the sign rule of ``certify``.
    """

    status: str
    objective: float | None = None
    multipliers: Floats | None = None
    point: Floats | None = None


Backend = Callable[[LinearProgram, Floats, Limits], Attempt]
