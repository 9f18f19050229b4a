"""The networks that a sweep solves, and what tells them apart."""

import math
import numbers
import warnings
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import islice, product
from typing import Any

import networkx as nx
import numpy as np

from qnbounds._files.what_if import what_if_models
from qnbounds._model.capacities import check_buffers
from qnbounds._model.network import Network
from qnbounds._model.parameters import POPULATION, Parameter, find_parameter, with_values
from qnbounds._model.stability import require_stable
from qnbounds._model.validate import MAX_POPULATION, Graph, Population, validate
from qnbounds._planning.digests import attributes_digest, model_digest
from qnbounds._support.errors import ModelError, NotApplicable, check_count, shown
from qnbounds._support.tables import json_keys

MAX_CASES = 100_000
# Each changed model is a network of its own.
MAX_COPIED_PARTS = 2 * 10**6

Populations = Iterable[Population] | Population
Vary = Mapping[Any, Iterable[Any]] | None
Value = float | str


@dataclass(frozen=True)
class Case:
    """One point of a sweep.

    ``changes`` holds the value of each varied quantity by its label, and ``is_stored`` says that
    the model's own what-if gave them. ``base`` is the model before other changes.
    """

    network: Network
    changes: Mapping[str, Value] = field(default_factory=dict)
    base: Network | None = None
    is_stored: bool = False

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state.pop("graph", None) is not None:  # a pickle of release 0.1
            change = state.pop("change")
            state |= {"changes": dict([change] if change else []), "is_stored": bool(change)}
        vars(self).update(state)

    @cached_property
    def key(self) -> str:
        """Its name in a journal. A digest tells apart values that print alike."""
        parts = [",".join(str(chain.population) for chain in self.network.chains)]
        parts += [f"{label} = {value!r}" for label, value in self.changes.items()]
        if self.changes and not self.is_stored:
            parts.append(attributes_digest(self.network))
        return ", ".join(parts)

    @cached_property
    def overload(self) -> str | None:
        return overload_of(self.network)

    @property
    def what_if(self) -> dict[str, object]:
        """What the changes add to the JSON object of a result."""
        plain = {k: "inf" if value == math.inf else value for k, value in self.changes.items()}
        if len(plain) != 1:
            return {"parameters": plain} if plain else {}
        [(varied, value)] = plain.items()
        return {"parameters": plain, "what_if": {"varied": varied, "value": value}}

    @property
    def heading(self) -> str:
        return f"What if {described(self.changes)}" if self.changes else ""

    @property
    def coordinates(self) -> dict[str, Value]:
        """The varied quantities and the populations, by column name."""
        columns = dict(self.changes)
        for name, chain in zip(chain_names(self.network), self.network.chains, strict=True):
            if not chain.is_open:
                columns[qualified("population", name, self.network)] = chain.population
        return columns


def overload_of(network: Network) -> str | None:
    """Return why the network surely has no steady state, if that is so."""
    try:
        require_stable(network)
    except ModelError as refusal:
        return str(refusal)
    return None


def chain_names(network: Network) -> list[str]:
    """Return the text of each chain's reference node."""
    return json_keys(network.nodes[chain.reference].name for chain in network.chains)


def qualified(label: str, chain_name: str, network: Network) -> str:
    """Return the label of a chain's quantity, with the chain's name if there are several."""
    return f"{label}[{chain_name}]" if len(network.chains) > 1 else label


def value_text(value: Value) -> str:
    return f"{value:.10g}" if isinstance(value, float) else str(value)


def described(values: Mapping[str, Value]) -> str:
    return ", ".join(f"{label} = {value_text(value)}" for label, value in values.items())


@contextmanager
def located(values: Mapping[str, Value]) -> Iterator[None]:
    """Say in a refusal which point of a sweep it is about."""
    try:
        yield
    except (ModelError, NotApplicable) as refusal:
        if not values:
            raise
        raise type(refusal)(f"at {described(values)}: {refusal}") from None


def cases_of(
    G: Graph, populations: Populations, reference: Hashable, vary: Vary = None
) -> list[Case]:
    """Return the cases, all checked. With nothing to vary, the model's what-if or its one case."""
    has_what_if = isinstance(G, nx.DiGraph) and G.graph.get("what_if") is not None
    if has_what_if and populations is None and not vary:
        return _stored_cases(G, reference)
    listed = _listed_populations(populations)
    values = _values_by_parameter(G, {} if vary is None else vary, listed)
    if populations is None and [*values][-1:] == [POPULATION]:
        listed = values.pop(POPULATION)  # so that the populations share one network
    cases: list[Case] = []
    for combination in product(*values.values()):
        cases += cases_with(G, dict(zip(values, combination, strict=True)), listed, reference)
    if values:
        base = cases[0].network
        with suppress(ModelError):  # the model may be complete only with the changes
            base = validate(G, _jobs_by_reference(base))
        cases = [replace(case, base=base) for case in cases]
    return _distinct(cases)


