"""What ``sweep`` and ``check_target`` return."""

import json
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import TYPE_CHECKING, Any

from qnbounds._model.validate import Population
from qnbounds._planning import band_plot
from qnbounds._planning.cases import Case, chain_names, qualified
from qnbounds._planning.target import (
    MET,
    MISSED,
    QUANTITIES,
    UNDECIDED,
    Condition,
    bracket_of,
    verdict,
)
from qnbounds._results.bounds import Bounds
from qnbounds._results.bracket import Bracket, outward_text
from qnbounds._support.atomic import PathLike, write_text
from qnbounds._support.csv_text import csv_text
from qnbounds._support.plotting import save_figure
from qnbounds._support.tables import Table, Tabular, json_keys, percent

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Sweep(Tabular):
    """Proven brackets at many populations.

    ``results`` holds a ``Bounds`` for each of ``populations``. Reading them never solves, so a
    measure that was not asked for has the bracket that follows from the others.
    """

    def __init__(self, cases: Sequence[Case], results: Sequence[Bounds]) -> None:
        self.results = tuple(results)
        self._cases = tuple(cases)
        self._network = cases[0].network

    @property
    def populations(self) -> list[Population]:
        return [result.population for result in self.results]

    def __iter__(self) -> Iterator[Bounds]:
        return iter(self.results)

    def __len__(self) -> int:
        return len(self.results)

    def to_dict(self) -> dict[str, Any]:
        """Return plain values for JSON; ``results`` has an object for each population."""
        points = zip(self._cases, self.results, strict=True)
        plain = [
            case.what_if | result.to_dict() | self._judgement(result) for case, result in points
        ]
        return {"kind": "sweep", "results": plain}

    def to_records(self) -> list[dict[str, Any]]:
        """Return a flat row for each population, as ``pandas.DataFrame`` takes them."""
        return [
            case.coordinates | self._judgement(result) | _flattened(result)
            for case, result in zip(self._cases, self.results, strict=True)
        ]

    def to_csv(self, path: PathLike) -> None:
        """Save the records."""
        write_text(path, csv_text(self.to_records()))

    def to_json(self, path: PathLike) -> None:
        """Save the list of results, as the command prints it with ``--json``."""
        write_text(path, json.dumps(self.to_dict()["results"], indent=2, allow_nan=False) + "\n")

    def plot(self, path: PathLike | None = None, *, title: str | None = None) -> "Figure":
        """Draw the proven bands, the asymptotic bounds and the MVA estimate.

        Returns the matplotlib figure, and saves it if ``path`` (PNG, SVG or PDF) is given.
        """
        figure = self._draw(title)
        if path is not None:
            save_figure(figure, path)
        return figure

    def _draw(self, title: str | None) -> "Figure":
        return band_plot.draw(self._cases, [result._ledger for result in self.results], title)

    def _judgement(self, result: Bounds) -> dict[str, Any]:
        return {}

    def _table(self) -> Table:
        first, several = self._cases[0], len(self._network.chains) > 1
        labels = ["throughput", "response time", *dict(_asked_brackets(self.results[0]))]
        header = [*_varied(first), *["chain"] * several, "N"]
        header += [cell for label in labels for cell in (f"{label} from", "to", "gap")]
        rows = []
        for case, result in zip(self._cases, self.results, strict=True):
            for index, name in enumerate(chain_names(case.network)):
                chain = case.network.chains[index]
                brackets = [bracket_of(result._ledger, quantity, index) for quantity in QUANTITIES]
                brackets += [bracket for _, bracket in _asked_brackets(result)]
                place = [*map(_number_text, _varied(case).values()), *[name] * several]
                cells = [cell for b in brackets for cell in (*outward_text(b), percent(b.gap))]
                rows.append([*place, "open" if chain.is_open else chain.population, *cells])
        title = f"Proven bounds{self._counted_at()}"
        return Table(title, header, rows, self._notes(), numeric=range(len(header)))

    def _counted_at(self) -> str:
        names = chain_names(self._network)
        return f", throughput counted at {names[0]}" if len(names) == 1 else ""

    def _notes(self) -> list[str]:
        status = f"Took {sum(result.seconds for result in self.results):.2f} s."
        if (gap := self.results[0].asked_gap) is not None:
            reached = self._share(sum(result.gap_reached for result in self.results))
            status = f"The asked gap of {percent(gap)} was reached at {reached}. {status}"
        notes = Counter(note for result in self.results for note in result.notes)
        return [status, *(f"At {self._share(count)}: {note}" for note, count in notes.items())]

    def _share(self, count: int) -> str:
        return f"{count} of {len(self)} point{'s' * (len(self) > 1)}"


