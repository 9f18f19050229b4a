"""Ranking scheduling policies by their throughput brackets."""

import itertools
import math
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from qnbounds._methods.morrison_kumar.policies import Policy, shared_stations, with_policy
from qnbounds._model.network import Network
from qnbounds._model.validate import Graph, Population, find, validate
from qnbounds._results.bounds import DEFAULT_GAP, DEFAULT_TIME_LIMIT, Bounds
from qnbounds._results.bracket import Bracket, outward_text
from qnbounds._support.deadline import Deadline
from qnbounds._support.errors import ModelError, NotApplicable, TooLarge, check_number, shown
from qnbounds._support.tables import Table, Tabular, json_keys, percent
from qnbounds.solvers import DEFAULT_SOLVER

MAX_POLICIES = 1000
_MOST_NAMED = 4
_LONGEST_NAME = 16


@dataclass(frozen=True, eq=False, repr=False)
class PolicyRanking(Tabular):
    """The ``results`` of some policies by name, with the highest proven throughput first."""

    results: Mapping[Hashable, Bounds]

    @property
    def throughput(self) -> dict[Hashable, Bracket]:
        """The throughput bracket of each policy."""
        return {name: result.throughput for name, result in self.results.items()}

    def better_than(self, policy: Hashable) -> list[Hashable]:
        """Return the policies whose whole bracket lies below that of this one."""
        brackets = self.throughput
        find("policy", policy, dict.fromkeys(brackets, 0))
        return [name for name, other in brackets.items() if other.upper < brackets[policy].lower]

    @property
    def contenders(self) -> list[Hashable]:
        """The policies that no other is proven to beat."""
        brackets = self.throughput
        best = max(bracket.lower for bracket in brackets.values())
        return [name for name, bracket in brackets.items() if bracket.upper >= best]

    @property
    def best(self) -> Hashable | None:
        """The policy that is proven better than all others, if there is one."""
        return self.contenders[0] if len(self.contenders) == 1 else None

    @property
    def notes(self) -> tuple[str, ...]:
        """What the reader should know: a limit that was hit, a solve that failed."""
        return tuple(dict.fromkeys(n for result in self.results.values() for n in result.notes))

    def to_dict(self) -> dict[str, Any]:
        """Return plain values for JSON. Names become strings."""
        key = dict(zip(self.results, json_keys(self.results), strict=True))
        first = next(iter(self.results.values()))
        return {
            "kind": "ranking",
            "population": first.population,
            "reference": str(first.reference),
            "policies": [
                {
                    "name": key[name],
                    "throughput": bracket.to_dict(),
                    "better_than": [key[other] for other in self.better_than(name)],
                }
                for name, bracket in self.throughput.items()
            ],
            "best": None if self.best is None else key[self.best],
            "contenders": [key[name] for name in self.contenders],
            "notes": list(self.notes),
        }

    def _table(self) -> Table:
        first = next(iter(self.results.values()))
        short = {name: str(name) for name in self.results}
        is_numbered = max(map(len, short.values())) > _LONGEST_NAME
        if is_numbered:
            short = {name: f"#{place}" for place, name in enumerate(self.results, 1)}
        rows = [
            (
                f"{short[name]} {name}" if is_numbered else name,
                *outward_text(bracket),
                percent(bracket.gap),
                _names([short[worse] for worse in self.better_than(name)]),
            )
            for name, bracket in self.throughput.items()
        ]
        verdict = f"Proven best: {self.best}."
        if self.best is None:
            contenders = _names([short[name] for name in self.contenders])
            verdict = f"None is proven best; the contenders are {contenders}."
            if any(self.results[name].gap_reached for name in self.contenders):
                verdict += " A smaller gap may separate them."
        return Table(
            f"Throughput by policy: N = {first.population}, counted at {first.reference}",
            ("policy", "lower", "upper", "gap", "proven better than"),
            rows,
            (verdict, *self.notes),
            numeric=(1, 2, 3),
        )


