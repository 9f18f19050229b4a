"""Working out, from its first lines, how a trace file is laid out."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

from qnbounds._files.traces.cells import (
    DECIMAL_REMEDY,
    NUMBER,
    WHOLE_LINE,
    fields,
    is_measurement,
    is_number,
    split,
    split_around_lists,
    without_key,
)
from qnbounds._files.traces.columns import COLUMN_REMEDY, choice_doubts, find_column, listing
from qnbounds._files.traces.durations import bare_number, is_duration, unit_apart
from qnbounds._files.traces.first_rows import first_data_row, heading_doubts, true_start
from qnbounds._support.errors import ModelError, shown

MAX_COLUMNS = 10_000

# The number and the text of a line.
Line = tuple[int, str]


@dataclass(frozen=True)
class Layout:
    """Rows start at ``first_line``; the times are at the index, or under the key, ``column``.

    ``shape`` says which cells of a usual row hold numbers, and ``names`` heads them; both are
    empty with a key. ``decimal`` is None if the first rows do not show the mark.
    ``units_apart`` holds the words after times such as ``21 ms``, where blanks also divide cells.
    """

    delimiter: str | None
    column: int | str
    first_line: int
    shape: tuple[bool, ...] = ()
    names: list[str] = field(default_factory=list)
    doubts: tuple[str, ...] = ()
    decimal: str | None = None
    has_units: bool = False
    units_apart: frozenset[str] = frozenset()

    @property
    def width(self) -> int:
        return len(self.shape)

    @property
    def label(self) -> str | int:
        """The name of the column of times, or else its number from 1."""
        if isinstance(self.column, str):
            return self.column
        return self.names[self.column] or self.column + 1


def detect_layout(
    lines: Sequence[Line], comments: Sequence[str], column: str | int | None, decimal: str | None
) -> Layout:
    """Return the layout of the first lines that hold something, below these comments."""
    layout = _by_key(lines, column) or _table(lines, comments, column, decimal)
    cells = list(_times(lines, layout))
    plain = sum(is_number(cell) and bool(cell.strip("0.,")) for _, cell in cells)
    numbers = [(number, bare_number(cell)) for number, cell in cells]
    by_blanks = layout.delimiter in (None, WHOLE_LINE) and isinstance(layout.column, int)
    words = [unit_apart(cell) for _, cell in cells if by_blanks and is_duration(cell)]
    return replace(
        layout,
        decimal=decimal or _decimal_mark(numbers, layout.delimiter),
        has_units=sum(is_duration(cell) for _, cell in cells) > plain,
        units_apart=frozenset(filter(None, words) if all(words) else ()),
    )


def _times(lines: Sequence[Line], layout: Layout) -> Iterator[Line]:
    for number, text in lines:
        if number < layout.first_line:
            continue
        if isinstance(layout.column, str):
            yield number, fields(text).get(layout.column, "")
        elif layout.column < len(cells := split(text, layout.delimiter)):
            yield number, without_key(cells[layout.column])[1]


def _by_key(lines: Sequence[Line], column: str | int | None) -> Layout | None:
    """Return the layout of a log whose rows name their values, if the column is such a name."""
    is_json = bool(lines) and lines[0][1].lstrip().startswith('{"')
    if not isinstance(column, str) and not is_json:
        return None
    keyed = [(number, found) for number, text in lines if (found := fields(text))]
    keys = [key for _, found in keyed for key, value in found.items() if is_measurement(value)]
    is_headed = bool(keyed) and any(str(column) in text for n, text in lines if n < keyed[0][0])
    if isinstance(column, str) and column in keys and not is_headed:
        return Layout(None, column, keyed[0][0])
    if keys and (is_json or (len(keyed) == len(lines) > 1 and str(column) not in lines[0][1])):
        raise ModelError(f"the keys that hold numbers are {listing(keys)}; {COLUMN_REMEDY}")
    return None


def _table(
    lines: Sequence[Line], comments: Sequence[str], column: str | int | None, decimal: str | None
) -> Layout:
    delimiter = _delimiter(
        [(n, bare_number(text.strip(" "))) for n, text in lines], column, decimal
    )
    rows = [split(text, delimiter) for _, text in lines]
    shapes = [tuple(map(is_measurement, row[: MAX_COLUMNS + 1])) for row in rows]
    # Among equally common shapes the last wins, since titles come first.
    usual = Counter(shape for shape in reversed(shapes) if any(shape)).most_common(1)
    if not usual:
        seen = f"; line {lines[-1][0]} is {shown(lines[-1][1])}" if lines else ""
        skipped = ", and start none with #" if comments else ""
        raise ModelError(f"there are no numbers{seen}; give one time in each row{skipped}")
    shape = usual[0][0]
    if len(shape) > MAX_COLUMNS:
        raise ModelError(f"there are over {MAX_COLUMNS:,} columns; give one time in each row")
    start = first_data_row(rows, shapes, shape)
    # NumPy and gnuplot put the header in a comment.
    commented = [row for text in comments if len(row := split(text, delimiter)) == len(shape)]
    above = [*commented, *rows[:start]]
    headers = [row for row in above if len(row) == len(shape) or row is above[-1]]
    place, names = find_column(headers, rows[start:], len(shape), column)
    start = true_start(rows, start, place, column if column in names else None, shape)
    if names in rows[start:]:  # a damaged first row is no header
        names = next(
            (row for row in reversed(rows[:start]) if len(row) == len(shape)), [""] * len(shape)
        )
    typical = rows[shapes.index(shape)]
    doubts = (
        *heading_doubts(lines, rows, start, place),
        *choice_doubts(names, typical, place, column, by_blanks=delimiter is None),
    )
    key, _ = without_key(typical[place])
    if key and not start:  # the key holds where the place may move
        return Layout(delimiter, key, lines[start][0])
    return Layout(delimiter, place, lines[start][0], shape, names, doubts)


def _delimiter(lines: Sequence[Line], column: str | int | None, decimal: str | None) -> str | None:
    numeric = [(number, text) for number, text in lines if re.search(r"\d", text)]
    # The later half is past any title.
    body = [text for _, text in numeric[len(numeric) // 2 :]]
    whole = sum(is_number(text.strip()) for text in body)
    for delimiter in ("\t", ";", "|", ",", None):
        rows = [split(text, delimiter) for text in body]
        divided = sum(len(row) > 1 and any(map(is_measurement, row)) for row in rows)
        # Half of the rows are enough, unless the others are plain numbers.
        if 2 * divided < len(rows) + bool(whole) or not divided:
            continue
        if delimiter == "," and _commas_only_list(numeric):
            continue
        if (
            delimiter == ","
            and 2 * whole > len(body)
            and not _comma_separates(lines, column, decimal)
        ):
            return WHOLE_LINE
        return delimiter
    return WHOLE_LINE


def _commas_only_list(lines: Sequence[Line]) -> bool:
    """Whether blanks divide all rows alike, and only some have lists, as in nginx's logs."""
    widths = {len(split(text, None)) for _, text in lines}
    has_list = {split_around_lists(text) != split(text, ",") for _, text in lines}
    return len(widths) == 1 and widths != {1} and len(has_list) == 2


