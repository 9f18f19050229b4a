"""The linear programs of a study: models x populations x formulations x levels x grids."""

import os
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import networkx as nx

from qnbounds._files import read
from qnbounds._files.document import from_document, to_document
from qnbounds._methods.objectives import linear_part
from qnbounds._methods.programs import program_for
from qnbounds._methods.registry import (
    FORMULATIONS,
    Formulation,
    all_grids,
    all_levels,
    candidates,
    register,
)
from qnbounds._model.measures import Measure, parse_measures, public_form
from qnbounds._model.network import Network
from qnbounds._model.validate import MAX_POPULATION, Graph, validate
from qnbounds._support.atomic import PathLike
from qnbounds._support.errors import ModelError, check_choice, check_count, shown
from qnbounds._support.journal import fingerprint
from qnbounds._support.tables import json_keys
from qnbounds.formulations import SENSES, Program

T = TypeVar("T")
Model = Graph | PathLike
Models = Model | Iterable[Model] | Mapping[Any, Model]
Names = str | Iterable[str]

MAX_ROWS = 1_000_000


class Form(NamedTuple):
    """The names of a program. What is None is left to the registry and the formulation."""

    formulation: str | None
    level: str | None
    grid: str | None


@dataclass(frozen=True, eq=False)
class Instance:
    """What to build, as plain data. ``jobs`` is None where the model keeps its own populations."""

    model: str
    document: Mapping[str, Any]
    jobs: int | None
    population: int
    form: Form
    measure: Measure
    measure_name: str
    registered: tuple[Formulation, ...]

    def build(self) -> Program:
        for formulation in self.registered:  # another process knows only those built in
            register(formulation)
        network = validate(from_document(self.document), self.jobs)
        return program_for(network, **self.form._asdict(), measures=[self.measure])

    def identity(self) -> dict[str, Any]:
        own = {"model": self.model, "population": self.population}
        return own | self.form._asdict() | {"measure": self.measure_name}

    def describe(self, program: Program) -> dict[str, Any]:
        """Return the form and size of a side of the program that ``build`` gave."""
        formulation = FORMULATIONS[program.recipe["formulation"]]
        return {
            "formulation": formulation.name,
            "level": program.recipe["level"],
            "grid": self.form.grid or next(iter(formulation.grids), None),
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
    formulations: Names | None,
    measure: object,
    repeats: int = 1,
) -> Plan:
    """Check the caller's arguments. Each program and sense will give ``repeats`` rows."""
    counts = None if populations is None else distinct("populations", populations, _population)
    forms = _forms(formulations, levels, grids)
    sides = _choices("sense", senses, SENSES)
    named = by_name(models)
    rows = len(named) * len(counts or [0]) * len(forms) * len(sides) * repeats
    if rows > MAX_ROWS:
        raise ModelError(f"that is {rows:,} rows, and the limit is {MAX_ROWS:,}; split the study")
    instances, digests, registered = [], [], tuple(FORMULATIONS.values())
    for name, model in named.items():
        G = read(model) if isinstance(model, str | os.PathLike) else model
        try:
            document, network = _checked(G, counts)
            wanted = linear_part(
                network, parse_measures(network, None if measure is None else [measure])[0]
            )
        except ModelError as error:
            raise ModelError(f"model {shown(name)}: {error}") from None
        text = _measure_text(network, wanted)
        own = dict.fromkeys(_without_idle_grid(network, form) for form in forms)
        instances += [
            Instance(name, document, n, n or network.population, form, wanted, text, registered)
            for n in (counts if counts and _closed_chains(network) == 1 else [None])
            for form in own
        ]
        digests.append([name, fingerprint(document)])
    pairs = [(form.level, form.grid) for form in forms]
    work: dict[str, Any] = {
        "models": digests,
        "populations": counts,
        "levels": pairs,
        "senses": sides,
    }
    # These keys are left out when they are not used, so that older result files still resume.
    if formulations is not None:
        work["formulations"] = [form.formulation for form in forms]
    if measure is not None:
        work["measures"] = list(dict.fromkeys(instance.measure_name for instance in instances))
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


def _choices(what: str, values: Names, known: Collection[str]) -> list[str]:
    return distinct(f"{what}s", values, lambda value: check_choice(what, value, known))


def _forms(formulations: Names | None, levels: Names | None, grids: Names | None) -> list[Form]:
    """Return each level with each named formulation that has it, on each grid that it takes."""
    names = [None] if formulations is None else _choices("formulation", formulations, FORMULATIONS)
    known = all_levels() if None in names else [x for n in names for x in candidates(n)[0].levels]
    each_level = [None] if levels is None else _choices("level", levels, known)
    each_grid = [None] if grids is None else _choices("grid", grids, all_grids())
    return [
        Form(name, level, grid)
        for name in names
        for level in each_level
        if name is None or level in (None, *FORMULATIONS[name].levels)
        for grid in (each_grid if candidates(name, level)[0].grids else [None])
    ]


def _without_idle_grid(network: Network, form: Form) -> Form:
    """Where the model decides the formulation, a grid counts only if that one takes it."""
    if form.formulation or form.level or not form.grid:
        return form
    is_taken = any(not f.code.why_not(network) for f in candidates(grid=form.grid))
    return form if is_taken else form._replace(grid=None)


def _measure_text(network: Network, measure: Measure) -> str:
    form = public_form(network, measure)
    return ":".join(map(str, form)) if isinstance(form, tuple) else str(form)


def _closed_chains(network: Network) -> int:
    return sum(not chain.is_open for chain in network.chains)


def by_name(models: Models) -> dict[str, Model]:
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


def _checked(G: Graph, counts: list[int] | None) -> tuple[dict[str, Any], Network]:
    """Return the model with its populations and references settled, and its network."""
    try:
        network = validate(G, counts[0] if counts else None)
    except ModelError as error:
        try:  # a number of jobs fits only a model with one closed chain; the others keep theirs
            network = validate(G)
        except ModelError:
            raise error from None
    settled = G.copy()
    if len(network.chains) == 1 and network.is_closed:
        settled.graph["population"] = _population(network.population)
        settled.graph["reference"] = network.nodes[network.chains[0].reference].name
    elif _closed_chains(network):
        closed = [chain for chain in network.chains if not chain.is_open]
        settled.graph["population"] = {
            network.nodes[c.reference].name: c.population for c in closed
        }
    return to_document(settled), network
