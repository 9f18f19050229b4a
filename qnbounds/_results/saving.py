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

    def to_csv(self, path: PathLike) -> None:
        """Save the records."""
        write_text(path, csv_text(self.to_records()))

    def to_json(self, path: PathLike) -> None:
        """Save what the command prints with ``--json``."""
        write_text(path, json.dumps(self._json_data(), indent=2, allow_nan=False) + "\n")

    def _json_data(self) -> object:
        return self.to_dict()
