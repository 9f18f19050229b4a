"""What the general entry points need from the product-form family."""

import math

import numpy as np

from qnbounds._methods.productform.applicability import require_product_form, why_not_product_form
from qnbounds._methods.productform.bounds import refinement
from qnbounds._methods.productform.bounds.classical import Classical
from qnbounds._methods.productform.closed import OutOfTime
from qnbounds._methods.productform.exact.solving import (
    LONGEST_SECONDS,
    Solved,
    predicted_seconds,
    solve_reduction,
)
from qnbounds._methods.productform.reduction import Reduction, reduce_network
from qnbounds._model.measures import Measure
from qnbounds._model.network import Network
from qnbounds._results.bracket import Bracket, Source
from qnbounds._results.ledger import TIME_LIMIT_NOTE, Ledger
from qnbounds._results.points import Solution
from qnbounds._support.arrays import Floats
from qnbounds._support.deadline import Deadline
from qnbounds._support.errors import TooLarge

__all__ = ["ProductFormMethod", "exact_solution", "why_not_product_form"]

# An exact solve this quick is done even when a bound would reach the gap.
_CHEAP_SECONDS = 1.0
# One that is predicted to need more than this share of the time left is not started.
_EXACT_SHARE = 0.7
# Probabilities this small may have underflowed.
_UNDERFLOW = 1e-290
_NEGLIGIBLE_GAP = 1e-8


def exact_solution(network: Network) -> Solution:
    """Return the solution by the cheapest exact solver, or raise ``NotApplicable``."""
    require_product_form(network, "an exact product-form solver")
    return solve_reduction(reduce_network(network)).as_result(Solution)


class ProductFormMethod:
    """Exact values where they are affordable, and else the classical bounds, refined to the gap."""

    def __init__(self) -> None:
        self._ledger: Ledger | None = None
        self._solved: Solved | None = None
        self._finished: set[tuple[bool, Source]] = set()
        self._stalled: set[str] = set()
        self._asked: set[Measure] = set()

    def narrow(self, ledger: Ledger, measure: Measure, gap: float, deadline: Deadline) -> None:
        if why_not_product_form(ledger.network):
            return
        if ledger is not self._ledger:
            self._ledger, self._solved = ledger, None
            self._finished, self._stalled, self._asked = set(), set(), set()
        try:
            self._narrow(ledger, reduce_network(ledger.network), measure, gap, deadline)
        except OutOfTime:
            ledger.note(TIME_LIMIT_NOTE)
        except TooLarge as error:
            ledger.note(f"A bracket is wider than it could be: {error}.")

    def _narrow(
        self, ledger: Ledger, reduction: Reduction, measure: Measure, gap: float, deadline: Deadline
    ) -> None:
        gap, model = max(gap, _NEGLIGIBLE_GAP), reduction.model
        cost = 0.0 if self._solved else predicted_seconds(model)
        if cost <= min(_CHEAP_SECONDS, deadline.remaining):
            self._exactly(ledger, reduction, measure, deadline.share(0.9))
        if ledger.is_tight(measure, gap) and self._solved:
            return
        for bound in refinement.closed_forms(model):
            self._record(bound, False, ledger, reduction, Deadline(math.inf))
        # An exact solve serves every measure, so it also counts for those that had less time.
        self._asked.add(measure)
        if not self._solved and cost <= min(LONGEST_SECONDS, _EXACT_SHARE * deadline.remaining):
            self._refine(ledger, reduction, measure, gap, Deadline.after(cost / 10))
            if not all(ledger.is_tight(asked, gap) for asked in self._asked):
                self._exactly(ledger, reduction, measure, deadline)
        # After an exact solve only its rounding is left, which no hierarchy would improve on.
        patience = deadline.share(0.01) if self._solved else deadline
        in_time = self._refine(ledger, reduction, measure, gap, patience)
        if measure.kind == "tail" and not ledger.is_tight(measure, gap):
            refinement.record_tail(ledger, reduction, measure, deadline)
        if not self._solved and not ledger.is_tight(measure, gap):
            if not in_time or cost <= LONGEST_SECONDS:
                raise OutOfTime
            raise TooLarge("the model is too large to solve exactly, or to bound more closely")

    def _exactly(
        self, ledger: Ledger, reduction: Reduction, measure: Measure, deadline: Deadline
    ) -> None:
        try:
            if self._solved is None:
                self._solved = solve_reduction(reduction, deadline=deadline)
                record_means(ledger, self._solved)
        except OutOfTime:
            return
        if measure.kind == "queue_length" or ledger.follows_from_throughput(measure):
            return
        try:
            _record_probability(ledger, self._solved, measure, deadline)
        except OutOfTime:
            ledger.note(TIME_LIMIT_NOTE)
        except TooLarge:
            ledger.note("The model is too large for an exact distribution.")

    def _refine(
        self, ledger: Ledger, reduction: Reduction, measure: Measure, gap: float, deadline: Deadline
    ) -> bool:
        """Climb the hierarchy until the measure is tight, and return whether time sufficed."""
        queues = measure.kind != "throughput"
        # A distribution gains from a hierarchy only through the means, so it soon stops gaining.
        steps = slice(None) if measure.kind in ("throughput", "queue_length") else slice(5)
        try:
            for bound in refinement.hierarchy(reduction.model, queues=queues)[steps]:
                if ledger.is_tight(measure, gap) or measure.kind in self._stalled:
                    break
                done, before = len(self._finished), _gaps(ledger, measure)
                self._record(bound, queues, ledger, reduction, deadline)
                # At a saturated queue, interval MVA gains nothing until it is nearly exact MVA.
                is_new, gained = len(self._finished) > done, _gaps(ledger, measure) < 0.99 * before
                if bound.is_costly and is_new and not gained.any():
                    self._stalled.add(measure.kind)
        except OutOfTime:
            return False
        return True

    def _record(
        self,
        bound: Classical,
        queues: bool,
        ledger: Ledger,
        reduction: Reduction,
        deadline: Deadline,
    ) -> None:
        key = (queues and bound.one_class, bound.source)
        if key not in self._finished:
            if deadline.passed:
                raise OutOfTime
            bound.record(ledger, reduction, deadline)
            self._finished.add(key)


