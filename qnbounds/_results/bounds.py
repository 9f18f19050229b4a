"""The result of every bounding method, and the running of methods to make one."""

import threading
import time
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from qnbounds._model.measures import CHAIN_KINDS, Measure, parse_measures, public_form, throughputs
from qnbounds._results.base import Result
from qnbounds._results.bracket import Bracket, outward_text
from qnbounds._results.ledger import Ledger, Method
from qnbounds._results.narrowing import narrow_all
from qnbounds._results.progress import showing_progress
from qnbounds._support.deadline import Deadline
from qnbounds._support.errors import check_number, shown
from qnbounds._support.tables import Table, percent

DEFAULT_GAP = 0.01
DEFAULT_TIME_LIMIT = 30.0
# A bracket that nobody asked for is printed if it happens to be this narrow.
_READABLE_GAP = 0.1
_UNSOLVED_NOTE = (
    "Not solved, so left out: {}. Each is solved when read, or when asked for as in measures=[{}]."
)
_RESPONSE_TIME_NOTE = 'To hold the response time to the gap too, use measures=["response_time"].'
_MORE_TIME = "A larger time_limit may narrow it."
_NO_MORE_TIME = "More time would not narrow it; simulate() gives an estimate."


class Bounds(Result[Bracket]):
    """Proven brackets for the measures of one network.

    A measure that was not asked for is solved when first read, under a fresh time limit.
    Printing, ``to_dict`` and pickling show what is known, and never solve. Threads that read one
    result take turns.
    """

    kind = "bound"

    def __init__(
        self,
        ledger: Ledger,
        methods: Sequence[Method] = (),
        *,
        gap: float | None = None,
        time_limit: float = DEFAULT_TIME_LIMIT,
        measures: Iterable[object] | None = None,
        progress: bool = False,
        started: float | None = None,
    ) -> None:
        """Run ``methods`` in turn on each measure. No ``gap`` means as tight as they can.

        The time limit and ``seconds`` count from ``started``, a moment on the monotonic clock.
        """
        self.asked_gap = None if gap is None else check_number("gap", gap, infinite=True)
        self.seconds = 0.0 if started is None else time.monotonic() - started
        self._time_limit = check_number("time_limit", time_limit, infinite=True)
        self._network = ledger.network
        self._ledger = ledger
        self._methods = tuple(methods)
        self._progress = progress
        self._solved: set[Measure] = set()
        self._lock = threading.RLock()
        self._asked = parse_measures(self._network, measures)
        self._solve_all(self._asked, spent=self.seconds)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_lock"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=threading.RLock())

    @property
    def gap_reached(self) -> bool:
        """Whether every measure that was asked for is within the asked gap."""
        gap = self.asked_gap
        with self._lock:
            return gap is None or all(self._ledger.is_tight(asked, gap) for asked in self._asked)

    @property
    def timed_out(self) -> bool:
        """Whether the time limit cut any work short."""
        return self._ledger.timed_out

    @property
    def notes(self) -> tuple[str, ...]:
        """What the reader should know: a limit that was hit, a solve that failed."""
        return tuple(self._ledger.notes)

    def _solve(self, measure: Measure) -> None:
        self._solve_all([self._read_as(measure)])

    def _read_as(self, measure: Measure) -> Measure:
        """A closed chain's response time has a gap of its own only if it was asked for."""
        is_closed = (
            measure.kind == "response_time" and self._network.chains[measure.place].population
        )
        return (
            Measure("throughput", measure.place)
            if is_closed and measure not in self._asked
            else measure
        )

    def _solve_all(self, measures: Sequence[Measure], spent: float = 0.0) -> None:
        with self._lock:
            needed = dict.fromkeys(base for measure in measures for base in self._bases(measure))
            pending = [measure for measure in needed if not self._is_solved(measure)]
            if pending and self._methods:
                self._run_methods(pending, Deadline.after(self._time_limit - spent))

    def _is_solved(self, measure: Measure) -> bool:
        """All that can be done for a closed chain's throughput was done for its response time."""
        if measure.kind == "throughput" and self._network.chains[measure.place].population:
            return not self._solved.isdisjoint((measure, Measure("response_time", measure.place)))
        return measure in self._solved

    def _run_methods(self, measures: Sequence[Measure], deadline: Deadline) -> None:
        started = time.monotonic()
        gap, ledger = self.asked_gap or 0.0, self._ledger
        with showing_progress(ledger, enabled=self._progress):
            for rank, method in enumerate(self._methods):
                # The first is asked in any case, since an exact answer may be cheap.
                if wide := [m for m in measures if not rank or not ledger.is_tight(m, gap)]:
                    narrow_all(method, ledger, wide, gap, deadline)
        self._solved.update(measures)
        if all(ledger.is_tight(measure, gap) for measure in self._solved):
            ledger.forget_time_limit()
        self.seconds += time.monotonic() - started

    def _bases(self, measure: Measure) -> list[Measure]:
        """Return the measures to solve so that this one is known."""
        if measure.kind == "throughput" or not self._ledger.follows_from_throughput(measure):
            return [measure]
        return [] if measure.kind == "loss" else throughputs(self._network)

    def _peek(self, measure: Measure) -> Bracket:
        with self._lock:
            return self._ledger[measure]

    def _bottlenecks(self) -> list[int]:
        busy = [Measure("utilization", station) for station in self.utilization._places.values()]
        brackets = {measure.place: self._peek(measure) for measure in busy}
        least = max((bracket.lower for bracket in brackets.values()), default=0)
        follow = all(map(self._ledger.follows_from_throughput, busy))
        if least and follow and len(self._network.chains) == 1:
            # They are multiples of one throughput, so their order is known however wide that is.
            return [k for k, bracket in brackets.items() if bracket.lower >= least * (1 - 1e-9)]
        return [station for station, bracket in brackets.items() if bracket.upper >= least]

    def _plain(self, value: Bracket) -> object:
        return value.to_dict()

    def _tails(self) -> list[tuple[str, int, Bracket]]:
        tails = sorted(m for m in {*self._asked, *self._solved} if m.kind == "tail")
        return [
            (str(self._network.stations[m.place].name), m.threshold, self._peek(m)) for m in tails
        ]

    def to_dict(self) -> dict[str, Any]:
        """Return what is known, as plain values for JSON. Names become strings."""
        tails = [{"station": name, "x": x} | tail.to_dict() for name, x, tail in self._tails()]
        return super().to_dict() | {
            "tail": tails,
            "asked_gap": None if self.asked_gap == float("inf") else self.asked_gap,
            "gap_reached": self.gap_reached,
            "timed_out": self.timed_out,
            "notes": list(self.notes),
        }

    def _is_worth_a_row(self, measure: Measure) -> bool:
        """A bracket is not, if it is wide only because nobody has asked for it."""
        if measure.kind in CHAIN_KINDS or measure in self._asked or measure in self._solved:
            return True
        with self._lock:
            if self._ledger.follows_from_throughput(measure):
                return True
            if not self._methods and measure in self._ledger.recorded_measures():
                return True
            return self._ledger.is_tight(measure, max(self.asked_gap or 0, _READABLE_GAP))

    def _table(self) -> Table:
        values = self._rows()
        for measure in sorted({*self._asked, *self._solved}):
            if measure.kind in ("residence_time", "flow"):
                what = "throughput at" if measure.kind == "flow" else "residence time"
                label = f"{what} {self._network.nodes[measure.place].name}"
                values.append((label, self._peek(measure), measure))
        kept = [(label, value) for label, value, m in values if self._is_worth_a_row(m)]
        kept += [(f"Pr({name} holds >= {x})", tail) for name, x, tail in self._tails()]
        rows = [(label, *outward_text(v), percent(v.gap), _sources(v)) for label, v in kept]
        left_out = [measure for *_, measure in values if not self._is_worth_a_row(measure)]
        header = ("measure", "lower", "upper", "gap", "proven by")
        notes = (*self._advice(left_out), self._status(), *self.notes)
        return Table(f"Proven bounds: {self._setting()}", header, rows, notes, numeric=(1, 2, 3))

    def _advice(self, left_out: Sequence[Measure]) -> Iterator[str]:
        if left_out:
            counts = Counter(measure.kind.replace("_", " ") for measure in left_out)
            listed = " and ".join(f"{n} {kind}{'s' * (n > 1)}" for kind, n in counts.items())
            yield _UNSOLVED_NOTE.format(listed, shown(public_form(self._network, left_out[0])))
        times = [Measure("response_time", m.place) for m in self._asked if m.kind == "throughput"]
        gap = max(self.asked_gap or 0, _READABLE_GAP)
        is_wide = any(m not in self._asked and self._peek(m).gap > gap for m in times)
        if is_wide and self.asked_gap and self.gap_reached:
            yield _RESPONSE_TIME_NOTE

    def _status(self) -> str:
        took = f"Took {self.seconds:.2f} s."
        if self.asked_gap is None:
            return took
        asked = f"The asked gap of {percent(self.asked_gap)} was"
        if self.gap_reached:
            return f"{asked} reached. {took}"
        return f"{asked} not reached. {took} {_MORE_TIME if self.timed_out else _NO_MORE_TIME}"


def _sources(bracket: Bracket) -> str:
    return " / ".join(dict.fromkeys(map(str, (bracket.lower_source, bracket.upper_source))))
