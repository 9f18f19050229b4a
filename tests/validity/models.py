"""Seeded small models over every attribute, each with its solution by the job chain."""

import itertools
import math
import random
from typing import NamedTuple

import networkx as nx

import qnbounds as qb
from qnbounds._model.stability import require_stable
from qnbounds._model.validate import validate
from tests.validity.job_chain import TooManyStates, steady_states
from tests.validity.jobs import INSTANTS, POLICIES

# The chance that a model may have each trait. Most have few, so that every method gets its turn.
TRAITS = {
    "chains": 0.4,
    "sharing": 0.55,
    "delay": 0.45,
    "servers": 0.3,
    "speeds": 0.15,
    "ps": 0.35,
    "priority": 0.35,
    "nonpreemptive": 0.3,
    "any": 0.15,
    "phases": 0.35,
    "correlation": 0.2,
    "zero": 0.15,
    "modulation": 0.15,
    "open": 0.33,
    "arrivals": 0.65,
    "drop": 0.45,
    "block": 0.15,
    "region": 0.15,
    "empty": 0.05,
    "units": 0.1,
}
# What a kind of model leaves out, and what it has at least one of.
KINDS = {
    "all": ((), ()),
    "closed": (("open", "block", "region", "speeds"), ()),
    "open": ((), ("open", "block", "region")),
}
_MOST_CUT = 1e-5


class Case(NamedTuple):
    G: nx.DiGraph
    population: dict | None
    truths: list  # one for each steady state, policy of "any" and order of instant moves


def random_case(seed, kind="all", *, without=(), most_states=400):
    """Return a valid model of one of the ``KINDS`` with its truths, and none of ``without``."""
    rng = random.Random(f"{kind} {seed}")
    excluded, wanted = KINDS[kind]
    while True:
        traits = {trait for trait, chance in TRAITS.items() if rng.random() < chance}
        traits |= {rng.choice(wanted)} if wanted else set()
        traits -= {*excluded, *without}
        for _ in range(4):
            G, population = random_model(rng, traits)
            if wanted and not _is_open_or_finite(G):
                continue
            case = solved(G, population, most_states)
            if case and (len(case.truths[0].states) > 5 or rng.random() < 0.2):  # few trivial ones
                return case


def solved(G, population, most_states=400):
    """Return the ``Case`` of a model, or None if it is invalid, too large or too heavily loaded."""
    nodes = [node for _, node in G.nodes(data=True)]
    policies = POLICIES if any(node.get("discipline") == "any" for node in nodes) else POLICIES[:1]
    orders = INSTANTS if any(node["service"] == 0 for node in nodes) else INSTANTS[:1]
    count, truths = max(len(policies), len(orders)), []
    try:
        require_stable(validate(G, population))
        for policy, order in itertools.islice(
            zip(itertools.cycle(policies), itertools.cycle(orders)), count
        ):
            options = {"policy": policy, "instants": order, "most_states": most_states}
            truths += steady_states(G, population, **options)
            if any(truth.cut > _MOST_CUT for truth in truths):
                return None
    except (qb.ModelError, TooManyStates):
        return None
    return Case(G, population, truths)


def _is_open_or_finite(G):
    keys = {key for _, node in G.nodes(data=True) for key in node}
    return bool(keys & {"arrival_rate", "arrivals", "capacity"} or G.graph.get("regions"))


def random_model(rng, traits):
    """Return a graph and its population. It may be invalid, as when it can deadlock."""
    G, population, members = nx.DiGraph(), {}, {}
    chains = rng.choice([2, 2, 2, 3]) if "chains" in traits else 1
    unit = 10.0 ** rng.choice([-9, -3, 4, 11]) if "units" in traits else 1.0
    entries = []
    for chain in range(chains):
        is_open = "open" in traits and (chain == 0 or rng.random() < 0.4)
        size = rng.choice([1, 2, 2, 3] if is_open or chains > 1 else [1, 2, 2, 3, 3, 3, 4, 4, 5])
        nodes = [f"{'abc'[chain]}{position}" for position in range(size)]
        for node in nodes:
            shares = members and (chain or "sharing" in traits) and rng.random() < 0.55
            station = rng.choice(list(members)) if shares else f"s{len(members)}"
            members.setdefault(station, []).append(node)
            G.add_node(node, station=station)
        _route(rng, G, nodes, is_open)
        if is_open:
            entries += [nodes[0], *(node for node in nodes[1:] if rng.random() < 0.15)]
        else:
            jobs = rng.choice([1, 2, 3, 3, 4, 5, 7] if chains == 1 else [1, 1, 2, 2, 3])
            population[rng.choice(nodes)] = 0 if "empty" in traits and chain == 0 else jobs
    closed = {n for node in population for n in nx.descendants(G, node) | {node}}
    for nodes in members.values():
        _equip(rng, [G.nodes[node] for node in nodes], traits, unit)
        can_drop, can_block = not closed.intersection(nodes), not set(entries).intersection(nodes)
        _limit(rng, [G.nodes[node] for node in nodes], traits, can_drop, can_block)
    if "region" in traits:
        _enclose(rng, G, members)
    is_finite = all("capacity" in G.nodes[node] for node in G if node not in closed)
    for node in entries:
        time = unit * len(entries) * (rng.uniform(0.3, 3) if is_finite else rng.uniform(3, 25))
        if "arrivals" in traits:
            G.nodes[node]["arrivals"] = _process(rng, time, is_correlated=rng.random() < 0.6)
        else:
            G.nodes[node]["arrival_rate"] = 1 / time
    return G, population or None


