"""A service-level target, and what the brackets prove about it."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass
from typing import Any

from qnbounds._model.measures import Measure
from qnbounds._model.network import Network
from qnbounds._model.validate import find
from qnbounds._planning.cases import chain_names, qualified
from qnbounds._results.ledger import Ledger, Method
from qnbounds._results.narrowing import narrow
from qnbounds._support.deadline import Deadline
from qnbounds._support.errors import ModelError, check_number

MET, MISSED, UNDECIDED = "proven met", "proven missed", "undecided"

Limits = float | Mapping[Any, float] | None

# A value this close to its limit is a tie: rounding hides which side it is on.
_TIE = 1e-12
# Asked for less, a method would leave a cheap program half solved, and then go on to a dear one.
_FIRST_GAP = 0.01
# A method that is not stopped at the verdict goes all the way to the gap, so it gets a wide one.
_FIRST_WHOLE_GAP = 0.2


@dataclass(frozen=True)
class Condition:
    """The greatest ``response_time`` or ``loss``, or the least ``throughput``, of one chain."""

    quantity: str
    chain: int
    limit: float

    @property
    def measure(self) -> Measure:
        return Measure(self.quantity, self.chain)

    def holds_for(self, value: float) -> bool:
        return value >= self.limit if self.quantity == "throughput" else value <= self.limit

    def verdict(self, ledger: Ledger) -> str:
        bracket = ledger[self.measure]
        sides = self.holds_for(bracket.lower), self.holds_for(bracket.upper)
        return MET if all(sides) else UNDECIDED if any(sides) else MISSED

    def describe(self, network: Network) -> str:
        name = chain_names(network)[self.chain]
        label = qualified(self.quantity.replace("_", " "), name, network)
        return f"{label} {'>=' if self.quantity == 'throughput' else '<='} {self.limit:.12g}"


def quantities(networks: Iterable[Network]) -> list[str]:
    """Return the kinds of measure to show for each chain."""
    can_lose = any(n.can_lose(chain) for n in networks for chain in range(len(n.chains)))
    return ["throughput", "response_time", *["loss"] * can_lose]


def parse_target(
    network: Network, response_time: Limits = None, throughput: Limits = None, loss: Limits = None
) -> tuple[Condition, ...]:
    """Return the conditions. A plain number applies to every chain; a loss, to every open one."""
    conditions: list[Condition] = []
    given = {"response_time": response_time, "throughput": throughput, "loss": loss}
    for quantity, limits in given.items():
        chains = [k for k, c in enumerate(network.chains) if c.is_open or quantity != "loss"]
        if isinstance(limits, Mapping):
            by_chain = [(_chain_of(network, node), limit) for node, limit in limits.items()]
        else:
            by_chain = [] if limits is None else [(chain, limits) for chain in chains]
        if limits is not None and not (chains and set(dict(by_chain)) <= set(chains)):
            raise ModelError("a closed class loses no jobs, so it takes no loss target")
        for chain, limit in by_chain:
            number = check_number(f"the {quantity} target", limit)
            if quantity == "loss" and number > 1:
                raise ModelError(f"the loss target is {number:g}; give a fraction, as 0.01 for 1%")
            conditions.append(Condition(quantity, chain, number))
    if not conditions:
        raise ModelError(
            "there is no target; give the greatest response_time or loss, or the least throughput"
        )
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
    """Narrow the measures of the open conditions in turn, until the target is decided.

    A measure is dropped when the methods miss the asked gap: they are spent, or out of time.
    With ``interrupt``, a method is stopped as soon as there is a verdict.
    """
    spent: set[Measure] = set()
    while useful := [m for m in _deciding(conditions, ledger) if m not in spent]:
        widest = max(useful, key=lambda measure: ledger[measure].gap)
        gap = min(ledger[widest].gap / 4, _FIRST_GAP if interrupt else _FIRST_WHOLE_GAP)
        with _stopping_at_verdict(conditions, ledger) if interrupt else nullcontext():
            for method in methods:
                if not ledger.is_tight(widest, gap):
                    narrow(method, ledger, widest, gap, deadline)
        if not ledger[widest].gap <= gap:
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
    return [condition.measure for condition in still_open if ledger[condition.measure].gap > _TIE]


def _chain_of(network: Network, node: object) -> int:
    index = find("node", node, network.node_index)
    chain = network.nodes[index].chain
    if network.chains[chain].reference != index:
        raise ModelError(
            f"a target names node {node!r}, but that chain's cycles are counted at "
            f"{chain_names(network)[chain]!r}; name that node, or change the reference"
        )
    return chain