def _names(names: list[str]) -> str:
    listed = ", ".join(names[:_MOST_NAMED])
    return listed + f" and {len(names) - _MOST_NAMED} more" * (len(names) > _MOST_NAMED)


def rank_policies(
    G: Graph,
    population: Population = None,
    policies: Mapping[Any, Policy] | Iterable[Policy] | None = None,
    *,
    reference: Hashable = None,
    gap: float = DEFAULT_GAP,
    time_limit: float = DEFAULT_TIME_LIMIT,
    solver: str = DEFAULT_SOLVER,
) -> PolicyRanking:
    """Bound the throughput under each policy, and say which are proven better than which.

    A policy is one that ``reentrant_line`` takes, or ``"given"`` for the graph's own. Give a
    list of them, a dictionary from your own names to them, or ``"all"`` for every priority
    order. The default is ``"given"``, ``"fbfs"`` and ``"lbfs"``. Each is bounded as by
    ``bounds``, and they share the time limit. Overlapping brackets prove nothing either way.

    >>> import qnbounds as qb
    >>> line = qb.reentrant_line("ABBA", [0.1, 0.6, 0.1, 0.6])
    >>> policies = {"lu-kumar": ["b4", "b1", "b2", "b3"], "lbfs": "lbfs"}
    >>> qb.rank_policies(line, 20, policies).best
    'lbfs'
    """
    from qnbounds._methods.select import bound_network  # which itself imports this package

    deadline = Deadline.after(check_number("time_limit", time_limit, infinite=True))
    network = validate(G, population, reference)
    if len(network.chains) > 1 or not network.is_closed:
        raise NotApplicable(
            "policies are ranked by the throughput of one closed chain; "
            "call bounds() on each variant of this model"
        )
    if not shared_stations(network):
        raise NotApplicable(
            "no queue is shared by several nodes, so there is no policy to choose; "
            "give nodes the same station, or call bounds()"
        )
    graphs = {
        name: G
        if isinstance(policy, str) and policy == "given"
        else with_policy(G, network, policy)
        for name, policy in _named(network, policies).items()
    }
    results = {}
    for position, (name, graph) in enumerate(graphs.items()):
        share = deadline.remaining / (len(graphs) - position)
        variant = validate(graph, population, reference)
        results[name] = bound_network(variant, gap=gap, time_limit=share, solver=solver)
    return PolicyRanking(dict(sorted(results.items(), key=lambda item: -item[1].throughput.lower)))


def _named(network: Network, policies: object) -> Mapping[Any, object]:
    if policies is None:
        policies = ["given", "fbfs", "lbfs"]
    elif isinstance(policies, str):
        policies = _every_order(network) if policies == "all" else [policies]
    if not isinstance(policies, Iterable):
        raise ModelError(f'policies is {shown(policies)}; give a list, a dictionary or "all"')
    if not isinstance(policies, Mapping):
        policies = {_label(p): p for p in itertools.islice(policies, MAX_POLICIES + 1)}
    if not policies:
        raise ModelError("policies is empty; give at least one")
    if len(policies) > MAX_POLICIES:
        raise TooLarge(f"there are more than {MAX_POLICIES:,} policies; give a list of fewer")
    return policies


def _every_order(network: Network) -> list[Policy]:
    shared = shared_stations(network)
    if math.prod(math.factorial(len(nodes)) for nodes in shared.values()) > MAX_POLICIES:
        raise TooLarge(f"there are more than {MAX_POLICIES:,} priority orders; give a list of some")
    orders = itertools.product(*map(itertools.permutations, shared.values()))
    return [dict(zip(shared, order, strict=True)) for order in orders]


def _label(policy: object) -> str:
    if isinstance(policy, Mapping):
        return " | ".join(f"{station}: {_label(own)}" for station, own in policy.items())
    if isinstance(policy, str) or not isinstance(policy, Iterable):
        return str(policy)
    return " > ".join(map(str, policy))
