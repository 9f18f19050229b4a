"""How the results of many solves save themselves."""

import json
from typing import Any

from qnbounds._support.atomic import PathLike, write_text
from qnbounds._support.csv_text import csv_text
from qnbounds._support.tables import Tabular


class Records(Tabular):
    """Base of results that are a list of records. Files are written whole or not at all."""

    def to_records(self) -> list[dict[str, Any]]:
        """Return one flat dictionary for each row, as ``pandas.DataFrame`` takes them."""
        raise NotImplementedError

    def to_dict(self) -> dict[str, Any]:
        """Return the whole result as plain values for JSON."""
        raise NotImplementedError

    def to_csv(self, path: PathLike | None = None) -> str:
        """Return ``to_records()`` as CSV text, and write it to ``path`` if one is given."""
        return _saved(csv_text(self.to_records()), path)

    def to_json(self, path: PathLike | None = None) -> str:
        """Return ``to_dict()`` as JSON text, and write it to ``path`` if one is given."""
        return _saved(json.dumps(self.to_dict(), indent=1, allow_nan=False) + "\n", path)


def _saved(text: str, path: PathLike | None) -> str:
    if path is not None:
        write_text(path, text)
    return text
