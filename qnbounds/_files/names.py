"""Names in files, whose keys can only be strings.

Strings, whole numbers, finite floats and tuples of these come back as they were. Any other name
comes back as its text.
"""

import math
import numbers
from collections.abc import Hashable, Iterable

from qnbounds._support.errors import ModelError, shown

_DEEPEST = 8


def unique_labels(names: Iterable[Hashable]) -> dict[Hashable, str]:
    """Return a distinct string for each name; a name that is a string is its own."""
    distinct = dict.fromkeys(names)
    taken = {name for name in distinct if isinstance(name, str)}
    return {
        name: str.__str__(name) if isinstance(name, str) else claim(str(name), taken)
        for name in distinct
    }


def claim(wanted: str, taken: set[str]) -> str:
    """Return ``wanted``, numbered if it is taken, and add the result to ``taken``."""
    label, number = wanted, 1
    while label in taken:
        number += 1
        label = f"{wanted} #{number}"
    taken.add(label)
    return label


def to_literal(name: object, depth: int = 0) -> object:
    """Return a name as a value of TOML and JSON, or None if it has no such form."""
    if isinstance(name, str):
        return str.__str__(name)
    if isinstance(name, numbers.Integral):
        return name if isinstance(name, bool) else int(name)
    if isinstance(name, float) and math.isfinite(name):
        return float(name)
    if isinstance(name, tuple) and depth < _DEEPEST:
        parts = [to_literal(part, depth + 1) for part in name]
        return None if None in parts else parts
    return None


def from_literal(what: str, value: object, depth: int = 0) -> Hashable:
    """Return the name that a file's value stands for."""
    if isinstance(value, list) and depth < _DEEPEST:
        return tuple(from_literal(what, part, depth + 1) for part in value)
    if isinstance(value, float) and math.isfinite(value):
        return value
    if isinstance(value, str) or (isinstance(value, int) and value.bit_length() <= 1024):
        return value
    raise ModelError(f"{what} is {shown(value)}; give a text, a number or a list of these")
