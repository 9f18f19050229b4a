"""The general entry points, which choose among the methods."""

import time
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import asdict, dataclass
from functools import partial

from qnbounds._methods.exact_steps import ExactSteps
from qnbounds._methods.longest_wait import record_longest_waits
from qnbounds._methods.markov import method as markov
from qnbounds._methods.productform import selection as product_form
from qnbounds._methods.productform.applicability import binding_regions
from qnbounds._methods.productform.regions import RegionMethod
from qnbounds._methods.registry import FORMULATIONS, Formulation
from qnbounds._methods.scheduler import EXHAUSTED_NOTE, Scheduler
from qnbounds._methods.simpler.lines import line_refiners
from qnbounds._methods.simpler.upstream import Upstream, has_parts
from qnbounds._methods.steps import Refiner, Request
from qnbounds._model.measures import Measure
from qnbounds._model.network import Network
from qnbounds._model.stability import require_stable
from qnbounds._model.validate import Graph, Population, validate
from qnbounds._results.bounds import DEFAULT_GAP, DEFAULT_TIME_LIMIT, Bounds
from qnbounds._results.ledger import Ledger, Method
from qnbounds._results.narrowing import narrow_all
from qnbounds._results.points import Solution
from qnbounds._support.deadline import Deadline
from qnbounds._support.errors import TooLarge
from qnbounds.solvers import DEFAULT_SOLVER, check_solver

__all__ = ["bounds", "exact"]

