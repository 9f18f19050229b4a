"""What mean value analysis and a simulation say at the points of a sweep, to compare in a plot."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from qnbounds._methods.productform.estimates.estimating import SCHWEITZER
from qnbounds._methods.productform.exact.solving import predicted_seconds, solve_reduction
from qnbounds._methods.productform.reduction import reduce_network
from qnbounds._model.measures import Measure
from qnbounds._model.network import Network
from qnbounds._results.points import Estimate, PointResult
from qnbounds._support.arrays import Floats
from qnbounds._support.errors import ConvergenceError, ModelError, NotApplicable

# A curve for comparison is not worth a long wait.
_PATIENCE_SECONDS = 10.0
# A method refuses what it cannot estimate, and any overloaded point.
_NO_ESTIMATE = NotApplicable, ConvergenceError, ModelError


@dataclass(frozen=True)
class Estimates:
    """A result for each network, or None where the method has none."""

    label: str
    results: Sequence[PointResult | None]

    def values(self, measure: Measure) -> Floats:
        """Return the estimates of a measure; NaN leaves a hole in a curve."""
        return np.array([result._peek(measure) if result else math.nan for result in self.results])


def mean_value_estimates(networks: Sequence[Network]) -> Estimates:
    """Solve each network from its mean demands: by MVA, or by its approximation if that is slow."""
    reductions = {}
    for position, network in enumerate(networks):
        with suppress(*_NO_ESTIMATE):
            reductions[position] = reduce_network(network)
    is_quick = sum(predicted_seconds(r.model) for r in reductions.values()) <= _PATIENCE_SECONDS
    results: list[PointResult | None] = [None] * len(networks)
    for position, reduction in reductions.items():
        with suppress(*_NO_ESTIMATE):
            if is_quick:
                results[position] = solve_reduction(reduction).as_result(Estimate)
            else:
                results[position] = SCHWEITZER(networks[position])
    return Estimates(f"{'MVA' if is_quick else 'Schweitzer MVA'} estimate (no guarantee)", results)
