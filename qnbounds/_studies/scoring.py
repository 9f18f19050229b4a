"""Judging the rows of a study: which count as solved, and how the solvers compare."""

import math
import statistics
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from qnbounds._studies.rows import NOT_BUILT, OPTIMAL, STATUSES, Row

SOLVED = "solved"
LOOSE = "loose"
VERDICTS = (SOLVED, LOOSE, *(status for status in STATUSES if status not in (OPTIMAL, NOT_BUILT)))

# As in the loss, a value below this share of the solver's unit counts as that much.
_SMALLEST_VALUE = 1e-3
_SHORTEST_SECONDS = 1e-6


@dataclass(frozen=True)
class Score:
    """``ratio`` is the time over the best on the same problem; infinite unless it is solved."""

    row: Row
    verdict: str
    ratio: float


def score(rows: Sequence[Row], solvers: Sequence[str], tolerance: float) -> dict[str, list[Score]]:
    """Return each solver's scores on the programs that could be built.

    An optimal row is solved if its certificate is within ``tolerance`` of its own objective and of
    the best certificate of any solver, which shows up an objective that is wrong. Else it is loose.
    """
    by_problem: dict[object, list[Row]] = defaultdict(list)
    for row in rows:
        if row.status != NOT_BUILT:
            by_problem[row.problem].append(row)
    scores: dict[str, list[Score]] = {solver: [] for solver in solvers}
    for rivals in by_problem.values():
        best = max(map(_strength, rivals))
        judged = [(row, _verdict(row, best, tolerance)) for row in rivals]
        fastest = min((_seconds(row) for row, verdict in judged if verdict == SOLVED), default=1.0)
        for row, verdict in judged:
            ratio = _seconds(row) / fastest if verdict == SOLVED else math.inf
            scores.setdefault(row.solver, []).append(Score(row, verdict, ratio))
    return scores


def losses(scores: Sequence[Score]) -> list[float]:
    """Return the losses of the optimal rows. A certificate that beats the objective loses 0."""
    return sorted(max(s.row.loss, 0.0) for s in scores if s.row.loss is not None)


def summarize(solver: str, scores: Sequence[Score]) -> dict[str, Any]:
    """Return one solver's line of the summary."""
    counts = Counter(s.verdict for s in scores)
    lost = losses(scores)
    return {
        "solver": solver,
        "problems": len(scores),
        **{verdict.replace(" ", "_"): counts[verdict] for verdict in VERDICTS},
        "fastest": sum(s.ratio == 1 for s in scores),
        "median_loss": statistics.median(lost) if lost else None,
        "worst_loss": max(lost, default=None),
        "seconds": sum(s.row.solve_seconds or 0.0 for s in scores),
    }


def _strength(row: Row) -> float:
    """Return the certified value, with the sign that makes larger better."""
    if row.certified is None:
        return -math.inf
    return row.certified if row.sense == "min" else -row.certified


def _verdict(row: Row, best: float, tolerance: float) -> str:
    if row.status != OPTIMAL:
        return row.status
    allowed = tolerance * max(abs(best), _SMALLEST_VALUE * (row.scale or 0.0))
    agrees = row.loss is not None and abs(row.loss) <= tolerance
    return SOLVED if agrees and best - _strength(row) <= allowed else LOOSE


def _seconds(row: Row) -> float:
    return max(row.solve_seconds or 0.0, _SHORTEST_SECONDS)
