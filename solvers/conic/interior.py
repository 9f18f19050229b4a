"""A primal-dual interior point method for programs with many small cones.

It is Mehrotra's predictor-corrector method with Nesterov and Todd's scaling. The slacks are
s = G x - h, and the multipliers y and z satisfy A'y + G'z = c. Whatever error a step has in that
equation is put into the multipliers of x >= 0, which stay positive. So the reduced costs of a late
iterate are positive too, and its certificate loses nothing to the boxes, however large they are.
"""

import math
import os
from typing import NamedTuple

import numpy as np

from qnbounds._support.arrays import Floats
from qnbounds.solvers.conic.cones import Scaling
from qnbounds.solvers.conic.form import ConicAttempt, StandardForm
from qnbounds.solvers.conic.newton import Structure, System
from qnbounds.solvers.dense import NotDefinite
from qnbounds.solvers.interface import Limits

_MAX_ITERATIONS = 150
P = dict(
    start=1,
    frac=0.95,
    refine=2,
    shift=1e-14,
    log=0,
    power=3,
    same=0,
    eta=1,
    floor=0.02,
    xs=10,
    hi=30,
    corr=2,
    so=2,
    zs=0.5,
)
P.update(eval(os.environ.get("P", "{}")))


class _Stopped(Exception):
    """Time is up, or the caller has lost interest."""


class _Point(NamedTuple):
    x: Floats
    s: Floats
    y: Floats
    z: Floats


class _Residuals(NamedTuple):
    """b - A x, G x - h - s, and c - A'y - G'z."""

    primal: Floats
    slack: Floats
    dual: Floats


class Run:
    """One minimization, which the caller advances a step at a time until it has seen enough.

    ``bound`` is about what the best multipliers so far prove, and the optimum is likely within
    ``error`` of it. ``status`` is None for as long as another step may help.
    """

    def __init__(self, structure: Structure, costs: Floats, limits: Limits) -> None:
        self._structure, self._costs, self._limits = structure, costs, limits
        self._point = self._best = self._closest = _start(structure.form, costs)
        self._shift, self._idle, self._least_gap = P["shift"], 0, math.inf
        self.bound, self.error, self.iterations = -math.inf, math.inf, 0
        self.status: str | None = None
        self._assess()

    def advance(self) -> None:
        try:
            with np.errstate(all="raise", under="ignore"):
                self._point = self._step()
                self._assess()
        except _Stopped:
            self.status = "time limit"
        except (NotDefinite, FloatingPointError, np.linalg.LinAlgError):
            self.status = "numerical trouble"
        self.iterations += 1
        if (
            self._idle > (3 if self.error < 1e-3 * abs(self.bound) else 15)
            or self.iterations >= _MAX_ITERATIONS
        ):
            self.status = self.status or "stalled"

    def attempt(self) -> ConicAttempt:
        form, (_, _, y, z) = self._structure.form, self._best
        return ConicAttempt(
            self.status or "optimal",
            self.bound,
            self.error,
            self._closest.x,
            form.multipliers(y, z),
            form.factors(z),
        )

    def _assess(self) -> None:
        form, (x, s, y, z) = self._structure.form, self._point
        self._residuals = primal, slack, dual = _Residuals(
            form.b - form.A @ x, form.G @ x - form.h - s, self._costs - y @ form.A - z @ form.G
        )
        if (bound := form.bound(dual + z[: form.columns], y, z)) > self.bound:
            self.bound, self._best = bound, self._point
        objective, doubt = float(self._costs @ x), abs(y @ primal) + abs(z @ slack)
        error, gap = abs(objective - self.bound) + doubt, s @ z + doubt
        self._idle = (
            0
            if error < 0.9 * self.error
            or (gap < 0.8 * self._least_gap
            and error > 1e-3 * abs(objective))
            else self._idle + 1
        )
        if gap < self._least_gap:
            self._least_gap, self._closest = gap, self._point
        self.error = min(self.error, error)
        if P["log"]:
            print(
                self.iterations,
                f"{bound:.7g} {objective:.7g} doubt {doubt:.1e} gap {s @ z:.1e} rp {abs(primal).max():.0e} rd {abs(dual).max():.0e} y {abs(y).max():.0e} z {z.max():.0e} x {x.max():.0e} sh {self._shift:.0e}",
            )

    def _step(self) -> _Point:
        cones, point = self._structure.form.cones, self._point
        self._checkpoint()
        scaling = Scaling(cones, point.s, point.z)
        system = System(self._structure, scaling, self._shift, self._checkpoint)
        self._shift = system.shift
        newton = _Newton(self._structure, scaling, system, self._residuals)
        middle = scaling.point
        gap = float(middle @ middle)
        ds, dz = newton.predict()
        primal, dual = scaling.longest_step(ds, 1), scaling.longest_step(dz, 1)
        predicted = float((middle + primal * ds) @ (middle + dual * dz))
        kept = min(max((predicted / gap) ** P["power"], P["floor"]), 1)
        second_order = cones.product(ds, dz) * min(1, P["so"] * max(primal, dual))
        wanted = scaling.divide(kept * gap / cones.degree * cones.identity - second_order) - middle
        # Some cones have no room inside. Their multipliers stay bounded only if the residuals,
        # which give them room, fall no faster than the gap.
        change, ds, dz = newton.direction(wanted, 1 - kept * P["eta"], point.z)
        f = P["frac"]
        p0, d0 = primal, dual
        primal, dual = f * scaling.longest_step(ds, 1 / f), f * scaling.longest_step(dz, 1 / f)
        target = kept * gap / cones.degree
        for _ in range(P["corr"]):
            if min(primal, dual) > 0.8:
                break
            far = [min(1, 1.3 * length + 0.2) for length in (primal, dual)]
            products = cones.product(middle + far[0] * ds, middle + far[1] * dz)
            aim = max(target, products @ cones.identity / cones.degree)
            further = wanted + scaling.divide(cones.pull(products, 0.1 * aim, 10 * aim))
            change2, ds2, dz2 = newton.direction(further, 1 - kept * P["eta"], point.z)
            p2, d2 = f * scaling.longest_step(ds2, 1 / f), f * scaling.longest_step(dz2, 1 / f)
            if p2 + d2 < 1.01 * (primal + dual):
                break
            wanted, change, ds, dz, primal, dual = further, change2, ds2, dz2, p2, d2
        if P["same"]:
            primal = dual = min(primal, dual)
        if P["log"]:
            print(f"aff {p0:.2f} {d0:.2f} step {primal:.2f} {dual:.2f}", end=" | ")
        lengths = primal, primal, dual, dual
        return _Point(*(v + t * d for v, t, d in zip(point, lengths, change, strict=True)))

    def _checkpoint(self) -> None:
        if self._limits.reached:
            raise _Stopped


