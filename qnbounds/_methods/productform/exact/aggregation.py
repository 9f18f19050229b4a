"""Norton's theorem: a set of stations acts as one station with a speed table."""

from collections.abc import Hashable, Iterable

import networkx as nx
import numpy as np

from qnbounds._methods.productform.applicability import listed, require_product_form
from qnbounds._methods.productform.closed import NO_DEADLINE, ClosedModel
from qnbounds._methods.productform.exact import log_convolution
from qnbounds._methods.productform.exact.solving import MOST_SECONDS
from qnbounds._methods.productform.reduction import own_speeds
from qnbounds._model.attributes import MAX_SPEEDS
from qnbounds._model.network import Network
from qnbounds._model.validate import Graph, Population, find, validate
from qnbounds._support.arrays import Floats
from qnbounds._support.errors import ModelError, NotApplicable, TooLarge, shown


def flow_equivalent(
    G: Graph,
    population: Population = None,
    *,
    stations: Iterable[Hashable],
    name: Hashable = "equivalent",
    reference: Hashable = None,
) -> Graph:
    """Return a new graph in which the node ``name`` stands in for a set of ``stations``.

    Its speed with j jobs is in proportion to the throughput of that set alone with j jobs. For
    one closed chain with product form, the measures of every other node stay exactly the same, at
    this population and any smaller one. The reference node must lie outside the set.

    >>> import qnbounds as qb
    >>> H = qb.flow_equivalent(qb.cycle([1, 2, 2]), 3, stations=[1, 2], name="disks")
    >>> [round(speed, 4) for speed in H.nodes["disks"]["speeds"]]
    [1.0, 1.3333, 1.5]
    """
    network = validate(G, population, reference)
    if len(network.chains) > 1 or not network.is_closed or network.regions:
        raise NotApplicable("a flow equivalent needs one closed chain and no regions; use exact()")
    require_product_form(network, "a flow equivalent")
    names = listed("stations", stations, "stations")
    merged = sorted({find("station", station, network.station_index) for station in names})
    inside = np.array([node.station in merged for node in network.nodes])
    kept = [node for node in network.nodes if node.station not in merged]
    counted_at = network.nodes[network.chains[0].reference]
    if counted_at.station in merged:
        raise ModelError(
            f"throughput is counted at {shown(counted_at.name)}, which would be replaced; give a "
            "reference outside the stations"
        )
    if any(name in (node.name, network.stations[node.station].name) for node in kept):
        raise ModelError(f"the name {shown(name)} is taken; give another name")
    rates = _throughputs_alone(network, merged)
    leaving = network.visits[inside] @ network.routing[inside][:, ~inside]
    routing = np.block(
        [
            [network.routing[~inside][:, ~inside], network.routing[~inside] @ inside[:, None]],
            [leaving / leaving.sum(), 0.0],
        ]
    )
    H: Graph = nx.DiGraph()
    H.graph |= G.graph | {"population": network.population, "reference": counted_at.name}
    H.add_nodes_from((node.name, G.nodes[node.name]) for node in kept)
    H.add_node(
        name, service=float(1 / rates[0] / leaving.sum()), speeds=(rates / rates[0]).tolist()
    )
    order = list(H)
    for source, target in np.argwhere(routing).tolist():
        H.add_edge(order[source], order[target], p=float(routing[source, target]))
    return H


def _throughputs_alone(network: Network, stations: list[int]) -> Floats:
    """Return the throughput of the stations alone, with 1, 2, ..., N jobs."""
    busy = [k for k in stations if network.demands[k, 0]]
    if not busy:
        raise ModelError("the stations have no service time at all; name at least one that has")
    queues = [k for k in busy if not network.stations[k].is_delay]
    model, unit = ClosedModel(
        network.demands[queues],
        network.demands[[k for k in busy if k not in queues]].sum(axis=0),
        np.array([max(network.population, 1)]),
        tuple(own_speeds(network.stations[k]) for k in queues),
    ).rescaled()
    if network.population > MAX_SPEEDS or log_convolution.predicted_seconds(model) > MOST_SECONDS:
        raise TooLarge(
            f"a speed table for {network.population:,} jobs is too large; lower the population"
        )
    constants = log_convolution.Convolver(model, NO_DEADLINE).with_queues(list(range(len(queues))))
    return np.asarray(np.exp(-np.diff(constants[0])) / unit)
