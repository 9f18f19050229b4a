"""Building the LR program that a design describes, within the size limit."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from qnbounds._methods.lr.knots import Knots
from qnbounds._methods.lr.problem import Objectives, Problem
from qnbounds._model.network import Network
from qnbounds._support.arrays import Floats
from qnbounds._support.errors import ModelError, TooLarge, check_choice, check_count, shown
from qnbounds.formulations import Program
from qnbounds.formulations.lr import (
    LEVELS,
    Grid,
    Marginals,
    Plan,
    Size,
    build,
    count_slots,
    predict_size,
)

MAX_COLUMNS = 2_000_000
MAX_EFFORT = 4_000_000
FORMULATION_VERSION = 1


@dataclass(frozen=True)
class Design:
    """A plan and the wanted knots of each station. No ``knots`` means the full grid.

    Cubic bands cost a fifth more than quadratic ones, and gain more than as many knots would.
    """

    plan: Plan
    knots: Knots | None
    degree: int = 3

    def slots(self, problem: Problem) -> Floats:
        model = problem.model
        if self.knots is None:
            return np.full(model.stations, model.population + 1.0)
        return count_slots(model, self.knots, self.degree)

    def size(self, problem: Problem) -> Size:
        if self not in problem.sizes:
            problem.sizes[self] = predict_size(problem.model, self.plan, self.slots(problem))
        return problem.sizes[self]

    def recipe(self) -> dict[str, Any]:
        partners = self.plan.partners
        few = {"partners": [list(row) for row in partners or ()], "chained": self.plan.chained}
        return {
            "formulation": "lr",
            "version": FORMULATION_VERSION,
            "level": self.plan.level,
            "J": [list(stations) for stations in self.plan.tracked],
            "focus": list(self.plan.focus),
            "lean": self.plan.lean,
            "degree": self.degree,
            "knots": None if self.knots is None else [list(levels) for levels in self.knots],
        } | ({} if partners is None else few)


def is_within_limits(size: Size) -> bool:
    return size.columns <= MAX_COLUMNS and size.effort <= MAX_EFFORT


def check_size(problem: Problem, design: Design) -> Size:
    """Return the size of a program, or raise ``TooLarge``."""
    size = design.size(problem)
    if is_within_limits(size):
        return size
    excess = f", and the limit is {MAX_COLUMNS:,}"
    if size.columns <= MAX_COLUMNS:
        excess = f", whose dense rows count as {size.effort:,.0f}, and the limit is {MAX_EFFORT:,}"
    remedy = 'grid="coarse"' if design.knots is None else "fewer stations, servers or phases"
    raise TooLarge(
        f"the {design.plan.level} program would have about {size.columns:,.0f} variables{excess}; "
        f"use {remedy} or a lower level, or let bounds() choose"
    )


def build_program(problem: Problem, design: Design) -> tuple[Program, Marginals]:
    """Return the program and its marginals, or raise ``TooLarge`` before allocating them."""
    check_size(problem, design)
    model = problem.model
    knots = design.knots or [range(model.population + 1)] * model.stations
    program, marginals = build(
        model, design.plan, Grid(model, knots, design.degree), design.recipe()
    )
    program.magnitude.data *= problem.inexactness
    objective = Objectives(problem, marginals)
    named = replace(program, objective=objective, legend=problem.legend(), network=problem.network)
    return named, marginals


def program_from_recipe(network: Network, recipe: Mapping[str, Any]) -> Program:
    """Return the program of a stored recipe. Every recipe that is accepted gives true rows."""
    if recipe.get("version") != FORMULATION_VERSION:
        raise ModelError(
            f"the LR formulation version is {shown(recipe.get('version'))}; this release knows "
            f"version {FORMULATION_VERSION}"
        )
    problem = Problem(network)
    stations, jobs = problem.model.stations, problem.model.population
    level = check_choice("level", recipe.get("level"), LEVELS)
    focus = _numbers("focus", recipe.get("focus"), stations - 1)
    if focus and level != "triple":
        raise ModelError(f"the recipe has a focus at the level {level!r}; only 'triple' has one")
    tracked = _per_station("J", recipe.get("J"), stations, stations - 1)
    knots, partners = recipe.get("knots"), recipe.get("partners")
    if partners is not None:
        partners = _per_station("partners", partners, stations, stations - 1)
    is_chained = partners is not None and recipe.get("chained") is True
    design = Design(
        Plan(level, tracked, focus, recipe.get("lean") is True, partners, is_chained),
        None if knots is None else _per_station("knots", knots, stations, jobs),
        check_count("degree", recipe.get("degree"), least=2, most=3),
    )
    return build_program(problem, design)[0]


def _numbers(what: str, listed: object, most: int) -> tuple[int, ...]:
    if not isinstance(listed, list):
        raise ModelError(f"{what} in the recipe is {shown(listed)}; it must be a list")
    return tuple(check_count(f"an entry of {what}", entry, most=most) for entry in listed)


def _per_station(what: str, listed: object, stations: int, most: int) -> Knots:
    if not isinstance(listed, list) or len(listed) != stations:
        raise ModelError(f"{what} in the recipe must hold one list for each of {stations} stations")
    return tuple(_numbers(what, entry, most) for entry in listed)
