"""From a linear program to a recorded bracket."""

import math
from collections.abc import Sequence

from qnbounds._bracket import Bracket, Source
from qnbounds._deadline import Deadline
from qnbounds._ledger import TIME_LIMIT_NOTE, Evidence, Ledger
from qnbounds._measures import Measure
from qnbounds.formulations import SENSES, Objective, Program
from qnbounds.solvers import Outcome, Tuning, minimize_all


def user_bound(objective: Objective, sense: str, certified: float, rounding: float) -> float:
    """Return the bound on a non-negative measure from a certificate for ``objective.costs``."""
    if sense == "min":
        return max(certified * objective.scale * (1 - rounding), 0.0)
    return max(-certified * objective.scale * (1 + rounding), 0.0)


def narrow_by_program(
    ledger: Ledger,
    measure: Measure,
    program: Program,
    source: Source,
    *,
    solver: str,
    deadline: Deadline,
    senses: Sequence[str] = SENSES,
    tuning: Tuning | None = None,
) -> dict[str, Outcome]:
    """Certify the asked sides of a measure, record them, and say what went wrong."""
    objective = program.objective(measure)
    costs = [objective.costs(sense) for sense in senses]
    solved = minimize_all(program, costs, solver, deadline, tuning or Tuning())
    outcomes = dict(zip(senses, solved, strict=True))
    for sense, outcome in outcomes.items():
        bound = user_bound(objective, sense, outcome.certified, ledger.network.rounding)
        sides = (bound, math.inf) if sense == "min" else (0.0, bound)
        ledger.record(measure, Bracket(*sides, source, source))
        best = ledger.evidence.get((measure, sense))
        if best is None or (bound > best.bound if sense == "min" else bound < best.bound):
            ledger.evidence[measure, sense] = Evidence(program.recipe, outcome.multipliers, bound)
        if outcome.timed_out:
            ledger.note(TIME_LIMIT_NOTE)
        elif outcome.failed:
            ledger.note(f"A solve of {source} fell short, so a bracket is wider than it could be.")
    return outcomes
