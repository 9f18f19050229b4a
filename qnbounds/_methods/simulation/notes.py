"""What a reader must know about a simulation, in sentences."""

import math
from collections.abc import Iterator, Sequence

from qnbounds._methods.simulation.analysis import Analysis
from qnbounds._methods.simulation.laws import Traces
from qnbounds._model.network import Network
from qnbounds._support.errors import shown
from qnbounds._support.tables import percent


def model_notes(network: Network, traces: Traces) -> Iterator[str]:
    """Yield the choices that the simulator made where the model leaves one."""
    if network.invented_routing:
        yield "The model gave only visits or demands; percentiles depend on the routing assumed."
    for (index, attribute), trace in traces.items():
        name = shown(network.nodes[index].name)
        yield f"The {attribute} of {name}: a trace of length {len(trace):,}, replayed in a loop."
    for region in network.regions:
        for chain in network.chains:
            inside = all(network.nodes[node].station in region.stations for node in chain.nodes)
            if inside and chain.population:
                name = shown(network.nodes[chain.reference].name)
                yield f"The jobs of {name} never leave their region; the start decides who is in."
    shared = [
        node.name
        for node in network.nodes
        if node.process and not node.process.is_renewal
        if (station := network.stations[node.station]).servers > 1 or station.discipline == "ps"
    ]
    if shared:
        yield f"At {_listed(shared)}, jobs take the correlated times in the order that they start."


def run_notes(
    network: Network, analysis: Analysis, precision: float, *, converged: bool, crowded: bool
) -> Iterator[str]:
    """Yield the doubts about a run, and what would remove them."""
    references = [network.nodes[chain.reference].name for chain in network.chains]
    if analysis.starved:
        names = _listed([references[chain] for chain in analysis.starved])
        yield f"No job of {names} was served: other jobs seem to starve them."
    if converged:
        if drifting := analysis.drifting("queue_length"):
            names = _listed([network.nodes[node].name for node in drifting])
            yield (
                f"The queue at {names} changes slowly, or depends on where the jobs start; "
                "its interval may miss."
            )
        return
    missed = f"The asked precision of {percent(precision)} was not reached"
    if analysis.growing or crowded:
        names = _listed([references[chain] for chain in analysis.growing])
        yield (
            f"{missed}. The network seems unstable: the jobs{f' from {names}' * bool(names)} "
            "keep piling up, so response times and queue lengths only reflect the run's length."
        )
    elif not analysis.has_enough_spells:
        effect = "nothing can be said" if analysis.is_blind else "the intervals are widened"
        yield (
            f"{missed} in the time limit: the run held too few {analysis.rarest}, so "
            f"{effect}. Raise the time limit."
        )
    elif not analysis.is_steady:
        yield (
            f"{missed} in the time limit: the measures still drift, so even the widened intervals "
            "may miss. Raise the time limit."
        )
    else:
        advice = "Raise the time limit"
        if analysis.precision < 0.5:  # the width then falls as the root of the run's length
            shortfall = min(analysis.precision / precision, 1e50)
            advice += f" about {math.ceil(shortfall**2):,.0f}-fold"
        yield f"{missed} in the time limit, only {percent(analysis.precision)}. {advice}."


def _listed(names: Sequence[object]) -> str:
    return ", ".join(map(shown, names[:3])) + f" and {len(names) - 3} more" * (len(names) > 3)
