"""The row filter of a trace: which values to keep, in which columns."""

from collections.abc import Mapping, Sequence

from qnbounds._files.traces.cells import plain_text
from qnbounds._files.traces.columns import listing, named_column
from qnbounds._files.traces.layout import Layout, Line
from qnbounds._files.traces.rows import Filter, cell_at
from qnbounds._support.errors import ModelError, check_count, shown

Where = Mapping[str, object] | Mapping[int, object] | str | Sequence[str] | None
_FORM = 'give COLUMN=VALUE, such as "label=login", or a table of values by column'


def parse_where(where: Where) -> dict[str, tuple[str, ...]]:
    """Return the texts to keep, by the name or number of a column."""
    listed = [where] if isinstance(where, str) else where or []
    pairs: list[tuple[object, object]]
    if isinstance(listed, Mapping):
        pairs = list(listed.items())
    elif isinstance(listed, Sequence) and all(isinstance(c, str) and "=" in c for c in listed):
        pairs = [text.partition("=")[::2] for text in listed]
    else:
        raise ModelError(f"where is {shown(where)}; {_FORM}")
    wanted: dict[str, tuple[str, ...]] = {}
    for column, given in pairs:
        values = given if isinstance(given, list | tuple) else [given]
        if not values or not all(isinstance(value, str | int | float) for value in values):
            raise ModelError(f"where has the value {shown(given)}; {_FORM}")
        texts = (str(v).lower() if isinstance(v, bool) else plain_text(str(v)) for v in values)
        name = str(column).strip()
        wanted[name] = (*wanted.get(name, ()), *texts)
    return wanted


def row_filter(wanted: Mapping[str, tuple[str, ...]], layout: Layout) -> Filter:
    """Return the filter with each column's index, or with its key in a log that has keys."""
    return {_place(name, layout): values for name, values in wanted.items()}


def _place(name: str, layout: Layout) -> int | str:
    if name.isascii() and name.isdigit() and len(name) < 10 and name not in layout.names:
        return (
            check_count("the column of where", int(name), least=1, most=layout.width or 10**9) - 1
        )
    if isinstance(layout.column, str):
        return name
    return named_column([layout.names], layout.width, 0, name)[0]


def nothing_kept(
    lines: Sequence[Line], layout: Layout, wanted: Mapping[str, tuple[str, ...]]
) -> str:
    """Return the message for a filter that no row passes, with the values in the first rows."""
    rows = [row for number, row in lines if number >= layout.first_line]
    asked = " and ".join(f"{shown(name)} in {listing(values)}" for name, values in wanted.items())
    found = (
        listing(filter(None, (cell_at(row, place, layout) for row in rows)))
        for place in row_filter(wanted, layout)
    )
    return f"no row with a time has {asked}; the first rows have {' and '.join(found)}"
