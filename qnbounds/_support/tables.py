"""Tables for terminals and notebooks, in which the user's text stays text."""

import html
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass

from rich.cells import cell_len

from qnbounds._support.stored import Stored


def printable(value: object) -> str:
    """Return ``str(value)`` with control characters escaped, so that it cannot drive a terminal."""
    if (text := str(value)).isprintable():
        return text
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def json_keys(names: Iterable[Hashable]) -> list[str]:
    """Return a distinct string for each name; names such as 1 and "1" are told apart."""
    listed = list(names)
    keys = [str(name) for name in listed]
    if len(set(keys)) < len(keys):
        keys = [repr(name) for name in listed]
    if len(set(keys)) < len(keys):
        keys = [f"{key} #{position}" for position, key in enumerate(keys)]
    return keys


def percent(fraction: float) -> str:
    """Return a gap or an error as a short percentage."""
    if fraction == float("inf"):
        return "inf"
    return "0%" if abs(fraction) < 1e-8 else f"{float(f'{100 * fraction:.3g}'):g}%"


@dataclass(frozen=True)
class Table:
    """A title, columns and closing notes. ``numeric`` lists the right-aligned columns."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[object]]
    notes: Sequence[str] = ()
    numeric: Sequence[int] = ()

    def text(self) -> str:
        cells = [[printable(cell) for cell in row] for row in (self.header, *self.rows)]
        widths = [max(map(cell_len, column)) for column in zip(*cells, strict=True)]
        cells.insert(1, ["-" * width for width in widths])
        lines = [
            "  ".join(self._pad(cell, k, widths[k]) for k, cell in enumerate(row)).rstrip()
            for row in cells
        ]
        return "\n".join([printable(self.title), *lines, *map(printable, self.notes)])

    def _pad(self, cell: str, column: int, width: int) -> str:
        padding = " " * (width - cell_len(cell))
        return padding + cell if column in self.numeric else cell + padding

    def html(self) -> str:
        def tagged(tag: str, cells: Iterable[object]) -> str:
            return "".join(f"<{tag}>{html.escape(printable(cell))}</{tag}>" for cell in cells)

        body = "".join(f"<tr>{tagged('td', row)}</tr>" for row in self.rows)
        # The classes keep notebooks from typesetting names such as $x$.
        return (
            '<div class="tex2jax_ignore mathjax_ignore">'
            f"<table>{tagged('caption', [self.title])}<tr>{tagged('th', self.header)}</tr>{body}"
            f"</table>{tagged('p', self.notes)}</div>"
        ).replace("$", "<span>$</span>")


class Tabular(Stored):
    """Base of results that print as a table, in a terminal and in a notebook."""

    def _table(self) -> Table:
        raise NotImplementedError

    def __repr__(self) -> str:
        return self._table().text()

    def _repr_html_(self) -> str:
        return self._table().html()
