"""Giving the next slice of time to the method and measure that promise the most for it.

Progress is counted in the logarithm of a gap, so halving a gap is worth the same at any width, and
an exact answer is worth all that is still needed. A forecast is weighed by how well the same
method kept its earlier ones. Steps grow in cost, so a method that gains little soon falls behind.

A challenger, which is not fully trusted at first, starts behind the others and may long add nothing
to their bracket. So it is judged by how fast its own bracket narrows, and by how far it lags.
"""

import math
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial

from qnbounds._methods.steps import Offer, Refiner, WatchedLedger
from qnbounds._model.measures import Measure
from qnbounds._results.bracket import Bracket
from qnbounds._results.ledger import ROUNDING_GAP, TIME_LIMIT_NOTE, Ledger
from qnbounds._results.narrowing import needs, share_of_width
from qnbounds._support.deadline import Deadline

EXHAUSTED_NOTE = "No stronger program is left within the size limits."
# An exact answer that takes less than this is taken even where a bound would reach the gap.
_CHEAP_SECONDS = 0.25
# Below this, a forecast says little of the time that a step takes.
_OVERHEAD_SECONDS = 0.02
# A method that is not trusted at first is charged up to this for a trial.
_TRIAL_SECONDS = 0.6
# One that should gain this much, within this log of the best gap, may take this share of the time.
_HOPEFUL_GAIN, _LONGEST_LAG, _CHALLENGE_SHARE = 0.08, 1.8, 0.6
_WIDEST_GAP = 1e6
_LEAST_TRUST, _FAILING_TRUST, _LEAST_NEED = 0.01, 0.1, 0.1
# So many of the widest measures compete for each slice.
_MOST_RIVALS = 8
# While rivals wait, a step may take this many times its forecast, or this share of what is left.
_PATIENCE, _LARGEST_SHARE = 5, 0.6
# A rival is worth at least this share of the step. One that may well be late keeps this share.
_RIVAL_SHARE, _LATE_SHARE = 0.1, 0.3
# An exact answer that fits is kept this many times its forecast. It may still fail to finish, so
# bounds that take less than this share of the time can go before it.
_RESERVE, _INSURANCE = 1.5, 0.1


@dataclass
class _Record:
    """The progress and the time of a refiner's steps on one measure, over their forecasts.

    ``need`` is what was left to go after its last step. ``own`` holds what a challenger has proven.
    """

    trust: float
    slowness: float = 1.0
    need: float | None = None
    seconds: float = 0.0
    own: dict[Measure, Bracket] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class _Bid:
    """An offer to narrow ``base`` for the sake of ``measure``, which has ``need`` left to go."""

    refiner: Refiner
    measure: Measure
    base: Measure
    offer: Offer
    seconds: float
    need: float
    record: _Record

    @property
    def reach(self) -> float:
        """The progress that the step should make, whatever is needed."""
        if self.refiner.is_exact or self.offer.gain >= 1:
            return math.inf
        return -math.log1p(-max(self.offer.gain, _LEAST_TRUST))

    @property
    def promise(self) -> float:
        return min(self.reach, self.need)

    @property
    def worth(self) -> float:
        """The widest measure counts most, since a result is judged by it."""
        return self.need * self.promise * self.record.trust

    @property
    def merit(self) -> float:
        record, worth = self.record, self.worth
        seconds = self.seconds * record.slowness + _OVERHEAD_SECONDS
        if record.need is None:
            seconds += _TRIAL_SECONDS * (1 - record.trust)
        elif (lag := record.need - self.need) > 0:  # it must first catch up with the others
            worth *= 1 if self.reach >= self.need + lag else math.exp(-lag)
        return worth / seconds

    def is_due(self, spent: float) -> bool:
        """Whether a challenger that may yet catch up has a step that is short beside ``spent``."""
        record = self.record
        if not record.own or record.need is None or record.trust * self.offer.gain < _HOPEFUL_GAIN:
            return False
        is_near = 0 < record.need - self.need < _LONGEST_LAG
        return is_near and record.seconds + self.seconds < _CHALLENGE_SHARE * spent


