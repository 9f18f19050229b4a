"""What-if sweeps, which a graph keeps in ``G.graph["what_if"]``.

That is a dict with ``vary``, ``values``, and optionally a ``station`` and a ``node`` that stands
for its chain. With a node the values are absolute; without one they multiply every chain's own.
"""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass

from qnbounds._files.checks import check_list, check_model, check_table
from qnbounds._model.network import Chain, Network
from qnbounds._model.parameters import set_attribute
from qnbounds._model.validate import Graph, find
from qnbounds._support.errors import ModelError, check_choice, check_number, shown

WHAT_IF_KEYS = ("vary", "values", "node", "station")
MAX_VALUES = 10_000
# Each value gets a copy of the graph.
MAX_COPIED_PARTS = 2 * 10**6
_QUANTITIES = {
    "population": "population",
    "arrival_rate": "arrival rate",
    "demand": "demand",
    "population_mix": "population share",
}


@dataclass(frozen=True)
class Sweep:
    """A checked sweep. ``chains`` holds the positions of the chains that it changes."""

    vary: str
    values: tuple[float, ...]
    node: Hashable
    station: Hashable
    chains: tuple[int, ...]


def stored_sweep(G: Graph, network: Network) -> Sweep | None:
    """Return the graph's sweep, if it has one."""
    if G.graph.get("what_if") is None:
        return None
    table = check_table("what_if", G.graph["what_if"], WHAT_IF_KEYS)
    vary = check_choice("what_if quantity", table.get("vary"), _QUANTITIES)
    listed = check_list("'values' of what_if", table.get("values"))
    if not 1 <= len(listed) <= MAX_VALUES:
        raise ModelError(f"what_if has {len(listed):,} values; give from 1 to {MAX_VALUES:,}")
    values = tuple(check_number("a what_if value", value) for value in listed)
    node, station = table.get("node"), table.get("station")
    if (station is None) == (vary == "demand"):
        raise ModelError("what_if takes a station exactly when it varies the demand")
    chains = _affected_chains(network, vary, station)
    if vary == "population_mix" and (len(chains) != 2 or node is None or max(values) > 1):
        raise ModelError(
            "a what_if of the population mix needs two closed chains, a node of one of them, "
            "and shares from 0 to 1"
        )
    if node is not None:
        chosen = network.nodes[find("node", node, network.node_index)].chain
        others = [chain for chain in chains if chain != chosen and vary == "population_mix"]
        chains = [chosen, *others] if chosen in chains else []
    if not chains:
        owner = "the model" if node is None else f"the chain of node {shown(node)}"
        raise ModelError(f"what_if varies the {_QUANTITIES[vary]}, but {owner} has none")
    return Sweep(vary, values, node, station, tuple(chains))


def _affected_chains(network: Network, vary: str, station: Hashable) -> list[int]:
    if vary == "demand":
        visitors = network.stations[find("station", station, network.station_index)].nodes
        return sorted({network.nodes[node].chain for node in visitors})
    chains = enumerate(network.chains)
    return [place for place, chain in chains if chain.is_open == (vary == "arrival_rate")]


def what_if_models(G: Graph) -> list[tuple[str, float, Graph]]:
    """Return what is varied, its value and the graph, for each step of the graph's sweep."""
    if G.graph.get("what_if") is None:
        return []
    network = check_model(G)
    sweep = stored_sweep(G, network)
    assert sweep is not None
    if len(sweep.values) * (len(G) + G.number_of_edges()) > MAX_COPIED_PARTS:
        raise ModelError(f"{len(sweep.values):,} what_if values are too many for this large model")
    relative = sweep.node is None or len(sweep.chains) > 1
    if sweep.vary.startswith("population") and relative and G.graph.get("population") is None:
        raise ModelError("the what_if starts from the model's population; give it one")
    label = _label(sweep, network)
    return [(label, value, _step(G, network, sweep, value)) for value in sweep.values]


def _label(sweep: Sweep, network: Network) -> str:
    label = _QUANTITIES[sweep.vary]
    if sweep.station is not None:
        label += f" at {sweep.station}"
    if sweep.node is None:
        return f"factor on {label}"
    return label if len(network.chains) == 1 else f"{label} of {sweep.node}"


def _step(G: Graph, network: Network, sweep: Sweep, value: float) -> Graph:
    step = G.copy()
    del step.graph["what_if"]
    if sweep.vary.startswith("population"):
        step.graph["population"] = _populations(G, network, sweep, value)
        return step
    for place in sweep.chains:
        if sweep.vary == "demand":
            _set_demand(step, network, sweep, place, value)
        else:
            _set_arrivals(step, network, network.chains[place], sweep, value)
    return step


def _populations(G: Graph, network: Network, sweep: Sweep, value: float) -> object:
    now = [network.chains[place].population for place in sweep.chains]
    wanted: Sequence[float]
    if sweep.vary == "population_mix":
        wanted = [value * sum(now), (1 - value) * sum(now)]
    else:
        wanted = [value * jobs for jobs in now] if sweep.node is None else [value]
    changed = dict(zip(sweep.chains, wanted, strict=True))
    jobs = {
        network.nodes[chain.reference].name: _whole(changed.get(place, chain.population), value)
        for place, chain in enumerate(network.chains)
        if not chain.is_open
    }
    by_node = len(jobs) > 1 or isinstance(G.graph.get("population"), dict)
    return jobs if by_node else jobs.popitem()[1]


def _whole(jobs: float, value: float) -> int:
    if not math.isfinite(jobs) or not math.isclose(jobs, round(jobs), rel_tol=1e-6, abs_tol=1e-6):
        raise ModelError(f"the what_if value {value:g} gives {jobs:g} jobs; make that whole")
    return round(jobs)


def _set_arrivals(step: Graph, network: Network, chain: Chain, sweep: Sweep, value: float) -> None:
    check_number("an arrival rate of the what_if", value, positive=True)
    for node in (network.nodes[place] for place in chain.nodes):
        if node.arrival_rate:
            unit = 1 if sweep.node is None else chain.arrival_rate
            set_attribute(step.nodes[node.name], "arrival_rate", node.arrival_rate / unit * value)


def _set_demand(step: Graph, network: Network, sweep: Sweep, chain: int, value: float) -> None:
    station = network.station_index[sweep.station]
    places = [p for p in network.stations[station].nodes if network.nodes[p].chain == chain]
    demand = float(network.demands[station, chain])
    for node in (network.nodes[place] for place in places):
        if sweep.node is None:
            mean = node.mean * value
        elif demand:
            mean = node.mean / demand * value
        else:
            mean = value / float(network.visits[places].sum())
        if node.process:
            set_attribute(step.nodes[node.name], "service.mean", mean)
        else:  # a process of one phase would round the mean
            step.nodes[node.name]["service"] = mean
