"""Simulations beside what is proven: at some points of a plot, and where a verdict is open."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from qnbounds._planning.cases import Case
from qnbounds._support.errors import NotApplicable

if TYPE_CHECKING:
    from qnbounds._methods.simulation import Simulation

# The same call gives the same picture.
_SEED = 0
_POINTS_PER_LINE, _POINTS = 10, 40
_PLOT_PRECISION, _PLOT_SECONDS = 0.02, 1.0


def require_simulation(cases: Sequence[Case]) -> None:
    """Refuse, before any solving, cases that cannot be simulated."""
    from qnbounds._methods.simulation import why_not_simulated  # for the start-up time

    for case in cases:
        if reason := why_not_simulated(case.network):
            raise NotApplicable(f"the model cannot be simulated: {reason}")


def simulated(case: Case, precision: float, seconds: float) -> "Simulation":
    from qnbounds._methods.simulation import simulate_network  # for the start-up time

    return simulate_network(case.network, precision=precision, time_limit=seconds, seed=_SEED)


def simulate_some(cases: Sequence[Case], lines: Sequence[list[int]]) -> dict[int, "Simulation"]:
    """Simulate a few points spread along each line, and return the runs by position."""
    count = int(np.clip(_POINTS // len(lines), 2, _POINTS_PER_LINE))
    runs = {}
    for line in lines:
        stable = [position for position in line if not cases[position].overload]
        for place in np.unique(np.linspace(0, len(stable) - 1, min(count, len(stable))).round()):
            position = stable[int(place)]
            runs[position] = simulated(cases[position], _PLOT_PRECISION, _PLOT_SECONDS)
    return runs