def _route(rng, G, nodes, is_open):
    """Lay a cycle, or a line that leaves, and add a few more edges."""
    for position, node in enumerate(nodes):
        onward = nodes[position + 1] if node != nodes[-1] else None if is_open else nodes[0]
        others = [other for other in [*nodes, *[None] * is_open] if other != onward]
        odds = {onward: 1.0}
        if others and rng.random() < 0.35:
            share = rng.choice([0.125, 0.25, 0.3, 0.5])
            odds = {onward: 1 - share, rng.choice(others): share}
        G.add_weighted_edges_from([(node, to, p) for to, p in odds.items() if to], weight="p")


def _equip(rng, nodes, traits, unit):
    """Give the nodes of one station their servers, discipline, modulation and services."""

    def has(trait, chance):
        return trait in traits and rng.random() < chance

    shared = {}
    if has("delay", 0.35):
        shared["servers"] = math.inf
    elif has("servers", 0.55):
        shared["servers"] = rng.choice([2, 2, 3])
    elif has("speeds", 0.6):
        shared["speeds"] = [
            rng.choice([0.05, 0.5, 1, 1.5, 2, 3, 20]) for _ in range(rng.randint(1, 3))
        ]
    disciplines = [d for d in ("ps", "priority", "nonpreemptive", "any") if d in traits]
    if disciplines and rng.random() < (0.85 if len(nodes) > 1 else 0.25):
        shared["discipline"] = rng.choice(disciplines)
    if has("modulation", 0.5):
        factors = rng.choice([[1, 0.25], [1, 0], [0.5, 3], [2, 1, 0.2]])
        rates = [[rng.choice([0.1, 0.5, 2]) / unit for _ in factors] for _ in factors]
        shared["modulation"] = {"factors": factors, "switching": rates}
    common = rng.random() < 0.3 and _mean(rng)
    for node, rank in zip(nodes, rng.sample(range(len(nodes)), len(nodes)), strict=True):
        node |= shared | {"service": unit * (common or _mean(rng))}
        if shared.get("discipline") in ("priority", "nonpreemptive"):
            node["priority"] = rank
        takes_turns = "servers" not in shared and shared.get("discipline") != "ps"
        if has("zero", 0.35):
            node["service"] = 0
        elif has("correlation", 0.5 if takes_turns else 0.05):
            node["service"] = _process(rng, node["service"], is_correlated=True)
        elif has("phases", 0.45):
            node["service"] = _process(rng, node["service"], is_correlated=False)


def _mean(rng):
    return round(math.exp(rng.uniform(-2, 1)), 2)


def _process(rng, mean, is_correlated):
    if is_correlated and rng.random() < 0.4:
        return qb.MAP.fit(mean, cv=rng.choice([1.5, 2, 3]), decay=rng.choice([0.3, 0.8]))
    if is_correlated:
        D1 = [[rng.choice([0, 0.3, 1]), rng.choice([0.1, 2])], [rng.choice([0.1, 1]), 4]]
        up, down = rng.choice([0, 0.2]), rng.choice([0, 0.5])
        D0 = [[-up - sum(D1[0]), up], [down, -down - sum(D1[1])]]
        return qb.MAP(D0, D1).with_mean(mean)
    return qb.MAP.fit(mean, cv=rng.choice([0.6, 0.5**0.5, 0.8, 1.5, 2, 3]))


def _limit(rng, nodes, traits, can_drop, can_block):
    rules = ["drop"] * (can_drop and "drop" in traits) + ["block"] * (
        can_block and "block" in traits
    )
    servers = nodes[0].get("servers", 1)
    if rules and math.isfinite(servers) and rng.random() < 0.7:
        limit = {"capacity": servers + rng.choice([0, 0, 1, 2]), "when_full": rng.choice(rules)}
        for node in nodes:
            node |= limit


def _enclose(rng, G, members):
    first = {station: G.nodes[nodes[0]] for station, nodes in members.items()}
    free = [s for s, node in first.items() if node.get("servers") != math.inf]
    free = [station for station in free if "capacity" not in first[station]]
    rng.shuffle(free)
    G.graph["regions"] = []
    while free and (not G.graph["regions"] or rng.random() < 0.25):
        size = rng.choice([1, 2, 2])
        G.graph["regions"].append({"stations": free[:size], "capacity": rng.choice([1, 1, 2, 3])})
        free = free[size:]