class Scheduler:
    """Runs the steps of ``refiners``, each with the trust that it has at first.

    ``others`` gives further refiners, and notes on those that are missing. It is called only if a
    cheap exact answer does not settle everything. A gap that stays too wide gets those notes, or
    else ``last_word`` if no step is left.
    """

    # What a pickle holds in its place.
    resumed: object = None

    def __init__(
        self,
        refiners: Mapping[Refiner, float],
        last_word: str | None = EXHAUSTED_NOTE,
        others: Callable[[], tuple[Mapping[Refiner, float], Sequence[str]]] | None = None,
    ) -> None:
        self._refiners, self._last_word, self._others = dict(refiners), last_word, others
        self._remarks: Sequence[str] = ()
        self._records: dict[tuple[Refiner, Measure], _Record] = {}
        self._too_short: dict[tuple[Refiner, Measure], float] = {}

    def narrow(self, ledger: Ledger, measure: Measure, gap: float, deadline: Deadline) -> None:
        self.narrow_all(ledger, [measure], gap, deadline)

    def narrow_all(
        self, ledger: Ledger, measures: Sequence[Measure], gap: float, deadline: Deadline
    ) -> None:
        """Take steps until every measure is within the gap, or none is left that can finish."""
        earlier, gap, self._too_short = list(ledger.notes), max(gap, ROUNDING_GAP), {}
        for measure in measures:
            for bid in self._cheap_bids(ledger, measure, gap, deadline):
                self._run(bid, ledger, gap, deadline)
        live, stuck, started = list(measures), dict[Measure, list[_Bid]](), time.monotonic()
        while live := [m for m in live if m not in stuck and not ledger.is_tight(m, gap)]:
            self._call_the_others()
            if deadline.passed:
                break
            bids = []
            for measure in sorted(live, key=lambda m: -_width(ledger, m))[:_MOST_RIVALS]:
                own = self._all_bids(ledger, measure, gap, deadline)
                if all(bid.seconds >= deadline.remaining for bid in own):
                    stuck[measure] = own
                bids += own
            left = deadline.remaining
            if fitting := _widest_first([bid for bid in bids if bid.seconds < left]):
                spent = time.monotonic() - started
                best, seconds = _award([b for b in fitting if b.is_due(spent)] or fitting, left)
                self._run(best, ledger, gap, Deadline.after(seconds))
        ledger.notes[:] = dict.fromkeys(earlier + ledger.notes)
        wide = [measure for measure in stuck if not ledger.is_tight(measure, gap)]
        if wide or live:
            self._explain(
                ledger,
                [bid for m in wide for bid in stuck[m]],
                was_cut=bool(live and self._refiners),
            )

    def offer(
        self, ledger: Ledger, measure: Measure, gap: float, deadline: Deadline
    ) -> Offer | None:
        """Return the best step as an offer, to a scheduler for which this network stands in."""
        gap = max(gap, ROUNDING_GAP)
        if ledger.is_tight(measure, gap):
            return None
        if not (bids := list(self._cheap_bids(ledger, measure, gap, deadline))):
            self._call_the_others()
            bids = self._all_bids(ledger, measure, gap, deadline)
        if not bids:
            return None
        left = deadline.remaining
        fitting = [bid for bid in bids if bid.seconds < left]
        best = _award(fitting, left)[0] if fitting else min(bids, key=lambda bid: bid.seconds)
        gain = 1 if best.refiner.is_exact else -math.expm1(-best.promise * best.record.trust)
        return Offer(best.seconds, partial(self._run, best, ledger, gap), gain)

    def _call_the_others(self) -> None:
        if self._others:
            refiners, self._remarks = self._others()
            self._refiners, self._others = {**self._refiners, **refiners}, None

    def _cheap_bids(
        self, ledger: Ledger, measure: Measure, gap: float, deadline: Deadline
    ) -> Iterator[_Bid]:
        for refiner in filter(lambda refiner: refiner.is_exact, self._refiners):
            for bid in self._bids(refiner, ledger, measure, gap, deadline):
                if bid.seconds < min(_CHEAP_SECONDS, deadline.remaining):
                    yield bid

    def _all_bids(
        self, ledger: Ledger, measure: Measure, gap: float, deadline: Deadline
    ) -> list[_Bid]:
        return [b for r in self._refiners for b in self._bids(r, ledger, measure, gap, deadline)]

    def _explain(self, ledger: Ledger, unfit: list[_Bid], *, was_cut: bool) -> None:
        for remark in self._remarks:
            ledger.note(remark)
        if was_cut:
            ledger.note(TIME_LIMIT_NOTE)
        elif unfit:
            ledger.note(_too_long_note(min(unfit, key=lambda bid: bid.seconds)))
        elif self._last_word and not self._remarks:
            ledger.note(self._last_word)

    def _bids(
        self, refiner: Refiner, ledger: Ledger, measure: Measure, gap: float, deadline: Deadline
    ) -> Iterator[_Bid]:
        need = max(_width(ledger, measure) - math.log(gap), _LEAST_NEED)
        record = self._records.setdefault((refiner, measure), _Record(self._refiners[refiner]))
        if self._refiners[refiner] < 1:
            ledger = WatchedLedger(ledger, record.own)
        bases = needs(refiner.direct_kinds, ledger, measure, gap)
        # With one closed chain, the sum of the queue lengths says just what the throughput says.
        is_alone = len(ledger.network.chains) == 1 and ledger.network.is_closed
        for base, needed in bases[:1] if measure.kind == "response_time" and is_alone else bases:
            is_wanted = refiner.is_exact or not ledger.is_tight(base, needed)
            if is_wanted and (offer := refiner.offer(ledger, base, needed, deadline)):
                seconds = max(offer.seconds, 2 * self._too_short.get((refiner, base), 0))
                offer = offer._replace(gain=offer.gain * share_of_width(ledger, base, measure))
                yield _Bid(refiner, measure, base, offer, seconds, need, record)

    def _run(self, bid: _Bid, ledger: Ledger, gap: float, deadline: Deadline) -> None:
        """Take a step, and learn from it. A time limit that is not the user's leaves no note."""
        before, started, allowed = _width(ledger, bid.measure), time.monotonic(), deadline.remaining
        ledger.forget_time_limit()
        record, own_before = bid.record, _own_bracket(ledger, bid)
        outer, ledger.goal = ledger.goal, (bid.measure, gap)
        try:
            bid.offer.run(deadline)
        finally:
            ledger.goal = outer
        seconds, kept = time.monotonic() - started, (before - _width(ledger, bid.measure))
        record.need = _width(ledger, bid.measure) - math.log(gap)
        if (own := _own_bracket(ledger, bid)) and not ledger.timed_out:
            lag = _log_gap(own) - _width(ledger, bid.base)
            record.need += lag
            # A first step shows no pace yet, but one that only draws level has nothing new to say.
            pace = _log_gap(own_before) - _log_gap(own) if own_before else lag * bid.promise
            kept = max(kept, pace)
        record.trust = math.sqrt(record.trust * min(max(kept / bid.promise, _LEAST_TRUST), 2))
        record.seconds += seconds
        record.slowness = (seconds + _CHEAP_SECONDS) / (bid.offer.seconds + _CHEAP_SECONDS)
        self._too_short[bid.refiner, bid.base] = allowed if ledger.timed_out else 0
        ledger.forget_time_limit()


