"""The levels: which blocks of cells each has, and which test functions.

A block is a partition of all states and actions into cells, given by the detail it shows of each
station. Every level balances x_i and x_i x_j. A region map rho adds 1{rho = r} times each
monomial of the level's degree.
"""

from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple

from qnbounds.formulations.morrison_kumar.cells import Detail
from qnbounds.formulations.morrison_kumar.model import BufferModel

LEVELS = ("quadratic", "pairs", "regions", "faces1", "faces")

BlockPlan = dict[int, Detail]


class RegionMap(NamedTuple):
    """What tells regions apart, and the block in which each station's moves are read.

    The label of a priority station is its highest buffer with a job; that of another station is
    whether it is busy.
    """

    read_in: tuple[int, ...]
    labels: tuple[int, ...] = ()  # stations
    face: tuple[int, ...] = ()  # buffers, each empty or not
    phases: tuple[int, ...] = ()  # buffers


@dataclass(frozen=True)
class Plan:
    """The blocks of a level. ``home[s]`` is the simplest one that shows the action of station s.

    A link (child, parent) says that each cell of the parent is a union of cells of the child.
    """

    blocks: tuple[BlockPlan, ...]
    home: tuple[int, ...]
    links: tuple[tuple[int, int], ...]
    maps: tuple[RegionMap, ...]
    degree: int = 1


def plan_level(model: BufferModel, level: str) -> Plan:
    """Return the plan of one of ``LEVELS``."""
    if level == "quadratic":
        return _quadratic(model)
    return _pairs(model) if level == "pairs" else _one_block(model, level)


class _Star:
    """A root block and one block per station linked to it, to which more can be added."""

    def __init__(self, details: list[Detail]) -> None:
        self.blocks: list[BlockPlan] = [{}]
        self.links: list[tuple[int, int]] = []
        self.home = tuple(self.add({s: detail}, 0) for s, detail in enumerate(details))

    def add(self, block: BlockPlan, *parents: int) -> int:
        self.links += [(len(self.blocks), parent) for parent in parents]
        self.blocks.append(block)
        return len(self.blocks) - 1

    def plan(self, maps: list[RegionMap]) -> Plan:
        return Plan(tuple(self.blocks), self.home, tuple(self.links), tuple(maps))


def _quadratic(model: BufferModel) -> Plan:
    """Each phase process is a map of its own, so the size is polynomial in their number."""
    stations = range(len(model.stations))
    action = Detail(action=True)
    star = _Star([action for _ in stations])
    maps = []
    for s in stations:
        for buffer in model.phased(s):
            phase = Detail(phases=(buffer,))
            alone = star.add({s: phase}, 0)
            joint = [{s: phase, t: action} for t in stations]
            joint[s] = {s: phase._replace(action=True)}
            read_in = tuple(star.add(joint[t], star.home[t], alone) for t in stations)
            maps.append(RegionMap(read_in, phases=(buffer,)))
    return star.plan(maps)


def _pairs(model: BufferModel) -> Plan:
    stations = range(len(model.stations))
    details = [Detail(action=True, last=True, phases=model.phased(s)) for s in stations]
    star = _Star(details)
    pair = {
        (s, s): star.add({s: details[s]._replace(following=True)}, star.home[s]) for s in stations
    }
    for s, t in combinations(stations, 2):
        both = {s: details[s], t: details[t]}
        pair[s, t] = pair[t, s] = star.add(both, star.home[s], star.home[t])
    return star.plan(
        [
            RegionMap(tuple(pair[s, t] for t in stations), labels=(s,), phases=model.phased(s))
            for s in stations
        ]
    )


def _one_block(model: BufferModel, level: str) -> Plan:
    stations = range(len(model.stations))
    by_face = level != "regions"
    detail = Detail(face=by_face, action=True, last=True, following=not by_face)
    block = {s: detail._replace(phases=model.phased(s)) for s in stations}
    home = (0,) * len(stations)
    regions = RegionMap(
        home,
        labels=() if by_face else tuple(stations),
        face=tuple(range(model.buffers)) if by_face else (),
        phases=tuple(buffer for s in stations for buffer in model.phased(s)),
    )
    return Plan((block,), home, (), (regions,), degree=2 if level == "faces" else 1)
