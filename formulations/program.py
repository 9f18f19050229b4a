"""A linear program as users get it: its rows, and the ways to hand them to other solvers."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any

from qnbounds._support.arrays import Floats
from qnbounds._support.atomic import PathLike
from qnbounds._support.errors import check_choice
from qnbounds._support.stored import Stored, rebuilt
from qnbounds.formulations.export import write_program
from qnbounds.formulations.rows import SENSES, Block, Boxes, Multipliers, Objective, Rows

__all__ = ["SENSES", "Block", "Boxes", "Multipliers", "Objective", "Program"]


@dataclass(frozen=True, eq=False, repr=False)
class Program(Rows, Stored):
    """A linear program for one network and population, to inspect, export or view in Pyomo.

    One whose rows depend on the objective, as cuts do, has ``for_side``.
    """

    for_side: Callable[[Any, str], "Program"] | None = None

    def __getstate__(self) -> dict[str, Any]:
        """Its functions hold the formulation's working state, so the recipe stands in for them."""
        state = {field.name: getattr(self, field.name) for field in fields(self)}
        functions = [name for name, value in state.items() if callable(value) and self.network]
        return state | {name: rebuilt(self.network, self.recipe, name) for name in functions}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if not callable(self.objective):  # version 0.1.0 stored that state
            vars(self)["objective"] = rebuilt(self.network, self.recipe, "objective")

    def side(self, measure: object = "throughput", sense: str = "max") -> "Program":
        """Return the program to solve for one side of a measure. Most serve every side."""
        check_choice("sense", sense, SENSES)
        return self.for_side(measure, sense) if self.for_side else self

    def to_pyomo(self, measure: object = "throughput", sense: str = "max") -> Any:
        """Return a Pyomo ``ConcreteModel`` whose objective is the measure, in the user's units.

        It has one indexed ``Var`` per table and one indexed ``Constraint`` per row family.
        """
        from qnbounds.formulations.pyomo_view import measure_model

        return measure_model(self.side(measure, sense), measure, sense)

    def pyomo_rows(self, costs: Floats) -> tuple[Any, list[Any], list[Any]]:
        """Return a Pyomo model that minimizes ``costs``, with its rows and columns in order."""
        from qnbounds.formulations.pyomo_view import cost_model

        return cost_model(self, costs)

    def write(self, path: PathLike, measure: object = "throughput", sense: str = "max") -> None:
        """Write an ``.lp`` or ``.mps`` file. MPS holds a maximization negated."""
        write_program(self.side(measure, sense), path, measure, sense)
