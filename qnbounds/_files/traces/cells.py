"""The cells of a trace file: splitting a line, and reading a number in either convention."""

import csv
import math
import re
import unicodedata

from qnbounds._files.traces.durations import UNIT, is_duration, seconds
from qnbounds._support.errors import ModelError, shown

# A delimiter of None stands for runs of blanks, and this one for a file with a single column.
WHOLE_LINE = "\0"
DECIMAL_REMEDY = "give the decimal mark (decimal=, or --decimal)"


class BadRow(ModelError):
    """A row that holds no time, with the fault and its remedy. An ambiguous row is not bad."""

    def __str__(self) -> str:
        return "; ".join(self.args)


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

# nginx lists the tries of a request as "0.001, 0.040" or "0.001 : 0.040".
_IN_LIST = re.compile(r"(?<=[\d-]), (?=[\d-])")
_INNER_BLANK = re.compile(
    rf" (?:(?<=\d )(?=(?![mhd]\b)(?:{UNIT})(?!\S)|: [\d-])|(?<=\d : )(?=[\d-])"
    r"|(?:(?<=\d day )|(?<=\d days ))(?=\d++:))"
)
_LIST_MARK, _BLANK_MARK = "\x01", "\x02"
_MARKED = str.maketrans({_LIST_MARK: ", ", _BLANK_MARK: " "})
_KEY = r"[A-Za-z_][\w.-]{0,100}+"
_KEYED = re.compile(rf'({_KEY})="?+([^"]*+)"?')
_FIELD = re.compile(
    rf'(?<![^\s,;|{{"])(?:({_KEY})=|"({_KEY})" ?: ?)'
    r'(?:"((?:[^"\\]|\\.)*+)"|(\d++,\d\w*+(?!\S)|[^\s,;|"{}]*+))'
)


def is_skipped(line: str) -> bool:
    """Whether a line is a comment, or a row with nothing in it."""
    return bool(SKIPPED_LINE.match(line))


def split(line: str, delimiter: str | None) -> list[str]:
    """Return the cells of one line, without their quotes and padding."""
    if delimiter is None and (marked := _marked(line)) != line:
        return [cell.translate(_MARKED) for cell in _split(marked, None)]
    return _split(line, delimiter)


def split_around_lists(line: str) -> list[str]:
    """Return the cells between commas, where a comma and a blank continue a list of numbers."""
    return [cell.translate(_MARKED) for cell in _split(_IN_LIST.sub(_LIST_MARK, line), ",")]


def fields(line: str) -> dict[str, str]:
    """Return the values that a line writes as ``key=value`` or ``"key": value``."""
    return {
        key or json_key: (quoted or plain).translate(_MARKED)
        for key, json_key, quoted, plain in _FIELD.findall(_marked(line))
    }


def without_key(cell: str) -> tuple[str, str]:
    """Return the key and the value of a cell such as ``rt=0.021``; the key may be empty."""
    found = _KEYED.fullmatch(cell) if "=" in cell else None
    return (found[1], found[2]) if found else ("", cell)


def plain_text(text: str) -> str:
    """Return a text with one way to write each letter, and single plain blanks."""
    return " ".join(unicodedata.normalize("NFKC", text).split())


def _marked(line: str) -> str:
    """Hide the blanks that stand inside a value."""
    return _INNER_BLANK.sub(_BLANK_MARK, _IN_LIST.sub(_LIST_MARK, line) if ", " in line else line)


def _split(line: str, delimiter: str | None) -> list[str]:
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
    _, value = without_key(cell)
    return is_number(value) or bool(_MEASUREMENT.fullmatch(value)) or is_duration(value)


def parse_time(cell: str, decimal: str | None, unit: float | None, has_units: bool) -> float:
    """Return the time in a cell, or raise ``ModelError`` with the remedy.

    ``unit`` is the seconds in a plain number. Without one, either all times have units or none.
    """
    if not cell:
        raise BadRow("the time is missing", "fill it in")
    if is_plain := is_number(cell):
        time = _number(cell, decimal) * (unit or 1)
    elif is_duration(cell):
        time = seconds(cell, lambda count: _number(count, decimal))
    else:
        raise BadRow(f"{shown(cell)} is not a time", "mend it")
    if not 0 <= time < math.inf:
        raise BadRow(f"{shown(cell)} is not a time", "give a finite number of at least 0")
    if is_plain == has_units and time and not unit:
        raise ModelError(
            f"{shown(cell)} has {'no' if is_plain else 'a'} unit, unlike the other times; name "
            "the unit of the plain numbers (unit=, or --unit)"
        )
    return time


def _number(text: str, decimal: str | None) -> float:
    if not is_number(text):
        raise BadRow(f"{shown(text)} is not a number", "mend it")
    if decimal is None and "," in text:
        raise ModelError(f"{shown(text)} has the first comma in a number; {DECIMAL_REMEDY}")
    if not NUMBER[decimal or "."].fullmatch(text):
        raise ModelError(
            f"{shown(text)} is not a time; the decimal mark of this file is {decimal!r}"
        )
    return float(text.translate(_GROUPING[decimal or "."]))
