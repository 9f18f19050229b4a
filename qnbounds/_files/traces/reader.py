"""Reading the times of a trace file, one block of lines after another."""

import itertools
import re
import warnings
from collections.abc import Iterator
from typing import TextIO

import numpy as np

from qnbounds._files.text import blaming, open_text
from qnbounds._files.traces.cells import COMMENT, NUMBER
from qnbounds._files.traces.columns import listing
from qnbounds._files.traces.doubts import commented_row, doubtful_column, mixed_rows, refuse_summary
from qnbounds._files.traces.durations import SECONDS_IN, UNITS
from qnbounds._files.traces.headings import tool_of
from qnbounds._files.traces.layout import Layout, Line, detect_layout
from qnbounds._files.traces.rows import RowReader, rows_of
from qnbounds._files.traces.where import Where, nothing_kept, parse_where, row_filter
from qnbounds._service.statistics import MAX_TIMES, Source
from qnbounds._support.arrays import Floats
from qnbounds._support.atomic import PathLike, protect
from qnbounds._support.errors import ModelError, check_choice, check_count, shown

MAX_TRACE_BYTES = 2**33
MAX_LINE = 2**17
_BLOCK = 2**20
_SAMPLED_LINES = 1000
_SAMPLED_TEXT = 2**18
_SAMPLED_COMMENTS = 100
_UNIT_IN_NAME = re.compile(r"(?<![a-z])([num]s)\W?$")


def read_trace(
    path: PathLike,
    column: str | int | None = None,
    *,
    decimal: str | None = None,
    where: Where = None,
    unit: str | None = None,
    skip_bad_rows: bool = False,
) -> Floats:
    """Return the times in one column of a text file, a CSV file or a log.

    The encoding, the delimiter, the decimal mark, a header and titles above it are detected.
    ``column`` is a name from the header, a key as in ``rt=0.021`` or a number from 1, and is
    needed when several columns may hold the times. ``decimal``, ``"."`` or ``","``, settles a file
    whose numbers read both ways. ``where``, such as ``{"label": "login"}``, keeps only some rows.

    Durations such as ``21ms`` come back in seconds, and so do plain numbers if their ``unit`` is
    named: "ns", "us", "ms", "s", "min" or "h". What is wrong or ambiguous raises ``ModelError``
    with its line; ``skip_bad_rows`` leaves out the rows that hold no time, and warns of them.

    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "db.csv")
    ...     _ = path.write_text("query;took\\nget;250\\nput;900\\nget;1500\\n")
    ...     read_trace(path, where={"query": "get"}, unit="ms").tolist()
    [0.25, 1.5]
    """
    times, source = load_trace(path, column, decimal, where, unit, skip_bad_rows)
    for warning in source.warnings:
        warnings.warn(warning, stacklevel=2)
    return times


def load_trace(
    path: PathLike,
    column: str | int | None = None,
    decimal: str | None = None,
    where: Where = None,
    unit: str | None = None,
    skip_bad_rows: bool = False,
) -> tuple[Floats, Source]:
    """Return the times as ``read_trace`` does, and where they come from."""
    if column is not None and not isinstance(column, str):
        column = check_count("column", column, least=1)
    if decimal is not None:
        check_choice("decimal mark", decimal, NUMBER)
    # The nearest name is no help here: it is another unit.
    if unit is not None and not (isinstance(unit, str) and unit in SECONDS_IN):
        raise ModelError(f"unknown unit {shown(unit)}; choose from {', '.join(UNITS)}")
    if not isinstance(skip_bad_rows, bool):
        raise ModelError(f"skip_bad_rows is {shown(skip_bad_rows)}; give true or false")
    asked = parse_where(where)
    with open_text(path, MAX_TRACE_BYTES) as stream, blaming(path):
        protect(path, "trace")
        blocks = _blocks(stream)
        start = next(blocks, (1, ""))
        lines, comments = _sample(start[1])
        layout = detect_layout(lines, comments, column, decimal)
        wanted = row_filter(asked, layout)
        doubts = [*layout.doubts, *mixed_rows(lines, layout, wanted)]
        rows = RowReader(layout, wanted, SECONDS_IN[unit] if unit else None, skip_bad_rows)
        parts, count, commented = [], 0, None
        for first_line, text in itertools.chain([start], blocks):
            parts.append(rows.times(first_line, text))
            commented = commented or commented_row(first_line, text, layout)
            count += len(parts[-1])
            if count > MAX_TIMES:
                raise ModelError(f"there are over {MAX_TIMES:,} times, which is the limit")
        if not count and rows.skipped:
            raise ModelError(f"every row is bad; {rows.first_fault}")
        if not count and asked:
            raise ModelError(nothing_kept(lines, layout, asked))
        if not asked:
            refuse_summary(first_line, text, layout)
    times = np.concatenate(parts)
    doubts += [
        *filter(None, [commented]),
        *_unit_doubts(layout, rows.kept_unit, unit),
        *_row_doubts(rows),
        *doubtful_column(layout.label, times),
    ]
    in_seconds = bool(unit) or (layout.has_units and not rows.kept_unit)
    notes = () if in_seconds else _unit_note(layout)
    return times, Source(layout.label, in_seconds, rows.skipped, tuple(doubts), notes)


def _unit_doubts(layout: Layout, kept: str | None, unit: str | None) -> Iterator[str]:
    if kept:
        yield (
            f"the times are read as they stand, in {kept}; name that unit (unit=, or "
            f"--unit {kept}) to turn them into seconds"
        )
    elif not unit and any(SECONDS_IN[word] != 1 for word in layout.units_apart):
        yield (
            f"the times are in {listing(sorted(layout.units_apart))}, and are all read in seconds; "
            "naming any unit (unit=, or --unit) confirms this"
        )


def _row_doubts(rows: RowReader) -> Iterator[str]:
    if rows.skipped:
        yield (
            f"skipped {rows.skipped:,} bad row{'s' * (rows.skipped > 1)}, the first at "
            f"{rows.first_fault}; if these were slow requests, the times left are too short"
        )
    if rows.first_shifted:
        number, row = rows.first_shifted
        yield (
            f"line {number} of the trace, {shown(row)}, has another number of cells than most; the "
            "column of such a row is counted from the left"
        )


def _unit_note(layout: Layout) -> tuple[str, ...]:
    if tool := tool_of(layout.names):
        return (f"{tool[0]} logs milliseconds; --unit ms turns them into seconds.",)
    if found := _UNIT_IN_NAME.search(str(layout.label).lower()):
        return (f"The times are read as they stand; --unit {found[1]} turns them into seconds.",)
    return ()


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


def _sample(text: str) -> tuple[list[Line], list[str]]:
    """Return the first rows of a file, and the comments at its top."""
    lines, size = [], 0
    for line in itertools.islice(rows_of(1, text), _SAMPLED_LINES):
        lines.append(line)
        size += len(line[1])
        if size > _SAMPLED_TEXT:
            break
    top = text.split("\n", _SAMPLED_COMMENTS)[:_SAMPLED_COMMENTS]
    return lines, [found[1] for line in top if (found := COMMENT.match(line))]
