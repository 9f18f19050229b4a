"""The Markov chain as a source of brackets, and what the choice of method needs to know of it."""

import math
from weakref import WeakKeyDictionary

from qnbounds._methods.markov.assumptions import why_not_markov
from qnbounds._methods.markov.certificate import Certificate
from qnbounds._methods.markov.classes import build_classes
from qnbounds._methods.markov.clock import OutOfTime, require_time
from qnbounds._methods.markov.exact import METHOD_NAME, exact_solution
from qnbounds._methods.markov.size import chain_size
from qnbounds._methods.markov.states import StateSpace
from qnbounds._model.measures import Measure
from qnbounds._model.network import Network
from qnbounds._results.bracket import Bracket, Source, proven
from qnbounds._results.ledger import ROUNDING_GAP, TIME_LIMIT_NOTE, Ledger
from qnbounds._support.deadline import Deadline

__all__ = ["ChainMethod", "exact_solution", "predicted_seconds", "why_no_chain"]

STALLED_NOTE = "The Markov chain's solve stalled, so a bracket is wider than it could be."
ROUNDING_NOTE = "Rounding errors keep a bracket from the Markov chain wider than was asked."
_SOURCE = Source(METHOD_NAME)
_FINEST_GAP = 1e-10
# A chain that gives all its digits in this time is not stopped at the asked gap.
_CHEAP_SECONDS = 0.5
# The share of the predicted time that must be left for a start to be worth making.
_LEAST_SHARE = 0.7


def why_no_chain(network: Network) -> str | None:
    """Return the assumption or size limit that rules the chain out, or None."""
    return why_not_markov(network) or chain_size(network).excess


def predicted_seconds(network: Network, gap: float = 0.01) -> float:
    """Return about how long a first bracket within ``gap`` takes; inf where there is no chain."""
    if why_no_chain(network):
        return math.inf
    size = chain_size(network)
    if size.is_direct:
        return size.build_seconds + size.direct_seconds
    is_cheap = size.iterative_seconds(0) <= _CHEAP_SECONDS
    return size.build_seconds + size.iterative_seconds(0 if is_cheap else gap)


class ChainMethod:
    """Brackets any measure by the least and greatest entries of r + G h."""

    def narrow(self, ledger: Ledger, measure: Measure, gap: float, deadline: Deadline) -> None:
        """Record brackets until the measure is within ``gap``, time is up, or nothing is left."""
        try:
            if work := self._work(ledger.network, deadline):
                work.narrow(ledger, measure, gap, deadline)
        except OutOfTime:
            if not ledger.is_tight(measure, max(gap, ROUNDING_GAP)):
                ledger.note(TIME_LIMIT_NOTE)
        except MemoryError:
            _LATEST_WORK.clear()
            ledger.note("The Markov chain did not fit in memory.")

    def _work(self, network: Network, deadline: Deadline) -> "_Work | None":
        work = _LATEST_WORK.get(self)
        if work and work.network is network:
            return work
        if why_no_chain(network):
            return None
        require_time(deadline, _LEAST_SHARE * predicted_seconds(network))
        _LATEST_WORK.clear()
        work = _LATEST_WORK[self] = _Work(network, deadline)
        return work


class _Work:
    """A built chain, and the certificates of the measure in hand, one per closed class."""

    def __init__(self, network: Network, deadline: Deadline) -> None:
        self.network = network
        size = chain_size(network)
        self._is_cheap = size.is_direct or size.iterative_seconds(0) <= _CHEAP_SECONDS
        self._space = StateSpace(network)
        self._classes = build_classes(self._space, size, deadline)
        self._proofs: dict[Measure, list[Certificate]] = {}

    def narrow(self, ledger: Ledger, measure: Measure, gap: float, deadline: Deadline) -> None:
        if measure not in self._proofs:
            reward = self._space.reward(measure)
            self._proofs = {measure: [part.certificate(reward) for part in self._classes]}
        proofs = self._proofs[measure]
        known = ledger[measure]
        aim = _FINEST_GAP if self._is_cheap else max(0.95 * gap, _FINEST_GAP)

        def suffices(lower: float, upper: float) -> bool:
            if len(proofs) == 1 and not self._is_cheap:
                lower, upper = max(lower, known.lower), min(upper, known.upper)
            return upper <= (1 + aim) * lower

        has_stalled = False
        try:
            for part, proof in zip(self._classes, proofs, strict=True):
                while not (proof.is_settled or suffices(proof.lower, proof.upper)):
                    if not part.improve(proof, suffices, deadline):
                        has_stalled |= not proof.is_settled
                        break
                    if len(proofs) == 1 and not self._is_cheap:
                        ledger.record(measure, self._bracket(proofs))
                        if ledger.is_tight(measure, gap):
                            return
        finally:
            ledger.record(measure, self._bracket(proofs))
        is_wide = not ledger.is_tight(measure, max(gap, ROUNDING_GAP))
        if has_stalled and is_wide:
            ledger.note(STALLED_NOTE)
        elif len(proofs) > 1:
            ledger.note(f"The brackets cover all {len(proofs)} closed classes of the Markov chain.")
        elif is_wide:
            ledger.note(ROUNDING_NOTE)

    def _bracket(self, proofs: list[Certificate]) -> Bracket:
        lower, upper = min(proof.lower for proof in proofs), max(proof.upper for proof in proofs)
        # A reward is a rate over a visit ratio, and each has its rounding error.
        return proven(lower, upper, _SOURCE, 2 * self._space.stages.rounding)


# Only the method that ran last keeps its chain, so that a list of results does not fill memory.
_LATEST_WORK: WeakKeyDictionary[ChainMethod, _Work] = WeakKeyDictionary()
