"""A service-level target, and what the brackets prove about it."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass
from typing import Any

from qnbounds._model.measures import Measure
from qnbounds._model.network import Network
from qnbounds._model.validate import find
from qnbounds._planning.cases import chain_names, qualified
from qnbounds._results.bracket import Bracket
from qnbounds._results.ledger import Ledger, Method
from qnbounds._support.deadline import Deadline
from qnbounds._support.errors import ModelError, check_number

MET, MISSED, UNDECIDED = "proven met", "proven missed", "undecided"
QUANTITIES = ("throughput", "response_time")

Limits = float | Mapping[Any, float] | None

# A value this close to its limit is a tie: rounding hides which side it is on.
_TIE = 1e-12
# Asked for less, a method would leave a cheap program half solved, and then go on to a dear one.
_FIRST_GAP = 0.01


@dataclass(frozen=True)
class Condition:
    """The greatest ``response_time``, or the least ``throughput``, of one chain."""

    quantity: str
    chain: int
    limit: float

    def verdict(self, ledger: Ledger) -> str:
        bracket = bracket_of(ledger, self.quantity, self.chain)
        if self.quantity == "throughput":
            met, missed = bracket.lower >= self.limit, bracket.upper < self.limit
        else:
            met, missed = bracket.upper <= self.limit, bracket.lower > self.limit
        return MET if met else MISSED if missed else UNDECIDED

    def describe(self, network: Network) -> str:
        name = chain_names(network)[self.chain]
        label = qualified(self.quantity.replace("_", " "), name, network)
        return f"{label} {'>=' if self.quantity == 'throughput' else '<='} {self.limit:.12g}"


def bracket_of(ledger: Ledger, quantity: str, chain: int) -> Bracket:
    """Return what is known of a chain's ``throughput`` or ``response_time``."""
    if quantity == "throughput":
        return ledger[Measure("throughput", chain)]
    return ledger.response_time(chain)


def parse_target(
    network: Network, response_time: Limits, throughput: Limits
) -> tuple[Condition, ...]:
    """Return the conditions. A plain number applies to every chain."""
    conditions = []
    for quantity, limits in (("response_time", response_time), ("throughput", throughput)):
        if isinstance(limits, Mapping):
            by_chain = [(_chain_of(network, node), limit) for node, limit in limits.items()]
        else:
            by_chain = [] if limits is None else [(c, limits) for c in range(len(network.chains))]
        conditions += [
            Condition(quantity, chain, check_number(f"the {quantity} target", limit))
            for chain, limit in by_chain
        ]
    if not conditions:
        raise ModelError("there is no target; give the greatest response_time or least throughput")
    return tuple(conditions)


def verdict(conditions: Iterable[Condition], ledger: Ledger) -> str:
    """The target is met when all its conditions are, and missed when any is."""
    verdicts = {condition.verdict(ledger) for condition in conditions}
    return MISSED if MISSED in verdicts else UNDECIDED if UNDECIDED in verdicts else MET


class _Decided(Exception):
    """Stops a method in mid-work, after which it must not be called again."""


def narrow_to_verdict(
    ledger: Ledger,
    methods: Sequence[Method],
    conditions: Sequence[Condition],
    deadline: Deadline,
    *,
    interrupt: bool = True,
) -> None:
    """Narrow the measures behind the open conditions in turn, until the target is decided.

    A measure is dropped when the methods miss the asked gap: they are spent, or out of time.
    With ``interrupt``, a method is stopped as soon as there is a verdict.
    """
    spent: set[Measure] = set()
    while useful := [m for m in _deciding(conditions, ledger) if m not in spent]:
        widest = max(useful, key=lambda measure: ledger[measure].gap)
        gap = min(ledger[widest].gap / 4, _FIRST_GAP)
        with _stopping_at_verdict(conditions, ledger) if interrupt else nullcontext():
            for method in methods:
                if not ledger.is_tight(widest, gap):
                    method.narrow(ledger, widest, gap, deadline)
        if not ledger.is_tight(widest, gap):
            spent.add(widest)


@contextmanager
def _stopping_at_verdict(conditions: Sequence[Condition], ledger: Ledger) -> Iterator[None]:
    def check(*_: object) -> None:
        if verdict(conditions, ledger) != UNDECIDED:
            raise _Decided

    ledger.on_change = check
    try:
        with suppress(_Decided):
            yield
    finally:
        ledger.on_change = None


def _deciding(conditions: Sequence[Condition], ledger: Ledger) -> list[Measure]:
    """Return the measures whose narrowing could still decide the target."""
    if verdict(conditions, ledger) != UNDECIDED:
        return []
    still_open = [condition for condition in conditions if condition.verdict(ledger) == UNDECIDED]
    behind = (m for condition in still_open for m in _measures_behind(condition, ledger.network))
    return [measure for measure in behind if ledger[measure].gap > _TIE]


def _measures_behind(condition: Condition, network: Network) -> list[Measure]:
    """In a closed chain the throughput fixes the response time; in an open one the queues do."""
    if network.chains[condition.chain].is_open:
        return [Measure("queue_length", node) for node in network.queueing_nodes(condition.chain)]
    return [Measure("throughput", condition.chain)]


def _chain_of(network: Network, node: object) -> int:
    index = find("node", node, network.node_index)
    chain = network.nodes[index].chain
    if network.chains[chain].reference != index:
        raise ModelError(
            f"a target names node {node!r}, but that chain's cycles are counted at "
            f"{chain_names(network)[chain]!r}; name that node, or change the reference"
        )
    return chain
