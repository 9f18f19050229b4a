"""A ``Program`` as a Pyomo model: one indexed ``Var`` per table, one ``Constraint`` per family."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import LinearExpression, MonomialTermExpression

from qnbounds._support.arrays import Floats
from qnbounds._support.errors import ModelError
from qnbounds.formulations.rows import Block, Rows
from qnbounds.formulations.units import user_costs


@dataclass(frozen=True, eq=False)
class Origin:
    """What a model was made from, and the component that holds each table and family."""

    program: Rows
    measure: object
    tables: tuple[str, ...]
    families: tuple[str, ...]

    def __deepcopy__(self, memo: object) -> "Origin":
        return self  # immutable, so clones of a model share it


class ProgramModel(pyo.ConcreteModel):  # type: ignore[misc]
    """A ``ConcreteModel`` that can express the measures of its network."""

    _origin: Origin

    def measure(self, *measure: object) -> Any:
        """Return a measure as a linear expression in the user's units.

        Write ``model.measure("throughput")`` or ``model.measure("utilization", "db")``.
        """
        objective = self._origin.program.objective(measure[0] if len(measure) == 1 else measure)
        return _weighted_sum(objective.scale * objective.weights, columns_of(self))


def measure_model(program: Rows, measure: object, sense: str) -> ProgramModel:
    """Return the model whose objective is a measure, in the user's units."""
    direction = pyo.minimize if sense == "min" else pyo.maximize
    costs = user_costs(program, measure)
    model, _, columns = _model(program, measure)
    model.objective = pyo.Objective(
        expr=_weighted_sum(costs, columns), sense=direction, doc=ascii(measure)
    )
    return model


def cost_model(program: Rows, costs: Floats) -> tuple[Any, list[Any], list[Any]]:
    """Return the model that minimizes ``costs``, with its rows and columns in order."""
    model, rows, columns = _model(program, None)
    model.objective = pyo.Objective(expr=_weighted_sum(costs, columns))
    return model, rows, columns


def keys_of(block: Block) -> list[Any]:
    """Return the Pyomo index of each row or column of a block."""
    return [key[0] if len(key) == 1 else tuple(key) for key in block.index.tolist()]


def columns_of(model: ProgramModel) -> list[Any]:
    """Return the model's variables in the order of the program's columns."""
    columns = []
    for name, table in zip(model._origin.tables, model._origin.program.tables, strict=True):
        variable, keys = model.component(name), keys_of(table)
        if not isinstance(variable, pyo.Var) or any(key not in variable for key in keys):
            raise ModelError(f"variables of {name!r} were removed; fix them at 0 instead")
        columns += [variable[key] for key in keys]
    return columns


def _model(program: Rows, measure: object) -> tuple[ProgramModel, list[Any], list[Any]]:
    model = ProgramModel(name=str(program.recipe["formulation"]))
    model.doc = "\n".join([repr(program), *program.legend])
    columns: list[Any] = []
    rows: list[Any] = []
    tables, families = [], []
    for table in program.tables:
        keys = keys_of(table)
        variable = pyo.Var(keys, domain=pyo.NonNegativeReals, doc=_doc(table))
        tables.append(_attach(model, table.name, variable))
        columns += variable.values()
    relations = _relations(program, columns)
    for family in program.families:
        by_key = {key: next(relations) for key in keys_of(family)}
        constraint = pyo.Constraint(list(by_key), rule=by_key, doc=_doc(family))
        families.append(_attach(model, family.name, constraint))
        rows += constraint.values()
    model._origin = Origin(program, measure, tuple(tables), tuple(families))
    return model, rows, columns


def _doc(block: Block) -> str:
    return f"[{', '.join(block.index_names)}] {block.description}"


def _attach(model: ProgramModel, name: str, component: Any) -> str:
    """Add a component under ``name``, or with underscores after it if that is taken."""
    while hasattr(model, name) or name in ("objective", "dual"):
        name += "_"
    model.add_component(name, component)
    return name


def _relations(program: Rows, columns: Sequence[Any]) -> Iterator[Any]:
    matrix = program.matrix
    values, places = matrix.data.tolist(), matrix.indices.tolist()
    spans = pairwise(matrix.indptr.tolist())
    for (start, end), rhs, at_most in zip(
        spans, program.rhs.tolist(), program.is_inequality.tolist(), strict=True
    ):
        body = _linear(values[start:end], places[start:end], columns)
        yield body <= rhs if at_most else body == rhs


def _weighted_sum(weights: Floats, columns: Sequence[Any]) -> Any:
    places = np.flatnonzero(weights)
    return _linear(weights[places].tolist(), places.tolist(), columns)


def _linear(values: list[float], places: list[int], columns: Sequence[Any]) -> Any:
    # An empty sum keeps one variable, or Pyomo would turn its row into a plain True or False.
    terms = zip(values or [0.0], places or [0], strict=True)
    return LinearExpression([MonomialTermExpression((value, columns[j])) for value, j in terms])
