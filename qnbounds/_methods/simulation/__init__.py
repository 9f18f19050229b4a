"""Discrete-event simulation, with confidence intervals. Numba is imported only to run one."""

from qnbounds._methods.simulation.api import (
    loading_seconds,
    simulate,
    simulate_network,
    why_not_simulated,
)
from qnbounds._methods.simulation.result import Interval, Simulation

__all__ = [
    "Interval",
    "Simulation",
    "loading_seconds",
    "simulate",
    "simulate_network",
    "why_not_simulated",
]
