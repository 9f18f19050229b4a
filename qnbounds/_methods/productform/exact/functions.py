"""The public exact solvers."""

from collections.abc import Hashable
from typing import Literal, overload

from qnbounds._methods.productform.applicability import estimate_notes, require_product_form
from qnbounds._methods.productform.exact.solving import (
    CONVOLUTION,
    MVA,
    SOLVERS,
    predicted_seconds,
    solve_reduction,
)
from qnbounds._methods.productform.reduction import reduce_network
from qnbounds._model.validate import Graph, Population, validate
from qnbounds._results.points import Estimate, Solution

# MVA gives way to another exact solver only when it would be slow.
_PATIENCE_SECONDS = 5.0


@overload
def mva(
    G: Graph,
    population: Population = None,
    *,
    reference: Hashable = None,
    approximate: Literal[False] = False,
) -> Solution: ...


@overload
def mva(
    G: Graph, population: Population = None, *, reference: Hashable = None, approximate: bool
) -> Solution | Estimate: ...


def mva(
    G: Graph,
    population: Population = None,
    *,
    reference: Hashable = None,
    approximate: bool = False,
) -> Solution | Estimate:
    """Solve a closed, open or mixed product-form network by mean value analysis.

    The MVA recursion is unstable for multiservers and speed tables, and slow for many large
    classes. Such models go to another exact solver, which the result's ``method`` names.

    A model without product form raises ``NotApplicable``. With ``approximate=True`` any model is
    solved from its mean demands, and the result is an ``Estimate``. An overloaded station raises
    ``ModelError``, and a model beyond every exact solver ``TooLarge``.

    >>> import qnbounds as qb
    >>> round(qb.mva(qb.cycle([1, 2]), 3).throughput * 15, 9)
    7.0
    """
    network = validate(G, population, reference)
    if not approximate:
        instead = "bounds(), or mva(approximate=True) for an estimate"
        require_product_form(network, "MVA", instead)
    reduction = reduce_network(network)
    is_quick = predicted_seconds(reduction.model, [MVA]) <= _PATIENCE_SECONDS
    solved = solve_reduction(reduction, [MVA] if is_quick else SOLVERS)
    if approximate:
        return solved.as_result(Estimate, estimate_notes(network))
    return solved.as_result(Solution)


def convolution(G: Graph, population: Population = None, *, reference: Hashable = None) -> Solution:
    """Solve a closed, open or mixed product-form network by convolution, in log space.

    It is stable for multiservers and speed tables, and does not overflow. It raises as ``mva``
    does.

    >>> import qnbounds as qb
    >>> G = qb.cycle([2, 1])
    >>> G.nodes[0]["servers"] = 2
    >>> round(qb.convolution(G, 3).utilization[0] * 7, 9)
    5.0
    """
    network = validate(G, population, reference)
    require_product_form(network, "convolution")
    return solve_reduction(reduce_network(network), [CONVOLUTION]).as_result(Solution)
