"""The ``service`` of a node in a model file: a mean, moments, matrices or a trace."""

from pathlib import Path
from typing import Any

from qnbounds._errors import ModelError, shown
from qnbounds._files.checks import check_table, check_text
from qnbounds._map import MAP

# A line of moments can ask for hundreds of phases, so a small file could fill the memory.
MAX_MATRIX_ENTRIES = 10**7
# The required and the optional keys of each form.
_FORMS = (
    (("D0", "D1"), ()),
    (("trace",), ("column",)),
    (("mean",), ("cv", "skewness", "decay")),
)
_KEYS = [key for required, optional in _FORMS for key in required + optional]


class ServiceReader:
    """Builds the services of one file. Traces lie relative to ``folder``; None forbids them."""

    def __init__(self, folder: Path | None) -> None:
        self._folder = folder
        self._entries = 0
        self._fitted: dict[tuple[Path, object], MAP] = {}

    def read(self, owner: str, value: object) -> object:
        """Return the ``MAP`` that a table describes; leave any other value to the validation."""
        if not isinstance(value, dict):
            return value
        what = f"service of {owner}"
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
            return self._from_trace(check_text("trace", table["trace"]), table.get("column"))
        if "mean" in table:
            return MAP.fit(**{"cv": 1} | table)
        return MAP(table["D0"], table["D1"])

    def _from_trace(self, name: str, column: object) -> MAP:
        raise ModelError(f"the trace {shown(name)} cannot be used here; give D0 and D1")


def _check_form(what: str, table: dict[str, Any]) -> None:
    if not any(set(needed) <= set(table) <= {*needed, *extra} for needed, extra in _FORMS):
        raise ModelError(
            f"{what} has the keys {shown(list(table))}; give a mean (with cv, skewness and "
            "decay as needed), or D0 and D1, or a trace (with a column as needed)"
        )
