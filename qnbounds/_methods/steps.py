"""What the scheduler needs of a method: its next step, with a forecast of cost and gain."""

from collections.abc import Callable, Collection
from typing import NamedTuple

from qnbounds._model.measures import Measure
from qnbounds._results.bracket import Bracket
from qnbounds._results.ledger import Ledger
from qnbounds._support.deadline import Deadline


class Request(NamedTuple):
    """The caller's choices. What is None is left to the formulation."""

    solver: str
    level: str | None = None
    grid: str | None = None
    gap: float | None = None


class Offer(NamedTuple):
    """A step that records brackets. ``gain`` is the share of the gap that it should remove.

    ``name`` says what the step is, where its refiner's name does not say enough to a user who is
    told that it would take too long.
    """

    seconds: float
    run: Callable[[Deadline], object]
    gain: float = 0.5
    name: str = ""


class WatchedLedger(Ledger):
    """Shares the whole state of a ledger, and keeps in ``own`` what is recorded through it."""

    __slots__ = ("own",)

    def __init__(self, ledger: Ledger, own: dict[Measure, Bracket]) -> None:
        self.__dict__, self.own = ledger.__dict__, own

    def record(self, measure: Measure, bracket: Bracket) -> None:
        super().record(measure, bracket)
        self.own[measure] = self.own.get(measure, bracket) & bracket


def own_gap(ledger: Ledger, measure: Measure) -> float:
    """Return the gap that the method which was handed this ledger has reached by itself."""
    own = ledger.own if isinstance(ledger, WatchedLedger) else {}
    return own.get(measure, ledger[measure]).gap


class Refiner:
    """Narrows the brackets of one network step by step. It must pickle without large caches.

    It is asked for the kinds of measure that ``_results.narrowing`` describes. When it runs alone
    and the caller names no gap, it stops at ``default_gap``. One that ``is_favourite`` for its
    network is trusted from the start, however many formulations come before it.
    """

    name = ""
    is_exact = is_favourite = False
    direct_kinds: Collection[str] = ()
    default_gap: float | None = None

    def offer(
        self, ledger: Ledger, measure: Measure, gap: float, deadline: Deadline
    ) -> Offer | None:
        """Return the next step, or None if none is left. This is asked often, so must be quick.

        A step that is cut short notes the time limit in the ledger, and may be offered again.
        Any other must not be, unless the gap has become smaller.
        """
        raise NotImplementedError
