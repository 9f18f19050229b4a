"""All states of a network: first where the jobs are, then their phases and their order.

Some of them may be out of reach, but no move leads out of the list.
"""

import math

import numpy as np

from qnbounds._methods.markov.general.assumptions import Sharing
from qnbounds._methods.markov.general.plan import Column, Plan, total
from qnbounds._methods.markov.general.table import Table
from qnbounds._support.arrays import Floats, Ints

_LEFT = ("left",)


def list_placements(plan: Plan, table: Table, top: int) -> None:
    """Add the columns that count jobs. A count that has no limit goes up to ``top``."""
    _place_jobs(plan, table, top)
    for station in plan.nodes_at:
        _block_jobs(plan, table, station)
        if plan.sharing[station] is Sharing.GATED:
            _choose_served(plan, table, station)
    for node, service in plan.service.items():
        if service.has_stages:
            is_gated = plan.sharing[plan.station_of[node]] is Sharing.GATED
            table[_LEFT] = table["serving", node] if is_gated else plan.unfinished(table, node)
            for phase in range(service.phases):
                is_last = phase == service.phases - 1
                _take(table, _LEFT, ("stage", node, phase), table[_LEFT] * is_last, table[_LEFT])


def list_phases(plan: Plan, table: Table) -> None:
    """Add the phases of single servers and of arrivals, and the states of modulations."""
    for node, service in plan.service.items():
        if service.phases > 1 and not service.has_stages:
            is_gated = plan.sharing[plan.station_of[node]] is Sharing.GATED
            started = table["serving", node] if is_gated else plan.unfinished(table, node)
            at_rest = service.first_phases if service.start is None else 1
            table.extend(("phase", node), 0, np.where(started, service.phases, at_rest) - 1)
    for station in plan.nodes_at:
        if modulation := plan.network.stations[station].modulation:
            table.extend(("mode", station), 0, len(modulation.factors) - 1)
    for node in plan.routes.entering:
        if arrivals := plan.network.nodes[node].arrivals:
            table.extend(("source", node), 0, arrivals.phases - 1)


def _take(
    table: Table, stock: Column, column: Column, low: Ints | Floats, high: Ints | Floats
) -> None:
    table.extend(column, low, high)
    table[stock] = table[stock] - table[column]


def _place_jobs(plan: Plan, table: Table, top: int) -> None:
    """Places with a limit come first, so that those without can take the jobs that are left."""
    network = plan.network
    limits: dict[Column, float] = {
        ("present", node): network.regions[region].capacity
        for node, region in plan.region_of.items()
    }
    limits |= dict.fromkeys(plan.outside.values(), math.inf)
    others = {n: plan.capacity(k) for n, k in plan.station_of.items() if n not in plan.region_of}
    limits |= {("present", n): others[n] for n in sorted(others, key=lambda n: (others[n], n))}
    for index, chain in enumerate(network.chains):
        table["left", index] = np.full(len(table), chain.population)
    unbounded = plan.unbounded()
    while limits:
        column = next(iter(limits))
        del limits[column]
        index = network.nodes[column[1]].chain
        room = _room(plan, table, column)
        if network.chains[index].is_open:
            table.extend(column, 0, np.minimum(room, top) if column in unbounded else room)
            continue
        later = sum(most for c, most in limits.items() if network.nodes[c[1]].chain == index)
        left = table["left", index]
        _take(table, ("left", index), column, np.maximum(left - later, 0), np.minimum(left, room))


def _room(plan: Plan, table: Table, column: Column) -> Floats:
    """Return the most jobs that the columns so far leave room for in this one."""
    node = column[1]
    if (region := plan.region_of.get(node)) is None:
        limit, rivals = plan.capacity(plan.station_of[node]), plan.nodes_at[plan.station_of[node]]
    else:
        limit = plan.network.regions[region].capacity
        rivals = [n for n, r in plan.region_of.items() if r == region]
    placed = [c for n in rivals if limit < math.inf and (c := ("present", n)) in table.columns]
    room = limit - total(table, placed).astype(float)
    return np.where(room, 0, math.inf) if column[0] == "outside" else room


def _block_jobs(plan: Plan, table: Table, station: int) -> None:
    held: list[Column] = []
    for node in plan.nodes_at[station]:
        for k, column in enumerate(plan.blocked[node]):
            target = plan.station_of[column[2]]
            jobs = table["present", node] - total(table, plan.blocked[node][:k])
            servers = plan.network.stations[station].servers - total(table, held)
            is_full = plan.present(table, target) == plan.capacity(target)
            table.extend(column, 0, np.minimum(jobs, servers) * is_full)
            held.append(column)


def _choose_served(plan: Plan, table: Table, station: int) -> None:
    nodes = plan.nodes_at[station]
    table[_LEFT] = plan.busy_servers(table, station).astype(np.int64)
    for k, node in enumerate(nodes):
        later = sum(plan.unfinished(table, other) for other in nodes[k + 1 :])
        low = np.maximum(table[_LEFT] - later, 0)
        high = np.minimum(table[_LEFT], plan.unfinished(table, node))
        _take(table, _LEFT, ("serving", node), low, high)