_INVENTED_ROUTING_NOTE = (
    "The routing was invented from visit counts. Without product form the result depends on it, "
    "so check it against the real system."
)
# Of the formulations that cover a network, each starts with this share of the trust in the last.
_LATER_TRUST = 0.3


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

    They are refined until each of ``measures`` has the relative ``gap``, or ``time_limit`` seconds
    are spent. The default measure is the throughput of a closed class of jobs, and the response
    time and any loss of an open one. Where an exact solution is cheap, the brackets are as narrow
    as rounding allows. Progress shows only on a terminal. Raises ``ModelError`` for a bad or
    overloaded model.

    >>> import qnbounds as qb
    >>> result = qb.bounds(qb.cycle([1, 2]), population=3)
    >>> 7 / 15 in result.throughput, result.gap_reached
    (True, True)
    """
    started = time.monotonic()
    return bound_network(
        validate(G, population, reference),
        started=started,
        gap=gap,
        time_limit=time_limit,
        measures=measures,
        solver=solver,
        progress=progress,
    )


def bound_network(
    network: Network,
    *,
    gap: float = DEFAULT_GAP,
    time_limit: float = DEFAULT_TIME_LIMIT,
    measures: Iterable[object] | None = None,
    solver: str = DEFAULT_SOLVER,
    progress: bool = False,
    started: float | None = None,
) -> Bounds:
    """Do the work of ``bounds`` for a validated network."""
    started = time.monotonic() if started is None else started
    methods = methods_for(network, solver)
    ledger = Ledger(network)
    if product_form.why_not_product_form(network):
        record_longest_waits(ledger)
        if network.invented_routing:
            ledger.note(_INVENTED_ROUTING_NOTE)
    return Bounds(
        ledger,
        methods,
        gap=gap,
        time_limit=time_limit,
        measures=measures,
        progress=progress,
        started=started,
    )


def methods_for(network: Network, solver: str = DEFAULT_SOLVER) -> list[Method]:
    """Return the methods that apply, in the order in which to run them."""
    check_solver(solver)
    require_stable(network)
    if product_form.why_not_product_form(network) is None:
        return [product_form.ProductFormMethod()]
    quick: list[Method] = [RegionMethod()] if binding_regions(network) else []
    scheduler = _scheduler_for(network, solver, with_simpler=True)
    scheduler.resumed = Resumed(None, solver)
    return [*quick, scheduler]


def simpler_refiners(network: Network, solver: str) -> list[Refiner]:
    """Return the refiners that bound a network by simpler ones."""
    methods = partial(_scheduler_for, solver=solver)
    return [Upstream(network, methods)] if has_parts(network) else line_refiners(network, methods)


def _scheduler_for(network: Network, solver: str, *, with_simpler: bool = False) -> Scheduler:
    if product_form.why_not_product_form(network) is None:
        return Scheduler({ExactSteps(product_form.ProductFormMethod(), lambda _: 0.0): 1})
    exact = ExactSteps(markov.ChainMethod(), partial(markov.predicted_seconds, network))
    others = partial(_bounding_refiners, network, solver, with_simpler)
    return Scheduler({} if markov.why_no_chain(network) else {exact: 1}, others=others)


def _bounding_refiners(
    network: Network, solver: str, with_simpler: bool
) -> tuple[dict[Refiner, float], list[str]]:
    """Return the refiners that apply with the trust in each, and notes on why none or fewer do."""
    refiners: dict[Refiner, float] = {}
    remarks, reason = [], None
    for formulation in FORMULATIONS.values():
        try:
            if (reason := formulation.code.why_not(network)) is None:
                refiner = formulation.code.refiner(network, Request(solver, gap=0))
                refiners[refiner] = 1 if refiner.is_favourite else _LATER_TRUST ** len(refiners)
        except TooLarge as error:  # its advice is for those who ask for this formulation
            cause = str(error).partition("; ")[0].rpartition("does not apply: ")[2]
            remarks.append(f"{formulation.title} was left out: {cause}.")
    if not refiners and not remarks:  # the last formulation is the most general
        remarks.append(f"No program covers this model: {reason}.")
    if not refiners and (reason := markov.why_no_chain(network)):
        remarks.append(f"There is no exact answer: {reason}.")
    simpler = simpler_refiners(network, solver) if with_simpler else []
    return refiners | dict.fromkeys(simpler, 1.0), remarks


def alone(
    formulation: Formulation, network: Network, request: Request
) -> tuple[Scheduler, float | None]:
    """Return the method of one formulation, and the gap at which it is to stop."""
    solver, level, grid, gap = request
    refiner = formulation.code.refiner(network, request)
    gap = refiner.default_gap if gap is None else gap
    may_climb = gap is not None and (level is None or (grid is None and bool(formulation.grids)))
    scheduler = Scheduler({refiner: 1}, EXHAUSTED_NOTE if may_climb else None)
    scheduler.resumed = Resumed(formulation.name, solver, level, grid)
    return scheduler, gap


@dataclass
class Resumed:
    """The methods of a result that was pickled, built anew when a measure is read."""

    formulation: str | None
    solver: str
    level: str | None = None
    grid: str | None = None

    def __getstate__(self) -> dict[str, object]:
        return asdict(self)

    def narrow(self, ledger: Ledger, measure: Measure, gap: float, deadline: Deadline) -> None:
        self.narrow_all(ledger, [measure], gap, deadline)

    def narrow_all(
        self, ledger: Ledger, measures: Sequence[Measure], gap: float, deadline: Deadline
    ) -> None:
        if "_methods" not in vars(self):
            self._methods = self._build(ledger.network, gap)
        for method in self._methods:
            narrow_all(method, ledger, measures, gap, deadline)

    def _build(self, network: Network, gap: float) -> list[Method]:
        if self.formulation is None:
            return methods_for(network, self.solver)
        request = Request(self.solver, self.level, self.grid, gap or None)
        return [alone(FORMULATIONS[self.formulation], network, request)[0]]


def exact(G: Graph, population: Population = None, *, reference: Hashable = None) -> Solution:
    """Return the exact solution, by MVA or convolution with product form, else by the chain.

    Raises ``TooLarge`` at once when that is out of reach, and ``NotApplicable`` when the model
    does not fix one stationary law, as with the discipline "any".

    >>> import qnbounds as qb
    >>> round(qb.exact(qb.cycle([1, 2]), population=3).throughput, 6)
    0.466667
    """
    network = validate(G, population, reference)
    require_stable(network)
    if product_form.why_not_product_form(network) is None:
        return product_form.exact_solution(network)
    solution = markov.exact_solution(network)
    if network.invented_routing:
        solution.notes += (_INVENTED_ROUTING_NOTE,)
    return solution
