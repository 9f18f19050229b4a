"""The networks that a sweep solves, and what tells them apart."""

import hashlib
import numbers
import warnings
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice

import networkx as nx

from qnbounds._files.what_if import what_if_models
from qnbounds._methods.productform.selection import require_stable
from qnbounds._model.network import Network
from qnbounds._model.validate import MAX_POPULATION, Graph, Population, validate
from qnbounds._support.errors import ModelError, check_count, shown
from qnbounds._support.journal import fingerprint
from qnbounds._support.tables import json_keys

MAX_CASES = 100_000

Populations = Iterable[Population] | Population


@dataclass(frozen=True)
class Case:
    """One point of a sweep. In a what-if, ``change`` names what is varied and gives its value."""

    graph: Graph
    network: Network
    change: tuple[str, float] | None = None

    @property
    def population(self) -> dict[Hashable, int]:
        """The jobs by reference node, which with ``graph`` give ``network`` again."""
        closed = (chain for chain in self.network.chains if not chain.is_open)
        return {self.network.nodes[chain.reference].name: chain.population for chain in closed}

    @property
    def key(self) -> str:
        """Its name in a journal."""
        jobs = ",".join(str(chain.population) for chain in self.network.chains)
        return jobs if self.change is None else "{}, {} = {!r}".format(jobs, *self.change)

    @property
    def what_if(self) -> dict[str, object]:
        """What a what-if adds to the JSON object of a result."""
        if self.change is None:
            return {}
        return {"what_if": dict(zip(("varied", "value"), self.change, strict=True))}

    @property
    def coordinates(self) -> dict[str, float]:
        """The varied quantity and the populations, by column name."""
        columns = dict([self.change]) if self.change else {}
        for name, chain in zip(chain_names(self.network), self.network.chains, strict=True):
            if not chain.is_open:
                columns[qualified("population", name, self.network)] = chain.population
        return columns


def chain_names(network: Network) -> list[str]:
    """Return the text of each chain's reference node."""
    return json_keys(network.nodes[chain.reference].name for chain in network.chains)


def qualified(label: str, chain_name: str, network: Network) -> str:
    """Return the label of a chain's quantity, with the chain's name if there are several."""
    return f"{label}[{chain_name}]" if len(network.chains) > 1 else label


def cases_of(G: Graph, populations: Populations, reference: Hashable) -> list[Case]:
    """Return the cases, all checked. With no populations, the model's what-if or its own one."""
    if populations is None and isinstance(G, nx.DiGraph) and G.graph.get("what_if") is not None:
        return _what_if_cases(G, reference)
    networks: list[Network] = []
    for population in _listed(populations):
        if networks:
            networks.append(_repopulated(networks[0], population))
        else:
            networks.append(validate(G, population, reference))
    graph = G.copy()  # the caller may change theirs before plotting
    return _distinct(Case(graph, network) for network in networks)


def model_fingerprint(cases: Sequence[Case]) -> str:
    """Return a digest of all that the results depend on, apart from the populations."""
    varied = cases if cases[0].change else cases[:1]
    return fingerprint([_structure(case.network) for case in varied])


def _what_if_cases(G: Graph, reference: Hashable) -> list[Case]:
    """Return a case for each step of the model's own what-if, leaving out overloaded ones."""
    cases, refusals = [], []
    for label, value, graph in what_if_models(G):
        network = validate(graph, None, reference)
        try:
            require_stable(network)
            cases.append(Case(graph, network, (label, value)))
        except ModelError as refusal:
            refusals.append(f"at {label} = {value:g}, {refusal}")
    if refusals and not cases:
        raise ModelError(refusals[0])
    if refusals:
        count = f"{len(refusals)} of {len(refusals) + len(cases)}"
        warnings.warn(f"left out {count} what-if values: {refusals[0]}", stacklevel=4)
    return _distinct(cases)


def _distinct(cases: Iterable[Case]) -> list[Case]:
    return list({case.key: case for case in cases}.values())


def _listed(populations: Populations) -> list[Population]:
    if populations is None or isinstance(populations, Mapping | numbers.Integral):
        return [populations]
    if isinstance(populations, str | bytes) or not isinstance(populations, Iterable):
        raise ModelError(
            f"populations is {shown(populations)}; give a list or a range, such as range(1, 201)"
        )
    listed = list(islice(populations, MAX_CASES + 1))
    if not 0 < len(listed) <= MAX_CASES:
        count = "too many" if listed else "no"
        raise ModelError(f"there are {count} populations; give from 1 to {MAX_CASES:,}")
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
    return network.with_population(*counts)


def _structure(network: Network) -> object:
    nodes = [
        [node.mean, node.station, node.chain, node.priority, node.arrival_rate]
        + ([node.process.D0.tolist(), node.process.D1.tolist()] if node.process else [])
        for node in network.nodes
    ]
    return [
        nodes,
        [[station.servers, station.speeds, station.discipline] for station in network.stations],
        [chain.reference for chain in network.chains],
        [[region.stations, region.capacity] for region in network.regions],
        hashlib.sha256(network.routing.tobytes()).hexdigest(),
    ]
