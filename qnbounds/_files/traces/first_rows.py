"""Telling the titles and the header of a trace from its first rows of data."""

import re
from collections.abc import Iterator, Sequence

from qnbounds._files.traces.cells import is_measurement, is_number
from qnbounds._files.traces.headings import is_failure, is_unit, names_time
from qnbounds._support.errors import shown

_MOST_TITLES = 4
# A number that stands among words, and is no part of a date or a name such as p99.
_LOOSE_NUMBER = re.compile(r"(?<!\S)\d++([.,]\d++)?(?!\S)")

Shape = tuple[bool, ...]


def first_data_row(rows: Sequence[list[str]], shapes: Sequence[Shape], shape: Shape) -> int:
    """Return the first row of the usual shape, past titles such as ``samples,1000``."""
    if _is_numbered_header(rows):
        return 1
    full = (k for k, other in enumerate(shapes[:_MOST_TITLES]) if other == (False,) * len(shape))
    header = next(full, 0)
    if all(shape) or shape not in shapes[header:]:
        start = shapes.index(shape)
    else:
        start = shapes.index(shape, header)
    # Rows with gaps, or with numbers where others have none, come before it in many logs.
    while (
        start > 0
        and len(rows[start - 1]) == len(shape) > 2
        and _mostly_numbers(rows[start - 1], shape)
        and (start > 1 or _shares_words(rows[0], rows[1], shape))
    ):
        start -= 1
    return start


def _mostly_numbers(row: list[str], shape: Shape) -> bool:
    return sum(is_number(cell) and usual for cell, usual in zip(row, shape, strict=True)) > 1


def _shares_words(row: list[str], below: list[str], shape: Shape) -> bool:
    """Whether a first row repeats a text of the next, as no header does."""
    cells = list(zip(row, below, shape, strict=True))
    return any(cell and cell == other and not usual for cell, other, usual in cells)


def _is_numbered_header(rows: Sequence[list[str]]) -> bool:
    """Whether pandas wrote the first row, which heads unnamed columns with their numbers."""
    numbered = rows[0] == [str(k) for k in range(len(rows[0]))]
    last = [row[-1] for row in rows[1:] if len(row) == len(rows[0])]
    return (
        numbered
        and len(last) == len(rows) - 1 > 0
        and not any(map(str.isdigit, last))
        and all(map(is_measurement, last))
    )


def true_start(
    rows: Sequence[list[str]], start: int, place: int, column: str | int | None, shape: Shape
) -> int:
    """Return where the data start, if their first rows are too damaged to have the usual shape."""
    if _is_numbered_header(rows):
        return start
    while start and column not in rows[start - 1] and _holds_data(rows[start - 1], place, shape):
        start -= 1
    header = next((k for k in reversed(range(start)) if column in rows[k]), None)
    if header is not None:
        below = (k for k in range(header + 1, start) if not _is_subheading(rows[k], place))
        return next(below, start)
    for position in reversed(range(start if len(shape) > 1 else 0)):
        row = rows[position]
        if len(row) != len(shape):
            break
        if _holds_units(row) or (row[place] and not _LOOSE_NUMBER.search(row[place])):
            # The rows below a header are data. A title has empty cells, and proves nothing.
            return position + 1 if all(row[1:]) else start
    return start


def _holds_data(row: list[str], place: int, shape: Shape) -> bool:
    """Whether a row just above the data belongs to them, rather than being their header."""
    if place >= len(row) or row == ["", *map(str, range(len(shape) - 1))]:  # as pandas heads them
        return False
    if is_measurement(row[place]) or (is_failure(row[place]) and not _holds_units(row)):
        return True
    others = [cell for k, cell in enumerate(row[: len(shape)]) if shape[k] and k != place]
    return len(row) == len(shape) and bool(others) and all(map(is_number, others))


def _is_subheading(row: list[str], place: int) -> bool:
    """Whether a row below the header holds units, or is a rule."""
    return place >= len(row) or is_unit(row[place]) or _holds_units(row)


def _holds_units(row: list[str]) -> bool:
    """Whether a row has only units and dashes. A lone dash is a missing time."""
    return row != ["-"] and all(is_unit(cell) or not cell.strip("-=:+ ") for cell in row)


def heading_doubts(
    lines: Sequence[tuple[int, str]], rows: Sequence[list[str]], start: int, place: int
) -> Iterator[str]:
    """Yield a warning if a line may be a heading as well as a time, such as ``about 0.5``."""
    cells = [row[place] if place < len(row) else "" for row in rows]
    if not start:
        if rows[0] == ["0"] and cells.count("0") == 1 < len(rows):
            yield (
                f"line {lines[0][0]} of the trace, '0', is read as a time; remove it if it is the "
                "header that pandas writes"
            )
        return
    last = cells[start - 1]
    has_fraction = (found := _LOOSE_NUMBER.search(last)) and found[1]
    below_header = (
        start > 1 and len(rows[start - 2]) == len(rows[start]) and names_time(cells[start - 2])
    )
    is_stray = below_header and not (names_time(last) or _is_subheading(rows[start - 1], place))
    if has_fraction or is_stray or _is_numbered_header(rows):
        number, text = lines[start - 1]
        yield f"line {number} of the trace, {shown(text)}, is read as a heading"
