"""One closed chain of jobs over stations that each have one service process."""

from dataclasses import dataclass

from qnbounds._model.network import Network
from qnbounds._model.stages import is_split, never_waits, split_into_stages, why_no_stages
from qnbounds._support.arrays import Floats
from qnbounds._support.errors import NotApplicable, shown


@dataclass(frozen=True, eq=False)
class SingleClass:
    """Prepared stations: none takes zero time, none is shared, and no delay has phases.

    ``visits`` are per visit to the original reference node, and ``node_of`` gives the original
    node of each prepared station. ``rounding`` bounds the relative error of the numbers.
    """

    D0: tuple[Floats, ...]
    D1: tuple[Floats, ...]
    servers: tuple[float, ...]
    speeds: tuple[tuple[float, ...] | None, ...]
    routing: Floats
    visits: Floats
    node_of: tuple[int, ...]
    population: int
    rounding: float


def why_not_single_class(network: Network) -> str | None:
    """Return what keeps ``prepare`` from applying, or None."""
    if reason := why_no_stages(network):
        return reason
    if len(network.chains) > 1:
        return "the model has several chains"
    for station in network.stations:
        if len(station.nodes) > 1 and not station.is_delay:
            return f"several nodes share the station {shown(station.name)}"
    for node in network.nodes:
        if is_split(network, node) and not never_waits(network, node.station):
            return f"node {shown(node.name)} has service with phases under processor sharing"
    return None


def prepare(network: Network) -> SingleClass:
    """Return the prepared stations, or raise ``NotApplicable``."""
    if reason := why_not_single_class(network):
        raise NotApplicable(f"{reason}; use bounds(), which picks the methods that apply")
    stages = split_into_stages(network)
    stations = [network.stations[network.nodes[node].station] for node in stages.node_of]
    return SingleClass(
        D0=stages.D0,
        D1=stages.D1,
        servers=tuple(station.servers for station in stations),
        speeds=tuple(station.speeds for station in stations),
        routing=stages.routing,
        visits=stages.visits,
        node_of=stages.node_of,
        population=network.population,
        rounding=stages.rounding,
    )
