"""The values of ``-n``: 50, 1:200, 1:200:10, 10,20,50, or web=10,batch=1:5."""

import itertools
import math
import re
from argparse import ArgumentTypeError

from qnbounds._support.errors import shown

MAX_POINTS = 100_000

Jobs = int | dict[str, int]

_FORMS = "write 50, 1:200, 1:200:10, 10,20,50 or node=jobs,node=jobs"


def parse_populations(text: str) -> list[Jobs]:
    """Return the populations that ``text`` lists. A range includes its end.

    >>> parse_populations("1:7:3,50")
    [1, 4, 7, 50]
    >>> parse_populations("web=1:2,batch=5")
    [{'web': 1, 'batch': 5}, {'web': 2, 'batch': 5}]
    """
    if "=" not in text:
        return list(_counts(text.split(",")))
    by_node = {node: _counts(parts) for node, parts in _parts_by_node(text).items()}
    check_size(math.prod(map(len, by_node.values())))
    return [dict(zip(by_node, jobs, strict=True)) for jobs in itertools.product(*by_node.values())]


def parse_population(text: str) -> Jobs:
    """Return the one population that ``text`` gives."""
    first, *others = parse_populations(text)
    if others:
        raise ArgumentTypeError(f"{shown(text)} lists several populations; give one")
    return first


def _parts_by_node(text: str) -> dict[str, list[str]]:
    parts: dict[str, list[str]] = {}
    current: list[str] | None = None
    for item in text.split(","):
        node, equals, jobs = item.rpartition("=")
        if equals:
            if node.strip() in parts:
                raise ArgumentTypeError(f"node {shown(node.strip())} is given twice")
            current = parts[node.strip()] = []
        if current is None:
            raise ArgumentTypeError(f"{shown(item)} has no node; {_FORMS}")
        current.append(jobs)
    return parts


def _counts(parts: list[str]) -> list[int]:
    ranges = [_range(part) for part in parts]
    check_size(sum(map(len, ranges)))
    return list(dict.fromkeys(itertools.chain(*ranges)))


def _range(text: str) -> range:
    numbers = [_whole(part, text) for part in text.split(":")]
    if len(numbers) > 3:
        raise ArgumentTypeError(f"cannot read {shown(text)}; {_FORMS}")
    first, last = numbers[0], numbers[:2][-1]
    step = numbers[2] if len(numbers) == 3 else 1
    if last < first or not step:
        raise ArgumentTypeError(
            f"the range {shown(text)} is empty; write first:last:step, with first <= last and a "
            "step of at least 1"
        )
    return range(first, last + 1, step)


def _whole(part: str, text: str) -> int:
    from decimal import Decimal, InvalidOperation  # for the start-up time

    if re.fullmatch(r"0\d\d", part):  # the end of a number such as 1,000
        raise ArgumentTypeError("a comma separates populations; write a thousand as 1000")
    try:
        number = Decimal(part)
        if 0 <= number <= 10**15 and number == int(number):
            return int(number)
    except InvalidOperation:
        raise ArgumentTypeError(f"cannot read {shown(text)}; {_FORMS}") from None
    raise ArgumentTypeError(f"{shown(part)} is not a whole number of jobs from 0 to 1e15")


def check_size(points: int) -> None:
    if points > MAX_POINTS:
        raise ArgumentTypeError(
            f"that is {points:,} values, and the limit is {MAX_POINTS:,}; give a larger step"
        )