def _gaps(ledger: Ledger, measure: Measure) -> Floats:
    """Return the gaps of the measure and of every chain's throughput."""
    chains = [Measure("throughput", chain) for chain in range(len(ledger.network.chains))]
    return np.array([ledger[each].gap for each in (measure, *chains)])


def _around(value: float, rounding: float, source: Source, floor: float = 0.0) -> Bracket:
    lower, upper = max(value / (1 + rounding) - floor, 0), value * (1 + rounding) + floor
    return Bracket(lower, upper, source, source)


def record_means(ledger: Ledger, solved: Solved) -> None:
    """Record an exact solution as brackets that allow for its rounding."""
    source, network = Source(solved.method), ledger.network
    for chain, rate in enumerate(solved.throughputs.tolist()):
        bracket = _around(rate, solved.throughput_rounding, source)
        ledger.record(Measure("throughput", chain), bracket)
    for node, length in enumerate(solved.queue_lengths.tolist()):
        is_used = network.node_demands[node] and solved.throughputs[network.nodes[node].chain]
        bracket = _around(length, solved.rounding, source, _UNDERFLOW if is_used else 0)
        ledger.record(Measure("queue_length", node), bracket)
    for station in solved.tails.known_stations():
        if network.stations[station].speeds is not None:
            _record_probability(ledger, solved, Measure("utilization", station), Deadline(math.inf))


def _record_probability(
    ledger: Ledger, solved: Solved, measure: Measure, deadline: Deadline
) -> None:
    threshold = measure.threshold if measure.kind == "tail" else 1
    if threshold > 0:
        value, rounding = solved.tails.with_rounding(measure.place, threshold, deadline)
        ledger.record(measure, _around(value, rounding, Source("exact distribution"), _UNDERFLOW))
