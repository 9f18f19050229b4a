"""The ``service`` or ``arrivals`` of a node in a file: a mean, moments, matrices or a trace."""

import re
import warnings
from pathlib import Path
from typing import Any

from qnbounds._files.advice import NO_UNIT, comma_remedy
from qnbounds._files.checks import check_table, check_text
from qnbounds._files.traces.durations import is_duration
from qnbounds._service.map import MAP
from qnbounds._support.errors import ModelError, shown

# A line of moments can ask for hundreds of phases, so a small file could fill the memory.
MAX_MATRIX_ENTRIES = 10**7
# The required and the optional keys of each form.
_FORMS = (
    (("D0", "D1"), ()),
    (("trace",), ("column", "where", "unit", "skip_bad_rows", "decimal", "max_phases")),
    (("mean",), ("cv", "skewness", "decay")),
)
_KEYS = [key for required, optional in _FORMS for key in required + optional]


class ServiceReader:
    """Builds the services of one file. Traces lie relative to ``folder``; None forbids them."""

    def __init__(self, folder: Path | None) -> None:
        self._folder = folder
        self._entries = 0
        self._fitted: dict[str, MAP] = {}

    def read(self, key: str, owner: str, value: object) -> object:
        """Return the ``MAP`` that a table describes; leave any other value to the validation."""
        what = f"{key} of {owner}"
        if isinstance(value, str) and (advice := _for_text(key, value.strip())):
            raise ModelError(f"{what} is the text {shown(value)}; {advice}")
        if not isinstance(value, dict):
            return value
        _check_form(what, check_table(what, value, _KEYS))
        try:
            process = self._process(value)
        except ModelError as error:
            raise ModelError(f"{what}: {error}") from None
        self._entries += process.phases**2
        if self._entries > MAX_MATRIX_ENTRIES:
            raise ModelError(
                f"with {owner} the services' matrices pass {MAX_MATRIX_ENTRIES:,} entries; "
                "use fewer phases"
            )
        return process

    def _process(self, table: dict[str, Any]) -> MAP:
        if "trace" in table:
            return self._from_trace(table)
        if "mean" in table:
            return MAP.fit(**{"cv": 1} | table)
        return MAP(table["D0"], table["D1"])

    def _from_trace(self, table: dict[str, Any]) -> MAP:
        # These take long to load, and most models have no trace.
        from qnbounds._files.traces.reader import load_trace
        from qnbounds._service.report import TraceFit

        name = check_text("trace", table["trace"])
        if self._folder is None:
            raise ModelError(f"the trace {shown(name)} cannot be used here; give D0 and D1")
        request = repr(sorted(table.items()))
        if request not in self._fitted:
            # A model written on Windows has backslashes.
            path = self._folder / name.replace("\\", "/")
            options = {k: v for k, v in table.items() if k not in ("trace", "max_phases")}
            times, source = load_trace(path, **options)
            fit = TraceFit(times, table.get("max_phases"), source)
            for warning in fit.warnings:
                warnings.warn(f"{shown(name)}: {warning}", stacklevel=2)
            self._fitted[request] = fit.process
        return self._fitted[request]


def _for_text(key: str, text: str) -> str | None:
    """Return the advice for a text that would not be right without its quotes either."""
    if is_duration(text):
        return NO_UNIT
    if re.fullmatch(r"[\d.]+,[\d.,]+", text):
        return f"{comma_remedy(text)}, without quotes"
    if re.search(r"\.(?:csv|tsv|txt|log|jtl|dat)$", text):
        return f"for measured times write {key} = {{ trace = {shown(text)} }}"
    if re.match(r"[^\W\d]", text):
        return "give a mean time, or a table such as { mean = 0.02, cv = 4 }"
    return None


def _check_form(what: str, table: dict[str, Any]) -> None:
    if not any(set(needed) <= set(table) <= {*needed, *extra} for needed, extra in _FORMS):
        raise ModelError(
            f"{what} has the keys {shown(list(table))}; give a mean (with cv, skewness and "
            "decay as needed), or D0 and D1, or a trace (with column, where, unit, "
            "skip_bad_rows, decimal and max_phases)"
        )
