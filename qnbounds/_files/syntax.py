"""From TOML or JSON text to plain data, and back."""

import json
import math
import re
import tomllib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import tomli_w

from qnbounds._files.advice import NO_UNIT, comma_remedy
from qnbounds._support.errors import ModelError, shown

# tomllib needs memory that grows with the square of the number of parts in a dotted key.
_LONG_DOTTED_KEY = re.compile(
    r"""(?:\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+){32}"""
)
# Both writers put each number of a list on a line of its own, which hides the shape of a matrix.
# Neither breaks a line inside a string.
_NUMBER_LIST = re.compile(r"\[\n((?: +[-+.e\d]++,?\n)++) *\]")
_STRING_OR_COMMENT = re.compile(
    r'"""(?:[^"\\]|\\.|"(?!""))*+"{0,5}|"(?:[^"\\\n]|\\.)*+"?'
    r"|'''(?:[^']|'(?!''))*+'{0,5}|'[^'\n]*+'?|#[^\n]*+",
    re.DOTALL,
)
_WITH_COMMA = re.compile(r"""(\w*)["']?\s*[=:]\s*(\d[\d.]*+(?:,\d[\d.]*+)++)""")
_COUNTS = ("population", "servers", "capacity")
_HINTS = (
    (re.compile("[\u201c\u201d\u2018\u2019]"), "use straight quotes"),
    (re.compile("[\u00a0\u202f\u200b]"), "replace the non-breaking space by a plain one"),
    (re.compile(r"=\s*(?i:infinit[ye]|\u221e)\s*$"), "write inf"),
    (re.compile(r"=\s*[\d.]+ ?(?:[mun\u00b5]?s|sec|min|h)\b"), NO_UNIT),
    (re.compile(r"[=:]\s*\.\d"), "write a 0 before the decimal point"),
    (re.compile(r"^\s*```"), "remove the Markdown fence"),
    (re.compile(r'"[A-Za-z]:\\[^\\]'), "write paths with forward slashes"),
)


def parse_toml(text: str, number: Callable[[str], Any] = float) -> dict[str, Any]:
    """Return the data of a TOML text; ``number`` reads the floats."""
    if _LONG_DOTTED_KEY.search(text) and (found := _LONG_DOTTED_KEY.search(bare := _bare(text))):
        line = bare.count("\n", 0, found.start()) + 1
        raise ModelError(f"line {line} is nested too deeply to be a model")
    with _within_limits():
        try:
            return tomllib.loads(text, parse_float=number)
        except tomllib.TOMLDecodeError as error:
            place = re.search(r"at line (\d+), column \d+\)$", str(error))
            excerpt = _excerpt(text, int(place[1])) if place else ""
            raise ModelError(f"not valid TOML: {str(error)[-200:]}{excerpt}") from None


def parse_json(text: str, number: Callable[[str], Any] = float) -> Any:
    """Return the data of a JSON text. A key that an object repeats is an error."""
    with _within_limits():
        try:
            return json.loads(text, object_pairs_hook=_without_repeats, parse_float=number)
        except json.JSONDecodeError as error:
            raise ModelError(
                f"not valid JSON: {error.msg} (at line {error.lineno}, column {error.colno})"
                + _excerpt(text, error.lineno)
                + _json_hint(text[: error.pos].rstrip()[-1:], text[error.pos : error.pos + 2])
            ) from None


def toml_text(document: dict[str, Any]) -> str:
    """Return a model document as TOML, which has a real infinity."""
    nodes = {
        key: node | {"servers": math.inf} if node.get("servers") == "inf" else node
        for key, node in document["nodes"].items()
    }
    return _with_rows_on_lines(tomli_w.dumps(document | {"nodes": nodes}))


def json_text(document: dict[str, Any]) -> str:
    """Return a model document as JSON."""
    text = json.dumps(document, indent=2, ensure_ascii=False, allow_nan=False)
    return _with_rows_on_lines(text) + "\n"


def _bare(text: str) -> str:
    """Return TOML with its strings and comments emptied, and its lines where they were."""
    return _STRING_OR_COMMENT.sub(lambda found: '""' + "\n" * found[0].count("\n"), text)


def _with_rows_on_lines(text: str) -> str:
    return _NUMBER_LIST.sub(lambda row: f"[{' '.join(row[1].split()).rstrip(',')}]", text)


@contextmanager
def _within_limits() -> Iterator[None]:
    try:
        yield
    except RecursionError:
        raise ModelError("the data are nested too deeply to be a model") from None
    except ModelError:
        raise
    except ValueError:
        raise ModelError("a whole number has thousands of digits; shorten it") from None


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    table: dict[str, Any] = {}
    for key, value in pairs:
        if key in table:
            raise ModelError(f"the key {shown(key)} appears twice in one object; keep one")
        table[key] = value
    return table


def _json_hint(before: str, after: str) -> str:
    if after.startswith(("//", "/*", "#")):
        return "; JSON has no comments"
    if before == "," and after.startswith(("}", "]")):
        return "; remove the comma before the bracket"
    return '; write "inf" in quotes' if after == "in" else ""


def _excerpt(text: str, number: int) -> str:
    line = text.split("\n", number)[number - 1][:1000]
    hint = next((f"; {hint}" for pattern, hint in _HINTS if pattern.search(line)), "")
    if not hint and (found := _WITH_COMMA.search(line)):
        hint = f"; {comma_remedy(found[2], is_count=found[1] in _COUNTS or 'population' in line)}"
    return f" in {shown(line.strip(' '))}{hint}"
