"""The exact methods without product form, as steps for the scheduler."""

from functools import partial

from qnbounds._methods.markov import method as markov
from qnbounds._methods.steps import Offer, Refiner
from qnbounds._model.measures import Measure
from qnbounds._model.network import Network
from qnbounds._results.ledger import Ledger
from qnbounds._support.deadline import Deadline

# Once the Markov chain is built and factored, a further measure takes about this share of the time.
_FURTHER_SHARE = 0.1


class ExactSteps(Refiner):
    """One step for each measure of a network that ``why_no_chain`` lets pass."""

    name = "the Markov chain"
    is_exact = True

    def __init__(self, network: Network) -> None:
        self._network, self._method = network, markov.ChainMethod()
        self.direct_kinds = getattr(self._method, "direct_kinds", ())
        self._asked_gaps: dict[Measure, float] = {}

    def offer(
        self, ledger: Ledger, measure: Measure, gap: float, deadline: Deadline
    ) -> Offer | None:
        if measure in self._asked_gaps and self._asked_gaps[measure] <= gap:
            return None
        seconds = markov.predicted_seconds(self._network, gap)
        seconds *= _FURTHER_SHARE if self._asked_gaps else 1
        return Offer(seconds, partial(self._solve, ledger, measure, gap))

    def _solve(self, ledger: Ledger, measure: Measure, gap: float, deadline: Deadline) -> None:
        self._method.narrow(ledger, measure, gap, deadline)
        if not ledger.timed_out:
            self._asked_gaps[measure] = gap
