"""Programs, and bounds from one formulation alone, by the caller's options."""

import time
from collections.abc import Iterable, Mapping
from typing import Any

from qnbounds._methods.objectives import with_every_measure
from qnbounds._methods.registry import FORMULATIONS, Formulation, candidates
from qnbounds._methods.select import alone
from qnbounds._methods.steps import Request
from qnbounds._model.measures import parse_measures
from qnbounds._model.network import Network
from qnbounds._model.stability import require_stable
from qnbounds._results.bounds import DEFAULT_TIME_LIMIT, Bounds
from qnbounds._results.ledger import Ledger
from qnbounds._support.errors import NotApplicable, check_choice
from qnbounds.formulations import Program
from qnbounds.solvers import DEFAULT_SOLVER, check_solver


def choose(network: Network, options: Iterable[Formulation]) -> Formulation:
    """Return the first formulation that covers a network, or raise with the reason of each."""
    require_stable(network)
    refusals = []
    for formulation in options:
        if (reason := formulation.code.why_not(network)) is None:
            return formulation
        refusals.append(f"{formulation.title} does not apply: {reason}")
    heading = ["no linear program covers this model."] * (len(refusals) > 1)
    raise NotApplicable("\n".join(heading + refusals) + "; bounds() picks the methods that do")


def _chosen(network: Network, name: str | None, level: str | None, grid: str | None) -> Formulation:
    options = candidates(name, level, grid)
    if name is None and level and (reason := options[0].code.why_not(network)):
        for other in FORMULATIONS.values():
            if level in other.levels and not other.code.why_not(network):
                raise NotApplicable(
                    f"{options[0].title} does not apply: {reason}; name the formulation "
                    f"{other.name!r} for its level {level!r}; bounds() picks the methods that do"
                )
    return choose(network, options)


def program_for(
    network: Network,
    *,
    formulation: str | None = None,
    level: str | None = None,
    grid: str | None = None,
    measures: Iterable[object] | None = None,
) -> Program:
    """Return the program that the options name, by default of the first formulation that can."""
    chosen = _chosen(network, formulation, level, grid)
    wanted = parse_measures(network, measures)
    return with_every_measure(chosen.code.program(network, level, grid, wanted))


def rebuild(network: Network, recipe: Mapping[str, Any]) -> Program:
    """Return the program that a recipe describes."""
    name = check_choice("formulation", recipe.get("formulation"), FORMULATIONS)
    code = choose(network, [FORMULATIONS[name]]).code
    return with_every_measure(code.program_from_recipe(network, recipe))


def bounds_by_program(
    network: Network,
    *,
    formulation: str | None = None,
    level: str | None = None,
    grid: str | None = None,
    gap: float | None = None,
    solver: str = DEFAULT_SOLVER,
    time_limit: float = DEFAULT_TIME_LIMIT,
    measures: Iterable[object] | None = None,
    progress: bool = False,
    started: float | None = None,
) -> Bounds:
    """Return bounds from the programs of one formulation, so that they can be saved as a proof."""
    started = time.monotonic() if started is None else started
    chosen = _chosen(network, formulation, level, grid)
    scheduler, gap = alone(chosen, network, Request(check_solver(solver), level, grid, gap))
    return Bounds(
        Ledger(network),
        [scheduler],
        gap=gap,
        time_limit=time_limit,
        measures=measures,
        progress=progress,
        started=started,
    )
