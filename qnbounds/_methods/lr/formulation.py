"""Linear Reduction as the registry sees it, and its public functions."""

import time
from collections.abc import Hashable, Iterable, Sequence

from qnbounds._methods.lr.method import LinearReduction as refiner
from qnbounds._methods.lr.plans import standard_design
from qnbounds._methods.lr.problem import Problem, why_not
from qnbounds._methods.lr.programs import build_program, program_from_recipe
from qnbounds._methods.programs import bounds_by_program, program_for
from qnbounds._model.measures import Measure
from qnbounds._model.network import Network
from qnbounds._model.validate import Graph, Population, validate
from qnbounds._results.bounds import DEFAULT_TIME_LIMIT, Bounds
from qnbounds.formulations import Program
from qnbounds.solvers import DEFAULT_SOLVER

__all__ = ["lr_bounds", "lr_program", "program", "program_from_recipe", "refiner", "why_not"]


def program(
    network: Network, level: str | None, grid: str | None, measures: Sequence[Measure]
) -> Program:
    problem = Problem(network)
    design = standard_design(problem, level or "pairwise", grid or "full", measures)
    return build_program(problem, design)[0]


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
    started = time.monotonic()
    return bounds_by_program(
        validate(G, population, reference),
        formulation="lr",
        level=level,
        grid=grid,
        solver=solver,
        gap=gap,
        time_limit=time_limit,
        measures=measures,
        progress=progress,
        started=started,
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
    network = validate(G, population, reference)
    return program_for(network, formulation="lr", level=level, grid=grid, measures=measures)
