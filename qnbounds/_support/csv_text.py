"""CSV in which the user's text stays text, also in a spreadsheet."""

import csv
import io
from collections.abc import Iterable, Mapping

from qnbounds._support.tables import printable

_FORMULA_STARTS = ("=", "+", "-", "@")


def safe_cell(value: object) -> str:
    """Return the text of a cell. An apostrophe keeps a spreadsheet from running it as a formula.

    >>> safe_cell("=cmd()"), safe_cell(-1.5), safe_cell(None)
    ("'=cmd()", '-1.5', '')
    """
    if value is None:
        return ""
    if isinstance(value, int | float):
        return str(value)
    text = printable(value)
    return f"'{text}" if text.lstrip().startswith(_FORMULA_STARTS) else text


def csv_text(records: Iterable[Mapping[str, object]]) -> str:
    """Return a header with every key that occurs, and a row for each record."""
    listed = list(records)
    columns = list(dict.fromkeys(key for record in listed for key in record))
    rows: list[Iterable[object]] = [columns, *(map(record.get, columns) for record in listed)]
    text = io.StringIO()
    plain = csv.writer(text, lineterminator="\n")
    quoted = csv.writer(text, lineterminator="\n", quoting=csv.QUOTE_ALL)
    for row in rows:
        cells = [safe_cell(value) for value in row]
        # Some spreadsheets also split at semicolons, which would start a new cell inside a name.
        (quoted if any(";" in cell for cell in cells) else plain).writerow(cells)
    return text.getvalue()
