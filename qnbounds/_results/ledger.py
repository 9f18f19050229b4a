"""The best bracket known for each measure of one network."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Protocol

from qnbounds._model.measures import Measure
from qnbounds._model.network import Network
from qnbounds._results.asymptotic import asymptotic_throughput
from qnbounds._results.bracket import Bracket
from qnbounds._results.laws import Laws
from qnbounds._support.arrays import Floats
from qnbounds._support.deadline import Deadline

_ABOUT_TIME = "The time limit"
TIME_LIMIT_NOTE = f"{_ABOUT_TIME} was hit, so a bracket is wider than it could be."
# Rounding alone leaves a gap of up to this.
ROUNDING_GAP = 1e-7
# A relative gap means nothing for a probability that is practically zero.
_NEGLIGIBLE_PROBABILITY = 1e-7


@dataclass(frozen=True, eq=False)
class Evidence:
    """What proves one side: a program's recipe, multipliers of its scaled rows, and the bound."""

    recipe: Mapping[str, Any]
    multipliers: Floats
    bound: float


class Ledger:
    """Collects brackets from any number of methods. Reading from it never solves anything.

    A positive lower side on an open chain's throughput says that a steady state is proven.
    ``goal`` is the measure and gap for whose sake a method is now narrowing another measure.
    """

    def __init__(self, network: Network) -> None:
        self.network = network
        self.notes: list[str] = list(network.notes)
        self.evidence: dict[tuple[Measure, str], Evidence] = {}
        self.on_change: Callable[[Measure, Bracket], None] | None = None
        self.goal: tuple[Measure, float] | None = None
        self._recorded = {
            Measure("throughput", chain): asymptotic_throughput(network, chain)
            for chain in range(len(network.chains))
        }
        self._laws = Laws(network, self._recorded)

    def __getstate__(self) -> dict[str, Any]:
        return {name: vars(self)[name] for name in ("network", "notes", "evidence", "_recorded")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, on_change=None, goal=None)
        self._laws = Laws(self.network, self._recorded)

    @property
    def timed_out(self) -> bool:
        return any(note.startswith(_ABOUT_TIME) for note in self.notes)

    def forget_time_limit(self) -> None:
        """Drop the notes on a limit that cost nothing."""
        self.notes[:] = [note for note in self.notes if not note.startswith(_ABOUT_TIME)]

    def note(self, text: str) -> None:
        """Tell the user something about this result, once."""
        if text not in self.notes:
            self.notes.append(text)

    def record(self, measure: Measure, bracket: Bracket) -> None:
        """Intersect what is known of a measure with a proven bracket."""
        self._laws.add(measure, bracket)
        if self.on_change:
            self.on_change(measure, self[measure])

    def recorded_measures(self) -> list[Measure]:
        return list(self._recorded)

    def is_tight(self, measure: Measure, gap: float) -> bool:
        """Whether more work on the measure is needless: it is within the gap, or the goal is."""
        return self._is_within(measure, gap) or bool(self.goal and self._is_within(*self.goal))

    def _is_within(self, measure: Measure, gap: float) -> bool:
        bracket = self[measure]
        negligible = measure.kind in ("tail", "loss") and bracket.upper <= _NEGLIGIBLE_PROBABILITY
        return bracket.gap <= gap or negligible

    def follows_from_throughput(self, measure: Measure) -> bool:
        """Whether the measure is a fixed combination of the chains' throughputs."""
        return self._laws.follows_from_throughput(measure)

    def __getitem__(self, measure: Measure) -> Bracket:
        return self._laws[measure]

    def node_throughput(self, node: int) -> Bracket:
        return self[Measure("flow", node)]

    def response_time(self, chain: int) -> Bracket:
        return self[Measure("response_time", chain)]


class Method(Protocol):
    """A way to narrow brackets; ``narrowing`` says what else it may offer."""

    def narrow(self, ledger: Ledger, measure: Measure, gap: float, deadline: Deadline) -> None:
        """Record brackets until the measure is within ``gap``, time is up, or nothing is left.

        A method checks ``ledger.is_tight`` itself, since an exact one is worth running anyway if it
        is cheap. One that cannot help with this measure returns at once. One that stops for lack of
        time notes ``TIME_LIMIT_NOTE``.
        """
