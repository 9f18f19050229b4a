"""Morrison-Kumar bounds and curves, and tools to choose a scheduling policy."""

from qnbounds._methods.morrison_kumar.curves import throughput_curves
from qnbounds._methods.morrison_kumar.formulation import (
    morrison_kumar_bounds,
    morrison_kumar_program,
)
from qnbounds._methods.morrison_kumar.policies import reentrant_line
from qnbounds._methods.morrison_kumar.ranking import rank_policies

__all__ = [
    "morrison_kumar_bounds",
    "morrison_kumar_program",
    "rank_policies",
    "reentrant_line",
    "throughput_curves",
]
