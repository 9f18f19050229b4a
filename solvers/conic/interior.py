"""A primal-dual interior point method for programs with many small cones.

It is Mehrotra's predictor-corrector method with Nesterov and Todd's scaling. The slacks are
s = G x - h, and the multipliers y and z satisfy A'y + G'z = c. Whatever error a step has in that
equation is put into the multipliers of x >= 0, which stay positive. So the reduced costs of a late
iterate are positive too, and its certificate loses nothing to the boxes, however large they are.
"""

import math
import os
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from qnbounds._support.arrays import Floats
from qnbounds.solvers.certificate import least_value
from qnbounds.solvers.conic.cones import Scaling
from qnbounds.solvers.conic.form import ConicAttempt, StandardForm
from qnbounds.solvers.conic.newton import Structure, System
from qnbounds.solvers.dense import NotDefinite
from qnbounds.solvers.interface import Limits

_MAX_ITERATIONS = 120
P = dict(start=0.1, frac=0.95, refine=2, shift=1e-14, log=0, power=2, same=0, eta=1, corr=0, floor=0.02)
P.update(eval(os.environ.get("P", "{}")))

Verdict = Callable[[float, float], bool]
"""Given the best bound so far and an estimate of the optimum, whether to stop."""


class _Stopped(Exception):
    """Time is up, or the caller has lost interest."""


class _Point(NamedTuple):
    x: Floats
    s: Floats
    y: Floats
    z: Floats


class _Direction(NamedTuple):
    change: _Point
    scaled_s: Floats
    scaled_z: Floats


def solve_conic(
    structure: Structure, costs: Floats, limits: Limits, is_enough: Verdict
) -> ConicAttempt:
    """Iterate until the bound is enough or stops rising, or the limits are reached."""
    form, method = structure.form, _Method(structure, costs, limits)
    point = best = closest = _start(form, costs)
    bound, least_error, stalled, status = -math.inf, math.inf, 0, "stalled"
    try:
        for iteration in range(_MAX_ITERATIONS):
            found, objective, doubt = method.assess(point)
            stalled += 1
            if found > bound:
                bound, best = found, point
            if (error := abs(objective - bound) + doubt) < least_error:
                stalled *= error > 0.9 * least_error
                least_error, closest = error, point
            if P["log"]:
                print(iteration, f"{found:.7g} {objective:.7g} doubt {doubt:.1e} gap {point.s @ point.z:.1e}", end=" ")
            if is_enough(bound, bound + error):
                status = "optimal"
                break
            if stalled > (5 if iteration > 40 else 15):
                break
            with np.errstate(all="raise", under="ignore"):
                point = method.step(point)
    except _Stopped:
        status = "time limit"
    except (NotDefinite, FloatingPointError, np.linalg.LinAlgError):
        status = "numerical trouble"
    multipliers, factors = form.multipliers(best.y, best.z), form.factors(best.z)
    return ConicAttempt(
        status, bound, bound + least_error, closest.x, multipliers, factors, iteration
    )


def _start(form: StandardForm, costs: Floats) -> _Point:
    """Spread each group's mass evenly, and give each slack the size of its terms."""
    group_of = form.linear.group_of
    cells = np.bincount(group_of[np.unique(form.mass_of)])
    x = np.clip(form.ratio, 1e-3, 1) / cells[group_of]
    sizes = np.maximum(abs(form.G) @ x + np.abs(form.h), 1e-6 * x.min())
    product = P["start"] * max(float(np.abs(costs) @ x), 1e-3) / math.sqrt(form.cones.degree)
    identity = form.cones.identity
    return _Point(x, identity * sizes, np.zeros(len(form.b)), identity * product / sizes)


