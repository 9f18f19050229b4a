"""A primal-dual interior point method that eliminates rows in the program's own order.

It is Mehrotra's predictor-corrector method with Gondzio's centrality correctors, on the normal
equations. The rows may be dependent and the feasible set may have no interior: a shift of the
diagonal by a few roundings keeps the factorization going, and conjugate gradients undo its effect.
Every iterate is certified, and the best one is kept.

With slack columns added, the program is min c'x with A x = b and x >= 0; y holds the multipliers
of the rows, and z those of the columns.
"""

import math
import threading
import weakref
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from qnbounds._support.arrays import Floats, Ints
from qnbounds.solvers.certificate import certify
from qnbounds.solvers.cholesky import Factor, Layout
from qnbounds.solvers.dense import NotDefinite
from qnbounds.solvers.interface import Attempt, Limits, LinearProgram, error_scale

MAX_BYTES = 3e9
_MAX_ITERATIONS = 200
_SHIFTS = 1e-14, 1e-6
_TO_BOUNDARY = 0.99
_CORRECTORS = 2
_REFINEMENTS = 3
# An error that has stopped falling is accepted below this size.
_ACCEPTABLE = 1e-4


class _Stopped(Exception):
    """Time is up, or the caller has lost interest."""


class _Point(NamedTuple):
    x: Floats
    y: Floats
    z: Floats


class Structure:
    """What all solves of one program share."""

    def __init__(self, program: LinearProgram) -> None:
        slack = sparse.eye_array(len(program.rhs), format="csc")[:, program.is_inequality]
        matrix = sparse.csr_array(sparse.hstack([program.matrix, slack]))
        orders = program.elimination_orders or (np.zeros(len(program.rhs), dtype=np.int64),)
        self.layout = min((Layout(matrix, order) for order in orders), key=lambda way: way.flops)
        self.matrix = self.layout.matrix
        self.transposed = self.matrix.T.tocsr()
        self.rhs = program.rhs[self.layout.order]

    @cached_property
    def assembly(self) -> tuple[Callable[[Floats], Floats], Ints]:
        """The layout's assembler, and the places of the diagonal in what it returns."""
        rows = np.arange(len(self.rhs))
        return self.layout.assembler(), self.layout.places(rows, rows)


_structures: "weakref.WeakKeyDictionary[LinearProgram, Structure]" = weakref.WeakKeyDictionary()
_analysing = threading.Lock()


def structure_of(program: LinearProgram) -> Structure:
    with _analysing:
        if program not in _structures:
            _structures[program] = Structure(program)
        return _structures[program]


def iteration_cost(program: LinearProgram) -> float:
    """Return the arithmetic that one iteration is worth; infinity if it needs too much memory."""
    if not len(program.rhs):
        return 0.0
    layout = structure_of(program).layout
    return layout.flops if layout.bytes <= MAX_BYTES else math.inf


def solve_interior(program: LinearProgram, costs: Floats, limits: Limits) -> Attempt:
    """Iterate until the error is small enough or stops falling, or the limits are reached."""
    if math.isinf(iteration_cost(program)):
        return Attempt("too large to factor")
    structure = structure_of(program)
    method = _Method(structure, costs, limits)
    point = method.start(program)
    certified, multipliers = -math.inf, None
    least_error, best, stalled = math.inf, point.x, 0
    status = "stalled"
    try:
        for _ in range(_MAX_ITERATIONS):
            y = np.empty_like(point.y)
            y[structure.layout.order] = point.y
            if (bound := certify(program, costs, y)) > certified:
                certified, multipliers = bound, y
                limits.offer(y)
            error, stalled = method.error(point, certified), stalled + 1
            if error < 0.9 * least_error:
                least_error, best, stalled = error, point.x, 0
            if error <= limits.tolerance or stalled > (8 if least_error < 1e-3 else 30):
                break
            with np.errstate(all="raise", under="ignore"):
                point = method.step(point)
    except _Stopped:
        status = "time limit"
    except (NotDefinite, FloatingPointError):
        status = "numerical trouble"
    if least_error <= max(_ACCEPTABLE * (status != "time limit"), limits.tolerance / 0.9):
        status = "optimal"
    return Attempt(status, float(costs @ best[: len(costs)]), multipliers, best[: len(costs)])


