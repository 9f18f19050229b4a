"""Finding the column of a trace that holds the times."""

import itertools
from collections.abc import Iterable, Iterator, Sequence

from qnbounds._files.traces.cells import is_measurement, is_number, without_key
from qnbounds._files.traces.durations import is_clock, is_duration, seconds, unit_apart
from qnbounds._files.traces.headings import names_duration, names_no_time, names_time, tool_of
from qnbounds._support.errors import ModelError, check_count, shown, suggestion

COLUMN_REMEDY = "choose one by name or number (column=, or --column)"
_MOST_LISTED = 40
# Logs are written as requests end, so their time stamps are only nearly in order.
_IN_ORDER = 0.75
_FEWEST_STAMPS = 20


def listing(names: Iterable[object]) -> str:
    """Return distinct names as a message lists them."""
    distinct = [shown(name) for name in dict.fromkeys(names)]
    return f"[{', '.join(distinct[:_MOST_LISTED])}{', ...' * (len(distinct) > _MOST_LISTED)}]"


def find_column(
    headers: Sequence[list[str]], data: Sequence[list[str]], width: int, column: str | int | None
) -> tuple[int, list[str]]:
    """Return the column's index, and the names of all ``width`` columns; "" stands for none."""
    header = next(
        (row for row in reversed(headers) if tool_of(row)), headers[-1] if headers else []
    )
    if column is None and (tool := tool_of(header)):
        column = tool[1]
    if isinstance(column, str):
        used = max((k + 1 for row in data for k, cell in enumerate(row[:width]) if cell), default=0)
        place, header = named_column(headers, width, used, column)
    names = [*header, *[""] * width][:width]
    if column is None:
        place = _sole_times(names, [row for row in data if len(row) == width], len(data))
    elif isinstance(column, int):
        place = check_count("column", column, least=1, most=width) - 1
    return place, names


def choice_doubts(
    names: list[str], row: list[str], place: int, column: str | int | None, *, by_blanks: bool
) -> Iterator[str]:
    """Yield a warning if another cell of a typical row may be the one that was meant."""
    if by_blanks and isinstance(column, int) and any(map(unit_apart, row[:place])):
        yield (
            f"a time and its unit count as one column, so column {column} is the one with "
            f"{shown(row[place])}; a key or a heading would leave no doubt"
        )
    plain = [k for k, cell in enumerate(row) if is_number(cell)]
    # 00:00:01 may be the time since the start, and P1D a code; 21ms leaves no such doubt.
    is_vague = is_duration(row[place]) and (":" in row[place] or row[place].startswith("P"))
    is_guess = column is None and is_vague and not names_duration(names[place])
    if is_guess and len(plain) == 1 and not names_no_time(names[plain[0]]):
        yield (
            f"the times are taken from the column with {shown(row[place])}, not from that with "
            f"{shown(row[plain[0]])}; {COLUMN_REMEDY}"
        )


def named_column(
    headers: Sequence[list[str]], width: int, used: int, name: str
) -> tuple[int, list[str]]:
    """Find a name, in a header that fits rows of ``width`` cells, the first ``used`` filled."""
    for spelling in (str.strip, lambda text: " ".join(text.casefold().split())):
        for header in reversed(headers):
            found = [k for k, cell in enumerate(header[:width]) if spelling(cell) == spelling(name)]
            if len(found) > 1:
                raise ModelError(f"{len(found)} columns are named {shown(name)}; give a number")
            if found and (any(header[width:]) or len(header) < used):
                raise ModelError(
                    f"the header has {len(header)} cells and the rows have {width}; mend either, "
                    "or give the column's number"
                )
            if found:
                return found[0], header
    if not headers or not any(headers[-1]):
        raise ModelError(f"there is no header to find {shown(name)} in; give the column's number")
    raise ModelError(f"there is no column {shown(name)}; {suggestion(name, headers[-1][:100])}")


def _sole_times(header: list[str], rows: Sequence[list[str]], count: int) -> int:
    """Return the only column that can hold the times."""
    cells = {k: [row[k] for row in rows if is_measurement(row[k])] for k in range(len(header))}
    names = {k: header[k] or without_key(cells[k][0])[0] for k in cells if cells[k]}
    values = {k: [without_key(cell)[1] for cell in cells[k]] for k in names}
    numeric = [k for k in names if not _are_stamps(names[k], values[k])]
    if all(names_no_time(names[k]) for k in numeric):
        numeric = list(names)
    if len(numeric) == 2 and numeric[0] == 0 and not names[0] and header[numeric[1]]:
        return numeric[1]  # beside the row numbers that pandas and R write
    durations = [k for k in numeric if _are_durations(names[k], cells[k])]
    rivals = [k for k in numeric if k in durations or _may_be_times(names[k], values[k])]
    if len(durations) == len(rivals) == 1:
        return durations[0]
    if len(numeric) > 1 and count == 1:
        raise ModelError("all the numbers are in one row; give one time in each row")
    if len(numeric) > 1:
        listed = listing(names[k] or k + 1 for k in numeric)
        raise ModelError(f"{len(numeric)} columns hold numbers, {listed}; {COLUMN_REMEDY}")
    unread = [k for k, name in enumerate(header) if names_duration(name) and k not in names]
    if unread and not names_time(names[numeric[0]]):
        raise ModelError(
            f"the column {shown(header[unread[0]])} holds {shown(rows[0][unread[0]])}, which is "
            f"not a time, and the numbers are in {shown(names[numeric[0]] or numeric[0] + 1)}; "
            + COLUMN_REMEDY
        )
    return numeric[0]


def _are_stamps(name: str, values: Sequence[str]) -> bool:
    """Whether a column holds the time of day."""
    clocks = [seconds(value) for value in values if is_clock(value)]
    if names_duration(name) or 2 * len(clocks) <= len(values):
        return False
    rising = sum(a <= b for a, b in itertools.pairwise(clocks))
    falling = sum(a >= b for a, b in itertools.pairwise(clocks))
    in_order = max(rising, falling) >= _IN_ORDER * (len(clocks) - 1)
    narrow = min(clocks) >= max(3600, max(clocks) / 2)
    return narrow or (in_order and (len(clocks) >= _FEWEST_STAMPS or min(clocks) >= 3600))


def _are_durations(name: str, cells: Sequence[str]) -> bool:
    """Whether the cells themselves say that they are lengths of time."""
    key, _ = without_key(cells[0])
    values = [without_key(cell)[1] for cell in cells]
    if 2 * sum(map(is_duration, values)) <= len(values):
        return bool(key) and (names_duration(key) or names_duration(name))
    # A constant may be a setting, and a clock the time of day.
    varies = len(set(values)) > 1
    return names_duration(name) or (varies and (not is_clock(values[0]) or seconds(values[0]) < 60))


def _may_be_times(name: str, values: Sequence[str]) -> bool:
    has_fractions = any(is_number(value) and not value.isdigit() for value in values)
    return not names_no_time(name) and (names_time(name) or has_fractions)
