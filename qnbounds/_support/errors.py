"""The exceptions, and the checks on arguments that every entry point shares."""

import difflib
import math
import numbers
import re
from collections.abc import Collection, Iterable

from qnbounds._support.stored import Stored

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


class Error(Stored, Exception):
    """Base class of everything that qnbounds raises on purpose."""


class ModelError(Error, ValueError):
    """The model, a file or an argument is wrong."""


class NotApplicable(Error):
    """The model is valid, but breaks an assumption of the method."""


class TooLarge(NotApplicable):
    """The method would exceed a stated size limit."""


class ConvergenceError(Error):
    """An iteration did not settle, so it has no answer."""


def shown(value: object) -> str:
    """Return ``repr(value)``, cut short enough for a message."""
    try:
        text = repr(value)
    except (ValueError, RecursionError):  # a huge integer, or very deep nesting
        return f"a huge {type(value).__name__}"
    return text if len(text) <= 80 else text[:77] + "..."


def suggestion(word: object, known: Iterable[object]) -> str:
    """Return a clause that offers the nearest known name, or else lists some."""
    names = {str(name): name for name in known}
    folded = {text.casefold(): name for text, name in names.items()}
    close = difflib.get_close_matches(shown(word).strip("'").casefold(), folded, n=1, cutoff=0.5)
    if close:
        return f"did you mean {shown(folded[close[0]])}?"
    listed = ", ".join(shown(name) for name in list(names.values())[:12])
    return f"choose from {listed}{', ...' if len(names) > 12 else ''}"


def check_choice(what: str, value: object, known: Collection[str]) -> str:
    """Return ``value`` if it is one of ``known``."""
    if not isinstance(value, str) or value not in known:
        raise ModelError(f"unknown {what} {shown(value)}; {suggestion(value, known)}")
    return value


def check_number(
    what: str,
    value: object,
    *,
    least: float = 0.0,
    positive: bool = False,
    infinite: bool = False,
) -> float:
    """Return ``value`` as a float that is at least ``least``, and finite unless allowed."""
    if isinstance(value, str) and _NUMBER.fullmatch(value[:99].strip()):
        raise ModelError(f"{what} is the text {shown(value)}; give a number, without quotes")
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise ModelError(f"{what} is {shown(value)}; give a number")
    try:
        number = float(value)
    except OverflowError:
        raise ModelError(f"{what} is too large; give a number below 1e308") from None
    if math.isnan(number) or (math.isinf(number) and not infinite):
        raise ModelError(f"{what} is {number}; give a finite number")
    if number < least or (positive and number <= 0):
        wanted = "above 0" if positive else f"of at least {least:g}"
        raise ModelError(f"{what} is {shown(value)}; give a number {wanted}")
    return number


def check_count(what: str, value: object, *, least: int = 0, most: int = 10**15) -> int:
    """Return ``value`` as a whole number from ``least`` to ``most``."""
    number = check_number(what, value, least=-math.inf)
    if not number.is_integer() or not least <= number <= most:
        raise ModelError(f"{what} is {shown(value)}; give a whole number from {least} to {most:,}")
    return int(number)
