"""Working out, from its first lines, how a trace file is laid out."""

import re
import warnings
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from qnbounds._files.traces.cells import NUMBER, WHOLE_LINE, is_measurement, is_number, split
from qnbounds._support.errors import ModelError, check_count, shown, suggestion

MAX_COLUMNS = 10_000
_MOST_TITLES = 4
# A number that stands among words, and is no part of a date or a name such as p99.
_LOOSE_NUMBER = re.compile(r"(?<!\S)\d++([.,]\d++)?(?!\S)")
DECIMAL_REMEDY = "give the decimal mark (decimal=, or --decimal)"
_COLUMN_REMEDY = "choose one by name or number (column=, or --column)"

# The number and the text of a line.
Line = tuple[int, str]


@dataclass(frozen=True)
class Layout:
    """Rows of ``width`` cells start at ``first_line``; the times are at the index ``column``.

    ``decimal`` is None if the first rows do not show the mark.
    """

    delimiter: str | None
    width: int
    column: int
    decimal: str | None
    first_line: int


def detect_layout(
    lines: Sequence[Line], comments: Sequence[str], column: str | int | None, decimal: str | None
) -> Layout:
    """Return the layout of the first lines that hold something, below these comments."""
    delimiter = _delimiter(lines, column, decimal)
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
    start = _first_data_row(shapes, shape)
    # NumPy and gnuplot put the header in a comment.
    commented = [row for text in comments if len(row := split(text, delimiter)) == len(shape)]
    place = _column([*commented, *rows[:start]], rows[start:], len(shape), column)
    start = _with_damaged_rows(rows, start, place, column)
    _report_doubtful_heading(lines[:start], rows[:start], place)
    data = zip(lines[start:], rows[start:], strict=True)
    cells = [(number, row[place]) for (number, _), row in data if place < len(row)]
    mark = decimal or _decimal_mark(cells, delimiter)
    return Layout(delimiter, len(shape), place, mark, lines[start][0])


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
        f"{DECIMAL_REMEDY}, or add a header"
    )


def _first_data_row(shapes: Sequence[tuple[bool, ...]], shape: tuple[bool, ...]) -> int:
    """Return the first row of the usual shape, past titles such as ``samples,1000``."""
    full = (k for k, other in enumerate(shapes[:_MOST_TITLES]) if other == (False,) * len(shape))
    header = next(full, 0)
    if all(shape) or shape not in shapes[header:]:
        return shapes.index(shape)
    return shapes.index(shape, header)


def _with_damaged_rows(
    rows: Sequence[list[str]], start: int, place: int, column: str | int | None
) -> int:
    """Return where the data start, if their first rows are too damaged to have the usual shape."""
    width = len(rows[start])
    while start and column not in rows[start - 1] and _holds_data(rows[start - 1], place, width):
        start -= 1
    for position in reversed(range(start if width > 1 else 0)):
        row = rows[position]
        if len(row) != width:
            break
        if column in row or (row[place] and not _LOOSE_NUMBER.search(row[place])):
            # The rows below a header are data. A title has empty cells, and proves nothing.
            return position + 1 if column in row or all(row[1:]) else start
    return start


def _report_doubtful_heading(lines: Sequence[Line], rows: Sequence[list[str]], place: int) -> None:
    """Warn of a line such as ``about 0.5``, which may be a title or a damaged first time."""
    found = rows and place < len(rows[-1]) and _LOOSE_NUMBER.search(rows[-1][place])
    if found and found[1]:
        number, text = lines[-1]
        warnings.warn(
            f"line {number} of the trace, {shown(text)}, is read as a heading", stacklevel=2
        )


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
        used = max((k + 1 for row in data for k, cell in enumerate(row[:width]) if cell), default=0)
        return _named_column(headers, width, used, column)
    if column is not None:
        return check_count("column", column, least=1, most=width) - 1
    names = [*(headers[-1] if headers else []), *[""] * width]
    full = [row for row in data if len(row) == width]
    numeric = [k for k in range(width) if any(is_measurement(row[k]) for row in full)]
    if len(numeric) == 2 and numeric[0] == 0 and not names[0] and names[numeric[1]]:
        return numeric[1]  # beside the row numbers that pandas and R write
    if len(numeric) > 1 and len(data) == 1:
        raise ModelError("all the numbers are in one row; give one time in each row")
    if len(numeric) > 1:
        listed = shown([names[k] or k + 1 for k in numeric])
        raise ModelError(f"{len(numeric)} columns hold numbers, {listed}; {_COLUMN_REMEDY}")
    return numeric[0]


def _named_column(headers: Sequence[list[str]], width: int, used: int, name: str) -> int:
    """Find a name, in a header that fits rows of ``width`` cells, the first ``used`` filled."""
    for spelling in (str.strip, lambda text: " ".join(text.casefold().split())):
        for header in reversed(headers):
            found = [k for k, cell in enumerate(header[:width]) if spelling(cell) == spelling(name)]
            if len(found) > 1:
                raise ModelError(f"{len(found)} columns are named {shown(name)}; give a number")
            if found and (any(header[width:]) or len(header) < used):
                raise ModelError(
                    f"the header has {len(header)} cells and the rows have {width}; mend either, "
                    "or give the column's number"
                )
            if found:
                return found[0]
    if not headers:
        raise ModelError(f"there is no header to find {shown(name)} in; give the column's number")
    raise ModelError(f"there is no column {shown(name)}; {suggestion(name, headers[-1][:100])}")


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
