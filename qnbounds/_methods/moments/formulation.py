"""The moment bounds as the registry sees them, and their public functions."""

import math
import time
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from qnbounds._methods.moments.arrays import why_not
from qnbounds._methods.moments.designs import named
from qnbounds._methods.moments.method import REFINED, MomentMethod
from qnbounds._methods.moments.problem import Problem
from qnbounds._methods.moments.recipes import VERSION, side_of_recipe
from qnbounds._methods.moments.sides import Aim, Relaxation
from qnbounds._methods.programs import bounds_by_program, program_for
from qnbounds._methods.registry import FORMULATIONS
from qnbounds._model.measures import Measure
from qnbounds._model.network import Network
from qnbounds._model.validate import Graph, Population, validate
from qnbounds._results.bounds import DEFAULT_TIME_LIMIT, Bounds
from qnbounds._support.deadline import Deadline
from qnbounds._support.errors import ModelError, NotApplicable, check_choice, shown
from qnbounds.formulations import Program
from qnbounds.formulations.moments import Design, MomentProgram
from qnbounds.solvers import DEFAULT_SOLVER

__all__ = ["program", "program_from_recipe", "refiner", "why_not"]

_DEFAULT_LEVEL = "cubic"

refiner = MomentMethod


def program(
    network: Network, level: str | None, grid: str | None, measures: Sequence[Measure]
) -> Program:
    problem, level = Problem(network), _DEFAULT_LEVEL if level in (None, REFINED) else level
    return _uncut(problem.build(named(problem, level, problem.first_guess, measures)), level)


def _uncut(built: MomentProgram, level: str) -> Program:
    return replace(Relaxation(built, level).linear, for_side=partial(_side, built, level))


def _side(built: MomentProgram, level: str, measure: object, sense: str) -> Program:
    """Solve the conic program for one side, and return the linear program with its cuts."""
    costs = built.linear.objective(measure).costs(sense)
    sides = Relaxation(built, level).solve([costs], Aim(1e-7), Deadline.after(math.inf))
    if not sides:
        raise NotApplicable(
            f"stability was not proven at the level {shown(level)}, so this program bounds nothing"
        )
    return sides[0].program


def program_from_recipe(network: Network, recipe: Mapping[str, Any]) -> Program:
    if recipe.get("version") != VERSION:
        raise ModelError(
            f"the version of the moment program is {shown(recipe.get('version'))}; this release "
            f"knows version {VERSION}"
        )
    level = check_choice("level", recipe.get("level"), FORMULATIONS["moments"].levels)
    problem = Problem(network)
    built = problem.build(Design.from_recipe(recipe.get("design", {}), problem.model))
    uncut = _uncut(built, level)
    if "cuts" not in recipe:
        return uncut
    return side_of_recipe(replace(uncut, for_side=None), built.matrices, recipe)


def moment_bounds(
    G: Graph,
    population: Population = None,
    *,
    level: str | None = None,
    solver: str = DEFAULT_SOLVER,
    time_limit: float = DEFAULT_TIME_LIMIT,
    gap: float | None = None,
    measures: Iterable[object] | None = None,
    reference: Hashable = None,
    progress: bool = True,
) -> Bounds:
    """Return bounds from the moment programs alone; the exact Markov chain is never used.

    They cover closed, open and mixed networks with any number of classes, at a cost that does not
    depend on the populations. ``level`` is "quadratic", "cubic", "banded" or "joint", each one
    program. Without it, or with "auto", the programs grow until ``gap`` (by default 0.01) or the
    time limit is reached. Raises ``NotApplicable`` for a model that they do not cover.

    >>> import qnbounds as qb
    >>> G = qb.cycle([1.0, 0.8, qb.MAP.fit(mean=0.5, cv=4, decay=0.5)])
    >>> bracket = qb.moment_bounds(G, 20, gap=0.05).throughput
    >>> bracket.gap <= 0.05, qb.exact(G, 20).throughput in bracket
    (True, True)
    """
    started = time.monotonic()
    return bounds_by_program(
        validate(G, population, reference),
        formulation="moments",
        level=level,
        solver=solver,
        gap=gap,
        time_limit=time_limit,
        measures=measures,
        progress=progress,
        started=started,
    )


def moment_program(
    G: Graph,
    population: Population = None,
    *,
    level: str = _DEFAULT_LEVEL,
    measures: Iterable[object] | None = None,
    reference: Hashable = None,
) -> Program:
    """Return the moment program, to export or to view as a Pyomo model.

    Its matrices become linear cuts that suit one side of one measure, so ``side``, ``to_pyomo`` and
    ``write`` first solve for that side. A tail can be an objective only if named in ``measures``.

    >>> import qnbounds as qb
    >>> program = qb.moment_program(qb.cycle([1, 2, 3]), 1000)
    >>> program.side("throughput", "min").families[-1].name
    'cut'
    """
    network = validate(G, population, reference)
    return program_for(network, formulation="moments", level=level, measures=measures)
