"""From a linear program to a recorded bracket."""

import math
from collections.abc import Sequence
from dataclasses import replace

from qnbounds._model.measures import Measure, parse_measure
from qnbounds._model.network import Network
from qnbounds._results.bracket import Bracket, Source
from qnbounds._results.ledger import TIME_LIMIT_NOTE, Evidence, Ledger
from qnbounds._support.arrays import Floats
from qnbounds._support.deadline import Deadline
from qnbounds._support.errors import NotApplicable, shown
from qnbounds.formulations import SENSES, Objective, Program
from qnbounds.solvers import Outcome, Tuning, minimize_all

# Stopping a little inside the gap keeps rounding from undoing it.
_MARGIN = 0.999


def basic_measure(network: Network, wanted: object) -> Measure:
    """Return the caller's measure, if it is of a kind that every formulation knows."""
    measure = parse_measure(network, wanted)
    if measure.kind not in ("throughput", "utilization", "queue_length", "tail"):
        raise NotApplicable(f"this program has no objective for {shown(wanted)}")
    return measure


def user_bound(objective: Objective, sense: str, certified: float, rounding: float) -> float:
    """Return the bound on a non-negative measure from a certificate for ``objective.costs``."""
    rounding += objective.rounding
    if sense == "min":
        return max(certified * objective.scale * (1 - rounding), 0.0)
    return max(-certified * objective.scale * (1 + rounding), 0.0)


def record_side(
    ledger: Ledger,
    measure: Measure,
    sense: str,
    program: Program,
    source: Source,
    multipliers: Floats,
    certified: float,
) -> None:
    """Record what ``certify`` gave for some multipliers, and keep them if they are the best."""
    bound = user_bound(program.objective(measure), sense, certified, ledger.network.rounding)
    sides = (bound, math.inf) if sense == "min" else (0.0, bound)
    ledger.record(measure, Bracket(*sides, source, source))
    best = ledger.evidence.get((measure, sense))
    if best is None or (bound > best.bound if sense == "min" else bound < best.bound):
        ledger.evidence[measure, sense] = Evidence(program.recipe, multipliers, bound)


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
    gap: float = 0.0,
) -> dict[str, Outcome]:
    """Certify the asked sides of a measure, record them, and say what went wrong.

    The solves stop early once the measure is within ``gap``.
    """
    objective = program.objective(measure)
    costs = [objective.costs(sense) for sense in senses]
    known, rounding, tuning = ledger[measure], ledger.network.rounding, tuning or Tuning()

    def is_enough(certified: list[float]) -> bool:
        pairs = zip(senses, certified, strict=True)
        found = {sense: user_bound(objective, sense, value, rounding) for sense, value in pairs}
        lower = max(known.lower, found.get("min", 0))
        return min(known.upper, found.get("max", math.inf)) < lower * (1 + gap * _MARGIN)

    if gap:
        tuning = replace(tuning, is_enough=is_enough)
    solved = minimize_all(program, costs, solver, deadline, tuning)
    outcomes = dict(zip(senses, solved, strict=True))
    for sense, outcome in outcomes.items():
        record_side(ledger, measure, sense, program, source, outcome.multipliers, outcome.certified)
        if outcome.timed_out:
            ledger.note(TIME_LIMIT_NOTE)
        elif outcome.failed:
            ledger.note(f"A solve of {source} fell short, so a bracket is wider than it could be.")
    return outcomes
