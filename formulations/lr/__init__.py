"""Linear Reduction programs for one closed chain with MAP service.

After Casale, Mi and Smirni, "Bound Analysis of Closed Queueing Networks with Nonrenewal
Workloads". The variables are marginals of the stationary law. The rows say that the marginals
agree with each other, and that E[Gf] = 0 for test functions f, G being the generator.

Station i holds n_i of the N jobs, works at speed s_i, and is in phase k_i. Its cell is
min(n_i, C_i), where C_i is the number of jobs from which its speed is constant (1 for a delay).
A table tracks the phases p of some stations; two tables are compared on those that both track.
"""

from qnbounds.formulations.lr.build import Marginals, build
from qnbounds.formulations.lr.grid import Grid, count_slots
from qnbounds.formulations.lr.model import Model
from qnbounds.formulations.lr.plan import LEVELS, Plan
from qnbounds.formulations.lr.size import Size, predict_size

__all__ = [
    "LEVELS",
    "Grid",
    "Marginals",
    "Model",
    "Plan",
    "Size",
    "build",
    "count_slots",
    "predict_size",
]
