"""Attempts in turn, until the certificate agrees with a solver's objective or time is up."""

import math
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

from qnbounds._arrays import Floats
from qnbounds._deadline import Deadline
from qnbounds._errors import check_choice
from qnbounds.solvers.certificate import certify, usable
from qnbounds.solvers.clarabel_backend import Clarabel
from qnbounds.solvers.highs import Highs
from qnbounds.solvers.interface import Backend, Limits, LinearProgram

DEFAULT_SOLVER = "highs"
_INTERIOR = {"run_crossover": "off", "presolve": "off"}
SETTINGS: dict[str, Backend] = {
    "highs-simplex": Highs({"solver": "simplex", "presolve": "off"}),
    "highs-ipx": Highs({"solver": "ipx", **_INTERIOR}, slack=1e-9),
    "highs-hipo": Highs({"solver": "hipo", **_INTERIOR}),
    "clarabel": Clarabel(),
}
_ORDER = ("highs-ipx", "clarabel", "highs-simplex")


@dataclass(frozen=True)
class Tuning:
    """``tolerance`` is the relative distance at which certificate and objective agree.

    ``order`` names the ``SETTINGS`` that the default solver tries, in place of its own choice.
    """

    tolerance: float = 1e-6
    order: tuple[str, ...] = ()


@dataclass(eq=False)
class Outcome:
    """The best certificate of all attempts, and the solvers' own view for comparison."""

    certified: float
    multipliers: Floats
    objective: float | None = None
    point: Floats | None = None
    timed_out: bool = False

    @property
    def loss(self) -> float:
        """How far the certificate falls short of the solver's optimum, relative to it."""
        if self.objective is None:
            return math.inf
        return (self.objective - self.certified) / max(abs(self.objective), 1e-3)

    @property
    def failed(self) -> bool:
        return self.loss > 1e-3


def check_solver(solver: object) -> str:
    """Return the name of a solver that can be used, or raise ``ModelError``."""
    if isinstance(solver, str) and solver.startswith("pyomo:"):
        from qnbounds.solvers.pyomo_backend import Pyomo

        Pyomo(solver.removeprefix("pyomo:")).require_available()
        return solver
    return check_choice("solver", solver, ("highs", "clarabel", "pyomo:highs"))


def _rungs(solver: str, tuning: Tuning) -> list[Backend]:
    if solver.startswith("pyomo:"):
        from qnbounds.solvers.pyomo_backend import Pyomo

        return [Pyomo(solver.removeprefix("pyomo:"))]
    names = ["clarabel"] if solver == "clarabel" else tuning.order or _ORDER
    return [SETTINGS[name] for name in names]


def _climb(
    program: LinearProgram, costs: Floats, solver: str, limits: Limits, tuning: Tuning
) -> Outcome:
    outcome = Outcome(certify(program, costs, None), usable(program, None))
    for backend in _rungs(solver, tuning):
        if limits.reached:
            break
        attempt = backend(program, costs, limits)
        certified = certify(program, costs, attempt.multipliers)
        if certified > outcome.certified:
            outcome.certified, outcome.multipliers = certified, usable(program, attempt.multipliers)
        if attempt.status == "optimal":
            outcome.objective, outcome.point = attempt.objective, attempt.point
        if outcome.loss <= tuning.tolerance:
            return outcome
    outcome.timed_out = limits.reached
    return outcome


def minimize_all(
    program: LinearProgram,
    costs: Sequence[Floats],
    solver: str,
    deadline: Deadline,
    tuning: Tuning,
) -> list[Outcome]:
    """Return a certified lower bound on the minimum for each cost vector."""
    limits = Limits(deadline)
    with ThreadPoolExecutor(1 if solver.startswith("pyomo:") else 2) as pool:
        try:
            return list(pool.map(lambda c: _climb(program, c, solver, limits, tuning), costs))
        finally:
            limits.cancelled.set()
