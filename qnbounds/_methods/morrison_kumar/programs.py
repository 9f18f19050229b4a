"""The Morrison-Kumar programs of a network: which levels fit, and building them."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from qnbounds._methods.lp import basic_measure
from qnbounds._methods.morrison_kumar.buffers import (
    Buffers,
    excess_size,
    to_buffers,
)
from qnbounds._model.measures import Measure
from qnbounds._model.network import Network
from qnbounds._support.errors import (
    ModelError,
    TooLarge,
    check_choice,
    check_count,
    shown,
)
from qnbounds.formulations import Objective, Program
from qnbounds.formulations import morrison_kumar as formulation
from qnbounds.formulations.morrison_kumar import LEVELS, Layout, Size

FORMULATION = "morrison-kumar"
VERSION = 1
DEFAULT_COLUMNS = 4000
MAX_COLUMNS = 300_000
MAX_TERMS = 30_000_000
MAX_TAILS = 1000


class Programs:
    """Sizes and builds the programs of one network."""

    def __init__(self, network: Network) -> None:
        """Raise ``TooLarge`` unless at least the lowest level can be built."""
        if reason := excess_size(network):
            raise TooLarge(_refusal(reason))
        self.network = network
        self.buffers = to_buffers(network)
        if not self.fits(LEVELS[0]):
            raise TooLarge(_refusal(self._excess(LEVELS[0])))

    def size(self, level: str) -> Size:
        return formulation.count_size(self.buffers.model, level)

    def fits(self, level: str) -> bool:
        return self.size(level).columns <= MAX_COLUMNS and self.size(level).terms <= MAX_TERMS

    def predicted_build_seconds(self, level: str) -> float:
        columns, terms, batches = self.size(level)
        return 3e-7 * (terms + columns * self.buffers.model.buffers) + 4e-4 * batches

    def predicted_seconds(self, level: str) -> float:
        """A low estimate for both sides, so that only hopeless solves are skipped."""
        solving = 0.3 * (self.size(level).columns / DEFAULT_COLUMNS) ** 1.5
        return self.predicted_build_seconds(level) + float(solving)

    def choose(self, level: object, levels: Sequence[str] = LEVELS) -> str:
        """Return the asked level if it fits, or for None the highest small one of ``levels``."""
        if level is None:
            small = (name for name in levels[::-1] if self.size(name).columns <= DEFAULT_COLUMNS)
            return next(filter(self.fits, small), LEVELS[0])
        name = check_choice("level", level, LEVELS)
        if not self.fits(name):
            highest = next(filter(self.fits, LEVELS[::-1]))
            raise TooLarge(f"{self._excess(name)}; the highest level that fits is {highest!r}")
        return name

    def layout(self, level: str) -> Layout:
        return formulation.pruned_layout(self.buffers.model, level)

    def program(self, level: str, measures: Iterable[Measure] = ()) -> Program:
        """Return the program of a level, with variables for the tails among ``measures``."""
        tails = sorted({(m.place, m.threshold) for m in measures if m.kind == "tail"})
        if len(tails) > MAX_TAILS or len(tails) * self.size(level).columns > 20 * MAX_COLUMNS:
            raise TooLarge(f"{len(tails):,} tails are too many for one program; ask for fewer")
        recipe = {
            "formulation": FORMULATION,
            "version": VERSION,
            "level": level,
            "tails": [list(tail) for tail in tails],
        }
        place = self.buffers.station_place
        program = formulation.population_program(
            self.layout(level),
            self.network.population,
            [(place[station], x) for station, x in tails if station in place],
            recipe,
        )
        objective = _ByName(self.network, self.buffers, program.objective, tuple(tails))
        legend = tuple(self._legend())
        return replace(program, objective=objective, legend=legend, network=self.network)

    def _legend(self) -> Iterable[str]:
        for node, buffers in self.buffers.of_node.items():
            name = shown(self.network.nodes[node].name)
            for stage, buffer in enumerate(buffers):
                yield f"buffer {buffer} is node {name}" + f", phase {stage}" * (len(buffers) > 1)
        for station, place in self.buffers.station_place.items():
            yield f"station {place} is {shown(self.network.stations[station].name)}"

    def _excess(self, level: str) -> str:
        columns, terms, _ = self.size(level)
        if columns == float("inf"):
            return f"level {level!r} has far more columns than the limit of {MAX_COLUMNS:,}"
        return (
            f"level {level!r} has {columns:.3g} columns and about {terms:.2g} terms, "
            f"and the limits are {MAX_COLUMNS:,} and {MAX_TERMS:,}"
        )


def _refusal(reason: str) -> str:
    return f"Morrison-Kumar does not apply: {reason}; bounds() picks the methods that do"


@dataclass(frozen=True, eq=False)
class _ByName:
    """Turns the caller's form of a measure into the model's own."""

    network: Network
    buffers: Buffers
    objective: Callable[[Any], Objective]
    tails: tuple[tuple[int, int], ...]

    def __call__(self, measure: object) -> Objective:
        kind, place, x = basic_measure(self.network, measure)
        if kind == "throughput":
            return self.objective((kind,))
        if kind == "queue_length":
            return self.objective(("jobs", self.buffers.of_node.get(place, ())))
        station = self.buffers.station_place.get(place)
        if kind == "tail" and x == 0:
            return self.objective(("always",))
        if station is None:
            return self.objective(("jobs", ()))
        if kind == "utilization" or x == 1:
            return self.objective(("busy", station))
        if (place, x) not in self.tails:
            raise ModelError(
                f"this program has no variables for the tail {shown(measure)}; "
                "name it in measures= when you build the program"
            )
        return self.objective((kind, station, x))


def program_from_recipe(network: Network, recipe: Mapping[str, Any]) -> Program:
    """Return the program that a recipe describes. The recipe may come from any file."""
    keys = {"formulation", "version", "level", "tails"}
    if not isinstance(recipe, Mapping) or not keys - {"tails"} <= set(recipe) <= keys:
        raise ModelError(f"the recipe is {shown(recipe)}; it needs the keys {sorted(keys)}")
    check_choice("formulation", recipe["formulation"], [FORMULATION])
    if type(recipe["version"]) is not int or recipe["version"] != VERSION:
        raise ModelError(
            f"the recipe has version {shown(recipe['version'])}; this release builds {VERSION}"
        )
    level = check_choice("level", recipe["level"], LEVELS)
    tails = recipe.get("tails", [])
    if not isinstance(tails, list) or any(not isinstance(t, list) or len(t) != 2 for t in tails):
        raise ModelError(f"the recipe's tails are {shown(tails)}; give [station, x] pairs")
    measures = [
        Measure(
            "tail",
            check_count("the station of a tail", station, most=len(network.stations) - 1),
            check_count("x of a tail", x, most=10**16),
        )
        for station, x in tails[: MAX_TAILS + 1]
    ]
    programs = Programs(network)
    return programs.program(programs.choose(level), measures)
