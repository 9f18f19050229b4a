"""What mean value analysis would say at each point of a sweep, for comparison in a plot."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from qnbounds._methods.productform import mva, schweitzer
from qnbounds._methods.productform.exact.solving import predicted_seconds
from qnbounds._methods.productform.reduction import reduce_network
from qnbounds._planning.cases import Case
from qnbounds._results.points import PointResult
from qnbounds._support.arrays import Floats
from qnbounds._support.errors import ConvergenceError, NotApplicable

# A curve for comparison is not worth a long wait.
_PATIENCE_SECONDS = 10.0


@dataclass(frozen=True)
class Estimates:
    """A result for each case, or None where the method has none."""

    label: str
    results: Sequence[PointResult | None]

    def values(self, quantity: str, chain: int) -> Floats:
        """Return a chain's ``throughput`` or ``response_time``; NaN leaves a hole in a curve."""
        field = f"chain_{quantity}"
        return np.array(
            [list(getattr(r, field).values())[chain] if r else math.nan for r in self.results]
        )


def mean_value_estimates(cases: Sequence[Case]) -> Estimates:
    """Solve each case from its mean demands: by MVA, or by its approximation if that is slow."""
    seconds = sum(predicted_seconds(reduce_network(case.network).model) for case in cases)
    method: Callable[..., PointResult]
    if seconds <= _PATIENCE_SECONDS:
        name, method = "MVA", partial(mva, approximate=True)
    else:
        name, method = "Schweitzer MVA", schweitzer
    return Estimates(f"{name} estimate (no guarantee)", [_attempt(method, c) for c in cases])


def _attempt(method: Callable[..., PointResult], case: Case) -> PointResult | None:
    try:
        return method(case.graph, case.population)
    except (NotApplicable, ConvergenceError):
        return None
