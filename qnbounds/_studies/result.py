"""The result of a study."""

import dataclasses
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from qnbounds._results.saving import Records
from qnbounds._studies.profile import draw_profile
from qnbounds._studies.rows import NOT_BUILT, Row, flat, stored_row
from qnbounds._studies.scoring import LOOSE, SOLVED, VERDICTS, Score, score, summarize
from qnbounds._support.atomic import PathLike
from qnbounds._support.errors import ModelError, check_choice, check_number, shown
from qnbounds._support.plotting import save_figure
from qnbounds._support.tables import Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

TOLERANCE = 1e-4
_MOST_CAUSES = 8


class Study(Records):
    """The rows of a solver study, in the order of its plan. It prints as its summary.

    A row counts as solved if it is optimal, and its certificate is within the relative
    ``tolerance`` of its own objective and of the best certificate for the same problem.
    """

    def __init__(self, work: Mapping[str, Any], results: Mapping[str, Mapping[str, Any]]) -> None:
        match work:
            case {"solvers": list(solvers), "rows": int(planned)} if all(map(_is_pair, solvers)):
                self._settings: dict[str, str] = dict(solvers)
                self._planned = planned
            case _:
                raise ModelError("its first line lacks the solvers, or a whole number of rows")
        limit = work.get("time_limit")
        self._time_limit = None if limit is None else check_number("its time_limit", limit)
        self._rows = [_row(key, results[key]) for key in sorted(results, key=_in_number_order)]

    def __len__(self) -> int:
        return len(self._rows)

    @property
    def complete(self) -> bool:
        """Whether every planned row is here."""
        return len(self) >= self._planned

    def to_records(self) -> list[dict[str, Any]]:
        """Return one flat dictionary for each row, as ``pandas.DataFrame`` takes them."""
        return [flat(row) for row in self._rows]

    def summary(self, tolerance: float = TOLERANCE) -> list[dict[str, Any]]:
        """Return for each solver its counts of outcomes, its certificate loss and its time."""
        return [summarize(*solver) for solver in self._scores(tolerance).items()]

    def to_dict(self) -> dict[str, Any]:
        """Return the settings, the summary and the rows as JSON data."""
        return {
            "complete": self.complete,
            "solvers": dict(self._settings),
            "time_limit": self._time_limit,
            "summary": self.summary(),
            "rows": [dataclasses.asdict(row) for row in self._rows],
        }

    def write(self, path: PathLike) -> None:
        """Save the records as ``.csv``, or ``to_dict()`` as ``.json``."""
        suffix = check_choice("kind of file", Path(path).suffix.lower(), (".csv", ".json"))
        (self.to_csv if suffix == ".csv" else self.to_json)(path)

    def plot(self, path: PathLike | None = None, *, tolerance: float = TOLERANCE) -> "Figure":
        """Return the performance profile, and save it as PNG, SVG or PDF if given a path."""
        figure = draw_profile(self._scores(tolerance), tolerance)
        if path is not None:
            save_figure(figure, path)
        return figure

    def _scores(self, tolerance: float) -> dict[str, list[Score]]:
        tolerance = check_number("tolerance", tolerance, positive=True)
        return score(self._rows, list(self._settings), tolerance)

    def _table(self) -> Table:
        return summary_table(self, TOLERANCE)


def summary_table(study: Study, tolerance: float) -> Table:
    """Return the summary, without the columns of failures that did not occur."""
    summary = study.summary(tolerance)
    outcomes = [verdict.replace(" ", "_") for verdict in VERDICTS]
    counts = [key for key in outcomes if key in (SOLVED, LOOSE) or any(s[key] for s in summary)]
    formats = dict.fromkeys(("solver", *counts, "fastest"), "")
    formats |= {"median_loss": ".0e", "worst_loss": ".0e", "seconds": ".2f"}
    cells = [
        ["-" if line[key] is None else format(line[key], form) for key, form in formats.items()]
        for line in summary
    ]
    built = [row for row in study._rows if row.status != NOT_BUILT]
    notes = [f"Loose: optimal, but the certificate or objective is off by more than {tolerance:g}."]
    notes += _causes(study._rows)
    if not study.complete:
        notes.append(f"Unfinished: {len(study):,} of {study._planned:,} rows.")
    return Table(
        f"Solver study: {len({row.problem for row in built}):,} problems",
        [key.replace("_", " ") for key in formats],
        cells,
        notes,
        numeric=range(1, len(formats)),
    )


def _causes(rows: Sequence[Row]) -> list[str]:
    causes = Counter(
        (row.model if row.status == NOT_BUILT else row.solver, row.status, row.message)
        for row in rows
        if row.message
    )
    notes = [
        f"{who}, {status} ({count:,} row{'s' * (count > 1)}): {message}"
        for (who, status, message), count in causes.most_common(_MOST_CAUSES)
    ]
    if len(causes) > _MOST_CAUSES:
        notes.append(f"The rows hold {len(causes) - _MOST_CAUSES:,} more messages.")
    return notes


def _is_pair(entry: object) -> bool:
    return isinstance(entry, list) and [type(part) for part in entry] == [str, str]


def _in_number_order(key: str) -> tuple[int, str]:
    return len(key), key


def _row(key: str, record: Mapping[str, Any]) -> Row:
    try:
        return stored_row(record)
    except ModelError as error:
        raise ModelError(
            f"the row with key {shown(key)} is damaged: {error}; delete its line, and the next "
            "run will compute it again"
        ) from None
