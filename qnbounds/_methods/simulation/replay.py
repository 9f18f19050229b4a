"""Measured times, to be used as they are in place of a node's process."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qnbounds._model.validate import Graph, find
from qnbounds._support.arrays import Floats
from qnbounds._support.errors import ModelError, shown

Replay = bool | Mapping[Any, ArrayLike] | None
_ATTRIBUTES = ("service", "arrivals")


def with_traces(G: Graph, replay: Replay) -> tuple[Graph, dict[tuple[int, str], Floats]]:
    """Return a copy of a valid graph with the traces' means, and the traces by node position."""
    if replay is True:
        replay = {
            (node, attribute): times
            for node in G
            for attribute in _ATTRIBUTES
            if (times := getattr(G.nodes[node].get(attribute), "measured_times", None)) is not None
        }
        if not replay:
            raise ModelError(
                "there is no trace to replay: no service or arrivals of the model were fitted to "
                "one; in a model file, write service = { trace = FILE }"
            )
    if not isinstance(replay, Mapping):
        raise ModelError(f"replay is {shown(replay)}; give True, or {{node: times}}")
    changed, traces = G.copy(), {}
    positions = {node: position for position, node in enumerate(G)}
    for key, given in replay.items():
        node, attribute = _place(key, positions)
        place = find("node", node, positions), attribute
        what = f"the trace for the {attribute} of node {shown(node)}"
        if place in traces:
            raise ModelError(f"{what} is given twice; keep one")
        traces[place] = _times(what, given)
        if attribute == "arrivals":
            settings = changed.nodes[node]
            if not settings.pop("arrival_rate", None) and settings.get("arrivals") is None:
                raise ModelError(f"{what} has nothing to replace; give the node an arrival_rate")
        changed.nodes[node][attribute] = float(traces[place].mean())
    return changed, traces


def _place(key: Hashable, nodes: Mapping[Hashable, int]) -> tuple[Hashable, str]:
    """A key is a node, for its service, or else "node.attribute" or (node, attribute)."""
    if key not in nodes:
        parts = key.rpartition(".")[::2] if isinstance(key, str) else key
        if isinstance(parts, tuple) and len(parts) == 2 and parts[1] in _ATTRIBUTES:
            return parts[0], parts[1]
    return key, "service"


def _times(what: str, given: ArrayLike) -> Floats:
    try:
        times = np.asarray(given)
    except ValueError:
        times = np.zeros(0)
    if times.dtype.kind not in "iuf" or times.ndim != 1 or not times.size:
        raise ModelError(f"{what} is {shown(given)}; give a list of times, as read_trace() returns")
    if (bad := ~(np.isfinite(times) & (times >= 0))).any():
        raise ModelError(f"{what} holds {times[bad][0]}; give finite times of at least 0")
    if not times.any():
        raise ModelError(f"{what} holds only zeros; give some positive times")
    return times.astype(float)
