"""Objectives in the user's units, for programs that go to the user's own solver."""

import warnings

import numpy as np

from qnbounds._support.arrays import Floats
from qnbounds.formulations.rows import Rows

# Solvers have absolute tolerances near 1e-7, and take costs from about 1e20 up as infinite.
_SAFE_COSTS = (1e-4, 1e12)


def scale_warning(costs: Floats) -> str | None:
    """Return what to tell the user if a solver may misjudge costs of this size."""
    largest = float(np.abs(costs).max())
    if largest == 0 or _SAFE_COSTS[0] <= largest <= _SAFE_COSTS[1]:
        return None
    return (
        f"the objective's largest coefficient is {largest:.3g}, so a solver may report a wrong "
        "optimum; choose a time unit that brings it nearer to 1, or have the solver scale it"
    )


def user_costs(program: Rows, measure: object) -> Floats:
    """Return the coefficients of a measure in the user's units, and warn if they are extreme."""
    objective = program.objective(measure)
    costs = objective.scale * objective.weights
    if warning := scale_warning(costs):
        warnings.warn(warning, stacklevel=4)
    return costs
