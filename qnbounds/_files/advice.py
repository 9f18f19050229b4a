"""What to write for a key that a model file cannot have.

Advice must lead to the model that was meant, so a name is offered only if it means the same.
"""

import difflib
import math
import re
from collections.abc import Callable, Collection

from qnbounds._model.attributes import NODE_ATTRIBUTES
from qnbounds._model.spelling import advice_for
from qnbounds._support.errors import ModelError, shown

# ``advice_for`` tells the two owners apart by their first key.
FILE_KEYS = (
    "population",
    "format",
    "description",
    "notes",
    "reference",
    "invented_routing",
    "regions",
    "what_if",
    "nodes",
)
NODE_KEYS = (*NODE_ATTRIBUTES, "to", "name")

NO_UNIT = "convert it to the one unit of all the model's times, and write a number with no unit"

_EXITS = "exit sink out end done leave outside"
_ROUTING = "routing next next_node next_nodes goto route routes target targets edges p probability"
# Other ways to give a mean or a cv: the words, the key, and its value from theirs and the mean.
_CONVERSIONS: tuple[tuple[str, str, str, Callable[[float, float], float]], ...] = (
    ("rate mu lambda service_rate arrival_rate", "mean", "1 / rate", lambda x, _: 1 / x),
    ("scv cv2 c2 cs2 ca2 cv_squared squared_cv", "cv", "its square root", lambda x, _: x**0.5),
    (
        "std sd stdev stddev std_dev sigma standard_deviation",
        "cv",
        "the standard deviation over the mean",
        lambda x, mean: x / mean,
    ),
    ("var variance", "cv", "its square root over the mean", lambda x, mean: x**0.5 / mean),
    ("phases stages erlang k", "cv", "1 / sqrt(stages) for an Erlang time", lambda x, _: x**-0.5),
)
_OF_PROCESS = {
    "skew": "did you mean 'skewness'?",
    "avg average mean_time time": "did you mean 'mean'?",
    "file path csv": "did you mean 'trace'?",
    "autocorrelation correlation acf lag1 rho": (
        "give decay, the factor by which the autocorrelation falls with each lag; that is more "
        "than the autocorrelation at lag 1, which MAP.fit shows"
    ),
    "median p50 p90 p95 p99 min max mode": "a time is given by its mean and cv, or by a trace",
    "distribution dist type kind": "the law follows from mean, cv and skewness, or from D0 and D1",
    "unit units": "all times of a model share one unit; convert this one to it",
}


def misplaced(key: object) -> str | None:
    """Return the advice for a key of the file or of a node that stands in another table."""
    if key in FILE_KEYS and key != "nodes":
        return "it belongs to the whole model; move it above the first table"
    if key in NODE_KEYS and key != "name":
        return "it belongs to a node; move it directly below that node's [nodes.NAME] line"
    return None


def for_exit(name: object, nodes: Collection[str]) -> str | None:
    """Return the advice for a route to the outside, which is no node."""
    word = name.lower() if isinstance(name, str) else ""
    if word in _EXITS.split() and not difflib.get_close_matches(word, nodes, cutoff=0.75):
        return "leave it out: open jobs exit with the probability that 'to' leaves over"
    return None


def for_key(key: str, table: dict[str, object], known: Collection[str]) -> str:
    """Return what to write for a key of ``table`` that is not ``known``."""
    word = re.sub(r"[\s-]", "_", key[:100].strip().lower())
    special = None
    if known == NODE_KEYS:
        special = _for_node(word, table.get(key))
    elif "mean" in known:
        special = _for_process(word, table.get(key), table.get("mean"))
    shared = advice_for(key, tuple(known)) if known in (FILE_KEYS, NODE_KEYS) else None
    folded = {name.lower(): name for name in known}
    close = difflib.get_close_matches(word, folded, n=1, cutoff=0.75)
    return (
        special
        or (None if word in known else misplaced(word))
        or shared
        or (close and f"did you mean {folded[close[0]]!r}?")
        or f"choose from {', '.join(map(repr, known))}"
    )


def _for_node(word: str, value: object) -> str | None:
    if word in _ROUTING.split():
        return 'give the routing as to = "next" or to = { node = probability }'
    if word == "trace":
        return f"write service = {{ trace = {shown(value)} }}"
    if word in ("rate", "mu", "service_rate") and (rate := _positive(value)) > 0:
        return (
            f"service is the mean time, 1 / rate: write service = {1 / rate:.12g}. "
            "Jobs from outside come at arrival_rate"
        )
    return None


def _for_process(word: str, value: object, mean: object) -> str | None:
    for words, key, meaning, convert in _CONVERSIONS:
        if word in words.split():
            number = convert(_positive(value), _positive(mean))
            worked_out = f": write {key} = {number:.12g}" if math.isfinite(number) else ""
            return f"give {key}, which is {meaning}{worked_out}"
    return next((advice for words, advice in _OF_PROCESS.items() if word in words.split()), None)


def comma_remedy(number: str, *, is_count: bool = False) -> str:
    """Return what to write for a number with a comma, which may group thousands."""
    if not re.fullmatch(r"[1-9]\d{0,2}(?:,\d{3})+(?:\.\d+)?", number):
        return "write decimals with a point" + ", and no mark for thousands" * ("." in number)
    whole = f"write {number.replace(',', '')}"
    if is_count or "." in number or number.count(",") > 1:
        return whole
    return f"{whole}, or {number.replace(',', '.')} if the comma marks decimals"


def refuse_grouped(what: str, text: object) -> None:
    """Raise if a count is written like ``1.000``, which many people read as a thousand."""
    if isinstance(text, str) and re.fullmatch(r"[1-9]\d{0,2}\.\d{3}", text):
        smaller = f", or {text[:-4]} if the point marks decimals" * text.endswith("000")
        raise ModelError(
            f"{what} is {text}, which is ambiguous; write {text.replace('.', '')}{smaller}"
        )


def _positive(value: object) -> float:
    """Return a positive number as a float, and anything else as NaN."""
    return float(value) if isinstance(value, int | float) and 0 < value < 1e300 else math.nan
