"""Exact answers from Markov chains, and what the choice of method needs to know of them.

A network is solved as a finite chain, by the matrix-geometric method if just one count of jobs has
no limit, or by a closed form.
"""

import math
import time
from weakref import WeakKeyDictionary

from qnbounds._methods.markov import formulas
from qnbounds._methods.markov.clock import NO_DEADLINE, OutOfTime, require_time
from qnbounds._methods.markov.finite import BuiltChain, FiniteChain
from qnbounds._methods.markov.general.assumptions import why_not_markov
from qnbounds._methods.markov.general.plan import Plan
from qnbounds._methods.markov.levels.method import BuiltLevels, LevelChain
from qnbounds._model.measures import Measure
from qnbounds._model.network import Network
from qnbounds._results.ledger import ROUNDING_GAP, TIME_LIMIT_NOTE, Ledger
from qnbounds._results.narrowing import needs
from qnbounds._results.points import Solution
from qnbounds._support.deadline import Deadline
from qnbounds._support.errors import NotApplicable, TooLarge

__all__ = ["ChainMethod", "exact_solution", "method_name", "predicted_seconds", "why_no_chain"]

# The share of the predicted time that must be left for a start to be worth making.
_LEAST_SHARE = 0.7
_FORMULA_SECONDS = 1e-3


def why_no_chain(network: Network) -> str | None:
    """Return the assumption or size limit that rules an exact answer out, or None."""
    chain = None if formulas.has_formula(network) else _chain(network)
    return str(chain) if isinstance(chain, Exception) else None


def method_name(network: Network) -> str:
    """Return the name under which the brackets appear."""
    if formulas.has_formula(network):
        return formulas.formula_name(network)
    return LevelChain.name if isinstance(_chain(network), LevelChain) else FiniteChain.name


def predicted_seconds(network: Network, gap: float = 0.01) -> float:
    """Return about how long a first bracket within ``gap`` takes; inf where there is no chain."""
    if formulas.has_formula(network):
        return _FORMULA_SECONDS
    chain = _chain(network)
    return math.inf if isinstance(chain, Exception) else chain.seconds(gap)


def exact_solution(network: Network) -> Solution:
    """Return the stationary measures.

    Raises ``NotApplicable`` if the network is no Markov chain or has not just one stationary law,
    ``TooLarge`` past the size limits, and ``ConvergenceError`` if the answer fails its check.
    """
    started, chain = time.monotonic(), _chain(network)
    # A closed form gives no tails, so it is second choice where the chain is quick.
    if formulas.has_formula(network) and (isinstance(chain, Exception) or chain.seconds(0) > 1):
        solution = formulas.formula_solution(network)
    elif isinstance(chain, Exception):
        raise _with_advice(chain)
    else:
        try:
            solution = chain.build(network, NO_DEADLINE).solution()
        except TooLarge as error:
            raise _with_advice(error) from None
    solution.seconds = time.monotonic() - started
    return solution


def _with_advice(error: Exception) -> Exception:
    if isinstance(error, TooLarge):
        return TooLarge(f"{error}; use bounds(), or fewer jobs, stations or phases")
    return NotApplicable(f"there is no exact Markov chain, as {error}; use bounds()")


class ChainMethod:
    """Brackets any measure by the least and greatest entries of r + G h."""

    direct_kinds = ("response_time", "jobs", "loss", "flow")

    def narrow(self, ledger: Ledger, measure: Measure, gap: float, deadline: Deadline) -> None:
        """Record brackets until the measure is within ``gap``, time is up, or nothing is left."""
        if formulas.has_formula(ledger.network):
            formulas.record_formulas(ledger)
            if measure.kind != "tail":
                return
        try:
            if work := self._work(ledger.network, deadline):
                for position, (part, needed) in enumerate(_parts(ledger, measure, gap)):
                    if not (position and ledger.is_tight(measure, gap)):
                        work.narrow(ledger, part, needed, deadline)
        except OutOfTime:
            if not ledger.is_tight(measure, max(gap, ROUNDING_GAP)):
                ledger.note(TIME_LIMIT_NOTE)
        except TooLarge as error:  # the size was estimated too low
            _CHAINS[ledger.network] = TooLarge(str(error))
            ledger.note(f"There is no exact answer, as {error}.")
        except MemoryError:
            _LATEST_WORK.clear()
            ledger.note("The Markov chain did not fit in memory.")

    def _work(self, network: Network, deadline: Deadline) -> BuiltChain | BuiltLevels | None:
        latest = _LATEST_WORK.get(self)
        if latest and latest[0] is network:
            return latest[1]
        if isinstance(chain := _chain(network), Exception):
            return None
        require_time(deadline, _LEAST_SHARE * chain.seconds(0.01))
        del latest
        _LATEST_WORK.clear()
        work = chain.build(network, deadline)
        _LATEST_WORK[self] = network, work
        return work


def _parts(ledger: Ledger, measure: Measure, gap: float) -> list[tuple[Measure, float]]:
    """Return the means to solve for, with their gaps. A time is jobs over a throughput."""
    throughput, *queues = needs(("jobs", "loss", "flow"), ledger, measure, gap)
    if measure.kind == "response_time" and queues:
        queues = [(Measure("jobs", measure.place), queues[0][1])]
    return [throughput, *queues]


def _chain(network: Network) -> FiniteChain | LevelChain | Exception:
    """Return the chain of a network, not yet built, or the error whose text says why not."""
    if network not in _CHAINS:
        try:
            if reason := why_not_markov(network):
                raise NotApplicable(reason)
            is_finite = network.is_closed or not Plan(network).unbounded()
            _CHAINS[network] = FiniteChain(network) if is_finite else LevelChain(network)
        except (NotApplicable, TooLarge) as error:
            _CHAINS[network] = type(error)(str(error))  # its traceback would keep the network
    return _CHAINS[network]


_CHAINS: WeakKeyDictionary[Network, FiniteChain | LevelChain | Exception] = WeakKeyDictionary()
# Only the method that ran last keeps its chain, so that a list of results does not fill memory.
_LATEST_WORK: WeakKeyDictionary[ChainMethod, tuple[Network, BuiltChain | BuiltLevels]] = (
    WeakKeyDictionary()
)
