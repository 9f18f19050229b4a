"""Times that carry their unit: ``21ms``, ``1m30s``, ``0 days 00:00:00.021`` and ``PT0.021S``."""

import re
from collections.abc import Callable

# The seconds in each unit that a user may name.
UNITS = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0}
_SPELLINGS = {
    1e-9: "ns nsec nanosecond nanoseconds",
    1e-6: "us \u00b5s \u03bcs usec \u00b5sec microsecond microseconds",
    1e-3: "ms msec msecs millis millisecond milliseconds",
    1.0: "s sec secs second seconds",
    60.0: "m min mins minute minutes",
    3600.0: "h hr hrs hour hours",
    86400.0: "d day days",
}
SECONDS_IN = {word: size for size, words in _SPELLINGS.items() for word in words.split()}
UNIT = "|".join(sorted(SECONDS_IN, key=len, reverse=True))

_PART = re.compile(rf"([.,]?[0-9][0-9.,]*+(?:[eE][+-]?[0-9]++)?)[^\S\t]?({UNIT})(?![^\W\d])\s?")
_PARTS = re.compile(rf"(?:{_PART.pattern}){{1,6}}")
_SECONDS = r"([0-9]{1,20}(?:[.,][0-9]++)?)"
# Days come as Python, pandas and .NET write them. Without hours, only a fraction shows that
# 01:30 is not an hour and a half.
_CLOCK = re.compile(
    r"(?:(?:([0-9]{1,9})(?: days?,? |\.))?([0-9]{1,9}):|(?=.{4,5}[.,]))"
    r"([0-5]?[0-9]):([0-5][0-9](?:[.,][0-9]++)?)"
)
_ISO_8601 = re.compile(
    rf"P(?=.*[0-9])(?:{_SECONDS}D)?(?:T(?:{_SECONDS}H)?(?:{_SECONDS}M)?(?:{_SECONDS}S)?)?"
)


def is_duration(cell: str) -> bool:
    """Whether a cell has the form of a duration."""
    return any(form.fullmatch(cell) for form in (_PARTS, _CLOCK, _ISO_8601))


def is_clock(cell: str) -> bool:
    """Whether a cell could as well be a time of day."""
    return bool((found := _CLOCK.fullmatch(cell)) and found[1] is None)


def seconds(cell: str, number: Callable[[str], float] = float) -> float:
    """Return the length of a duration. ``number`` reads what stands before a unit."""
    if found := _CLOCK.fullmatch(cell) or _ISO_8601.fullmatch(cell):
        parts = zip(found.groups("0"), (86400, 3600, 60, 1), strict=True)
        return sum(float(count.replace(",", ".")) * size for count, size in parts)
    return sum(number(count) * SECONDS_IN[unit] for count, unit in _PART.findall(cell))


def unit_apart(cell: str) -> str | None:
    """Return the unit of a cell such as ``21 ms``, in which a blank sets it off."""
    found = _PART.fullmatch(cell)
    return found[2] if found and found.end(1) < found.start(2) else None


def bare_number(cell: str) -> str:
    """Return the number of a duration that has just one, and any other cell as it is."""
    found = _PART.fullmatch(cell) or re.fullmatch(rf"(?:0?0:00:|PT){_SECONDS}S?", cell)
    return found[1] if found else cell