class TargetCheck(Sweep):
    """A sweep with a verdict for each population: proven met, proven missed or undecided."""

    def __init__(
        self, cases: Sequence[Case], results: Sequence[Bounds], target: Sequence[Condition]
    ) -> None:
        super().__init__(cases, results)
        self._target = tuple(target)
        self.target = " and ".join(condition.describe(self._network) for condition in target)
        self.verdicts = tuple(verdict(target, result._ledger) for result in results)

    @property
    def met(self) -> list[Population]:
        """The populations at which the target is proven to be met."""
        return self._with_verdict(MET)

    @property
    def missed(self) -> list[Population]:
        """The populations at which the target is proven to be missed."""
        return self._with_verdict(MISSED)

    @property
    def undecided(self) -> list[Population]:
        """The populations at which a bracket still holds its limit."""
        return self._with_verdict(UNDECIDED)

    def _with_verdict(self, wanted: str) -> list[Population]:
        pairs = zip(self.populations, self.verdicts, strict=True)
        return [population for population, found in pairs if found == wanted]

    def _judgement(self, result: Bounds) -> dict[str, Any]:
        return {"target": self.target, "verdict": verdict(self._target, result._ledger)}

    def _draw(self, title: str | None) -> "Figure":
        ledgers = [result._ledger for result in self.results]
        return band_plot.draw(self._cases, ledgers, title, self._target)

    def _table(self) -> Table:
        judged = list(dict.fromkeys((c.quantity, c.chain) for c in self._target))
        names = chain_names(self._network)
        labels = [qualified(q.replace("_", " "), names[c], self._network) for q, c in judged]
        rows = []
        for (found, _), run in groupby(range(len(self)), key=self._run_key):
            positions = list(run)
            places = zip(*(self._cases[k].coordinates.values() for k in positions), strict=True)
            ledgers = [self.results[k]._ledger for k in positions]
            hulls = [_hull([bracket_of(ledger, *what) for ledger in ledgers]) for what in judged]
            rows.append([*map(_span, places), found, *hulls])
        header = [*self._cases[0].coordinates, "verdict", *(f"{name} within" for name in labels)]
        return Table(f"Target: {self.target}{self._counted_at()}", header, rows, self._notes())

    def _run_key(self, position: int) -> tuple[str, list[float]]:
        """A row of the table holds neighbours that share a verdict and differ in one quantity."""
        case = self._cases[position]
        first, last = self._cases[0].coordinates, self._cases[-1].coordinates
        varied = [name for name in first if first[name] != last[name]]
        fixed = [name for name in first if name not in varied[-1:] and not case.change]
        return self.verdicts[position], [case.coordinates[name] for name in fixed]


def _number_text(value: float) -> str:
    return str(value) if isinstance(value, int) else f"{value:.6g}"


def _span(values: Sequence[float]) -> str:
    """Name the values, without implying any that were not solved."""
    texts = list(dict.fromkeys(map(_number_text, values)))
    if len(texts) < 3:
        return ", ".join(texts)
    if isinstance(values[0], int) and list(values) == [values[0] + k for k in range(len(values))]:
        return f"{texts[0]} to {texts[-1]}"
    if len(texts) < 5:
        return ", ".join(texts)
    return f"{texts[0]}, {texts[1]}, ..., {texts[-1]} ({len(texts)} values)"


def _hull(brackets: Sequence[Bracket]) -> Bracket:
    return Bracket(min(b.lower for b in brackets), max(b.upper for b in brackets))


def _varied(case: Case) -> dict[str, float]:
    """Return what a what-if varies, unless that is just the population."""
    return dict([case.change]) if case.change and case.change[0] != "population" else {}


def _asked_brackets(result: Bounds) -> Iterator[tuple[str, Bracket]]:
    """Yield the measures other than throughputs that were asked for."""
    network, ledger = result._network, result._ledger
    for measure in result._asked:
        if measure.kind != "throughput":
            places = network.nodes if measure.kind == "queue_length" else network.stations
            threshold = f" >= {measure.threshold}" if measure.kind == "tail" else ""
            label = f"{measure.kind.replace('_', ' ')}[{places[measure.place].name}{threshold}]"
            yield label, ledger[measure]


def _flattened(result: Bounds) -> dict[str, Any]:
    network, row = result._network, dict[str, Any]()
    for chain, name in enumerate(chain_names(network)):
        for quantity in QUANTITIES:
            bracket, label = (
                bracket_of(result._ledger, quantity, chain),
                qualified(quantity, name, network),
            )
            row |= _sides(label, bracket) | {f"{label}_gap": bracket.gap}
            if quantity == "throughput":
                row[f"{label}_lower_method"] = str(bracket.lower_source)
                row[f"{label}_upper_method"] = str(bracket.upper_source)
    for field in ("utilization", "queue_length"):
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


def _sides(label: str, bracket: Bracket) -> dict[str, Any]:
    return {f"{label}_lower": bracket.lower, f"{label}_upper": bracket.upper}
