"""Where the stations of a picture go, and how the arrows between them bend. Lengths are inches."""

import math
from collections.abc import Sequence

import networkx as nx
import numpy as np

from qnbounds._support.arrays import Bools, Floats

WIDTH, HEIGHT = 1.75, 1.0
# From one station to the next; a tall picture needs room for a fan of arrows between its columns.
_STEP, _TALL_STEP = np.array([2.65, 1.65]), np.array([3.5, 1.4])
_MOST_ACROSS, _TALL = 6, 4
_CLEARANCE, _APART = 0.1, 0.3
_ALONG = np.linspace(0, 1, 81)[:, None]
# The height of an arc over its chord, from the flattest.
_RISES = (0.16, 0.3, 0.5, 0.7, 0.85, 1.0, 1.2, 1.5, 1.9, 2.4)


def centers(routes: "nx.DiGraph[int]", starts: Sequence[int]) -> Floats:
    """Return the center of each station: jobs move to the right, and a long line snakes down."""
    columns = _columns(routes, starts)
    tallest = max(map(len, columns))
    lines = math.ceil(len(columns) / _MOST_ACROSS) if tallest < _TALL else 1
    across = math.ceil(len(columns) / lines)
    if len(columns) > _MOST_ACROSS**2 and tallest == 1:
        across = math.ceil(math.sqrt(len(columns)))
    places = np.zeros((len(routes), 2))
    for index, column in enumerate(columns):
        line, x = divmod(index, across)
        for rank, station in enumerate(column):
            y = line * (tallest + 0.15) + rank - (len(column) - 1) / 2
            places[station] = across - 1 - x if line % 2 else x, -y
    places *= _STEP if tallest < _TALL else _TALL_STEP
    return places


def _columns(routes: "nx.DiGraph[int]", starts: Sequence[int]) -> list[list[int]]:
    """A station stands to the right of all that feed it, but for the arrows that close a cycle."""
    outside, searched = -1, nx.DiGraph(routes)
    searched.add_edges_from((outside, station) for station in (*starts, *routes))
    finish = {k: place for place, k in enumerate(nx.dfs_postorder_nodes(searched, outside))}
    onward = nx.DiGraph(
        (a, b) for a, b in routes.edges if finish[a] > finish[b] and b not in starts
    )
    onward.add_nodes_from(routes)
    columns, height = list[list[int]](), dict[int, float]()
    for layer in nx.topological_generations(onward):
        feeders = {k: [height[a] for a in onward.pred[k]] or [0] for k in layer}
        ordered = sorted(layer, key=lambda k: (np.mean(feeders[k]), k))
        height |= {k: rank - len(ordered) / 2 for rank, k in enumerate(ordered)}
        columns.append(ordered)
    return columns


def arrow_path(places: Floats, source: int, target: int, least_rise: float) -> Floats:
    """Return points from the edge of one station to another's, on the flattest arc that is free.

    With a ``least_rise`` the arc bends to its own right, so that arrows there and back keep apart.
    """
    start, end = places[source], places[target]
    if source == target:
        turn = np.pi * _ALONG
        radius = 0.25 + least_rise / 2
        loop: Floats = start + np.hstack(
            [0.4 + radius * np.cos(turn), HEIGHT / 2 + 1.2 * radius * np.sin(turn)]
        )
        return loop
    if math.isclose(abs(end[0] - start[0]), _TALL_STEP[0]):
        return _fan_path(start, end, least_rise)
    others = np.delete(places, [source, target], axis=0)

    def crossed(rise: float) -> int:
        return int(_covers(others, _arc(start, end, rise), _CLEARANCE).any(axis=1).sum())

    sides = (1,) if least_rise else (-1, 1)
    options = [side * (least_rise + rise) for rise in (0, *_RISES) for side in sides]
    best = min(options, key=crossed)
    if least_rise and crossed(best):  # the right is barred: go left, outside the arrow back
        best = min(best, min((-rise for rise in options), key=crossed) - _APART, key=crossed)
    path = _arc(start, end, best)
    return path[~_covers(places[[source, target]], path, 0.03).any(axis=0)]


def label_place(path: Floats) -> Floats:
    """Return the middle of an arrow, or in a fan a point near its outer end, where it is alone."""
    if not math.isclose(abs(path[-1, 0] - path[0, 0]), _TALL_STEP[0] - WIDTH):
        return np.asarray(path[len(path) // 2])
    return np.asarray(
        path[-len(path) // 10 if abs(path[-1, 1]) >= abs(path[0, 1]) else len(path) // 10]
    )


def _fan_path(start: Floats, end: Floats, offset: float) -> Floats:
    """A curve between the facing sides of two stations, which stays between their columns."""
    way = np.sign(end[0] - start[0])
    first, last = (
        at + np.array([side * WIDTH / 2, -way * min(offset, 0.45)])
        for at, side in ((start, way), (end, -way))
    )
    lead = np.array([(last[0] - first[0]) * 0.7, 0])
    return _cubic(first, first + lead, last - lead, last)


def _cubic(start: Floats, after_start: Floats, before_end: Floats, end: Floats) -> Floats:
    t, s = _ALONG, 1 - _ALONG
    points: Floats = s**3 * start + 3 * s * t * (s * after_start + t * before_end) + t**3 * end
    return points


def _arc(start: Floats, end: Floats, rise: float) -> Floats:
    """A cubic with steep ends, so that it clears the stations next to its own."""
    chord = end - start
    aside = np.array([chord[1], -chord[0]]) / np.hypot(*chord) * rise * 4 / 3
    lean = chord / 3 if abs(rise) < 0.5 else chord / np.hypot(*chord) * 0.5
    return _cubic(start, start + lean + aside, end - lean + aside, end)


def _covers(places: Floats, points: Floats, margin: float) -> Bools:
    """Return whether each station covers each point."""
    reach = np.array([WIDTH, HEIGHT]) / 2 + margin
    return np.asarray((np.abs(places[:, None] - points) < reach).all(axis=2))
