"""Reading the times of a trace file, one block of lines after another."""

import io
import itertools
import re
from collections.abc import Iterator
from typing import TextIO

import numpy as np

from qnbounds._files.text import blaming, open_text
from qnbounds._files.traces.cells import (
    COMMENT,
    NUMBER,
    SKIPPED_LINE,
    is_number,
    is_skipped,
    parse_time,
    split,
)
from qnbounds._files.traces.doubts import refuse_summary, report_commented_row, report_total
from qnbounds._files.traces.layout import DECIMAL_REMEDY, Layout, Line, detect_layout
from qnbounds._service.statistics import MAX_TIMES
from qnbounds._support.arrays import Floats
from qnbounds._support.atomic import PathLike, protect
from qnbounds._support.errors import ModelError, check_choice, check_count, shown

MAX_TRACE_BYTES = 2**33
MAX_LINE = 2**17
_BLOCK = 2**20
_SAMPLED_LINES = 1000
_SAMPLED_TEXT = 2**18
_SAMPLED_COMMENTS = 100
# A row runs to the first line end that is not inside a quoted cell.
_ROW = re.compile(r'(?:(?<![^\n\t;,|])"(?:[^"]|"")*+"(?![^\n\t;,|])|[^\n])*+\n?')


def read_trace(
    path: PathLike, column: str | int | None = None, *, decimal: str | None = None
) -> Floats:
    """Return the times in one column of a text or CSV file.

    The encoding, the delimiter, the decimal mark, a header and titles above it are detected.
    ``column`` is a name from the header or a number from 1, and is needed when several columns
    hold numbers. ``decimal``, ``"."`` or ``","``, settles a file whose numbers read both ways.
    What is wrong or ambiguous raises ``ModelError`` with its line.

    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "db.csv")
    ...     _ = path.write_text("id;seconds\\n1;0,25\\n2;1,5\\n")
    ...     read_trace(path, "seconds").tolist()
    [0.25, 1.5]
    """
    if column is not None and not isinstance(column, str):
        column = check_count("column", column, least=1)
    if decimal is not None:
        check_choice("decimal mark", decimal, NUMBER)
    with open_text(path, MAX_TRACE_BYTES) as stream, blaming(path):
        protect(path, "trace")
        blocks = _blocks(stream)
        start = next(blocks, (1, ""))
        layout = detect_layout(*_sample(start[1]), column, decimal)
        parts, count, reported = [], 0, False
        for first_line, text in itertools.chain([start], blocks):
            parts.append(_block_times(first_line, text, layout))
            reported = reported or report_commented_row(first_line, text, layout)
            count += len(parts[-1])
            if count > MAX_TIMES:
                raise ModelError(f"there are over {MAX_TIMES:,} times, which is the limit")
        refuse_summary(first_line, text, layout)
    times = np.concatenate(parts)
    report_total(times)
    return times


def _blocks(stream: TextIO) -> Iterator[Line]:
    """Yield runs of whole rows, each with the number of its first line."""
    first_line = 1
    while text := stream.read(_BLOCK):
        rest = stream.readline(MAX_LINE)
        # A quoted cell may go on over a line end.
        quotes = text.count('"') + rest.count('"')
        while quotes % 2 and len(rest) < MAX_LINE // 2 and (more := stream.readline(MAX_LINE)):
            quotes += more.count('"')
            rest += more
        text += rest
        if len(rest) >= MAX_LINE and not rest.endswith("\n"):
            line = first_line + text.count("\n")
            raise ModelError(f"line {line} has over {MAX_LINE:,} characters; give one time a row")
        yield first_line, text
        first_line += text.count("\n")


def _rows(first_line: int, text: str) -> Iterator[Line]:
    """Yield the rows that hold something, each with the number of its first line."""
    rows = (found[0] for found in _ROW.finditer(text)) if '"' in text else text.split("\n")
    for row in rows:
        row = row.removesuffix("\n")
        if not is_skipped(row):
            yield first_line, row.replace("\n", " ").lstrip("\ufeff").rstrip("\x1a")
        first_line += 1 + row.count("\n")


def _sample(text: str) -> tuple[list[Line], list[str]]:
    """Return the first rows of a file, and the comments at its top."""
    lines, size = [], 0
    for line in itertools.islice(_rows(1, text), _SAMPLED_LINES):
        lines.append(line)
        size += len(line[1])
        if size > _SAMPLED_TEXT:
            break
    top = text.split("\n", _SAMPLED_COMMENTS)[:_SAMPLED_COMMENTS]
    return lines, [found[1] for line in top if (found := COMMENT.match(line))]


def _block_times(first_line: int, text: str, layout: Layout) -> Floats:
    if first_line < layout.first_line:
        text = text.split("\n", layout.first_line - first_line)[-1]
        first_line = layout.first_line
    times = None if "#" in text else _plain_times(text, layout)
    if times is None:
        times = _plain_times(SKIPPED_LINE.sub("", text), layout)
    if times is None:
        times = np.array([_row_time(*row, layout) for row in _rows(first_line, text)], dtype=float)
    return times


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


def _row_time(number: int, row: str, layout: Layout) -> float:
    cells = split(row, layout.delimiter)
    try:
        if len(cells) != layout.width:
            raise ModelError(
                f"{shown(row)} has {len(cells)} cell{'s' * (len(cells) != 1)} where the other rows "
                f"have {layout.width}; mend or remove the row"
            )
        cell = cells[layout.column]
        if layout.decimal is None and "," in cell and is_number(cell):
            raise ModelError(f"{shown(cell)} has the first comma in a number; {DECIMAL_REMEDY}")
        return parse_time(cell, layout.decimal or ".")
    except ModelError as error:
        raise ModelError(f"line {number}: {error}") from None
