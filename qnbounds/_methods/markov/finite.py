"""Brackets and the exact solution of a network whose counts of jobs are all bounded."""

from collections.abc import Iterator
from contextlib import suppress

from qnbounds._methods.markov.clock import OutOfTime
from qnbounds._methods.markov.counts.assumptions import counts_suffice
from qnbounds._methods.markov.counts.size import counted_size
from qnbounds._methods.markov.counts.states import CountSpace
from qnbounds._methods.markov.exact import METHOD_NAME, finite_solution
from qnbounds._methods.markov.general.assumptions import without_idle_regions
from qnbounds._methods.markov.general.plan import Plan
from qnbounds._methods.markov.general.size import general_size, sampled_states
from qnbounds._methods.markov.general.states import GeneralSpace
from qnbounds._methods.markov.linear.certificate import Certificate
from qnbounds._methods.markov.linear.classes import StateSpace, build_classes
from qnbounds._methods.markov.size import ChainSize
from qnbounds._model.measures import Measure
from qnbounds._model.network import Network
from qnbounds._results.bracket import Bracket, Source, proven
from qnbounds._results.ledger import ROUNDING_GAP, Ledger
from qnbounds._results.points import Solution
from qnbounds._support.deadline import Deadline

STALLED_NOTE = "The Markov chain's solve stalled, so a bracket is wider than it could be."
ROUNDING_NOTE = "Rounding errors keep a bracket from the Markov chain wider than was asked."
_SOURCE = Source(METHOD_NAME)
_FINEST_GAP = 1e-10
# A chain that gives all its digits in this time is not stopped at the asked gap.
_CHEAP_SECONDS = 0.5
# Measures that nobody asked for are solved too, if they take no longer than this together.
FREE_SECONDS = 0.05
# Whoever asks for this gap or more wants speed, and gets only a small share of both allowances.
_LOOSE_GAP, _LOOSE_SHARE = 0.05, 0.1


class FiniteChain:
    """What is known of a finite chain before it is built. Raises ``TooLarge``."""

    name = METHOD_NAME

    def __init__(self, network: Network) -> None:
        self._by_counts = counts_suffice(without_idle_regions(network))
        if self._by_counts:
            self.size = counted_size(network)
        else:
            plan = Plan(network)
            self.size = general_size(plan, sampled_states(plan))
        self.size.require_within_limits()

    def seconds(self, gap: float) -> float:
        size = self.size
        if size.is_direct:
            return size.build_seconds + size.direct_seconds
        return size.build_seconds + size.iterative_seconds(0 if _is_cheap(size, gap) else gap)

    def build(self, network: Network, deadline: Deadline) -> "BuiltChain":
        space = CountSpace(network) if self._by_counts else GeneralSpace(Plan(network), deadline)
        return BuiltChain(space, self.size, deadline)


def main_measures(network: Network) -> Iterator[Measure]:
    """Yield the measures from which all others follow, but for tails."""
    for index in range(len(network.chains)):
        yield from (Measure("throughput", index), Measure("jobs", index))
        if network.can_lose(index):
            yield Measure("loss", index)
            yield from (Measure("flow", node) for node in network.chains[index].nodes)
    yield from (Measure("queue_length", node) for node in range(len(network.nodes)))
    for index, station in enumerate(network.stations):
        if not station.is_delay and (station.speeds or station.modulation):
            yield Measure("utilization", index)


def _asked_gap(ledger: Ledger, gap: float) -> float:
    return ledger.goal[1] if ledger.goal else gap


def _allowance(seconds: float, gap: float) -> float:
    return seconds * _LOOSE_SHARE if gap >= _LOOSE_GAP else seconds


def _is_cheap(size: ChainSize, gap: float) -> bool:
    return size.is_direct or size.iterative_seconds(0) <= _allowance(_CHEAP_SECONDS, gap)


class BuiltChain:
    """A built chain, and the certificates of the measure in hand, one per closed class."""

    def __init__(self, space: StateSpace, size: ChainSize, deadline: Deadline) -> None:
        self._space, self._size = space, size
        self._classes = build_classes(space, size, deadline)
        self._proofs: dict[Measure, list[Certificate]] = {}
        self._unasked = list(main_measures(space.network))

    def solution(self) -> Solution:
        return finite_solution(self._space, self._classes)

    def narrow(self, ledger: Ledger, measure: Measure, gap: float, deadline: Deadline) -> None:
        has_stalled = self._solve(ledger, measure, gap, deadline)
        is_wide = not ledger.is_tight(measure, max(gap, ROUNDING_GAP))
        if has_stalled and is_wide:
            ledger.note(STALLED_NOTE)
        elif (classes := len(self._classes)) > 1:
            ledger.note(f"The brackets cover all {classes} closed classes of the Markov chain.")
        elif is_wide:
            ledger.note(ROUNDING_NOTE)
        size = self._size
        cost = len(self._unasked) * len(self._classes) * size.measure_seconds
        free = _allowance(max(FREE_SECONDS, size.direct_seconds / 2), _asked_gap(ledger, gap))
        with suppress(OutOfTime):
            while self._unasked and size.is_direct and cost <= free:
                if (other := self._unasked.pop()) != measure:
                    self._solve(ledger, other, gap, deadline)

    def _solve(self, ledger: Ledger, measure: Measure, gap: float, deadline: Deadline) -> bool:
        """Record the measure's bracket, and return whether a solve stalled."""
        if measure not in self._proofs:
            reward = self._space.reward(measure)
            self._proofs = {measure: [part.certificate(reward) for part in self._classes]}
        proofs = self._proofs[measure]
        known, is_cheap = ledger[measure], _is_cheap(self._size, _asked_gap(ledger, gap))
        # A small chain's time goes into setting up, so one more digit costs little.
        is_small = _is_cheap(self._size, 0)
        aim = _FINEST_GAP if is_cheap else max((0.1 if is_small else 0.95) * gap, _FINEST_GAP)
        stops_at_gap = len(proofs) == 1 and not is_small

        def suffices(lower: float, upper: float) -> bool:
            if stops_at_gap:
                lower, upper = max(lower, known.lower), min(upper, known.upper)
            return upper <= (1 + aim) * lower

        has_stalled = False
        try:
            for part, proof in zip(self._classes, proofs, strict=True):
                while not (proof.is_settled or suffices(proof.lower, proof.upper)):
                    if not part.improve(proof, suffices, deadline):
                        has_stalled |= not proof.is_settled
                        break
                    if stops_at_gap:
                        ledger.record(measure, self._bracket(proofs))
                        if ledger.is_tight(measure, gap):
                            return False
                if (part.is_direct or is_cheap) and proof.is_settled:
                    part.sharpen(proof, max(aim, ROUNDING_GAP / 10), deadline)
        finally:
            ledger.record(measure, self._bracket(proofs))
        return has_stalled

    def _bracket(self, proofs: list[Certificate]) -> Bracket:
        lower, upper = min(proof.lower for proof in proofs), max(proof.upper for proof in proofs)
        # A reward is a rate over a visit ratio, and each has its rounding error.
        rounding = max(self._space.rounding, self._space.network.rounding)
        return proven(lower, upper, _SOURCE, 2 * rounding)
