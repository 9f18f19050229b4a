"""Data goes to standard output; progress and warnings go to standard error."""

import math
import sys
from collections.abc import Mapping
from dataclasses import replace

from qnbounds._cli.wording import reworded
from qnbounds._support.tables import Table, printable


def print_json(data: object) -> None:
    """Print strict JSON in ASCII, with null for a number that is not finite."""
    import json  # for the start-up time

    print(json.dumps(_finite(data), indent=2, allow_nan=False))


def print_table(table: Table, *, is_plain: bool = False) -> None:
    """Print a table, with its notes worded for the command line.

    ``is_plain`` says that the user let the command choose the methods, and needs no advice to.
    """
    notes = [reworded(note, is_plain=is_plain) for note in table.notes]
    print(replace(table, notes=notes).text())


def tell(message: object) -> None:
    """Print a message on standard error, with its control characters escaped."""
    if sys.stderr is not None:
        print(*map(printable, str(message).split("\n")), sep="\n", file=sys.stderr)


def warn(message: object) -> None:
    """Print a warning on standard error."""
    tell(reworded(f"qnbounds: warning: {message}"))


def hint(message: str) -> None:
    """Print advice on standard error, if a person is there to read it."""
    if sys.stderr is not None and sys.stderr.isatty():
        tell(message)


def _finite(data: object) -> object:
    if isinstance(data, Mapping):
        return {key: _finite(value) for key, value in data.items()}
    if isinstance(data, list | tuple):
        return [_finite(value) for value in data]
    return None if isinstance(data, float) and not math.isfinite(data) else data
