"""What the back ends take and what they give."""

import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Protocol, runtime_checkable

from scipy import sparse

from qnbounds._support.arrays import Bools, Floats, Ints
from qnbounds._support.deadline import Deadline


class LinearProgram(Protocol):
    """Rows ``matrix @ x == rhs`` (``<=`` where ``is_inequality``) over x >= 0.

    Column j is in group ``group_of[j]``. A group sums to 1 if ``group_is_full``, and otherwise to
    at most 1. ``magnitude`` bounds the terms that were summed into each entry of ``matrix``.
    Each of the ``elimination_orders``, if any, numbers the rows in groups for a factorization.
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
    @property
    def elimination_orders(self) -> tuple[Ints, ...]: ...


@runtime_checkable
class HasPyomoView(Protocol):
    """What the Pyomo back end needs of a program besides."""

    def pyomo_rows(self, costs: Floats) -> tuple[Any, list[Any], list[Any]]:
        """Return a Pyomo model that minimizes ``costs``, with its rows and columns in order."""


@dataclass(frozen=True)
class Limits:
    """When a back end must stop: at the deadline, or once ``cancelled`` is set.

    One that can may stop at the relative error ``tolerance``, and ``offer`` multipliers on the way.
    """

    deadline: Deadline
    cancelled: threading.Event = field(default_factory=threading.Event)
    tolerance: float = 1e-7
    offer: Callable[[Floats], None] = lambda _: None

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


def error_scale(objective: float) -> float:
    """Return the size to which errors are related; costs are scaled to give optima near 1."""
    return max(abs(objective), 1e-3)


Backend = Callable[[LinearProgram, Floats, Limits], Attempt]