class _Method:
    def __init__(self, structure: Structure, costs: Floats, limits: Limits) -> None:
        self._structure, self._form = structure, structure.form
        self._costs, self._limits, self._shift = costs, limits, P["shift"]

    def assess(self, point: _Point) -> tuple[float, float, float]:
        """Return the bound, the objective, and how much the primal residuals may change that."""
        form, (x, s, y, z) = self._form, point
        self._primal, self._slack = form.b - form.A @ x, form.G @ x - form.h - s
        self._dual = self._costs - y @ form.A - z @ form.G
        constants = np.array([form.b @ y, form.h @ z])
        bound = least_value(form.linear, self._dual + z[: form.columns], constants)
        return bound, float(self._costs @ x), abs(y @ self._primal) + abs(z @ self._slack)

    def step(self, point: _Point) -> _Point:
        """Return the next point, after ``assess``."""
        cones = self._form.cones
        self._z=point.z
        self._checkpoint()
        self._scaling = scaling = Scaling(cones, point.s, point.z)
        self._system = System(self._structure, scaling, self._shift, self._checkpoint)
        self._shift = self._system.shift
        self._scaled_slack = scaling.scale_slack(self._slack)
        middle = scaling.point
        gap = float(middle @ middle)
        _, ds, dz = self._direction(-middle, 0)
        primal, dual = scaling.longest_step(ds, 1), scaling.longest_step(dz, 1)
        predicted = float((middle + primal * ds) @ (middle + dual * dz))
        target = gap / cones.degree * max((predicted / gap) ** P["power"], P["floor"])
        second_order = cones.product(ds, dz) * min(1, 2 * max(primal, dual))
        wanted = scaling.divide(target * cones.identity - second_order) - middle
        change, ds, dz = self._direction(wanted, P["refine"], 1 - P["eta"] * min(1, target * cones.degree / gap))
        f = P["frac"]
        p0, d0 = primal, dual
        primal, dual = f * scaling.longest_step(ds, 1 / f), f * scaling.longest_step(dz, 1 / f)
        if P["same"]:
            primal = dual = min(primal, dual)
        if P["log"]:
            print(f"aff {p0:.2f} {d0:.2f} step {primal:.2f} {dual:.2f} rp {abs(self._primal).max():.0e} rd {abs(self._dual).max():.0e} ymax {abs(point.y).max():.0e} xmax {point.x.max():.0e} shift {self._shift:.0e}")
        lengths = primal, primal, dual, dual
        return _Point(*(v + t * d for v, t, d in zip(point, lengths, change, strict=True)))

    def _direction(self, wanted: Floats, refinements: int, share=1.0) -> _Direction:
        """Return the step that removes all residuals, and whose scaled parts sum to ``wanted``."""
        form, scaling, wide = self._form, self._scaling, self._structure.wide
        equations = len(form.b)
        dx, v = np.zeros(form.columns), np.zeros(equations + len(wide))
        ds, scaled_s = share * self._slack, share * self._scaled_slack
        dz = scaling.unscale_multiplier(wanted - scaled_s)
        # Corrections are added to dz, since forming it anew would magnify the rounding of dx.
        for attempt in range(refinements + 2):
            missed = dz[wide] - v[equations:]
            dz[wide] = v[equations:]
            excess = v[:equations] @ form.A + dz @ form.G - self._dual
            if attempt > refinements:
                break
            if len(wide):
                spread = np.zeros_like(dz)
                spread[wide] = missed
                missed = scaling.unscale_slack(scaling.scale_multiplier(spread))[wide]
            more_x, more_v = self._system.solve(excess, np.r_[share * self._primal - form.A @ dx, missed])
            more_s = form.G @ more_x
            more_scaled = scaling.scale_slack(more_s)
            dx, v, ds, scaled_s = dx + more_x, v + more_v, ds + more_s, scaled_s + more_scaled
            if not refinements:
                return _Direction(None, scaled_s, wanted - scaled_s)
            dz -= scaling.unscale_multiplier(more_scaled)
        if P["log"]:
            print(f"exc {np.abs(excess/self._z[:form.columns]).max():.0e} {abs(excess).max():.0e} pr {abs(share*self._primal - form.A @ dx).max():.0e} dz {abs(self._z).max():.0e}",end=" ")
        dz[: form.columns] -= excess
        return _Direction(_Point(dx, ds, v[:equations], dz), scaled_s, scaling.scale_multiplier(dz))

    def _checkpoint(self) -> None:
        if self._limits.reached:
            raise _Stopped
