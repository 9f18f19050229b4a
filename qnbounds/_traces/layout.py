"""Working out, from its first lines, how a trace file is laid out."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from qnbounds._errors import ModelError, check_count, shown, suggestion
from qnbounds._traces.cells import NUMBER, WHOLE_LINE, is_measurement, is_number, split

MAX_COLUMNS = 10_000
_MOST_TITLES = 4
_DECIMAL_REMEDY = "give the decimal mark (decimal=, or --decimal)"
_COLUMN_REMEDY = "choose one by name or number (column=, or --column)"

# The number and the text of a line.
Line = tuple[int, str]


@dataclass(frozen=True)
class Layout:
    """Rows of ``width`` cells start at ``first_line``; the times are at the index ``column``."""

    delimiter: str | None
    width: int
    column: int
    decimal: str
    first_line: int


def detect_layout(lines: Sequence[Line], column: str | int | None, decimal: str | None) -> Layout:
    """Return the layout of the first lines that are neither blank nor comments."""
    delimiter = _delimiter(lines, column, decimal)
    rows = [split(text, delimiter) for _, text in lines]
    shapes = [tuple(map(is_measurement, row[: MAX_COLUMNS + 1])) for row in rows]
    # Among equally common shapes the last wins, since titles come first.
    usual = Counter(shape for shape in reversed(shapes) if any(shape)).most_common(1)
    if not usual:
        seen = f"; line {lines[-1][0]} is {shown(lines[-1][1])}" if lines else ""
        raise ModelError(f"there are no numbers{seen}; give one time in each row")
    shape = usual[0][0]
    if len(shape) > MAX_COLUMNS:
        raise ModelError(f"there are over {MAX_COLUMNS:,} columns; give one time in each row")
    start = _first_data_row(shapes, shape)
    place = _column(rows[:start], rows[start:], len(shape), column)
    while start and _holds_data(rows[start - 1], place, len(shape)):
        start -= 1
    data = zip(lines[start:], rows[start:], strict=True)
    cells = [(number, row[place]) for (number, _), row in data if place < len(row)]
    mark = decimal or _decimal_mark(cells, delimiter)
    return Layout(delimiter, len(shape), place, mark, lines[start][0])


def _delimiter(lines: Sequence[Line], column: str | int | None, decimal: str | None) -> str | None:
    numeric = [(number, text) for number, text in lines if re.search(r"\d", text)]
    # The later half is past any title.
    body = [text for _, text in numeric[len(numeric) // 2 :]]
    for delimiter in ("\t", ";", "|", ",", None):
        rows = [split(text, delimiter) for text in body]
        if 2 * sum(len(row) > 1 and any(map(is_measurement, row)) for row in rows) <= len(rows):
            continue
        whole = sum(is_number(text.strip()) for text in body)
        if (
            delimiter == ","
            and 2 * whole > len(body)
            and not _comma_separates(lines, column, decimal)
        ):
            return WHOLE_LINE
        return delimiter
    return WHOLE_LINE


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
        f"{_DECIMAL_REMEDY}, or add a header"
    )


def _first_data_row(shapes: Sequence[tuple[bool, ...]], shape: tuple[bool, ...]) -> int:
    """Return the first row of the usual shape, past titles such as ``samples,1000``."""
    full = (k for k, other in enumerate(shapes[:_MOST_TITLES]) if other == (False,) * len(shape))
    header = next(full, 0)
    if all(shape) or shape not in shapes[header:]:
        return shapes.index(shape)
    return shapes.index(shape, header)


def _holds_data(row: list[str], place: int, width: int) -> bool:
    """Whether a row just above the data belongs to them, rather than being their header."""
    if place >= len(row) or not is_measurement(row[place]):
        return False
    # pandas heads unnamed columns with their numbers.
    return row != ["", *map(str, range(width - 1))]


def _column(
    above: Sequence[list[str]], data: Sequence[list[str]], width: int, column: str | int | None
) -> int:
    headers = [row for row in above if len(row) == width or row is above[-1]]
    if isinstance(column, str):
        return _named_column(headers, width, column)
    if column is not None:
        return check_count("column", column, least=1, most=width) - 1
    names = [*(headers[-1] if headers else []), *[""] * width]
    full = [row for row in data if len(row) == width]
    numeric = [k for k in range(width) if any(is_measurement(row[k]) for row in full)]
    if len(numeric) == 2 and numeric[0] == 0 and not names[0] and names[numeric[1]]:
        return numeric[1]  # beside the row numbers that pandas and R write
    if len(numeric) > 1:
        listed = shown([names[k] or k + 1 for k in numeric])
        raise ModelError(f"{len(numeric)} columns hold numbers, {listed}; {_COLUMN_REMEDY}")
    return numeric[0]


def _named_column(headers: Sequence[list[str]], width: int, name: str) -> int:
    for spelling in (str.strip, lambda text: " ".join(text.casefold().split())):
        for header in reversed(headers):
            found = [k for k, cell in enumerate(header[:width]) if spelling(cell) == spelling(name)]
            if len(found) > 1:
                raise ModelError(f"{len(found)} columns are named {shown(name)}; give a number")
            if found and any(header[width:]):
                raise ModelError(
                    f"the header has {len(header)} cells and the rows have {width}; mend either"
                )
            if found:
                return found[0]
    if not headers:
        raise ModelError(f"there is no header to find {shown(name)} in; give the column's number")
    raise ModelError(f"there is no column {shown(name)}; {suggestion(name, headers[-1][:100])}")


def _decimal_mark(cells: Sequence[Line], delimiter: str | None) -> str:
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
                f"line {line}: {shown(cell)} may have decimals or thousands; {_DECIMAL_REMEDY}"
            )
    return "."
