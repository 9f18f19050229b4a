"""Rows of a trace that read well, but may not be meant as they are read."""

import math
import re
import warnings

from qnbounds._files.traces.cells import COMMENT, is_number, split
from qnbounds._files.traces.layout import Layout
from qnbounds._support.arrays import Floats
from qnbounds._support.errors import ModelError, shown

_SUMMARY = re.compile(
    r"(?:grand |sub)?(?:totals?|sum|summe|average|avg|mean|median):?", re.IGNORECASE
)
_SUMMARY_ROWS = 8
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


def report_total(times: Floats) -> None:
    """Warn if the last time is the sum of the others, as a total without a label is."""
    stands_out = len(times) > _FEWEST_SUMMED and 2 * float(times[:-1].max()) < times[-1]
    if stands_out and math.isclose((times[:-1] / times[-1]).sum(), 1, rel_tol=1e-5):
        warnings.warn(
            f"the last time of the trace, {times[-1]:g}, is the sum of the others; remove it if it "
            "is a total",
            stacklevel=3,
        )


def report_commented_row(first_line: int, text: str, layout: Layout) -> bool:
    """Warn of a row such as ``#12,0.5``, whose first cell makes it a comment; say if one is."""
    if layout.column == 0 or "#" not in text:
        return False
    for line, row in enumerate(text.split("\n"), first_line):
        if (found := COMMENT.match(row)) and not found[1][:1].isspace():
            cells = split(row, layout.delimiter)
            if len(cells) == layout.width and is_number(cells[layout.column]):
                warnings.warn(
                    f"line {line} of the trace, {shown(row)}, and any like it are skipped as "
                    "comments",
                    stacklevel=3,
                )
                return True
    return False