def _start(form: StandardForm, costs: Floats) -> _Point:
    """Spread each group's mass evenly, and give each slack the size of its terms."""
    group_of = form.linear.group_of
    cells = np.bincount(group_of[np.unique(form.mass_of)])
    x = np.clip(form.ratio, 1e-3, P["hi"]) / cells[group_of]
    sizes = np.maximum(abs(form.G) @ x + np.abs(form.h), 1e-6 * x.min())
    product = P["start"] * max(float(np.abs(costs) @ x), 1e-3) / form.cones.degree ** P["zs"]
    identity = form.cones.identity
    return _Point(
        x * P["xs"], P["xs"] * identity * sizes, np.zeros(len(form.b)), identity * product / sizes
    )


class _Newton:
    """Directions that remove the residuals. Scaled, ds + dz is what they do to the products s z."""

    def __init__(
        self, structure: Structure, scaling: Scaling, system: System, residuals: _Residuals
    ) -> None:
        self._form, self._wide = structure.form, structure.wide
        self._scaling, self._system, self._residuals = scaling, system, residuals
        self._scaled_slack = scaling.scale_slack(residuals.slack)

    def predict(self) -> tuple[Floats, Floats]:
        """Return the scaled ds and dz that aim at products of 0."""
        scaling, (primal, slack, _) = self._scaling, self._residuals
        dz = scaling.unscale_multiplier(-scaling.point - self._scaled_slack)
        dx, _ = self._correct(dz, np.zeros(len(primal) + len(self._wide)), primal)
        ds = scaling.scale_slack(self._form.G @ dx + slack)
        return ds, -scaling.point - ds

    def direction(self, wanted: Floats, share: float, z: Floats) -> tuple[_Point, Floats, Floats]:
        """Return the step that removes a ``share`` of the primal residuals, and its scaled parts."""
        form, scaling, residuals = self._form, self._scaling, self._residuals
        equations, columns = len(form.b), form.columns
        dx, v = np.zeros(columns), np.zeros(equations + len(self._wide))
        ds, scaled = share * residuals.slack, share * self._scaled_slack
        dz, primal = scaling.unscale_multiplier(wanted - scaled), share * residuals.primal
        for k in range(P["refine"] + 1):
            more_x, more_v = self._correct(dz, v, primal)
            more_s = form.G @ more_x
            more_scaled = scaling.scale_slack(more_s)
            dx, v, ds, scaled = dx + more_x, v + more_v, ds + more_s, scaled + more_scaled
            # Forming dz anew from dx would magnify the rounding of dx.
            dz -= scaling.unscale_multiplier(more_scaled)
            primal = share * residuals.primal - form.A @ dx
            excess = self._excess(dz, v)
            is_feasible = np.abs(primal).max() <= 0.01 * np.abs(residuals.primal).max()
            if is_feasible and (np.abs(excess) < 0.02 * z[:columns]).all():
                break
        if P["log"]:
            print(
                f"ref {k} exc {np.abs(excess / z[:columns]).max():.0e} pr {abs(primal).max():.0e}",
                end=" ",
            )
        dz[self._wide] = v[equations:]
        dz[:columns] -= excess
        return _Point(dx, ds, v[:equations], dz), scaled, scaling.scale_multiplier(dz)

    def _excess(self, dz: Floats, v: Floats) -> Floats:
        """Return the error of the dual equation, with v in place of dz on the wide cones."""
        form, own = self._form, dz.copy()
        own[self._wide] = v[len(form.b) :]
        excess: Floats = v[: len(form.b)] @ form.A + own @ form.G - self._residuals.dual
        return excess

    def _correct(self, dz: Floats, v: Floats, primal: Floats) -> tuple[Floats, Floats]:
        """Return the changes of dx and v that remove the errors of a direction."""
        missed = dz[self._wide] - v[len(primal) :]
        return self._system.solve(self._excess(dz, v), primal, missed)