def _own_bracket(ledger: Ledger, bid: _Bid) -> Bracket | None:
    """Return what a challenger alone has proven, also where it solved for a measure's parts."""
    own = bid.record.own
    if not own or bid.base in own:
        return own.get(bid.base)
    alone = Ledger(ledger.network)
    for measure, bracket in own.items():
        alone.record(measure, bracket)
    return alone[bid.base]


def _width(ledger: Ledger, measure: Measure) -> float:
    return _log_gap(ledger[measure])


def _log_gap(bracket: Bracket) -> float:
    return math.log(min(max(bracket.gap, ROUNDING_GAP), _WIDEST_GAP))


def _widest_first(bids: list[_Bid]) -> list[_Bid]:
    """Let a method take like measures by width, or a slightly cheaper one starves the rest."""

    def yields(bid: _Bid, to: _Bid) -> bool:
        is_alike = to.refiner is bid.refiner and to.measure.kind == bid.measure.kind
        is_comparable = bid.seconds > _RIVAL_SHARE * to.seconds and to.record.trust > _FAILING_TRUST
        return is_alike and is_comparable and to.need > bid.need

    return [bid for bid in bids if not any(yields(bid, other) for other in bids)]


def _award(bids: list[_Bid], left: float) -> tuple[_Bid, float]:
    """Return the best bid and its time, which leaves the others some if its forecast is wrong."""
    spare = left - _RESERVE * min((b.seconds for b in bids if b.refiner.is_exact), default=0.0)
    spare = max(spare, _INSURANCE * left)
    allowed = {bid: left if bid.refiner.is_exact else spare for bid in bids}
    possible = [bid for bid in bids if bid.seconds < allowed[bid]]

    def merit(bid: _Bid) -> float:
        may_be_late = bid.seconds * bid.record.slowness >= allowed[bid]
        return bid.merit * (_LATE_SHARE if may_be_late else 1)

    best = max(possible, key=merit)
    if not any(bid is not best and bid.worth >= _RIVAL_SHARE * best.worth for bid in bids):
        return best, allowed[best]
    patience = max(_PATIENCE * best.seconds * best.record.slowness, _LARGEST_SHARE * left)
    return best, min(patience, allowed[best])


def _too_long_note(bid: _Bid) -> str:
    return (
        f"The time limit is too short for the next step, {bid.offer.name or bid.refiner.name}, "
        f"which would take about {float(f'{bid.seconds:.2g}'):,g} s."
    )
