"""The linear program of one side, and its recipe.

Beside the design, a recipe holds the ``cuts``. If some counts have no upper limit, it also holds
``stability``: the cuts and multipliers that prove W, which are checked whenever it is read.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from qnbounds._methods.moments.cuts import with_cuts
from qnbounds._methods.moments.stability import state_by_state
from qnbounds._support.arrays import Floats
from qnbounds._support.errors import ModelError
from qnbounds.formulations import Program
from qnbounds.formulations.moments import Matrices
from qnbounds.solvers.certificate import certify_loose_total
from qnbounds.solvers.conic import ConicAttempt
from qnbounds.solvers.conic.form import count_of

VERSION = 1


def cut_by(
    linear: Program, matrices: Sequence[Matrices], attempt: ConicAttempt
) -> tuple[Program, Floats]:
    """Return the linear program with a solver's cuts, and the multipliers of all its rows."""
    program, multipliers = with_cuts(linear, matrices, attempt.factors)
    recipe = {**linear.recipe, "cuts": [factors.ravel().tolist() for factors in attempt.factors]}
    return replace(program, recipe=recipe), np.r_[attempt.multipliers, multipliers]


def with_stability(linear: Program, argument: Program, multipliers: Floats) -> Program:
    """Return the program with the W that the multipliers prove on the rows of ``argument``."""
    rows = {
        family: [[*index, value] for index, value in values.items()]
        for family, values in argument.keyed(multipliers).items()
    }
    stability = {"cuts": argument.recipe["cuts"], "multipliers": rows}
    assert linear.boxes is not None
    boxes = replace(linear.boxes, loose_total=certify_loose_total(argument, multipliers))
    return replace(linear, boxes=boxes, recipe={**linear.recipe, "stability": stability})


def side_of_recipe(
    linear: Program, matrices: Sequence[Matrices], recipe: Mapping[str, Any]
) -> Program:
    """Return the linear program of an untrusted recipe, whose design gave these rows."""
    if "stability" in recipe:
        stability = recipe["stability"]
        try:
            argument = _cut(*state_by_state(linear, matrices), stability["cuts"])
            keyed = {
                family: {tuple(row[:-1]): float(row[-1]) for row in rows}
                for family, rows in stability["multipliers"].items()
            }
        except (AttributeError, LookupError, OverflowError, TypeError, ValueError):
            raise ModelError("the argument for stability in the recipe is damaged") from None
        linear = with_stability(linear, argument, argument.in_row_order(keyed))
    return _cut(linear, matrices, recipe["cuts"])


def _cut(linear: Program, matrices: Sequence[Matrices], cuts: Any) -> Program:
    try:
        factors = [
            np.array(listed, dtype=float).reshape(count_of(batch), sum(range(batch.size + 1)))
            for batch, listed in zip(matrices, cuts, strict=True)
        ]
    except (OverflowError, TypeError, ValueError):
        raise ModelError("the cuts in the recipe do not fit the program's matrices") from None
    if not all(np.isfinite(each).all() for each in factors):
        raise ModelError("the cuts in the recipe hold a number that is not finite")
    return replace(with_cuts(linear, matrices, factors)[0], recipe={**linear.recipe, "cuts": cuts})
