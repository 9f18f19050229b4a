"""The rows of a sweep, for a terminal and for a CSV file."""

from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import Any

from qnbounds._model.measures import CHAIN_KINDS, NODE_KINDS, Measure
from qnbounds._planning.cases import Case, Value, chain_names, qualified, value_text
from qnbounds._planning.target import Condition, quantities
from qnbounds._results.bounds import Bounds
from qnbounds._results.bracket import Bracket, outward_text
from qnbounds._support.tables import json_keys, percent

Rows = tuple[list[str], list[list[object]]]


def bracket_rows(cases: Sequence[Case], results: Sequence[Bounds]) -> Rows:
    """Return the header, and a row for each point and chain."""
    network, kinds = cases[0].network, quantities(case.network for case in cases)
    several, has_jobs = len(network.chains) > 1, any(not c.is_open for c in network.chains)
    asked = dict(_other_measures(results[0]))
    varied = [label for label in cases[0].changes if label != "population"]
    header = [*varied, *["chain"] * several, *["N"] * has_jobs]
    for label in (*(kind.replace("_", " ") for kind in kinds), *asked):
        header += [f"{label} from", "to", "gap"]
    rows: list[list[object]] = []
    for case, result in zip(cases, results, strict=True):
        for index, name in enumerate(chain_names(network)):
            chain = case.network.chains[index]
            row: list[object] = [value_text(case.changes[label]) for label in varied]
            row += [name] * several + ["open" if chain.is_open else chain.population] * has_jobs
            for measure in (*(Measure(kind, index) for kind in kinds), *asked.values()):
                bracket = result._peek(measure)
                sides = [*outward_text(bracket), percent(bracket.gap)]
                row += ["overloaded", "", ""] if case.overload else sides
            rows.append(row)
    return header, rows


def verdict_rows(
    cases: Sequence[Case],
    results: Sequence[Bounds],
    target: Sequence[Condition],
    verdicts: Sequence[str],
) -> Rows:
    """Return the header, and a row for each run of points that differ in one quantity alone."""
    network, points = cases[0].network, [case.coordinates for case in cases]
    varied = [name for name in points[0] if len({point[name] for point in points}) > 1]
    fixed = [] if cases[0].is_stored else varied[:-1]
    judged = list(dict.fromkeys(condition.measure for condition in target))
    names = chain_names(network)
    labels = [qualified(m.kind.replace("_", " "), names[m.place], network) for m in judged]

    def run_of(position: int) -> tuple[str, bool, list[Value]]:
        overloaded = bool(cases[position].overload)
        return verdicts[position], overloaded, [points[position][name] for name in fixed]

    rows: list[list[object]] = []
    for (found, overloaded, _), run in groupby(range(len(cases)), key=run_of):
        positions = list(run)
        places = zip(*(points[k].values() for k in positions), strict=True)
        hulls = [_hull([results[k]._peek(measure) for k in positions]) for measure in judged]
        rows.append(
            [*map(_span, places), found, *(["overloaded"] * len(hulls) if overloaded else hulls)]
        )
    return [*points[0], "verdict", *(f"{label} within" for label in labels)], rows


def flattened(result: Bounds, kinds: Sequence[str]) -> dict[str, Any]:
    """Return the columns of a record that come from one result."""
    network, row = result._network, dict[str, Any]()
    for chain, name in enumerate(chain_names(network)):
        for kind in kinds:
            bracket, label = result._peek(Measure(kind, chain)), qualified(kind, name, network)
            row |= _sides(label, bracket) | {f"{label}_gap": bracket.gap}
            if kind == "throughput":
                row[f"{label}_lower_method"] = str(bracket.lower_source)
                row[f"{label}_upper_method"] = str(bracket.upper_source)
    has_times = any(measure.kind == "residence_time" for measure in result._asked)
    for field in ("utilization", "queue_length", *["residence_time"] * has_times):
        known = getattr(result, field).known()
        for name, bracket in zip(json_keys(known), known.values(), strict=True):
            row |= _sides(f"{field}[{name}]", bracket)
    for name, x, bracket in result._tails():
        row |= _sides(f"tail[{name}>={x}]", bracket)
    return row | {
        "gap_reached": result.gap_reached,
        "timed_out": result.timed_out,
        "seconds": result.seconds,
    }


def _other_measures(result: Bounds) -> Iterator[tuple[str, Measure]]:
    """Yield the measures of nodes and stations that were asked for, with their labels."""
    network = result._network
    for measure in result._asked:
        if measure.kind not in CHAIN_KINDS:
            places = network.nodes if measure.kind in NODE_KINDS else network.stations
            threshold = f" >= {measure.threshold}" if measure.kind == "tail" else ""
            what = measure.kind.replace("_", " ")
            yield f"{what}[{places[measure.place].name}{threshold}]", measure


def _span(values: Sequence[Value]) -> str:
    """Name the values, without implying any that were not solved."""
    texts, first = list(dict.fromkeys(map(value_text, values))), values[0]
    is_range = isinstance(first, int) and list(values) == list(range(first, first + len(values)))
    if is_range and len(texts) > 2:
        return f"{texts[0]} to {texts[-1]}"
    if len(texts) < 5:
        return ", ".join(texts)
    return f"{texts[0]}, {texts[1]}, ..., {texts[-1]} ({len(texts)} values)"


def _hull(brackets: Sequence[Bracket]) -> Bracket:
    return Bracket(min(b.lower for b in brackets), max(b.upper for b in brackets))


def _sides(label: str, bracket: Bracket) -> dict[str, Any]:
    return {f"{label}_lower": bracket.lower, f"{label}_upper": bracket.upper}
