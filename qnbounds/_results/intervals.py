"""Arithmetic on brackets of non-negative values, widened by a relative ``rounding`` error.

Each side keeps the source of the operand that a method proved. A result that the operands leave
open, such as 0 times infinity, may be anything.
"""

import math
from collections.abc import Sequence

from qnbounds._results.asymptotic import ASYMPTOTIC
from qnbounds._results.bracket import Bracket, Source


def total(terms: Sequence[Bracket], rounding: float) -> Bracket:
    """Return the sum. Its sources are those of the largest term."""
    largest = max(terms, key=lambda term: term.upper, default=Bracket(0, 0, ASYMPTOTIC, ASYMPTOTIC))
    lower, upper = sum(term.lower for term in terms), sum(term.upper for term in terms)
    sources = largest.lower_source, largest.upper_source
    return Bracket(lower * (1 - rounding), upper * (1 + rounding), *sources)


def difference(a: Bracket, b: Bracket, rounding: float) -> Bracket:
    """Return a - b, which must be known not to be negative."""
    lower = a.lower * (1 - rounding) - b.upper * (1 + rounding)
    return _joined(lower, a.upper * (1 + rounding) - b.lower * (1 - rounding), a, _swapped(b), 0)


def product(a: Bracket, b: Bracket, rounding: float) -> Bracket:
    return _joined(a.lower * b.lower, a.upper * b.upper, a, b, rounding)


def quotient(a: Bracket, b: Bracket, rounding: float) -> Bracket:
    lower = a.lower / b.upper if b.upper else a.lower * math.inf
    return _joined(lower, a.upper / b.lower if b.lower else math.inf, a, _swapped(b), rounding)


def _swapped(b: Bracket) -> Bracket:
    return Bracket(b.lower, b.upper, b.upper_source, b.lower_source)


def _joined(lower: float, upper: float, a: Bracket, b: Bracket, rounding: float) -> Bracket:
    return Bracket(
        lower * (1 - rounding) if lower > 0 else 0,
        math.inf if math.isnan(upper) else max(upper, 0) * (1 + rounding),
        _telling(a.lower_source, b.lower_source),
        _telling(a.upper_source, b.upper_source),
    )


def _telling(first: Source, second: Source) -> Source:
    return second if first == ASYMPTOTIC else first
