"""From the rows of a trace to times: the filter, uneven rows and bad ones."""

import io
import re
from collections.abc import Iterator, Mapping

import numpy as np

from qnbounds._files.traces.cells import (
    SKIPPED_LINE,
    BadRow,
    fields,
    is_measurement,
    is_skipped,
    parse_time,
    plain_text,
    split,
    split_around_lists,
    without_key,
)
from qnbounds._files.traces.durations import SECONDS_IN, bare_number, unit_apart
from qnbounds._files.traces.layout import Layout, Line
from qnbounds._support.arrays import Floats
from qnbounds._support.errors import ModelError, shown

# A row runs to the first line end that is not inside a quoted cell.
_ROW = re.compile(r'(?:(?<![^\n\t;,|])"(?:[^"]|"")*+"(?![^\n\t;,|])|[^\n])*+\n?')
_MARKUP = re.compile(r'\s*+(?:<(?!httpSample |sample )|\{"type": ?"Metric")')

# The values to keep, by the index of a column or the key of a field.
Filter = Mapping[int | str, tuple[str, ...]]


def rows_of(first_line: int, text: str) -> Iterator[Line]:
    """Yield the rows that hold something, each with the number of its first line."""
    rows = (found[0] for found in _ROW.finditer(text)) if '"' in text else text.split("\n")
    for row in rows:
        row = row.removesuffix("\n")
        if not is_skipped(row):
            yield first_line, row.replace("\n", " ").lstrip("\ufeff").rstrip("\x1a")
        first_line += 1 + row.count("\n")


def cell_at(row: str, place: int | str, layout: Layout) -> str | None:
    """Return a row's cell with this index or key, if it has one."""
    if isinstance(place, str):
        return fields(row).get(place)
    cells = split(row, layout.delimiter)
    return cells[place] if place < len(cells) else None


