"""The linear programs of a study: models x populations x levels x grids."""

import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any, TypeVar

import networkx as nx

from qnbounds._files import read
from qnbounds._files.document import from_document, to_document
from qnbounds._methods.programs import program_for
from qnbounds._methods.registry import all_levels
from qnbounds._model.network import Network
from qnbounds._model.single_class import why_not_single_class
from qnbounds._model.validate import MAX_POPULATION, Graph, validate
from qnbounds._support.atomic import PathLike
from qnbounds._support.errors import ModelError, check_choice, check_count, shown
from qnbounds._support.journal import fingerprint
from qnbounds._support.tables import json_keys
from qnbounds.formulations import SENSES, Program, morrison_kumar

T = TypeVar("T")
Model = Graph | PathLike
Models = Model | Iterable[Model] | Mapping[Any, Model]
Names = str | Iterable[str]

MAX_ROWS = 1_000_000
GRIDS = ("full", "coarse")


@dataclass(frozen=True, eq=False)
class Instance:
    """What to build, as plain data. A level or grid of None is left to the formulation."""

    model: str
    document: Mapping[str, Any]
    population: int
    level: str | None
    grid: str | None

    @property
    def rounding(self) -> float:
        """The relative allowance for turning a certificate into the user's units."""
        return validate(from_document(self.document), self.population).rounding

    def build(self) -> Program:
        G = from_document(self.document)
        return program_for(validate(G, self.population), level=self.level, grid=self.grid)

    def describe(self, program: Program) -> dict[str, Any]:
        """Return the form and size of the program that ``build`` gave."""
        grid = self.grid
        if grid is None and "knots" in program.recipe:
            grid = "full" if program.recipe["knots"] is None else "coarse"
        return {
            "formulation": program.recipe["formulation"],
            "level": program.recipe["level"],
            "grid": grid,
            "rows": program.rows,
            "columns": program.columns,
            "nonzeros": program.nonzeros,
        }


@dataclass(frozen=True)
class Plan:
    """``instances`` are each taken in every one of ``senses``; ``work`` identifies them all."""

    instances: list[Instance]
    senses: list[str]
    work: dict[str, Any]


def make_plan(
    models: Models,
    populations: int | Iterable[int] | None,
    levels: Names | None,
    grids: Names | None,
    senses: Names,
    repeats: int = 1,
) -> Plan:
    """Check the caller's arguments. Each program and sense will give ``repeats`` rows."""
    counts = None if populations is None else distinct("populations", populations, _population)
    forms = _forms(levels, grids)
    sides = _choices("sense", senses, SENSES)
    named = _named(models)
    rows = len(named) * len(counts or [0]) * len(forms) * len(sides) * repeats
    if rows > MAX_ROWS:
        raise ModelError(f"that is {rows:,} rows, and the limit is {MAX_ROWS:,}; split the study")
    instances = []
    digests = []
    for name, model in named.items():
        document, network = _checked(name, model, counts)
        own = forms
        if levels is None and why_not_single_class(network):
            own = [(None, None)]  # it gets a Morrison-Kumar program, which has no grid
        jobs = counts or [network.population]
        instances += [Instance(name, document, n, *form) for n in jobs for form in own]
        digests.append([name, fingerprint(document)])
    work = {"models": digests, "populations": counts, "levels": forms, "senses": sides}
    return Plan(instances, sides, work)


def listed(what: str, values: object) -> list[Any]:
    """Return one value, or each of several, in a list that is not empty."""
    if isinstance(values, str | bytes | nx.Graph) or not isinstance(values, Iterable):
        return [values]
    items = list(islice(values, MAX_ROWS + 1))
    if not 0 < len(items) <= MAX_ROWS:
        raise ModelError(f"{what} is {shown(values)}; give from 1 to {MAX_ROWS:,} of them")
    return items


def distinct(what: str, values: object, check: Callable[[Any], T]) -> list[T]:
    """Return the checked values without repeats."""
    return list(dict.fromkeys(map(check, listed(what, values))))


def _population(value: object) -> int:
    return check_count("population", value, least=1, most=MAX_POPULATION)


def _choices(what: str, values: Names, known: tuple[str, ...]) -> list[str]:
    return distinct(f"{what}s", values, lambda value: check_choice(what, value, known))


def _forms(levels: Names | None, grids: Names | None) -> list[tuple[str | None, str | None]]:
    each_level = [None] if levels is None else _choices("level", levels, tuple(all_levels()))
    each_grid = [None] if grids is None else _choices("grid", grids, GRIDS)
    return [
        (level, grid)
        for level in each_level
        for grid in ([None] if level in morrison_kumar.LEVELS else each_grid)
    ]


def _named(models: Models) -> dict[str, Model]:
    if isinstance(models, Mapping):
        return dict(zip(json_keys(listed("models", models)), models.values(), strict=True))
    given = listed("models", models)
    names = [_name(model) or f"model-{k}" for k, model in enumerate(given, 1)]
    if len(set(names)) < len(names):
        names = [f"{name}-{k}" for k, name in enumerate(names, 1)]
    return dict(zip(names, given, strict=True))


def _name(model: object) -> str:
    if isinstance(model, str | os.PathLike):
        return Path(model).stem
    return str(getattr(model, "name", ""))


def _checked(name: str, model: Model, counts: list[int] | None) -> tuple[dict[str, Any], Network]:
    G = read(model) if isinstance(model, str | os.PathLike) else model
    try:
        network = validate(G, counts[0] if counts else None)
        if len(network.chains) > 1 or not network.is_closed:
            raise ModelError("a study takes models with one closed chain")
        # The population and the reference are settled here, in the form that every instance takes.
        settled = G.copy()
        settled.graph["population"] = network.population
        settled.graph["reference"] = network.nodes[network.chains[0].reference].name
        _population(network.population)
        return to_document(settled), network
    except ModelError as error:
        raise ModelError(f"model {shown(name)}: {error}") from None
