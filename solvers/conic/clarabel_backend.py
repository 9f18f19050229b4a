"""Clarabel on a conic program: slower, but independent of the method here."""

import numpy as np
from scipy import sparse

from qnbounds._support.arrays import Floats
from qnbounds.solvers.clarabel_backend import stop_in_time
from qnbounds.solvers.conic.form import ConicAttempt, StandardForm
from qnbounds.solvers.interface import Limits

_STATUS = {"Solved": "optimal", "AlmostSolved": "optimal", "CallbackTerminated": "time limit"}
# Lower costs leave the reduced costs positive, so that no box magnifies the solver's residual.
_MARGIN = 1e-7


def solve_by_clarabel(form: StandardForm, costs: Floats, limits: Limits) -> ConicAttempt:
    import clarabel

    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads = False, 1
    settings.chordal_decomposition_enable = False
    cones = [clarabel.ZeroConeT(len(form.b)), clarabel.NonnegativeConeT(form.cones.lines)]
    for batch in form.cones.batches:
        cones += [clarabel.PSDTriangleConeT(batch.size)] * batch.count
    solver = clarabel.DefaultSolver(
        sparse.csc_matrix((form.columns, form.columns)),
        costs - _MARGIN * (form.ratio > 1),
        sparse.csc_matrix(sparse.vstack([form.A, -form.G])),
        np.concatenate([form.b, -form.h]),
        cones,
        settings,
    )
    solver.set_termination_callback(stop_in_time(limits))
    solution = solver.solve()
    duals = np.nan_to_num(np.array(solution.z), posinf=0, neginf=0)
    y, z = -duals[: len(form.b)], duals[len(form.b) :]
    z[: form.columns] = 0
    bound = form.bound(costs - y @ form.A - z @ form.G - form.allowance(y, z), y, z)
    return ConicAttempt(
        _STATUS.get(str(solution.status), str(solution.status)),
        bound,
        abs(solution.obj_val - bound),
        np.array(solution.x),
        form.multipliers(y, z),
        form.factors(z),
    )
