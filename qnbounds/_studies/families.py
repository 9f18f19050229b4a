"""Seeded families of networks.

A seed gives the same network in every release and on every platform. So the only source of chance
is ``random.Random.random``, whose sequence Python guarantees, every number is rounded to four
digits, and the order of the draws must never change.
"""

import math
import random

import networkx as nx

from qnbounds._model.validate import Graph
from qnbounds._service.map import MAP
from qnbounds._support.errors import check_choice, check_count, check_number

MAX_SIZE = 500
_LARGEST_SEED = 10**15


def random_network(seed: int, *, stations: int = 3, bursty: int = 1, think: float = 0) -> Graph:
    """Return single-server queues ``q1, q2, ...`` with random routing between all of them.

    Mean service times are log-uniform on [0.1, 1]. The first ``bursty`` queues have a two-phase
    MAP with a CV uniform on [1.5, 5] and a decay uniform on [0, 0.9]. A positive ``think`` adds a
    delay ``users`` of that mean. The other arguments aside, the seed fixes the network for good.

    >>> G = random_network(1, stations=4, think=5)
    >>> list(G), G.nodes["q2"]["service"]
    (['users', 'q1', 'q2', 'q3', 'q4'], 0.1799)
    """
    draws = _Draws(seed)
    stations = check_count("stations", stations, least=2, most=MAX_SIZE)
    bursty = check_count("bursty", bursty, most=stations)
    G: Graph = nx.DiGraph(name=f"random-{seed}")
    if think := check_number("think", think):
        G.add_node("users", service=think, servers=math.inf)
    for k in range(stations):
        mean, cv, decay = draws.mean(), draws.uniform(1.5, 5), draws.uniform(0, 0.9)
        G.add_node(f"q{k + 1}", service=MAP.fit(mean, cv, decay=decay) if k < bursty else mean)
    for source in G:
        weights = {target: 1 + draws.below(9) for target in G if target != source}
        total = sum(weights.values())
        G.add_edges_from((source, target, {"p": w / total}) for target, w in weights.items())
    return G


def random_reentrant_line(
    seed: int, *, stations: int = 2, buffers: int = 4, discipline: str = "priority"
) -> Graph:
    """Return a closed line of buffers ``b1, b2, ...``, placed at random on ``s1, s2, ...``.

    Every station gets a buffer, and mean service times are log-uniform on [0.1, 1]. ``discipline``
    is ``"priority"``, in a random order, or ``"any"``.

    >>> dict(random_reentrant_line(1).nodes(data="station"))
    {'b1': 's2', 'b2': 's2', 'b3': 's1', 'b4': 's1'}
    """
    draws = _Draws(seed)
    stations = check_count("stations", stations, least=1, most=MAX_SIZE)
    buffers = check_count("buffers", buffers, least=max(stations, 2), most=MAX_SIZE)
    check_choice("discipline", discipline, ("priority", "any"))
    places = [*range(stations), *(draws.below(stations) for _ in range(buffers - stations))]
    G: Graph = nx.DiGraph(name=f"line-{seed}")
    for k, (place, rank) in enumerate(zip(draws.order(buffers), draws.order(buffers), strict=True)):
        policy = {"priority": rank + 1} if discipline == "priority" else {"discipline": discipline}
        G.add_node(f"b{k + 1}", service=draws.mean(), station=f"s{places[place] + 1}", **policy)
    nx.add_cycle(G, list(G))
    return G


class _Draws:
    def __init__(self, seed: int) -> None:
        self._next = random.Random(check_count("seed", seed, most=_LARGEST_SEED)).random

    def uniform(self, low: float, high: float) -> float:
        return round(low + (high - low) * self._next(), 3)

    def mean(self) -> float:
        return round(math.pow(10, self._next() - 1), 4)

    def below(self, count: int) -> int:
        return int(self._next() * count)

    def order(self, count: int) -> list[int]:
        return sorted(range(count), key=lambda _: self._next())
