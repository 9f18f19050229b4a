"""The methods of this family that need no choices, by the names that a comparison shows."""

from collections.abc import Callable
from functools import partial

from qnbounds._methods.productform.applicability import (
    estimate_notes,
    require_product_form,
    why_not_product_form,
)
from qnbounds._methods.productform.bounds import classical
from qnbounds._methods.productform.closed import OutOfTime
from qnbounds._methods.productform.estimates import estimating, opening, two_moments
from qnbounds._methods.productform.estimates.regions import estimate_regions
from qnbounds._methods.productform.exact import solving
from qnbounds._methods.productform.reduction import reduce_network
from qnbounds._methods.productform.regions import region_bounds
from qnbounds._model.network import Network
from qnbounds._results.bounds import Bounds
from qnbounds._results.points import Estimate
from qnbounds._support.deadline import Deadline
from qnbounds._support.errors import NotApplicable

Run = Callable[[Network, Deadline], Bounds | Estimate | solving.Solved]

# A second exact solver only confirms the first, which is not worth a wait.
_CONFIRMATION_SECONDS = 0.5


def quick_methods(network: Network) -> dict[str, Run]:
    """Return the methods in the order to run them. Each may still refuse the network."""
    methods: dict[str, Run] = {"asymptotic": classical.asymptotic}
    if network.regions:
        methods |= {"region": region_bounds, "region estimate": estimate_regions}
    methods |= {"balanced job": classical.BALANCED_JOB}
    if sum(chain.population > 0 for chain in network.chains) > 1:
        methods |= {"composite": classical.COMPOSITE, "duality": classical.DUALITY}
    methods |= {
        "proportional": classical.PROPORTIONAL,
        "geometric": classical.geometric(),
        "PBH (4)": classical.pbh(4),
        "SI (5)": classical.si(5),
    }
    if any(not (station.is_delay or station.is_single_server) for station in network.stations):
        methods |= {
            "Shanthikumar-Yao (5)": classical.shanthikumar_yao(5),
            "multiserver (5)": classical.srinivasan_multiserver(5),
        }
    methods |= {"interval MVA (3)": classical.intervals(3)}
    if why_not_product_form(network):
        methods |= {"MVA": _from_means}
    else:
        methods |= {solver.name: partial(_by_solver, solver) for solver in solving.SOLVERS}
    if network.population:
        loops = [estimating.SCHWEITZER, estimating.LINEARIZER, estimating.CHOW]
        methods |= {loop.name: loop for loop in [*loops, *estimating.BAHADORI.values()]}
        methods |= {"closed to mixed": opening.closed_to_mixed}
    if not network.is_closed:
        methods |= {formula.name: formula for formula in two_moments.FORMULAS}
    return methods


def _from_means(network: Network, deadline: Deadline) -> Estimate:
    reduction = reduce_network(network)
    if solving.LONGEST_SECONDS >= solving.predicted_seconds(reduction.model) > deadline.remaining:
        raise OutOfTime
    solved = solving.solve_reduction(reduction, deadline=deadline)
    return solved.as_result(Estimate, estimate_notes(network))


def _by_solver(solver: solving.Solver, network: Network, deadline: Deadline) -> solving.Solved:
    require_product_form(network, solver.name)
    reduction = reduce_network(network)
    model = reduction.model
    if solver is solving.MVA and model.varying:
        raise NotApplicable("the MVA recursion is unstable for multiservers and speed tables")
    if solver is not solving.MVA and not model.speeds:
        raise NotApplicable("no closed chain queues, so there is no recursion to run")
    seconds = solving.predicted_seconds(model, [solver])
    if seconds > max(_CONFIRMATION_SECONDS, solving.predicted_seconds(model)):
        raise NotApplicable("it would be slow for a model of this size")
    if solving.LONGEST_SECONDS >= seconds > deadline.remaining:
        raise OutOfTime
    return solving.solve_reduction(reduction, [solver], deadline)
