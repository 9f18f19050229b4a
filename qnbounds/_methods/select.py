"""The general entry points, which choose among the methods."""

from collections.abc import Hashable, Iterable

from qnbounds._methods.longest_wait import record_longest_waits
from qnbounds._methods.lr.method import LinearReductionMethod
from qnbounds._methods.lr.problem import broken_assumption
from qnbounds._methods.markov import method as markov
from qnbounds._methods.morrison_kumar.method import MorrisonKumarMethod, why_not_morrison_kumar
from qnbounds._methods.portfolio import Portfolio, Turn
from qnbounds._methods.productform import selection as product_form
from qnbounds._methods.productform.applicability import binding_regions
from qnbounds._methods.productform.regions import RegionMethod
from qnbounds._model.network import Network
from qnbounds._model.validate import Graph, Population, validate
from qnbounds._results.bounds import DEFAULT_GAP, DEFAULT_TIME_LIMIT, Bounds
from qnbounds._results.ledger import Ledger, Method
from qnbounds._results.points import Solution
from qnbounds._support.errors import NotApplicable
from qnbounds.solvers import DEFAULT_SOLVER, check_solver

__all__ = ["bounds", "exact"]

_INVENTED_ROUTING_NOTE = (
    "The routing was invented from visit counts. Without product form the result depends on it, "
    "so check it against the real system."
)


def bounds(
    G: Graph,
    population: Population = None,
    *,
    gap: float = DEFAULT_GAP,
    time_limit: float = DEFAULT_TIME_LIMIT,
    measures: Iterable[object] | None = None,
    reference: Hashable = None,
    solver: str = DEFAULT_SOLVER,
    progress: bool = True,
) -> Bounds:
    """Return proven brackets, from the cheapest valid methods first.

    They are refined until each of ``measures`` (by default the throughput) has the relative
    ``gap``, or ``time_limit`` seconds are spent. Where an exact solution is cheap, the brackets
    are as narrow as rounding allows. Progress shows only on a terminal. Raises ``ModelError``
    for a bad model, and ``NotApplicable`` for an open one without product form.

    >>> import qnbounds as qb
    >>> result = qb.bounds(qb.cycle([1, 2]), population=3)
    >>> 7 / 15 in result.throughput, result.gap_reached
    (True, True)
    """
    network = validate(G, population, reference)
    return bound_network(
        network, gap=gap, time_limit=time_limit, measures=measures, solver=solver, progress=progress
    )


def bound_network(
    network: Network,
    *,
    gap: float = DEFAULT_GAP,
    time_limit: float = DEFAULT_TIME_LIMIT,
    measures: Iterable[object] | None = None,
    solver: str = DEFAULT_SOLVER,
    progress: bool = False,
) -> Bounds:
    """Do the work of ``bounds`` for a validated network."""
    methods = methods_for(network, solver)
    ledger = Ledger(network)
    if product_form.why_not_product_form(network):
        record_longest_waits(ledger)
        if network.invented_routing:
            ledger.note(_INVENTED_ROUTING_NOTE)
        if not any(isinstance(method, Portfolio) for method in methods):
            reason = markov.why_no_chain(network)
            ledger.note(f"No program or chain applies, so the brackets stay wide: {reason}.")
    return Bounds(
        ledger, methods, gap=gap, time_limit=time_limit, measures=measures, progress=progress
    )


def methods_for(network: Network, solver: str = DEFAULT_SOLVER) -> list[Method]:
    """Return the methods that apply, in the order in which to run them."""
    check_solver(solver)
    product_form.require_stable(network)
    reason = product_form.why_not_product_form(network)
    if reason is None:
        return [product_form.ProductFormMethod()]
    if not network.is_closed:
        raise NotApplicable(
            f"no method bounds an open network without product form, and {reason}; "
            "mva(approximate=True) gives an estimate"
        )
    methods: list[Method] = [RegionMethod()] if binding_regions(network) else []
    programs = _programs_for(network, solver)
    if programs or markov.why_no_chain(network) is None:
        methods.append(Portfolio(programs))
    return methods


def _programs_for(network: Network, solver: str) -> list[Turn]:
    """LR usually gains most for its time, so Morrison-Kumar only gets a short turn beside it."""
    has_lr = broken_assumption(network) is None
    has_morrison_kumar = why_not_morrison_kumar(network) is None
    lr, morrison_kumar = LinearReductionMethod(solver), MorrisonKumarMethod(solver)
    if has_lr and has_morrison_kumar:
        quick = MorrisonKumarMethod(solver, climbs=False)
        return [Turn(lr, 0.15), Turn(quick, 0.1), Turn(lr), Turn(morrison_kumar)]
    return [Turn(lr)] * has_lr + [Turn(morrison_kumar)] * has_morrison_kumar


def exact(G: Graph, population: Population = None, *, reference: Hashable = None) -> Solution:
    """Return the exact solution, by MVA or convolution with product form, else by the chain.

    Raises ``TooLarge`` at once when that is out of reach, and ``NotApplicable`` when the model
    does not fix one stationary law, as with the discipline "any".

    >>> import qnbounds as qb
    >>> round(qb.exact(qb.cycle([1, 2]), population=3).throughput, 6)
    0.466667
    """
    network = validate(G, population, reference)
    if product_form.why_not_product_form(network) is None:
        return product_form.exact_solution(network)
    solution = markov.exact_solution(network)
    if network.invented_routing:
        solution.notes += (_INVENTED_ROUTING_NOTE,)
    return solution
