"""A result as plain data, which crosses between processes and goes into a journal."""

import math
from collections.abc import Sequence
from typing import Any

from qnbounds._model.measures import Measure, parse_measure, public_form
from qnbounds._model.network import Network
from qnbounds._results.bounds import Bounds
from qnbounds._results.bracket import Bracket, Source
from qnbounds._results.ledger import Ledger
from qnbounds._support.errors import check_number
from qnbounds._support.journal import Record


def snapshot(ledger: Ledger, seconds: float) -> Record:
    """Return every bracket that a method recorded, exactly."""
    brackets = [
        {"measure": [measure.kind, int(measure.place), int(measure.threshold)]}
        | ledger[measure].to_dict()
        for measure in ledger.recorded_measures()
    ]
    return {"brackets": brackets, "notes": list(ledger.notes), "seconds": seconds}


def restore(
    network: Network, record: Record, gap: float | None, measures: Sequence[Measure]
) -> Bounds:
    """Return the result of a snapshot. It has no methods, so reading from it never solves."""
    ledger = Ledger(network)
    for stored in record["brackets"]:
        lower, upper = (math.inf if stored[s] is None else stored[s] for s in ("lower", "upper"))
        sources = _source(stored, "lower"), _source(stored, "upper")
        ledger.record(_measure(network, stored), Bracket(lower, upper, *sources))
    for note in record["notes"]:
        ledger.note(str(note))
    result = Bounds(ledger, gap=gap, measures=measures)
    result.seconds = check_number("seconds", record["seconds"])
    return result


def _measure(network: Network, stored: dict[str, Any]) -> Measure:
    """The way through the caller's form refuses a measure that the network does not have."""
    return parse_measure(network, public_form(network, Measure(*stored["measure"])))


def _source(stored: dict[str, Any], side: str) -> Source:
    return Source(stored[f"{side}_method"], stored[f"{side}_level"])
