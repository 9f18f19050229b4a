"""Any Pyomo solver that returns duals."""

import contextlib
import io
import math
import subprocess
import sys
import threading
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from qnbounds._support.arrays import Floats
from qnbounds._support.errors import ModelError, shown, suggestion
from qnbounds._support.stoppable import run_stoppable
from qnbounds.solvers.interface import Attempt, Backend, HasPyomoView, Limits, LinearProgram
from qnbounds.solvers.isolation import Isolated

_STATUS = {
    "optimal": "optimal",
    "globallyOptimal": "optimal",
    "locallyOptimal": "optimal",  # the same thing in a linear program
    "maxTimeLimit": "time limit",
}
_HIGHS = ("highs", "appsi_highs")
_PACKAGES = {"glpk": "glpk-utils", "cbc": "coinor-cbc", "clp": "coinor-clp"}
_OTHER_SPELLINGS = {"glpsol": "glpk"}
_BARE_HIGHS = {"presolve": "off", "run_crossover": "off"}
_BARE_COIN = {"presolve": "off", "scaling": "off"}
# The rows are scaled already, and a solver's own scaling and presolve can ruin the multipliers.
_OPTIONS_IN_TURN: dict[str, tuple[dict[str, str], ...]] = {
    **dict.fromkeys(_HIGHS, ({"solver": "ipx", **_BARE_HIGHS}, {}, {"presolve": "off"})),
    **dict.fromkeys(("cbc", "clp"), (_BARE_COIN, {})),
    "glpk": ({}, {"dual": "", "nopresol": "", "noscale": ""}),
}
_LONGEST_LIMIT = 1e6  # seconds; subprocess timeouts overflow not far above
# Pyomo redirects the streams of the whole process, which two threads cannot do at once.
_ONE_AT_A_TIME = threading.Lock()


@dataclass(frozen=True)
class Pyomo:
    """One setting of a Pyomo solver. ``"clp"`` works too, and ``"asl:NAME"`` for AMPL solvers."""

    name: str
    options: Mapping[str, Any] = field(default_factory=dict)

    def require_available(self) -> None:
        """Raise ``ModelError`` unless Pyomo knows this solver and finds it installed."""
        with _ONE_AT_A_TIME, _silence():
            self._solver()

    def __call__(self, program: LinearProgram, costs: Floats, limits: Limits) -> Attempt:
        while not _ONE_AT_A_TIME.acquire(timeout=0.05):
            if limits.reached:
                return Attempt("time limit")
        try:
            with _silence():
                return self._attempt(program, costs, limits)
        except subprocess.TimeoutExpired:
            return Attempt("time limit")
        except Exception as error:  # each of Pyomo's interfaces fails in its own way
            return Attempt(" ".join(f"{type(error).__name__}: {error}".split())[:200])
        finally:
            _ONE_AT_A_TIME.release()

    def _solver(self) -> Any:
        from pyomo.environ import SolverFactory

        known = [name for name in (*SolverFactory, "clp") if not name.startswith("_")]
        # Pyomo would take any other name for a program to run.
        if self.name.partition(":")[0] not in known:
            word = self.name.lower()
            hint = suggestion(_OTHER_SPELLINGS.get(word, word), [*_HIGHS, *_PACKAGES, *known])
            raise ModelError(f"Pyomo has no solver {shown(self.name)}; {hint}")
        with contextlib.suppress(Exception):  # a missing library or licence can raise anything
            if self.name == "clp":
                solver = SolverFactory("cbc", executable="clp")
            else:
                solver = SolverFactory(self.name)
            if solver.available(exception_flag=False):
                return solver
        package = f" (on Debian, {_PACKAGES[self.name]})" if self.name in _PACKAGES else ""
        raise ModelError(
            f"Pyomo cannot find the solver {shown(self.name)}; install it{package}, "
            "or use 'pyomo:highs'"
        )

    def _attempt(self, program: LinearProgram, costs: Floats, limits: Limits) -> Attempt:
        from pyomo.environ import SolverStatus, Suffix

        solver = self._solver()
        if limits.reached:
            return Attempt("time limit")
        assert isinstance(program, HasPyomoView)
        # Always a minimization: CLP gives the duals of a maximization the wrong sign.
        model, rows, columns = program.pyomo_rows(costs)
        model.dual = Suffix(direction=Suffix.IMPORT)
        if self.name in _HIGHS and (fault := self._load_highs(solver, model, len(rows), limits)):
            return Attempt(fault)
        if limits.reached:
            return Attempt("time limit")
        # GLPK takes whole seconds only.
        seconds = min(limits.deadline.remaining, _LONGEST_LIMIT)
        results = solver.solve(
            model,
            load_solutions=False,
            options=dict(self.options),
            timelimit=math.ceil(seconds) if self.name == "glpk" else seconds,
        )
        word = str(results.solver.termination_condition)
        status = _STATUS.get(word) or ("time limit" if limits.reached else word)
        if not len(results.solution):
            return Attempt("no solution" if status == "optimal" else status)
        results.solver.status = SolverStatus.ok  # a failed run's multipliers may still prove much
        model.solutions.load_from(results)
        if not len(model.dual):
            return Attempt("no duals" if status == "optimal" else status)
        point = np.array([column.value or 0.0 for column in columns], dtype=float)
        multipliers = np.array([model.dual.get(row) or 0.0 for row in rows], dtype=float)
        return Attempt(status, float(costs @ point), multipliers, point)

    def _load_highs(self, solver: Any, model: Any, rows: int, limits: Limits) -> str | None:
        """Pass the model before the clock is read, and return any fault that Pyomo would hide."""
        import highspy

        solver.set_instance(model)
        highs = solver._solver_model
        if highs.getNumRow() != rows:
            return "HiGHS refused the program"
        for name, value in self.options.items():
            highs.setOptionValue("output_flag", False)
            if highs.setOptionValue(name, value) == highspy.HighsStatus.kError:
                return f"HiGHS refused the option {name}={value}"
        for callback in (highs.cbSimplexInterrupt, highs.cbIpmInterrupt):
            callback.subscribe(lambda event: limits.reached and event.interrupt())
        return None


def attempts(name: str) -> list[Backend]:
    """Return the settings of a Pyomo solver to try in turn."""
    return [Pyomo(name, options) for options in _OPTIONS_IN_TURN.get(name, ({},))]


def isolated_attempts(name: str) -> list[Backend]:
    """Return ``attempts``, each to run in a child process if it can."""
    return [b if _is_plug_in(name) else Isolated(b, whole=True) for b in attempts(name)]


def require_available(name: str) -> None:
    """Raise ``ModelError`` unless the solver can be used. This also warms up its child."""
    check = Pyomo(name).require_available
    return check() if _is_plug_in(name) else run_stoppable(check, lambda: False)


def _is_plug_in(name: str) -> bool:
    """Whether the caller has registered this solver, which a new process would not know."""
    factory: Any = getattr(sys.modules.get("pyomo.opt"), "SolverFactory", ())
    return name in factory and not factory.get_class(name).__module__.startswith("pyomo.")


@contextlib.contextmanager
def _silence() -> Iterator[None]:
    """Discard what Pyomo logs, and what its interfaces print."""
    from pyomo.common.log import LoggingIntercept

    with LoggingIntercept(io.StringIO(), "pyomo"), contextlib.redirect_stdout(io.StringIO()):
        yield
