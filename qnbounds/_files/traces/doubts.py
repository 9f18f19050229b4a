"""Rows of a trace that read well, but may not be meant as they are read."""

import math
import re
from collections.abc import Iterator, Sequence

from qnbounds._files.traces.cells import COMMENT, fields, is_number, plain_text, split
from qnbounds._files.traces.columns import listing
from qnbounds._files.traces.headings import (
    is_unit,
    names_aggregate,
    names_kind,
    names_no_time,
    squeezed,
    tool_of,
)
from qnbounds._files.traces.layout import Layout, Line
from qnbounds._files.traces.rows import Filter, cell_at
from qnbounds._support.arrays import Floats
from qnbounds._support.errors import ModelError, shown

_SUMMARY = re.compile(
    r"(?:grand |sub)?(?:totals?|sum|summe|average|avg|mean|median):?", re.IGNORECASE
)
_SUMMARY_ROWS = 8
_FEWEST_RISING = 100
_FEWEST_SUMMED = 10


def refuse_summary(first_line: int, text: str, layout: Layout) -> None:
    """Raise if a file's last block ends with a spreadsheet's totals, which would pass for times."""
    body = text.rstrip(' \n\t,;"')
    rows = body.rsplit("\n", _SUMMARY_ROWS)[1:]
    for line, row in enumerate(rows, first_line + body.count("\n") + 1 - len(rows)):
        label = next(filter(None, split(row, layout.delimiter)), "")
        # A label that the data use too is just a name.
        start = "\n" + row[: row.find(label) + len(label) + 1]
        if line > layout.first_line and _SUMMARY.fullmatch(label) and body.count(start) == 1:
            raise ModelError(f"line {line}: {shown(row)} looks like a summary; remove the row")


def mixed_rows(lines: Sequence[Line], layout: Layout, wanted: Filter) -> Iterator[str]:
    """Raise if the rows measure different things; yield a warning if they mix kinds of request."""
    rows = [
        row
        for number, row in lines
        if number >= layout.first_line
        and all(
            plain_text(cell_at(row, place, layout) or "") in values
            for place, values in wanted.items()
        )
    ]
    is_jmeter = (tool_of(layout.names) or ("",))[0] == "JMeter"
    places: dict[str, int | str] = {name: k for k, name in enumerate(layout.names)}
    if isinstance(layout.column, str):
        places = {key: key for row in rows for key in fields(row)}
    for name, place in places.items():
        is_label = is_jmeter and squeezed(name) == "label"
        if place in (*wanted, layout.column) or not (is_label or names_kind(name)):
            continue
        kinds = list(dict.fromkeys(filter(None, (cell_at(row, place, layout) for row in rows))))
        if squeezed(name) == "unit":  # it may as well be a part of the system
            kinds = list(filter(is_unit, kinds))
        if len(kinds) > 1:
            message = (
                f"the rows differ in {shown(name)}: {listing(kinds)}; keep one kind (where=, or "
                f"--where {name}=VALUE)"
            )
            if not is_label:
                raise ModelError(message)
            yield f"{message}, unless one server takes this mix"


def doubtful_column(label: str | int, times: Floats) -> Iterator[str]:
    """Yield warnings if the numbers do not look like single times."""
    if names_aggregate(str(label)):
        yield (
            f"the column {shown(label)} seems to hold running averages or percentiles, not single "
            "times, and these vary far too little; log the time of each request"
        )
    elif names_no_time(str(label)):
        yield f"the column {shown(label)} is read as lengths of time, despite its name"
    elif len(times) >= _FEWEST_RISING and times[0] < times[-1] and (times[1:] >= times[:-1]).all():
        yield "the times of the trace never fall: they may be time stamps, running totals or sorted"
    stands_out = len(times) > _FEWEST_SUMMED and 2 * float(times[:-1].max()) < times[-1] < math.inf
    if stands_out and math.isclose((times[:-1] / times[-1]).sum(), 1, rel_tol=1e-5):
        yield (
            f"the last time of the trace, {times[-1]:g}, is the sum of the others; remove it if it "
            "is a total"
        )


def commented_row(first_line: int, text: str, layout: Layout) -> str | None:
    """Return a warning of a row such as ``#12,0.5``, whose first cell makes it a comment."""
    if isinstance(layout.column, str) or layout.column == 0 or "#" not in text:
        return None
    for line, row in enumerate(text.split("\n"), first_line):
        if (found := COMMENT.match(row)) and not found[1][:1].isspace():
            cells = split(row, layout.delimiter)
            if len(cells) == layout.width and is_number(cells[layout.column]):
                return (
                    f"line {line} of the trace, {shown(row)}, and any like it are skipped as "
                    "comments"
                )
    return None