def cases_with(
    G: Graph,
    values: Mapping[Parameter, object],
    populations: Sequence[Population],
    reference: Hashable,
) -> list[Case]:
    """Return a case for each population of the graph with these values."""
    plain = {parameter: _plain(value) for parameter, value in values.items()}
    changes = {p.label: value for p, value in plain.items() if p.attribute != "population"}
    if len(changes) < len(plain) and populations[0] is not None:
        if POPULATION in values or not isinstance(populations[0], Mapping):
            raise ModelError("the population is varied and also given; give it once")
        graphs = (with_values(G, {POPULATION: others}) for others in populations)
        return [case for graph in graphs for case in cases_with(graph, values, [None], reference)]
    with located({parameter.label: value for parameter, value in plain.items()}):
        first = validate(with_values(G, values) if values else G, populations[0], reference)
        networks = [first, *(_repopulated(first, jobs) for jobs in populations[1:])]
    return [Case(network, changes) for network in networks]


def model_of(cases: Sequence[Case]) -> str:
    """Return a digest of the model that is swept. A stored what-if is part of its model."""
    if cases[0].is_stored:
        return model_digest(case.network for case in cases if not case.overload)
    return model_digest([cases[0].base or cases[0].network])


def without_overloaded(cases: Sequence[Case]) -> list[Case]:
    """Return the cases that may have a steady state, and warn of the others."""
    overloaded = [case for case in cases if case.overload]
    if overloaded:
        first = overloaded[0]
        reason = f"at {described(first.changes)}, " * bool(first.changes) + str(first.overload)
        if len(overloaded) == len(cases):
            raise ModelError(reason)
        count = f"{len(overloaded)} of {len(cases)}"
        warnings.warn(f"left out {count} what-if values: {reason}", stacklevel=3)
    return [case for case in cases if not case.overload]


def _stored_cases(G: Graph, reference: Hashable) -> list[Case]:
    return _distinct(
        Case(validate(graph, None, reference), {label: value}, is_stored=True)
        for label, value, graph in what_if_models(G)
    )


def _distinct(cases: Iterable[Case]) -> list[Case]:
    return list({case.key: case for case in cases}.values())


def _jobs_by_reference(network: Network) -> dict[Hashable, int]:
    closed = (chain for chain in network.chains if not chain.is_open)
    return {network.nodes[chain.reference].name: chain.population for chain in closed}


def _plain(value: object) -> Value:
    if isinstance(value, numbers.Real):
        return int(value) if isinstance(value, numbers.Integral) else float(value)
    return str(value)


def _values_by_parameter(
    G: Graph, vary: object, populations: Sequence[Population]
) -> dict[Parameter, list[Any]]:
    if not isinstance(vary, Mapping):
        raise ModelError(f'vary is {shown(vary)}; give a dict, such as {{"app.servers": [2, 4]}}')
    values: dict[Parameter, list[Any]] = {}
    for name, given in vary.items():
        if (parameter := find_parameter(G, name)) in values:
            raise ModelError(f"the parameter {shown(parameter.label)} is varied twice")
        values[parameter] = _listed(f"values of {parameter.label}", given)
    models = math.prod(map(len, values.values()))
    if (count := models * len(populations)) > MAX_CASES:
        raise ModelError(f"that is {count:,} combinations, and the limit is {MAX_CASES:,}")
    if values and models * (len(G) + G.number_of_edges()) > MAX_COPIED_PARTS:
        raise ModelError(f"{models:,} combinations are too many for a model of {len(G):,} nodes")
    return values


def _listed_populations(populations: Populations) -> list[Population]:
    if populations is None or isinstance(populations, Mapping | numbers.Integral):
        return [populations]
    return _listed("populations", populations)


def _listed(what: str, values: object) -> list[Any]:
    if isinstance(values, np.ndarray):
        values = values.tolist()
    if isinstance(values, str | bytes | Mapping) or not isinstance(values, Iterable):
        raise ModelError(
            f"the {what} are {shown(values)}; give a list or a range, such as range(1, 201)"
        )
    listed = list(islice(values, MAX_CASES + 1))
    if not 0 < len(listed) <= MAX_CASES:
        count = "too many" if listed else "no"
        raise ModelError(f"there are {count} {what}; give from 1 to {MAX_CASES:,}")
    return listed


def _repopulated(network: Network, population: object) -> Network:
    """Change the populations alone: all points must count throughput at the same nodes."""
    references = [network.nodes[chain.reference].name for chain in network.chains]
    closed = [n for n, chain in zip(references, network.chains, strict=True) if not chain.is_open]
    jobs = population if isinstance(population, Mapping) else dict.fromkeys(closed[:1], population)
    if not closed or set(jobs) != set(closed):
        raise ModelError(
            f"the population {shown(population)} does not match the first one; give each the "
            f"nodes {shown(closed)}"
        )
    counts = (
        check_count(f"population at node {shown(name)}", jobs.get(name, 0), most=MAX_POPULATION)
        for name in references
    )
    repopulated = network.with_population(*counts)
    check_buffers(repopulated)  # more jobs may deadlock
    return repopulated
