"""The values of ``--set`` and ``--vary``: a parameter's name, an equals sign, and values."""

import math
import re
from argparse import ArgumentTypeError, Namespace
from pathlib import Path
from typing import TYPE_CHECKING

from qnbounds._cli.output import warn
from qnbounds._cli.populations import check_size
from qnbounds._support.errors import ModelError, shown

if TYPE_CHECKING:
    from qnbounds._model.validate import Graph

# A node's name may hold anything, so the name ends at the first attribute before an equals sign.
_ASSIGNMENT = re.compile(r"(.+?\.[\w-]+|[^=]+?)\s*=\s*(\S.*)", re.DOTALL)
# A range of fractions that names no step.
_STEPS = 10


def parse_setting(text: str) -> tuple[str, object]:
    """Return the parameter and its value: a number, a word, none, or a list or table in TOML.

    >>> parse_setting("app.servers=8"), parse_setting("app.speeds=[1, 1.8]")
    (('app.servers', 8), ('app.speeds', [1, 1.8]))
    """
    name, value = _assignment(text, "app.servers=8")
    if value.startswith(("[", "{")):
        import tomllib  # for the start-up time

        try:
            return name, tomllib.loads(f"value = {value}")["value"]
        except (ValueError, RecursionError):
            raise ArgumentTypeError(
                f"cannot read {shown(value)}; write it as in a .toml file"
            ) from None
    if set(value) & set(",:="):
        raise ArgumentTypeError(
            f"{shown(value)} is not one value; give each parameter its own --set, write decimals "
            "with a point, and sweep with --vary"
        )
    return name, _value(value)


def parse_variation(text: str) -> tuple[str, list[object]]:
    """Return the parameter and its values. A range includes its end.

    >>> parse_variation("app.servers=2:4,8"), parse_variation("db.service.mean=0.1:0.3:0.1")
    (('app.servers', [2, 3, 4, 8]), ('db.service.mean', [0.1, 0.2, 0.3]))
    """
    name, listed = _assignment(text, "app.servers=2:8")
    if "=" in listed:
        raise ArgumentTypeError(f"cannot read {shown(listed)}; give each parameter its own --vary")
    values: list[object] = []
    for part in listed.split(","):
        if re.fullmatch(r"0\d\d", part):  # the end of a number such as 1,000
            raise ArgumentTypeError("a comma separates values; write a thousand as 1000")
        if ends := re.fullmatch(r"\s*([\d.]*\d)(?:\.\.+|-)([\d.]*\d)\s*", part):
            raise ArgumentTypeError(f"write the range {shown(part)} as {ends[1]}:{ends[2]}")
        values += _range(part) if ":" in part else [_value(part)]
        check_size(len(values))
    return name, values


def parse_ends(text: str) -> tuple[str, tuple[object, object]]:
    """Return the parameter and the two ends of the range to search."""
    name, ends = _assignment(text, "app.servers=1:64")
    if ends.count(":") != 1 or "," in ends:
        raise ArgumentTypeError(f"cannot read {shown(ends)}; write the two ends, as 1:64")
    low, high = map(_value, ends.split(":"))
    return name, (low, high)


def with_settings(G: "Graph", args: Namespace) -> "Graph":
    """Return the graph after each ``--set``."""
    from qnbounds._files.services import ServiceReader
    from qnbounds._model.parameters import find_parameter, with_values

    values = {}
    for name, value in args.set:
        parameter = find_parameter(G, name)
        if parameter.attribute in ("service", "arrivals"):
            value = ServiceReader(Path()).read(parameter.attribute, shown(name), value)
            shapes = (
                getattr(G.nodes[n].get(parameter.attribute), "phases", 1) for n in parameter.nodes
            )
            if isinstance(value, int | float) and max(shapes) > 1:
                warn(f"{name}={value} makes the times exponential; {name}.mean keeps their shape")
        if parameter.attribute == "population":
            if any(vars(args).get(name) is not None for name in ("population", "populations")):
                raise ModelError("the population is given by -n and by --set; give it once")
            G.graph.pop("what_if", None)
        values[parameter] = value
    return with_values(G, values) if values else G


def _assignment(text: str, example: str) -> tuple[str, str]:
    if not (match := _ASSIGNMENT.fullmatch(text.strip())):
        raise ArgumentTypeError(f"cannot read {shown(text)}; write it as {example}")
    return match[1], match[2]


def _value(text: str) -> object:
    word = text.strip()
    try:
        number = float(word)
    except ValueError:
        return None if word.lower() == "none" else word
    return int(number) if number.is_integer() and abs(number) < 1e15 else number


def _range(text: str) -> list[object]:
    """Decimal steps land exactly on the values that the user has in mind."""
    from decimal import Decimal, DecimalException  # for the start-up time

    try:
        first, last, *rest = numbers = [Decimal(part) for part in text.split(":")]
        if len(rest) > 1 or not all(math.isfinite(number) for number in numbers):
            raise ValueError
        is_whole = first == first.to_integral() and last == last.to_integral()
        step = (
            rest[0] if rest else Decimal(1) if is_whole else (last - first) / _STEPS or Decimal(1)
        )
        if last < first or step <= 0:
            raise ArgumentTypeError(
                f"the range {shown(text)} is empty; write first:last:step, with first <= last and "
                "a step above 0"
            )
        count = int((last - first) // step) + 1
    except (DecimalException, ValueError):
        raise ArgumentTypeError(f"cannot read {shown(text)}; write first:last:step") from None
    check_size(count)
    return [_value(str(first + k * step)) for k in range(count)]
