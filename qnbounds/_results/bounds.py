"""The result of every bounding method, and the running of methods to make one."""

import threading
import time
from collections.abc import Iterable, Sequence
from typing import Any

from qnbounds._model.measures import Measure, parse_measures
from qnbounds._results.base import Result
from qnbounds._results.bracket import Bracket, outward_text
from qnbounds._results.ledger import ROUNDING_GAP, TIME_LIMIT_NOTE, Ledger, Method
from qnbounds._results.progress import showing_progress
from qnbounds._support.deadline import Deadline
from qnbounds._support.errors import check_number
from qnbounds._support.tables import Table, percent

DEFAULT_GAP = 0.01
DEFAULT_TIME_LIMIT = 30.0
_UNSOLVED_NOTE = (
    "* Not solved yet, only implied. It is solved when read, or asked for as a measure."
)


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
    ) -> None:
        """Run ``methods`` in turn on each measure. No ``gap`` means as tight as they can."""
        self.asked_gap = None if gap is None else check_number("gap", gap, infinite=True)
        self.seconds = 0.0
        self._time_limit = check_number("time_limit", time_limit, infinite=True)
        self._network = ledger.network
        self._ledger = ledger
        self._methods = tuple(methods)
        self._progress = progress
        self._solved: set[Measure] = set()
        self._lock = threading.RLock()
        self._asked = parse_measures(self._network, measures)
        self._solve(*self._asked)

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

    def _solve(self, *measures: Measure) -> None:
        with self._lock:
            self._run_methods(measures)

    def _run_methods(self, measures: Sequence[Measure]) -> None:
        needed = dict.fromkeys(base for measure in measures for base in self._bases(measure))
        pending = [measure for measure in needed if measure not in self._solved]
        if not pending or not self._methods:
            return
        started, deadline = time.monotonic(), Deadline.after(self._time_limit)
        gap = self.asked_gap or 0.0
        with showing_progress(self._ledger, enabled=self._progress):
            for position, measure in enumerate(pending):
                rest = [later.kind for later in pending[position:]]
                # One solve serves the throughputs of all chains, so they pool their time.
                pooled = rest.count("throughput") if measure.kind == "throughput" else 1
                share = deadline.share(pooled / len(rest))
                for rank, method in enumerate(self._methods):
                    if not rank or not self._ledger.is_tight(measure, gap):
                        method.narrow(self._ledger, measure, gap, share)
                self._solved.add(measure)
        solved_all = all(self._ledger.is_tight(measure, gap) for measure in self._solved)
        if solved_all and self.timed_out:  # a limit that cost nothing is not worth a note
            self._ledger.notes.remove(TIME_LIMIT_NOTE)
        self.seconds += time.monotonic() - started

    def _bases(self, measure: Measure) -> list[Measure]:
        """Return the measures to solve so that this one is known."""
        if measure.kind != "throughput" and self._ledger.follows_from_throughput(measure):
            return parse_measures(self._network, None)
        return [measure]

    def _peek(self, measure: Measure) -> Bracket:
        with self._lock:
            return self._ledger[measure]

    def _peek_response_time(self, chain: int) -> Bracket:
        with self._lock:
            return self._ledger.response_time(chain)

    def _peek_node_throughput(self, node: int) -> Bracket:
        return self._ledger.node_throughput(node)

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

    def _awaits_reading(self, measure: Measure) -> bool:
        """Whether the bracket is wide only because nobody has asked for it yet."""
        is_solved = not self._methods or self._solved.issuperset(self._bases(measure))
        gap = max(self.asked_gap or 0, ROUNDING_GAP)
        with self._lock:
            return not is_solved and not self._ledger.is_tight(measure, gap)

    def _table(self) -> Table:
        values = [(label, value, self._awaits_reading(m)) for label, value, m in self._rows()]
        values += [(f"Pr({name} holds >= {x})", tail, False) for name, x, tail in self._tails()]
        rows = [
            (label, *outward_text(value), percent(value.gap), _sources(value) + " *" * awaits)
            for label, value, awaits in values
        ]
        footnotes = [_UNSOLVED_NOTE] if any(awaits for *_, awaits in values) else []
        status = f"Took {self.seconds:.2f} s."
        if self.asked_gap is not None:
            verdict = "reached" if self.gap_reached else "not reached"
            status = f"The asked gap of {percent(self.asked_gap)} was {verdict}. {status}"
        header = ("measure", "lower", "upper", "gap", "proven by")
        title = f"Proven bounds: {self._setting()}"
        return Table(title, header, rows, (*footnotes, status, *self.notes), numeric=(1, 2, 3))


def _sources(bracket: Bracket) -> str:
    return " / ".join(dict.fromkeys(map(str, (bracket.lower_source, bracket.upper_source))))