class RowReader:
    """Reads blocks of rows. ``unit`` is the seconds in a plain number, if that is known.

    Without it, a unit that follows every time after a blank is a column of words, and the numbers
    stay in that unit, ``kept_unit``. Model files of format 1 rely on this.
    """

    def __init__(self, layout: Layout, wanted: Filter, unit: float | None, skip: bool) -> None:
        self._layout, self._wanted, self._unit, self._skip = layout, wanted, unit, skip
        sizes = {SECONDS_IN[word] for word in layout.units_apart}
        is_kept = not unit and len(sizes) == 1 and sizes != {1}
        self.kept_unit = min(layout.units_apart) if is_kept else None
        self.skipped = 0
        self.first_fault = ""
        self.first_shifted: Line | None = None

    def times(self, first_line: int, text: str) -> Floats:
        """Return the times in a block of whole rows."""
        layout = self._layout
        if first_line < layout.first_line:
            text = text.split("\n", layout.first_line - first_line)[-1]
            first_line = layout.first_line
        if not (self._wanted or layout.has_units or isinstance(layout.column, str)):
            times = None if "#" in text else _plain_times(text, layout)
            if times is None:
                times = _plain_times(SKIPPED_LINE.sub("", text), layout)
            if times is not None:
                with np.errstate(over="ignore"):
                    return times * self._unit if self._unit else times
        return np.fromiter(self._row_times(first_line, text), float)

    def _row_times(self, first_line: int, text: str) -> Iterator[float]:
        layout = self._layout
        for number, row in rows_of(first_line, text):
            try:
                if self._is_wanted(number, row) and not self._is_markup(row):
                    cell = without_key(self._cell(number, row, layout.column))[1]
                    yield self._time(cell)
            except BadRow as fault:
                if not self._skip:
                    raise ModelError(
                        f"line {number}: {fault}, or skip such rows (skip_bad_rows, or "
                        "--skip-bad-rows)"
                    ) from None
                self.skipped += 1
                self.first_fault = self.first_fault or f"line {number}: {fault.args[0]}"
            except ModelError as error:
                raise ModelError(f"line {number}: {error}") from None

    def _time(self, cell: str) -> float:
        layout, kept = self._layout, self.kept_unit
        if kept and unit_apart(cell) == kept:
            return parse_time(bare_number(cell), layout.decimal, None, has_units=False)
        time = parse_time(cell, layout.decimal, self._unit, layout.has_units)
        return time / SECONDS_IN[kept] if kept else time

    def _is_markup(self, row: str) -> bool:
        """Whether a row is a tag of JMeter's XML or a declaration of k6, with no measurement."""
        key = self._layout.column
        return isinstance(key, str) and bool(_MARKUP.match(row)) and key not in fields(row)

    def _is_wanted(self, number: int, row: str) -> bool:
        text = plain_text(row) if self._wanted else row
        for place, values in self._wanted.items():
            # Searching is much quicker than splitting. A quote is doubled in its cell.
            if not any(value in text or '"' in value for value in values):
                return False
            cell = (
                fields(row).get(place) if isinstance(place, str) else self._cell(number, row, place)
            )
            if cell is None or plain_text(cell) not in values:
                return False
        return True

    def _cell(self, number: int, row: str, place: int | str) -> str:
        layout = self._layout
        if isinstance(place, str):
            if (value := fields(row).get(place)) is None:
                raise BadRow(f"{shown(row)} has no {shown(place)}", "mend the row")
            return value
        cells = split(row, layout.delimiter)
        if layout.shape and len(cells) != layout.width:
            cells = self._uneven(number, row, cells, place)
        return cells[place] if place < len(cells) else ""

    def _uneven(self, number: int, row: str, cells: list[str], place: int) -> list[str]:
        """Return the cells of a row of another width, if that differs only after ``place``."""
        shape, by_blanks = self._layout.shape, self._layout.delimiter is None
        if self._layout.delimiter == "," and len(joined := split_around_lists(row)) == len(shape):
            return joined
        own = tuple(map(is_measurement, cells))
        # Cells that are added or lost before the column would have moved its value here.
        moved = place + len(cells) - len(shape)
        may_have_moved = moved >= 0 and own[moved:] == shape[place:]
        if own[: place + 1] == shape[: place + 1]:
            if not may_have_moved and (by_blanks or place + 1 < min(len(cells), len(shape))):
                return cells
            if by_blanks and place + 1 < len(shape):
                self.first_shifted = self.first_shifted or (number, row)
                return cells
        raise BadRow(
            f"{shown(row)} has {len(cells)} cell{'s' * (len(cells) != 1)} where the other rows "
            f"have {len(shape)}",
            "mend the row",
        )


def _plain_times(text: str, layout: Layout) -> Floats | None:
    """Return the times at NumPy's speed, or None if some row needs a closer look."""
    if not text.strip():
        return None
    if layout.decimal == ",":
        text = _with_decimal_points(text, layout.delimiter)
    cells = [(f"c{k}", "f8" if k == layout.column else "U1") for k in range(layout.width)]
    try:
        table = np.loadtxt(
            io.StringIO(text),
            cells,
            comments=None,
            delimiter=layout.delimiter,
            quotechar='"',
            ndmin=1,
        )
    except ValueError:
        return None
    times = np.array(table[f"c{layout.column}"], dtype=float)
    # An unclosed quote would swallow the rows after it.
    swallowed = '"' in text and len(times) != text.strip().count("\n") + 1
    return None if swallowed or not (np.isfinite(times) & (times >= 0)).all() else times


def _with_decimal_points(text: str, delimiter: str | None) -> str:
    """Turn decimal commas into points. A number that has a point already becomes unreadable."""
    text = text.replace(".", "?")
    if delimiter != ",":
        return text.replace(",", ".")
    parts = text.split('"')
    parts[1::2] = [quoted.replace(",", ".") for quoted in parts[1::2]]
    return '"'.join(parts)
