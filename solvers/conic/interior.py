"""A primal-dual interior point method for programs with many small cones.

It is Mehrotra's predictor-corrector method, with Gondzio's correctors and Nesterov and Todd's
scaling. The slacks are s = G x - h, and the multipliers y and z satisfy A'y + G'z = c.

Whatever error a step has in that equation is put into the multipliers of x >= 0, which stay
positive. So the reduced costs of a late iterate are positive too, and its certificate loses nothing
to the boxes, however large they are.
"""

import math
from typing import NamedTuple

import numpy as np

from qnbounds._support.arrays import Floats
from qnbounds.solvers.conic.cones import Scaling
from qnbounds.solvers.conic.form import ConicAttempt, StandardForm
from qnbounds.solvers.conic.newton import Structure, System
from qnbounds.solvers.dense import NotDefinite
from qnbounds.solvers.interface import Limits

_MAX_ITERATIONS = 150
_TO_BOUNDARY = 0.9
_LEAST_KEPT = 0.02
_CORRECTORS = 2
_REFINEMENTS = 2
_FIRST_SHIFT = 1e-14
# Steps without progress before a run ends: once its gap is below _NEAR, and before.
_NEAR, _PATIENCE_NEAR, _PATIENCE_FAR = 1e-3, 3, 15
# A start that is too large costs fewer steps than one that is too small. A moment starts at this
# power of its limit, up to a cap; and at a guess if it has no limit.
_START_MASS, _START_POWER, _START_CAP, _START_GUESS = 2, 0.7, 1e3, 10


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


class _Step(NamedTuple):
    """A direction, its scaled ds and dz, and how far the primal and the dual point can go."""

    change: _Point
    ds: Floats
    dz: Floats
    primal: float
    dual: float


class Run:
    """One minimization, which the caller advances a step at a time until it has seen enough.

    ``bound`` is about what the best multipliers so far prove, and the optimum is likely within
    ``error`` of it. Their least reduced cost is ``-deficit``. ``status`` is None for as long as
    another step may help.
    """

    def __init__(self, structure: Structure, costs: Floats, limits: Limits) -> None:
        self._structure, self._costs, self._limits = structure, costs, limits
        self._point = self._best = self._closest = _start(structure.form, costs)
        self._shift, self._idle, self._least_gap = _FIRST_SHIFT, 0, math.inf
        self.bound, self.error, self.iterations = -math.inf, math.inf, 0
        self.deficit = math.inf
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
        is_near = self._least_gap < _NEAR * abs(self._costs @ self._closest.x)
        patience = _PATIENCE_NEAR if is_near else _PATIENCE_FAR
        if self._idle > patience or self.iterations >= _MAX_ITERATIONS:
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
        # Aim at reduced costs that stay positive once a certificate has allowed for rounding.
        allowance = form.allowance(y, z)
        costs = self._costs - 2 * allowance
        self._residuals = primal, slack, dual = _Residuals(
            form.b - form.A @ x, form.G @ x - form.h - s, costs - y @ form.A - z @ form.G
        )
        reduced = dual + z[: form.columns] + allowance
        if (bound := form.bound(reduced, y, z)) > self.bound:
            self.bound, self.deficit, self._best = bound, -float(reduced.min()), self._point
        objective, doubt = float(costs @ x), float(abs(y @ primal) + abs(z @ slack))
        error, gap = abs(objective - self.bound) + doubt, float(s @ z) + doubt
        # Until the reduced costs are positive, only the gap shows progress.
        is_closing = _NEAR * min(error, abs(objective)) < gap < 0.8 * self._least_gap
        self._idle = 0 if is_closing or error < 0.9 * self.error else self._idle + 1
        self.error = min(self.error, error)
        if gap < self._least_gap:
            self._least_gap, self._closest = gap, self._point

    def _step(self) -> _Point:
        cones, point = self._structure.form.cones, self._point
        self._checkpoint()
        scaling = Scaling(cones, point.s, point.z)
        system = System(self._structure, scaling, self._shift, self._checkpoint)
        self._shift = system.shift
        newton = _Newton(self._structure, scaling, system, self._residuals, point.z)
        middle = scaling.point
        gap = float(middle @ middle)
        ds, dz = newton.predict()
        primal, dual = scaling.longest_step(ds, 1), scaling.longest_step(dz, 1)
        predicted = float((middle + primal * ds) @ (middle + dual * dz))
        kept = min(max((predicted / gap) ** 3, _LEAST_KEPT), 1)
        target = kept * gap / cones.degree
        second_order = cones.product(ds, dz) * min(1, 2 * max(primal, dual))
        wanted = scaling.divide(target * cones.identity - second_order) - middle
        # Some cones have no room inside. Their multipliers stay bounded only if the residuals,
        # which give them room, fall no faster than the gap.
        step = newton.step(wanted, 1 - kept)
        for _ in range(_CORRECTORS):
            if min(step.primal, step.dual) > 0.8:
                break
            # Aim further, and pull the products that would then stray back towards their mean.
            primal, dual = (min(1, 1.3 * length + 0.2) for length in (step.primal, step.dual))
            products = cones.product(middle + primal * step.ds, middle + dual * step.dz)
            mean = max(target, float(products @ cones.identity) / cones.degree)
            wanted = wanted + scaling.divide(cones.pull(products, 0.1 * mean, 10 * mean))
            corrected = newton.step(wanted, 1 - kept)
            if corrected.primal + corrected.dual < 1.01 * (step.primal + step.dual):
                break
            step = corrected
        lengths = step.primal, step.primal, step.dual, step.dual
        return _Point(*(v + t * d for v, t, d in zip(point, lengths, step.change, strict=True)))

    def _checkpoint(self) -> None:
        if self._limits.reached:
            raise _Stopped


