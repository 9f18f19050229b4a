"""An interval that is proven to hold a value."""

import decimal
import math
from dataclasses import dataclass, field, replace
from typing import Any

from qnbounds._support.errors import Error, ModelError
from qnbounds._support.stored import Stored


@dataclass(frozen=True)
class Source:
    """The method behind one side of a bracket, and its level if it has levels."""

    method: str = ""
    level: str | None = None

    def __str__(self) -> str:
        return self.method if self.level is None else f"{self.method} ({self.level})"


@dataclass(frozen=True)
class Bracket(Stored):
    """A lower and an upper bound.

    >>> bracket = Bracket(1.0, 2.0) & Bracket(1.6, 3.0)
    >>> bracket, bracket.gap, 1.7 in bracket
    (Bracket(lower=1.6, upper=2.0), 0.25, True)
    """

    lower: float
    upper: float
    lower_source: Source = field(default=Source(), compare=False, repr=False)
    upper_source: Source = field(default=Source(), compare=False, repr=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "lower", float(self.lower) + 0.0)
        object.__setattr__(self, "upper", float(self.upper) + 0.0)
        if not self.lower <= self.upper:
            raise ModelError(f"a bracket needs lower <= upper, not {self.lower} and {self.upper}")

    @property
    def gap(self) -> float:
        """upper / lower - 1; 0 for equal sides, and infinite when only ``lower`` is 0."""
        if self.lower == self.upper:
            return 0.0
        return self.upper / self.lower - 1 if self.lower > 0 else math.inf

    def __contains__(self, value: float) -> bool:
        return bool(self.lower <= value <= self.upper)

    def __and__(self, other: "Bracket") -> "Bracket":
        if not isinstance(other, Bracket):
            return NotImplemented
        low = other if other.lower > self.lower else self
        high = other if other.upper < self.upper else self
        if low.lower > high.upper:
            raise DisjointBrackets(
                f"the brackets {low!r} {low.lower_source} and {high!r} {high.upper_source} are "
                "disjoint, so one of them is wrong"
            )
        return Bracket(low.lower, high.upper, low.lower_source, high.upper_source)

    def __str__(self) -> str:
        return "[{}, {}]".format(*outward_text(self))

    def _repr_html_(self) -> str:
        return str(self)

    def to_dict(self) -> dict[str, Any]:
        """Return plain values for JSON, where None stands for infinity."""
        numbers = {"lower": self.lower, "upper": self.upper, "gap": self.gap}
        plain: dict[str, Any] = {k: v if math.isfinite(v) else None for k, v in numbers.items()}
        for side, source in (("lower", self.lower_source), ("upper", self.upper_source)):
            plain |= {f"{side}_method": source.method, f"{side}_level": source.level}
        return plain


class DisjointBrackets(Error, ValueError):
    """Two brackets of one value share no point, which means a bug."""


def proven(lower: float, upper: float, source: Source, rounding: float) -> Bracket:
    """Return the bracket of a non-negative value, widened by a relative ``rounding`` error."""
    return Bracket(max(lower * (1 - rounding), 0), upper * (1 + rounding), source, source)


def scaled(bracket: Bracket, factor: float, rounding: float) -> Bracket:
    """Return the bracket of ``factor`` times the value, widened by a relative ``rounding``."""
    if factor == 0:
        return replace(bracket, lower=0, upper=0)
    lower, upper = bracket.lower * factor, bracket.upper * factor
    return replace(bracket, lower=lower * (1 - rounding), upper=upper * (1 + rounding))


def outward_text(bracket: Bracket, digits: int = 6) -> tuple[str, str]:
    """Return both sides as short text, rounded outward so that the text is a promise too."""
    sides = (bracket.lower, decimal.ROUND_FLOOR), (bracket.upper, decimal.ROUND_CEILING)
    lower, upper = (
        f"{float(decimal.Context(digits, rounding).create_decimal(repr(value))):.{digits}g}"
        for value, rounding in sides
    )
    return lower, upper
