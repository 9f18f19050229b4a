"""What ``sweep`` and ``check_target`` return."""

import re
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

from qnbounds._model.validate import Population
from qnbounds._planning import tables
from qnbounds._planning.cases import Case, Value, chain_names
from qnbounds._planning.plots.bands import Points, draw_bands
from qnbounds._planning.plots.layout import layout_of
from qnbounds._planning.plots.verdicts import draw_verdict_map
from qnbounds._planning.simulating import simulate_some
from qnbounds._planning.target import MET, MISSED, UNDECIDED, Condition, quantities, verdict
from qnbounds._results.bounds import Bounds
from qnbounds._results.saving import Records
from qnbounds._support.atomic import PathLike
from qnbounds._support.errors import ModelError, check_choice
from qnbounds._support.plotting import literal, save_figure
from qnbounds._support.tables import Table, percent

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Place = Population | dict[str, Value]

_FIGURE = re.compile(r"(?<= )\d[\d.,e+-]*")


class Sweep(Records):
    """Proven brackets at many populations, or values of parameters.

    ``results`` holds a ``Bounds`` for each of ``points``. Reading them never solves, so a measure
    that was not asked for has the bracket that follows from the others.
    """

    verdicts: tuple[str, ...] = ()
    target = ""
    _target: tuple[Condition, ...] = ()
    _elapsed: float | None = None

    def __init__(
        self, cases: Sequence[Case], results: Sequence[Bounds], seconds: float | None = None
    ) -> None:
        self.results = tuple(results)
        self._cases = tuple(cases)
        self._network = cases[0].network
        self._elapsed = seconds

    @property
    def populations(self) -> list[Population]:
        return [result.population for result in self.results]

    @property
    def points(self) -> list[dict[str, Value]]:
        """The values of the varied parameters, and the populations, at each point."""
        return [case.coordinates for case in self._cases]

    @property
    def seconds(self) -> float:
        """The time that the call took; each result has the time of its own solving."""
        return sum(r.seconds for r in self.results) if self._elapsed is None else self._elapsed

    def __iter__(self) -> Iterator[Bounds]:
        return iter(self.results)

    def __len__(self) -> int:
        return len(self.results)

    def to_dict(self) -> dict[str, Any]:
        """Return plain values for JSON; ``results`` has an object for each point."""
        plain = [
            case.what_if | self.results[k].to_dict() | self._judgement(k)
            for k, case in enumerate(self._cases)
        ]
        return {"kind": "sweep", "results": plain}

    def to_records(self) -> list[dict[str, Any]]:
        """Return a flat row for each point, as ``pandas.DataFrame`` takes them."""
        kinds = quantities(case.network for case in self._cases)
        return [
            case.coordinates | self._judgement(k) | tables.flattened(self.results[k], kinds)
            for k, case in enumerate(self._cases)
        ]

    def _json_data(self) -> object:
        return self.to_dict()["results"]

    def plot(
        self,
        path: PathLike | None = None,
        *,
        title: str | None = None,
        kind: str | None = None,
        simulate: bool = False,
    ) -> "Figure":
        """Draw the proven ``"bands"``, or a ``"map"`` of the verdicts.

        The default ``kind`` is a map for a target over two varied quantities. With ``simulate``,
        a few points of each band are simulated too. Returns the matplotlib figure, and saves it if
        ``path`` (PNG, SVG or PDF) is given.
        """
        if plot_kind(self._cases, kind, has_target=bool(self._target), simulate=simulate) == "map":
            figure = draw_verdict_map(self._cases, self.verdicts, self.target)
        else:
            lines = [line.positions for line in layout_of(self._cases).lines]
            runs = simulate_some(self._cases, lines) if simulate else {}
            ledgers = [result._ledger for result in self.results]
            figure = draw_bands(Points(self._cases, ledgers, self._target, self.verdicts, runs))
        if title:
            figure.suptitle(literal(title))
        if path is not None:
            save_figure(figure, path)
        return figure

    def _judgement(self, position: int) -> dict[str, Any]:
        judged = {"target": self.target, "verdict": self.verdicts[position]} if self._target else {}
        overloaded = {"overloaded": bool(self._cases[position].overload)}
        return judged if self._network.is_closed else judged | overloaded

    def _table(self) -> Table:
        header, rows = tables.bracket_rows(self._cases, self.results)
        title = f"Proven bounds{self._counted_at()}"
        return Table(title, header, rows, self._notes(), numeric=range(len(header)))

    def _counted_at(self) -> str:
        [first, *others], name = self._network.chains, chain_names(self._network)[0]
        return "" if others or first.is_open else f", throughput counted at {name}"

    def _notes(self) -> list[str]:
        status = f"Took {self.seconds:.2f} s."
        if (gap := self.results[0].asked_gap) is not None:
            pairs = zip(self._cases, self.results, strict=True)
            reached = self._share(sum(r.gap_reached and not case.overload for case, r in pairs))
            status = f"The asked gap of {percent(gap)} was reached at {reached}. {status}"
        if any(result.timed_out for result in self.results):
            status += " A larger time_limit may narrow the rest."
        alike: dict[str, list[str]] = {}
        for note in (note for result in self.results for note in result.notes):
            alike.setdefault(_FIGURE.sub("", note), []).append(note)
        return [status, *map(self._summary, alike.values())]

    def _summary(self, notes: Sequence[str]) -> str:
        """Notes that differ only in their figures make one line."""
        such_as = ", with figures such as these" * (len(set(notes)) > 1)
        return f"At {self._share(len(notes))}{such_as}: {notes[0]}"

    def _share(self, count: int) -> str:
        return f"{count} of {len(self)} point{'s' * (len(self) > 1)}"


