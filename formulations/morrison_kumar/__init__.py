"""Linear programs for closed multiclass networks, in the manner of Morrison and Kumar.

Every stationary law has E[Gf] = 0, for the generator G and any function f of the state. Each
level takes a family of functions f, and cuts the states into cells on which Gf is a polynomial.
The variables are moments on those cells, so their number does not depend on the population.
"""

from qnbounds.formulations.morrison_kumar.curves import CurveProgram, curve_program
from qnbounds.formulations.morrison_kumar.layout import Layout
from qnbounds.formulations.morrison_kumar.levels import LEVELS
from qnbounds.formulations.morrison_kumar.model import BufferModel, Move
from qnbounds.formulations.morrison_kumar.population import Objectives, population_program
from qnbounds.formulations.morrison_kumar.pruning import pruned_layout
from qnbounds.formulations.morrison_kumar.size import Size, count_size

__all__ = [
    "LEVELS",
    "BufferModel",
    "CurveProgram",
    "Layout",
    "Move",
    "Objectives",
    "Size",
    "count_size",
    "curve_program",
    "population_program",
    "pruned_layout",
]
