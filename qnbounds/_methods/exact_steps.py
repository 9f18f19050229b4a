"""An exact method as steps for the scheduler."""

import math
from collections.abc import Callable
from functools import partial

from qnbounds._methods.steps import Offer, Refiner
from qnbounds._model.measures import Measure
from qnbounds._results.ledger import Ledger, Method
from qnbounds._support.deadline import Deadline

# Once a Markov chain is built and factored, a further measure takes about this share of the time.
_FURTHER_SHARE = 0.1


class ExactSteps(Refiner):
    """One step for each measure. ``forecast`` gives the seconds of the first, for a gap."""

    name = "the exact solution"
    is_exact = True

    def __init__(self, method: Method, forecast: Callable[[float], float]) -> None:
        self._method, self._forecast = method, forecast
        self.direct_kinds = getattr(method, "direct_kinds", ())
        self._asked_gaps: dict[Measure, float] = {}

    def offer(
        self, ledger: Ledger, measure: Measure, gap: float, deadline: Deadline
    ) -> Offer | None:
        if measure in self._asked_gaps and self._asked_gaps[measure] <= gap:
            return None
        seconds = self._forecast(gap) * (_FURTHER_SHARE if self._asked_gaps else 1)
        if seconds == math.inf:  # it has turned out to be too large
            return None
        return Offer(seconds, partial(self._solve, ledger, measure, gap))

    def _solve(self, ledger: Ledger, measure: Measure, gap: float, deadline: Deadline) -> None:
        self._method.narrow(ledger, measure, gap, deadline)
        if not ledger.timed_out:
            self._asked_gaps[measure] = gap
