"""What a Pyomo model from ``Program.to_pyomo`` says after the user has changed it."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, cast

import numpy as np
import pyomo.environ as pyo
from pyomo.repn import generate_standard_repn

from qnbounds._proofs.conditions import Changes, Condition
from qnbounds._support.arrays import EPSILON
from qnbounds._support.errors import ModelError, shown
from qnbounds.formulations import Program
from qnbounds.formulations.pyomo_view import ProgramModel, columns_of, keys_of

_UNDERSTOOD = (
    pyo.Block,
    pyo.BuildAction,
    pyo.BuildCheck,
    pyo.Constraint,
    pyo.Expression,
    pyo.Objective,
    pyo.Param,
    pyo.RangeSet,
    pyo.Set,
    pyo.SetOf,
    pyo.Suffix,
    pyo.Var,
)


def read_changes(model: object) -> Changes:
    """Return the program's rows that still stand, and all else that the model requires."""
    if not isinstance(model, ProgramModel):
        raise ModelError(
            f"the model is a {type(model).__name__}; give one from a Program's to_pyomo()"
        )
    program, columns = cast(Program, model._origin.program), columns_of(model)
    column_of = {id(variable): j for j, variable in enumerate(columns)}
    _check_components(model, column_of)
    conditions = [c for j, variable in enumerate(columns) for c in _bounds(variable, j)]
    row_of = _original_rows(model)
    kept = np.zeros(program.rows, dtype=bool)
    with _unfixed(columns):
        for constraint in model.component_data_objects(pyo.Constraint, active=True):
            lower, terms, constant, upper = _linear_form(constraint, column_of)
            row = row_of.get(id(constraint))
            if row is not None and (lower, terms, constant, upper) == _form_of(program, row):
                kept[row] = True
            else:
                conditions += _sides(constraint.name, lower, terms, constant, upper)
    return Changes(program, model._origin.measure, kept, tuple(conditions))


def _check_components(model: ProgramModel, column_of: dict[int, int]) -> None:
    for component in model.component_objects(active=True):
        if component.ctype not in _UNDERSTOOD:
            raise ModelError(
                f"{shown(component.name)} is a {component.ctype.__name__}; "
                "add only linear Constraints"
            )
    for variable in model.component_data_objects(pyo.Var, active=True):
        _column(variable, column_of)
        if not variable.is_continuous():
            raise ModelError(f"{shown(variable.name)} was made discrete; keep it continuous")


def _column(variable: Any, column_of: dict[int, int]) -> int:
    if id(variable) not in column_of:
        raise ModelError(
            f"the variable {shown(variable.name)} is not one of this model's own, and the "
            "certificate knows no limits for it; use an Expression or a Param in its place"
        )
    return column_of[id(variable)]


def _original_rows(model: ProgramModel) -> dict[int, int]:
    """Return the program's row for each constraint that sits where that row was put."""
    row_of: dict[int, int] = {}
    for name, family in zip(model._origin.families, model._origin.program.families, strict=True):
        component = model.component(name)
        if isinstance(component, pyo.Constraint):
            keys = enumerate(keys_of(family), family.start)
            row_of |= {id(component[key]): row for row, key in keys if key in component}
    return row_of


@contextmanager
def _unfixed(columns: list[Any]) -> Iterator[None]:
    """Keep Pyomo from folding fixed variables into constants, which would change every row."""
    fixed = [variable for variable in columns if variable.fixed]
    try:
        for variable in fixed:
            variable.fixed = False
        yield
    finally:
        for variable in fixed:
            variable.fixed = True


LinearForm = tuple[float, dict[int, float], float, float]


def _linear_form(constraint: Any, column_of: dict[int, int]) -> LinearForm:
    """Return a constraint as lower <= terms + constant <= upper."""
    try:
        lower, body, upper = constraint.to_bounded_expression(evaluate_bounds=True)
        form = generate_standard_repn(body, quadratic=False)
        values, constant = list(map(float, form.linear_coefs)), float(form.constant)
    except (ValueError, TypeError, ArithmeticError) as error:
        raise ModelError(
            f"cannot evaluate the constraint {shown(constraint.name)}: {error}"
        ) from None
    if not form.is_linear():
        raise ModelError(
            f"the constraint {shown(constraint.name)} is not linear; multiply a ratio out, "
            "as in queue <= limit * throughput"
        )
    places = [_column(variable, column_of) for variable in form.linear_vars]
    least, most = _limits(lower, upper)
    return least, dict(zip(places, values, strict=True)), constant, most


def _form_of(program: Program, row: int) -> LinearForm:
    matrix, rhs = program.matrix, float(program.rhs[row])
    span = slice(*matrix.indptr[row : row + 2])
    terms = dict(zip(matrix.indices[span].tolist(), matrix.data[span].tolist(), strict=True))
    return -math.inf if program.is_inequality[row] else rhs, terms, 0.0, rhs


def _limits(lower: float | None, upper: float | None) -> tuple[float, float]:
    return -math.inf if lower is None else float(lower), math.inf if upper is None else float(upper)


def _bounds(variable: Any, column: int) -> Iterator[Condition]:
    """Yield what a variable's value and bounds add to 0 <= x <= 1, which is known already."""
    try:
        ranges = [_limits(*variable.bounds)]
    except ValueError as error:
        raise ModelError(f"cannot evaluate the bounds of {shown(variable.name)}: {error}") from None
    if variable.fixed:
        if variable.value is None:
            raise ModelError(f"{shown(variable.name)} is fixed without a value; give it one")
        ranges.append(_limits(variable.value, variable.value))
    for lower, upper in ranges:
        lower, upper = -math.inf if lower <= 0 else lower, math.inf if upper >= 1 else upper
        if (lower, upper) != (-math.inf, math.inf):
            yield from _sides(variable.name, lower, {column: 1.0}, 0.0, upper)


def _sides(
    name: str, lower: float, terms: dict[int, float], constant: float, upper: float
) -> Iterator[Condition]:
    """Yield each finite side as a "<=" row, loosened by the rounding of moving the constant."""
    for sign, limit in ((-1, lower), (1, upper)):
        if sign * limit == math.inf:
            continue
        rhs = sign * (limit - constant) + 4 * EPSILON * (abs(limit) + abs(constant))
        if not all(map(math.isfinite, (rhs, *terms.values()))):
            raise ModelError(f"{shown(name)} holds a number that is not finite; correct it")
        yield Condition(name, {column: sign * value for column, value in terms.items()}, rhs)
