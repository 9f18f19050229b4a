"""The events of a network and their rates: services, arrivals, and changes of phase."""

from collections.abc import Iterator

import numpy as np

from qnbounds._methods.markov.general.assumptions import Sharing
from qnbounds._methods.markov.general.batch import Batch
from qnbounds._methods.markov.general.moves import Moves
from qnbounds._methods.markov.general.plan import Plan, States
from qnbounds._support.arrays import Floats


def transitions(plan: Plan, moves: Moves, states: Batch) -> Iterator[Batch]:
    """Yield all transitions out of the states, which come as a batch with the rate 1."""
    network = plan.network
    for node in plan.service:
        for batch, is_done in _services(plan, states, node):
            if not is_done:
                yield batch
                continue
            for target, probability in _targets(plan.routes.onward[node]):
                yield moves.finish(batch.times(probability), node, target)
    for node, route in plan.routes.entering.items():
        if process := network.nodes[node].arrivals:
            yield states.jump(("source", node), np.maximum(process.D0, 0))
            arriving = states.jump(("source", node), process.D1)
        else:
            arriving = states.times(network.nodes[node].arrival_rate)
        for target, probability in _targets(route):
            batch = arriving.times(probability)
            yield batch if target is None else moves.arrive(batch, target)
    for station in plan.nodes_at:
        if modulation := network.stations[station].modulation:
            yield states.jump(("mode", station), np.array(modulation.switching))


def completion_rate(plan: Plan, states: Batch, node: int) -> Floats:
    """Return the rate at which a node completes services, by state."""
    rates = np.zeros(len(states))
    for batch, is_done in _services(plan, states, node):
        if is_done:
            rates += np.bincount(batch.sources, batch.rates, len(states))
    return rates


def arrival_rate(plan: Plan, states: Batch, node: int) -> Floats:
    """Return the rate at which jobs come to a node from outside, by state."""
    if process := plan.network.nodes[node].arrivals:
        return np.asarray(process.D1.sum(axis=1)[states["source", node]])
    return np.full(len(states), plan.network.nodes[node].arrival_rate)


def speed(plan: Plan, states: States, node: int) -> Floats:
    """Return the speed at which a node's jobs are served, all together."""
    index = plan.station_of[node]
    station, nodes, own = plan.network.stations[index], plan.nodes_at[index], plan.unfinished
    work: Floats
    if plan.sharing[index] is Sharing.GATED:
        work = states["serving", node].astype(float)
    elif plan.sharing[index] is Sharing.PREEMPTIVE:
        ahead = sum(own(states, other) for other in nodes[: nodes.index(node)])
        work = np.clip(plan.usable_servers(states, index) - ahead, 0, own(states, node))
    else:
        jobs = np.maximum(sum(own(states, other) for other in nodes), 1)
        work = plan.busy_servers(states, index) * own(states, node) / jobs
    if station.speeds:
        work = work * station.speed(plan.present(states, index))
    if station.modulation:
        work = work * np.array(station.modulation.factors)[states["mode", index]]
    return work


def _services(plan: Plan, states: Batch, node: int) -> Iterator[tuple[Batch, bool]]:
    """Yield the changes of a node's phases, each with whether it completes a service."""
    service, speeds = plan.service[node], speed(plan, states, node)
    served = states.times(speeds).where(speeds > 0)
    exits = service.completing.sum(axis=1)
    if service.phases == 1:
        yield served.times(exits[0]), True
    elif not service.has_stages:
        completing = service.completing if service.start is None else exits[:, None]
        yield served.jump(("phase", node), service.hidden), False
        yield served.jump(("phase", node), completing), True
    else:
        is_gated = plan.sharing[plan.station_of[node]] is Sharing.GATED
        jobs = served["serving", node] if is_gated else plan.unfinished(served, node)
        for phase in range(service.phases):
            count = served["stage", node, phase]
            batch = served.times(count / jobs).where(count > 0).plus(("stage", node, phase), -1)
            for after in np.flatnonzero(service.hidden[phase]).tolist():
                onward = batch.plus(("stage", node, after), 1)
                yield onward.times(service.hidden[phase, after]), False
            if exits[phase]:
                yield batch.times(exits[phase]), True


def _targets(route: Floats) -> Iterator[tuple[int | None, float]]:
    for target in np.flatnonzero(route).tolist():
        yield None if target == len(route) - 1 else target, route[target]
