"""The named solver settings, and the order in which each choice of solver tries them."""

from qnbounds._support.arrays import Floats
from qnbounds._support.errors import check_choice
from qnbounds.solvers.clarabel_backend import Clarabel
from qnbounds.solvers.highs import Highs
from qnbounds.solvers.interface import Attempt, Backend, Limits, LinearProgram, error_scale
from qnbounds.solvers.interior import iteration_cost, solve_interior
from qnbounds.solvers.isolation import Isolated
from qnbounds.solvers.pyomo_backend import isolated_attempts, require_available

DEFAULT_SOLVER = "auto"

_NO_EXTRAS = {"run_crossover": "off", "presolve": "off"}
_TIGHT = {"primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-9}
SETTINGS: dict[str, Backend] = {
    "frontal": solve_interior,
    "highs-simplex": Highs({"solver": "simplex", "presolve": "off", **_TIGHT}),
    "highs-ipx": Highs({"solver": "ipx", **_NO_EXTRAS}, slack=1e-9),
    "highs-ipx-plain": Highs({"solver": "ipx", **_NO_EXTRAS}),
    "highs-hipo": Highs({"solver": "hipo", **_NO_EXTRAS}),
    "clarabel": Clarabel(),
}

# The rankings of benchmarks/solver_study.py.
_SMALL_ORDER = (
    "frontal",
    "highs-hipo",
    "clarabel",
    "highs-ipx-plain",
    "highs-simplex",
    "highs-ipx",
)
_LARGE_ORDER = (
    "frontal",
    "clarabel",
    "highs-hipo",
    "highs-ipx-plain",
    "highs-simplex",
    "highs-ipx",
)
_SMALL_ROWS = 1500
# Within both sizes, no step of a native solver takes long enough to need a child process.
_QUICK_ROWS, _QUICK_NONZEROS = 1500, 50_000
_ROUGH_TOLERANCE, _ROUGH_NONZEROS = 1e-4, 9000
_CLARABEL_TOLERANCES = "tol_gap_abs", "tol_gap_rel", "tol_feas"
# Beyond this cost, one factorization takes these minutes, and gigabytes.
_SLOW_TO_FACTOR, _MOST_FACTOR_COST = ("clarabel", "highs-hipo"), 2e10


def check_solver(solver: object) -> str:
    """Return the name of a solver that can be used, or raise ``ModelError``."""
    if isinstance(solver, str) and solver.startswith("pyomo:"):
        require_available(solver.removeprefix("pyomo:"))
        return solver
    return check_choice("solver", solver, ("auto", "frontal", "highs", "clarabel", "pyomo:highs"))


def rough(program: LinearProgram, costs: Floats, limits: Limits) -> Attempt:
    """On a small program, this gives a few digits in less time than our own loop's Python takes."""

    def solve(size: float) -> Attempt:
        tolerances = dict.fromkeys(_CLARABEL_TOLERANCES, size * limits.tolerance / 50)
        setting = Clarabel({"iterative_refinement_enable": False, **tolerances}, is_brief=True)
        return setting(program, costs, limits)

    # Its tolerances are absolute, so a small optimum needs a second try.
    size = error_scale((attempt := solve(1)).objective or 0)
    return solve(size) if size < 0.15 and attempt.status == "optimal" else attempt


def rungs(
    program: LinearProgram, solver: str, order: tuple[str, ...], tolerance: float = 0.0
) -> list[Backend]:
    """Return the attempts to make. A named solver uses only its own settings."""
    if solver.startswith("pyomo:"):
        return isolated_attempts(solver.removeprefix("pyomo:"))
    is_small = len(program.rhs) <= _SMALL_ROWS
    names = order or (_SMALL_ORDER if is_small else _LARGE_ORDER)
    if not (order or is_small or program.elimination_orders):
        names = names[1:]  # it would be one dense front
    if not is_small and program.elimination_orders and iteration_cost(program) > _MOST_FACTOR_COST:
        names = tuple(name for name in names if name not in _SLOW_TO_FACTOR)
    chosen = [name for name in names if solver == "auto" or name.startswith(solver)]
    backends = [SETTINGS[name] for name in chosen or [solver]]
    if len(program.rhs) <= _QUICK_ROWS and program.matrix.nnz <= _QUICK_NONZEROS:
        is_rough = solver == "auto" and not order and tolerance >= _ROUGH_TOLERANCE
        return [rough] * (is_rough and program.matrix.nnz <= _ROUGH_NONZEROS) + backends
    return [Isolated(b) if isinstance(b, Highs | Clarabel) else b for b in backends]
