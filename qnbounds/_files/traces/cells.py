"""The cells of a trace file: splitting a line, and reading a number in either convention."""

import csv
import math
import re

from qnbounds._support.errors import ModelError, shown

# A delimiter of None stands for runs of blanks, and this one for a file with a single column.
WHOLE_LINE = "\0"


def _number_pattern(mark: str, grouping: str) -> re.Pattern[str]:
    whole = rf"(?:[1-9][0-9]{{0,2}}(?:[{grouping}' \u2019\u00a0\u202f][0-9]{{3}})++|[0-9]++)"
    return re.compile(rf"[+-]?(?:{whole}(?:[{mark}][0-9]*+)?|[{mark}][0-9]++)(?:[eE][+-]?[0-9]++)?")


NUMBER = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}
_GROUPING = {
    mark: str.maketrans({mark: "."} | dict.fromkeys(f"{other}' \u2019\u00a0\u202f"))
    for mark, other in (".,", ",.")
}
_SPREADSHEET_ERROR = r"#(?:N/A|NV|DIV/0!|NAME\?|[A-Z]{3,10}!)"
_EMPTY = r"""(?:[^\S\n]|[,;|"\ufeff\x1a])*+$"""
COMMENT = re.compile(rf"""[^\S\n]*+"?(?!{_SPREADSHEET_ERROR})#++(.*)""")
SKIPPED_LINE = re.compile(rf"^(?:{_EMPTY}|{COMMENT.pattern})\n?", re.MULTILINE)
# A measurement that is damaged, is missing or has a unit, as opposed to a heading.
_MEASUREMENT = re.compile(
    r"[<>~+\u2212-]?[.,]?\d[\d.,\uff0e]*+ ?(?:[^\s:/-]{0,4}|seconds)"
    rf"|[+-]?(?:nan|inf|infinity)|n/?a|null|{_SPREADSHEET_ERROR}",
    re.IGNORECASE,
)


def is_skipped(line: str) -> bool:
    """Whether a line is a comment, or a row with nothing in it."""
    return bool(SKIPPED_LINE.match(line))


def split(line: str, delimiter: str | None) -> list[str]:
    """Return the cells of one line, without their quotes and padding."""
    if '"' not in line:
        return [cell.strip() for cell in line.split(delimiter)]
    if delimiter is None:
        line, delimiter = " ".join(line.split()), " "
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:  # a cell too long for a table
        cells = [line]
    return [cell.strip() for cell in cells]


def is_number(cell: str) -> bool:
    """Whether a cell is a number with a decimal point or a decimal comma."""
    return any(pattern.fullmatch(cell) for pattern in NUMBER.values())


def is_measurement(cell: str) -> bool:
    """Whether a cell is meant as a number, even if it cannot be read as one."""
    return is_number(cell) or bool(_MEASUREMENT.fullmatch(cell))


def parse_time(cell: str, decimal: str) -> float:
    """Return the time in a cell, or raise ``ModelError`` with the remedy."""
    if not cell:
        raise ModelError("the time is missing; fill it in, or remove the row")
    if not NUMBER[decimal].fullmatch(cell):
        remedy = (
            f"the decimal mark of this file is {decimal!r}"
            if is_number(cell)
            else "give a plain number with no unit, or remove the row"
        )
        raise ModelError(f"{shown(cell)} is not a time; {remedy}")
    time = float(cell.translate(_GROUPING[decimal]))
    if not 0 <= time < math.inf:
        raise ModelError(f"{shown(cell)} is not a time; give a finite number of at least 0")
    return time