def _start(form: StandardForm, costs: Floats) -> _Point:
    """Spread each group's mass evenly, and give each slack the size of its terms."""
    group_of = form.linear.group_of
    cells = np.bincount(group_of[np.unique(form.mass_of)])
    moments = np.minimum(form.ratio, form.ratio**_START_POWER).clip(1e-3, _START_CAP)
    masses = _START_MASS / cells[group_of]
    x = masses * np.where(np.isinf(form.ratio), _START_GUESS, moments)
    sizes = np.maximum(abs(form.G) @ x + np.abs(form.h), 1e-6 * x.min())
    # Multipliers that start large stay so, and then lose more to the allowance for rounding.
    objective = float(np.abs(costs) @ np.minimum(x, masses * _START_GUESS))
    product = max(objective, 1e-2) / math.sqrt(form.cones.degree)
    identity = form.cones.identity
    return _Point(x, identity * sizes, np.zeros(len(form.b)), identity * product / sizes)


class _Newton:
    """Directions that remove the residuals. Scaled, ds + dz is what they do to the products s z."""

    def __init__(
        self,
        structure: Structure,
        scaling: Scaling,
        system: System,
        residuals: _Residuals,
        z: Floats,
    ) -> None:
        self._form, self._wide, self._z = structure.form, structure.wide, z
        self._scaling, self._system, self._residuals = scaling, system, residuals
        self._scaled_slack = scaling.scale_slack(residuals.slack)

    def predict(self) -> tuple[Floats, Floats]:
        """Return the scaled ds and dz that aim at products of 0."""
        scaling, (primal, slack, _) = self._scaling, self._residuals
        dz = scaling.unscale_multiplier(-scaling.point - self._scaled_slack)
        dx, _ = self._correct(dz, np.zeros(len(primal) + len(self._wide)), primal)
        ds = scaling.scale_slack(self._form.G @ dx + slack)
        return ds, -scaling.point - ds

    def step(self, wanted: Floats, share: float) -> _Step:
        """Return the step with ds + dz as ``wanted``, for a ``share`` of the primal residuals."""
        form, scaling, residuals = self._form, self._scaling, self._residuals
        equations, columns = len(form.b), form.columns
        dx, v = np.zeros(columns), np.zeros(equations + len(self._wide))
        ds, scaled = share * residuals.slack, share * self._scaled_slack
        dz, primal = scaling.unscale_multiplier(wanted - scaled), share * residuals.primal
        for _ in range(_REFINEMENTS + 1):
            more_x, more_v = self._correct(dz, v, primal)
            more_s = form.G @ more_x
            more_scaled = scaling.scale_slack(more_s)
            dx, v, ds, scaled = dx + more_x, v + more_v, ds + more_s, scaled + more_scaled
            # Forming dz anew from dx would magnify the rounding of dx.
            dz -= scaling.unscale_multiplier(more_scaled)
            primal = share * residuals.primal - form.A @ dx
            excess = self._excess(dz, v)
            is_feasible = np.abs(primal).max() <= 0.01 * np.abs(residuals.primal).max()
            if is_feasible and (np.abs(excess) < 0.02 * self._z[:columns]).all():
                break
        dz[self._wide] = v[equations:]
        dz[:columns] -= excess
        both = scaled, scaling.scale_multiplier(dz)
        lengths = (_TO_BOUNDARY * scaling.longest_step(each, 1 / _TO_BOUNDARY) for each in both)
        return _Step(_Point(dx, ds, v[:equations], dz), *both, *lengths)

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
