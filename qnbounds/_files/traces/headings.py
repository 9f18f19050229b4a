"""What the name of a column says about its numbers."""

import re
from collections.abc import Collection

from qnbounds._files.traces.durations import SECONDS_IN

_DURATION = re.compile(
    r"duration|elapsed|latency|took|taken|seconds|millis|\b(?:u?rt|secs?|[mun\u00b5]s)\b"
    r"|(?:response|resp|service|request|req|processing|execution|exec|run|query|total) ?time"
)
_NOT_A_TIME = re.compile(
    r"\b(?:bytes|size|length|count|status|code|id|index|port|threads|users|time ?stamp|epoch)\b"
    r"|\b(?:requests|failures) s\b"
)
_AGGREGATE = re.compile(
    r"\b(?:average|avg|mean|median|percentile|cumulative|p ?\d{2,3})\b|\d%|\b(?:min|max) response"
)
_FAILURE = re.compile(
    r"\b(?:e?timed? ?out|err(?:or)?|fail(?:ed|ure)?|exception|none|nil|nat|missing|unknown|lost"
    r"|undefined|invalid|dropped|cancell?ed|aborted|killed|skipped|refused|rejected|reset|expired"
    r"|exceeded|unavailable|unreachable|crashed|hung|pending|econn\w+)\b"
)
# The columns that mark each tool's log, and the one with its times, which are in milliseconds.
_TOOLS = {
    "JMeter": ({"timestamp", "elapsed", "label"}, "elapsed"),
    "k6": ({"metricname", "timestamp", "metricvalue"}, "metricvalue"),
}
_KINDS = ("metricname", "metric", "measurement", "variable", "unit")


def _words(name: str) -> str:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name[:200])
    return " ".join(re.findall(r"(?:[^\W_]|%)+", spaced.lower()))


def names_duration(name: str) -> bool:
    """Whether it names a length of time; ``time`` alone may be the time of day."""
    return bool(_DURATION.search(_words(name)))


def names_time(name: str) -> bool:
    """Whether it may name a length of time."""
    return names_duration(name) or bool({"t", "s", "time", "times"} & set(_words(name).split()))


def names_no_time(name: str) -> bool:
    """Whether it names something else, such as a size or a time stamp."""
    return bool(_NOT_A_TIME.search(_words(name))) and not names_duration(name)


def names_aggregate(name: str) -> bool:
    """Whether it names an average or a percentile of many times."""
    return bool(_AGGREGATE.search(_words(name)))


def is_failure(cell: str) -> bool:
    """Whether a cell is a word that logs put in the place of a time."""
    words = _words(cell)
    is_short = len(words.split()) <= 3 and not names_time(_FAILURE.sub("", words))
    return cell in ("-", "?") or (is_short and bool(_FAILURE.search(words)))


def is_unit(cell: str) -> bool:
    """Whether a cell is a unit of time, such as ``[ms]``."""
    return _words(cell).removeprefix("in ") in SECONDS_IN


def tool_of(header: Collection[str]) -> tuple[str, str] | None:
    """Return the load-test tool that writes this header, and its column of times."""
    names = {squeezed(name): name for name in header}
    known = ((tool, names[times]) for tool, (marks, times) in _TOOLS.items() if marks <= set(names))
    return next(known, None)


def names_kind(name: str) -> bool:
    """Whether it names a column that says what each row's number measures."""
    return squeezed(name) in _KINDS


def squeezed(name: str) -> str:
    """Return a name in lower case, with nothing between its words."""
    return _words(name).replace(" ", "")