class TargetCheck(Sweep):
    """A sweep with a verdict for each point: proven met, proven missed or undecided.

    ``met``, ``missed`` and ``undecided`` list populations, or ``points`` if parameters are varied.
    """

    def __init__(
        self,
        cases: Sequence[Case],
        results: Sequence[Bounds],
        target: Sequence[Condition],
        seconds: float | None = None,
    ) -> None:
        super().__init__(cases, results, seconds)
        self._target = tuple(target)
        self.target = " and ".join(condition.describe(self._network) for condition in target)
        self.verdicts = tuple(
            MISSED if case.overload else verdict(target, result._ledger)
            for case, result in zip(cases, results, strict=True)
        )

    @property
    def met(self) -> list[Place]:
        """Where the target is proven to be met."""
        return self._with_verdict(MET)

    @property
    def missed(self) -> list[Place]:
        """Where the target is proven to be missed."""
        return self._with_verdict(MISSED)

    @property
    def undecided(self) -> list[Place]:
        """Where a bracket still holds its limit."""
        return self._with_verdict(UNDECIDED)

    def _with_verdict(self, wanted: str) -> list[Place]:
        is_varied = self._cases[0].changes and not self._cases[0].is_stored
        places: Sequence[Place] = self.points if is_varied else self.populations
        return [
            place for place, found in zip(places, self.verdicts, strict=True) if found == wanted
        ]

    def _table(self) -> Table:
        header, rows = tables.verdict_rows(self._cases, self.results, self._target, self.verdicts)
        return Table(f"Target: {self.target}{self._counted_at()}", header, rows, self._notes())


def plot_kind(cases: Sequence[Case], kind: str | None, *, has_target: bool, simulate: bool) -> str:
    """Return the kind of plot to draw, or refuse one that makes no sense."""
    if kind is None:
        return "map" if has_target and not simulate and len(layout_of(cases).lines) > 1 else "bands"
    if check_choice("kind of plot", kind, ("bands", "map")) == "map":
        if not has_target:
            raise ModelError("a map shows verdicts, so it needs a target")
        if simulate:
            raise ModelError("a map shows only what is proven; a simulation shows beside bands")
    return kind
