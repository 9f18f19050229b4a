"""Sharing the time between the linear programs and the Markov chain."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from typing import NamedTuple

from qnbounds._methods.lr.method import EXHAUSTED_NOTE
from qnbounds._methods.markov import method as markov
from qnbounds._model.measures import Measure
from qnbounds._results.ledger import ROUNDING_GAP, TIME_LIMIT_NOTE, Ledger, Method
from qnbounds._support.deadline import Deadline

# A chain that takes less than this goes before any linear program.
_CHEAP_SECONDS = 0.25


class Turn(NamedTuple):
    """A method, and the share of the time left that it may take."""

    method: Method
    share: float = 1.0


class Portfolio:
    """Runs a cheap chain first. Otherwise the programs get a head start, which often suffices."""

    def __init__(self, programs: Sequence[Turn]) -> None:
        self._programs = programs
        self._chain = markov.ChainMethod()
        self._chain_has_run = False

    def narrow(self, ledger: Ledger, measure: Measure, gap: float, deadline: Deadline) -> None:
        seconds = markov.predicted_seconds(ledger.network, gap)
        is_first = seconds <= _CHEAP_SECONDS or self._chain_has_run or not self._programs
        fits = is_first or seconds < deadline.remaining
        if fits and not is_first:
            head_start = min(seconds / 2, (deadline.remaining - seconds) / 3)
            with _own_limit(ledger):
                self._run_programs(ledger, measure, gap, Deadline.after(head_start))
        if fits and (seconds <= _CHEAP_SECONDS or not ledger.is_tight(measure, gap)):
            self._chain.narrow(ledger, measure, gap, deadline)
            self._chain_has_run = not deadline.passed
        gap = max(gap, ROUNDING_GAP)
        self._run_programs(ledger, measure, gap, deadline)
        if not ledger.is_tight(measure, gap):
            has_more = ledger.timed_out or (not fits and seconds < float("inf"))
            ledger.note(TIME_LIMIT_NOTE if has_more else EXHAUSTED_NOTE)

    def _run_programs(
        self, ledger: Ledger, measure: Measure, gap: float, deadline: Deadline
    ) -> None:
        for method, share in self._programs:
            if ledger.is_tight(measure, gap):
                return
            with _own_limit(ledger) if share < 1 else nullcontext():
                method.narrow(ledger, measure, gap, deadline.share(share))


@contextmanager
def _own_limit(ledger: Ledger) -> Iterator[None]:
    """Keep a time limit that is not the user's out of the notes."""
    had_timed_out = ledger.timed_out
    yield
    if ledger.timed_out and not had_timed_out:
        ledger.notes.remove(TIME_LIMIT_NOTE)
