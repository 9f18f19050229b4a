"""The types of options: each reads one value, or says what is wrong with it."""

import math
import os
import re
from argparse import ArgumentTypeError
from collections.abc import Callable
from pathlib import Path

from qnbounds._cli.output import warn
from qnbounds._support.errors import ModelError, shown


def non_negative(text: str) -> float:
    """Read a number that is at least 0; ``inf`` is allowed."""
    try:
        number = float(text)
    except ValueError:
        number = math.nan
    if not number >= 0:
        raise ArgumentTypeError(f"{shown(text)} is not a number of at least 0")
    return number


def fraction(text: str) -> float:
    """Read 0.05 or 5%."""
    if text.endswith("%"):
        return non_negative(text[:-1]) / 100
    number = non_negative(text)
    if 1 <= number < math.inf:
        warn(f"a gap of {number:g} is {100 * number:g}%; write {number:g}% if you meant that")
    return number


def limits(text: str) -> float | dict[str, float]:
    """Read the limit of a target, or one for each named node. A percentage is a fraction."""
    if re.search(r"\d ?(?:[num\u00b5]?s|sec|min|h)(?:,|$)", text):
        raise ArgumentTypeError(
            f"{shown(text)} has a unit; convert it to that of the model's times, and leave it out"
        )
    pairs = [item.rpartition("=") for item in (text.split(",") if "=" in text else [text])]
    by_node = {
        node.strip(): non_negative(limit.removesuffix("%")) / (100 if limit.endswith("%") else 1)
        for node, _, limit in pairs
    }
    if "=" not in text:
        return by_node[""]
    if "" in by_node or len(by_node) < len(pairs):
        raise ArgumentTypeError(f"cannot read {shown(text)}; write node=limit once for each chain")
    return by_node


def positive_count(text: str) -> int:
    """Read a whole number that is at least 1."""
    if not (is_whole(text) and int(text)):
        raise ArgumentTypeError(f"{shown(text)} is not a whole number of at least 1")
    return int(text)


def is_whole(text: str) -> bool:
    return text.isascii() and text.isdigit() and len(text) < 16


def output_path(*suffixes: str) -> Callable[[str], Path]:
    """Return an argument type for a file to write, so that a bad path is refused before solving."""

    def checked(text: str) -> Path:
        try:
            fault = _why_unwritable(text, suffixes)
        except (OSError, ValueError, RuntimeError) as error:
            fault = getattr(error, "strerror", None) or str(error)
        if fault:
            raise ArgumentTypeError(f"cannot write {shown(text)}: {fault}")
        return Path(text)

    return checked


def _why_unwritable(text: str, suffixes: tuple[str, ...]) -> str | None:
    path = Path(text).resolve()
    if text == "-" or text.endswith(os.sep) or (path.exists() and not path.is_file()):
        return "give the name of a regular file"
    if suffixes and Path(text).suffix.lower() not in suffixes:
        return f"end the name with one of {', '.join(suffixes)}"
    if not path.parent.is_dir():
        return f"there is no folder {shown(str(Path(text).parent))}"
    if not os.access(path.parent, os.W_OK) or (path.exists() and not os.access(path, os.W_OK)):
        return "permission denied"
    return None


def check_distinct(*paths: str | Path | None) -> None:
    """Refuse to let one of the files that a command reads and writes overwrite another."""
    seen = set()
    for path in filter(None, paths):
        if (real := os.path.realpath(path)) in seen:
            raise ModelError(f"{shown(str(path))} is named twice; give each file its own name")
        seen.add(real)
