"""The formulations. All that chooses, exports, proves or studies a program asks here.

This module loads nothing heavy, so that the command can list the names in its help.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from importlib import import_module
from typing import TYPE_CHECKING, Any, Protocol, cast

from qnbounds._support.errors import ModelError, check_choice, shown

if TYPE_CHECKING:
    from qnbounds._methods.steps import Refiner, Request
    from qnbounds._model.measures import Measure
    from qnbounds._model.network import Network
    from qnbounds.formulations import Program


class Code(Protocol):
    """The functions in a formulation's module. The last three get only networks that it covers."""

    def why_not(self, network: "Network") -> str | None:
        """Return a clause that names the assumption that the network breaks, or None."""

    def program(
        self, network: "Network", level: str | None, grid: str | None, measures: Sequence["Measure"]
    ) -> "Program":
        """Return a program that can have each of ``measures`` as its objective."""

    def program_from_recipe(self, network: "Network", recipe: Mapping[str, Any]) -> "Program":
        """Return the program of an untrusted recipe. Every recipe that passes gives true rows."""

    def refiner(self, network: "Network", request: "Request") -> "Refiner":
        """Return the method that solves ever stronger programs."""


@dataclass(frozen=True)
class Formulation:
    """``name`` is for options and files, and ``title`` for tables."""

    name: str
    title: str
    module: str
    levels: tuple[str, ...]
    grids: tuple[str, ...] = ()

    @property
    def code(self) -> Code:
        return cast(Code, import_module(self.module))


# Where several would serve, the earlier one is meant, and is expected to gain more for its time.
FORMULATIONS: dict[str, Formulation] = {}


def register(formulation: Formulation) -> None:
    FORMULATIONS[formulation.name] = formulation


def all_levels() -> list[str]:
    return list(dict.fromkeys(level for f in FORMULATIONS.values() for level in f.levels))


def all_grids() -> list[str]:
    return list(dict.fromkeys(grid for f in FORMULATIONS.values() for grid in f.grids))


def levels_text() -> str:
    """Return the levels of each formulation, for a help text."""
    return "; ".join(f"{f.name}: {', '.join(f.levels)}" for f in FORMULATIONS.values())


def candidates(
    name: str | None = None, level: str | None = None, grid: str | None = None
) -> list[Formulation]:
    """Return the formulations that a caller's options leave."""
    found = list(FORMULATIONS.values())
    if name is not None:
        found = [FORMULATIONS[check_choice("formulation", name, FORMULATIONS)]]
    if level is not None:
        check_choice("level", level, all_levels() if name is None else found[0].levels)
        found = [f for f in found if level in f.levels][:1]
    if grid is None:
        return found
    check_choice("grid", grid, all_grids())
    if with_grid := [f for f in found if grid in f.grids]:
        return with_grid
    which = "formulation" if level is None else f"level {shown(level)}"
    raise ModelError(f"the {found[0].title} {which} takes no grid")


register(
    Formulation(
        "lr",
        "LR",
        "qnbounds._methods.lr.formulation",
        levels=("basic", "pairwise", "joint", "triple"),
        grids=("full", "coarse"),
    )
)
register(
    Formulation(
        "morrison-kumar",
        "Morrison-Kumar",
        "qnbounds._methods.morrison_kumar.formulation",
        levels=("quadratic", "pairs", "regions", "faces1", "faces"),
    )
)
register(
    Formulation(
        "moments",
        "moments",
        "qnbounds._methods.moments.formulation",
        levels=("quadratic", "cubic", "banded", "joint", "auto"),
    )
)
