"""The public functions of the LR family."""

from collections.abc import Hashable, Iterable

from qnbounds._methods.lr.knots import coarse_knots
from qnbounds._methods.lr.method import LinearReductionMethod
from qnbounds._methods.lr.plans import standard_plan
from qnbounds._methods.lr.problem import Problem, broken_assumption
from qnbounds._methods.lr.programs import Design, build_program
from qnbounds._model.measures import parse_measures
from qnbounds._model.network import Network
from qnbounds._model.validate import Graph, Population, validate
from qnbounds._results.bounds import DEFAULT_GAP, DEFAULT_TIME_LIMIT, Bounds
from qnbounds._results.ledger import Ledger
from qnbounds._support.errors import NotApplicable, check_choice
from qnbounds.formulations import Program
from qnbounds.formulations.lr import LEVELS
from qnbounds.solvers import DEFAULT_SOLVER, check_solver

GRIDS = ("full", "coarse")
# Up to this size a named level is solved on the full grid, unless a gap is asked for.
_QUICK_COLUMNS = 30_000


def lr_bounds(
    G: Graph,
    population: Population = None,
    *,
    level: str | None = None,
    grid: str | None = None,
    solver: str = DEFAULT_SOLVER,
    time_limit: float = DEFAULT_TIME_LIMIT,
    gap: float | None = None,
    measures: Iterable[object] | None = None,
    reference: Hashable = None,
    progress: bool = True,
) -> Bounds:
    """Return Linear Reduction bounds for one closed chain; the exact chain is never used.

    ``level`` is "basic", "pairwise", "joint" or "triple", and ``grid`` is "full" or "coarse".
    What is not given is refined towards ``gap``, by default 0.01. With a level and no gap, one
    program is solved to its optimum: on the given grid, or on the full grid if that is small.
    Raises ``NotApplicable`` for several chains, shared queues, regions, or service with phases
    at a multiserver or under processor sharing.

    >>> import qnbounds as qb
    >>> G = qb.cycle([1.0, 0.8, qb.MAP.fit(mean=0.5, cv=4, decay=0.5)])
    >>> bracket = qb.lr_bounds(G, 20, gap=0.02).throughput
    >>> bracket.gap <= 0.02, qb.exact(G, 20).throughput in bracket
    (True, True)
    """
    network = _checked(validate(G, population, reference), level, grid)
    if level and not grid and gap is None and network.population:
        problem = Problem(network)
        if Design(standard_plan(problem, level), None).size(problem).effort <= _QUICK_COLUMNS:
            grid = "full"
    if gap is None and not (level and grid):
        gap = DEFAULT_GAP
    method = LinearReductionMethod(check_solver(solver), level, grid, alone=True)
    return Bounds(
        Ledger(network),
        [method],
        gap=gap,
        time_limit=time_limit,
        measures=measures,
        progress=progress,
    )


def lr_program(
    G: Graph,
    population: Population = None,
    *,
    level: str = "pairwise",
    grid: str = "full",
    measures: Iterable[object] | None = None,
    reference: Hashable = None,
) -> Program:
    """Return the Linear Reduction program, to export or to view as a Pyomo model.

    On the coarse grid a tail can be an objective only if it is named in ``measures``. Raises
    ``TooLarge`` past 2,000,000 variables.

    >>> import qnbounds as qb
    >>> qb.lr_program(qb.cycle([1, 2]), 3, level="basic").columns
    22
    """
    network = _checked(validate(G, population, reference), level, grid)
    problem, wanted = Problem(network), parse_measures(network, measures)
    knots = None if grid == "full" else coarse_knots(problem, wanted)
    return build_program(problem, Design(standard_plan(problem, level), knots))[0]


def _checked(network: Network, level: str | None, grid: str | None) -> Network:
    if level is not None:
        check_choice("level", level, LEVELS)
    if grid is not None:
        check_choice("grid", grid, GRIDS)
    if reason := broken_assumption(network):
        raise NotApplicable(f"LR does not apply: {reason}; bounds() picks the methods that do")
    return network
