"""The choice between the two kinds of linear program."""

from collections.abc import Callable, Hashable, Iterable
from typing import Any, TypeVar

from qnbounds._methods import lr as _lr
from qnbounds._methods import morrison_kumar as _morrison_kumar
from qnbounds._model.validate import Graph, Population
from qnbounds._results.bounds import Bounds
from qnbounds._support.errors import ModelError, NotApplicable, TooLarge, check_choice, shown
from qnbounds.formulations import Program, lr, morrison_kumar

Made = TypeVar("Made")

LEVELS = (*lr.LEVELS, *morrison_kumar.LEVELS)


def program_for(
    G: Graph,
    population: Population = None,
    *,
    level: str | None = None,
    grid: str | None = None,
    measures: Iterable[object] | None = None,
    reference: Hashable = None,
) -> Program:
    """Return the program that ``level`` names; by default LR if it applies, else Morrison-Kumar."""
    makers = _lr.lr_program, _morrison_kumar.morrison_kumar_program
    options = {"level": level, "grid": grid, "measures": measures, "reference": reference}
    return _by_either(*makers, G, population, options)


def bounds_by_program(G: Graph, population: Population = None, **options: Any) -> Bounds:
    """Return bounds from linear programs alone, so that they can be saved as a proof."""
    return _by_either(_lr.lr_bounds, _morrison_kumar.morrison_kumar_bounds, G, population, options)


def _by_either(
    by_lr: Callable[..., Made],
    by_morrison_kumar: Callable[..., Made],
    G: Graph,
    population: Population,
    options: dict[str, Any],
) -> Made:
    given = {name: value for name, value in options.items() if value is not None}
    if "level" in given and check_choice("level", given["level"], LEVELS) not in lr.LEVELS:
        if "grid" in given:
            raise ModelError(f"the Morrison-Kumar level {shown(given['level'])} takes no grid")
        return by_morrison_kumar(G, population, **given)
    try:
        return by_lr(G, population, **given)
    except NotApplicable as refusal:
        if isinstance(refusal, TooLarge) or "level" in given or "grid" in given:
            raise
        reason = str(refusal)
    try:
        return by_morrison_kumar(G, population, **given)
    except TooLarge:
        raise
    except NotApplicable as refusal:
        raise NotApplicable(f"no linear program covers this model.\n{reason}\n{refusal}") from None