def _comma_separates(lines: Sequence[Line], column: str | int | None, decimal: str | None) -> bool:
    """Tell two columns from one, in a file of lines such as ``12,5``."""
    start = next(place for place, (_, text) in enumerate(lines) if is_number(text.strip()))
    rows = [text.strip() for _, text in lines[start:]]
    if decimal == "," or any(is_number(row) and "," not in row for row in rows):
        return False
    if decimal == "." or (isinstance(column, int) and column > 1):
        return True
    if any(re.fullmatch(r"\d+,0\d+", row) for row in rows):
        return False
    if start:
        # A heading such as "time, ms" looks like two, but then a column has to be chosen.
        heading = split(lines[start - 1][1], ",")
        return len(heading) == len(split(rows[0], ",")) or "," in rows[0][-1:]
    if any(row.endswith(",") or not NUMBER[","].fullmatch(row) for row in rows if is_number(row)):
        return True
    raise ModelError(
        f"line {lines[start][0]}: {shown(rows[0])} may be one number or two columns; "
        f"{DECIMAL_REMEDY}, or add a header"
    )


def _decimal_mark(cells: Sequence[Line], delimiter: str | None) -> str | None:
    """Return the mark that most cells demand; ``1,234`` and ``1.234`` could have either."""
    numbers = [(line, cell) for line, cell in cells if is_number(cell)]
    demanded = Counter(
        mark
        for _, cell in numbers
        for mark, other in (".,", ",.")
        if not NUMBER[other].fullmatch(cell)
    )
    if demanded:
        return demanded.most_common(1)[0][0]
    # Where semicolons separate, a point among whole numbers may well group thousands.
    grouped = delimiter == ";" and any(cell.isdigit() for _, cell in numbers)
    for line, cell in numbers:
        if "," in cell or (grouped and "." in cell):
            raise ModelError(
                f"line {line}: {shown(cell)} may have decimals or thousands; {DECIMAL_REMEDY}"
            )
    return "." if any("." in cell for _, cell in numbers) else None