class _Method:
    def __init__(self, structure: Structure, costs: Floats, limits: Limits) -> None:
        self._structure, self._limits = structure, limits
        self._A, self._At, self._b = structure.matrix, structure.transposed, structure.rhs
        self._c = np.pad(costs, (0, self._A.shape[1] - len(costs)))
        self._shift = _SHIFTS[0]

    def start(self, program: LinearProgram) -> _Point:
        """Spread each group evenly, with equal products x z.

        They sum to the root of the number of groups. The optimum is near 1 however many groups
        there are, so a larger sum only costs iterations; a much smaller one shortens the steps.
        """
        x = 1 / np.bincount(program.group_of)[program.group_of]
        x = np.pad(x, (0, len(self._c) - len(x)), constant_values=x.mean())
        size = max(1.0, float(np.abs(self._c).max())) / math.sqrt(x.sum())
        return _Point(x, np.zeros(len(self._b)), size * x.mean() / x)

    def error(self, point: _Point, certified: float) -> float:
        """Estimate the relative distance of the certificate from the optimum."""
        residual, objective = self._b - self._A @ point.x, float(self._c @ point.x)
        gaps = np.array([objective - certified, point.x @ point.z, point.y @ residual])
        return float(max(np.abs(gaps).max() / error_scale(objective), np.abs(residual).max()))

    def step(self, point: _Point) -> _Point:
        x, y, z = point
        newton = _Newton(self._structure, self._c, point, self._factor(x / z))
        mean = float(x @ z) / len(x)
        predictor = newton.direction(-x * z)
        primal, dual = _lengths(point, predictor)
        predicted = float((x + primal * predictor.x) @ (z + dual * predictor.z)) / len(x)
        target = mean * max((predicted / mean) ** 2, 1e-3)
        change = target - x * z - predictor.x * predictor.z * min(1, 2 * max(primal, dual))
        direction = newton.direction(change)
        for _ in range(_CORRECTORS):
            primal, dual = _lengths(point, direction)
            if min(primal, dual) > 0.9:
                break
            # Aim further, and pull the products that would then stray back towards the target.
            far_primal, far_dual = (min(1, 1.3 * length + 0.2) for length in (primal, dual))
            products = (x + far_primal * direction.x) * (z + far_dual * direction.z)
            pull = np.maximum(products.clip(0.1 * target, 10 * target) - products, -10 * target)
            corrected = newton.direction(change + pull)
            if sum(_lengths(point, corrected)) < 1.01 * (primal + dual):
                break
            change, direction = change + pull, corrected
        direction = newton.refined(direction)
        primal, dual = _lengths(point, direction, _TO_BOUNDARY)
        return _Point(x + primal * direction.x, y + dual * direction.y, z + dual * direction.z)

    def _factor(self, scaling: Floats) -> Factor:
        self._checkpoint()
        with _analysing:
            assemble, diagonal = self._structure.assembly
        while True:
            storage = assemble(scaling)
            storage[diagonal] *= 1 + self._shift
            try:
                return Factor(self._structure.layout, storage, self._checkpoint)
            except NotDefinite:
                self._shift *= 10
                if self._shift > _SHIFTS[1]:
                    raise

    def _checkpoint(self) -> None:
        if self._limits.reached:
            raise _Stopped


class _Newton:
    """Directions that remove both residuals and change the products x z by a given amount."""

    def __init__(self, structure: Structure, costs: Floats, point: _Point, factor: Factor) -> None:
        self._A, self._At = structure.matrix, structure.transposed
        self._point, self._factor, self._scaling = point, factor, point.x / point.z
        self._primal_residual = structure.rhs - self._A @ point.x
        self._dual_residual = costs - self._At @ point.y - point.z

    def direction(self, change: Floats) -> _Point:
        free = change / self._point.z - self._scaling * self._dual_residual
        dy = self._factor.solve(self._primal_residual - self._A @ free)
        pushed = self._At @ dy
        return _Point(free + self._scaling * pushed, dy, self._dual_residual - pushed)

    def refined(self, direction: _Point) -> _Point:
        """Return the direction with a smaller primal error, by conjugate gradients."""
        enough = max(1e-2 * np.abs(self._primal_residual).max(), 1e-13)
        residual = self._primal_residual - self._A @ direction.x
        best, least = direction, np.abs(residual).max()
        search, previous = np.zeros_like(residual), 1.0
        for _ in range(_REFINEMENTS):
            if least <= enough:
                break
            solved = self._factor.solve(residual)
            search, previous = solved + residual @ solved / previous * search, residual @ solved
            pushed = self._At @ search
            length = previous / (pushed @ (self._scaling * pushed))
            dx, dy, dz = direction
            direction = _Point(
                dx + length * self._scaling * pushed, dy + length * search, dz - length * pushed
            )
            residual = self._primal_residual - self._A @ direction.x
            if np.abs(residual).max() < least:
                best, least = direction, np.abs(residual).max()
        return best


def _lengths(point: _Point, direction: _Point, share: float = 1.0) -> tuple[float, float]:
    """Return the primal and dual step, up to 1, that go ``share`` of the way to the boundary."""
    primal, dual = (-direction.x / point.x).max(), (-direction.z / point.z).max()
    return share / max(float(primal), share), share / max(float(dual), share)
