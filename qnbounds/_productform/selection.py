"""What the general entry points need from the product-form family."""

from qnbounds._bracket import Bracket, Source, proven
from qnbounds._deadline import Deadline
from qnbounds._errors import TooLarge
from qnbounds._ledger import TIME_LIMIT_NOTE, Ledger
from qnbounds._measures import Measure
from qnbounds._network import Network
from qnbounds._point_results import Solution
from qnbounds._productform.applicability import (
    require_product_form,
    require_stable,
    why_not_product_form,
)
from qnbounds._productform.closed import OutOfTime
from qnbounds._productform.reduction import reduce_network
from qnbounds._productform.solving import Solved, cheapest, solve_reduction

__all__ = ["ProductFormMethod", "exact_solution", "require_stable", "why_not_product_form"]


def exact_solution(network: Network) -> Solution:
    """Return the solution by the cheapest exact solver, or raise ``NotApplicable``."""
    require_product_form(network, "an exact product-form solver")
    return solve_reduction(reduce_network(network)).as_result(Solution)


class ProductFormMethod:
    """Exact values where they are affordable."""

    def __init__(self) -> None:
        self._solved: Solved | None = None

    def narrow(self, ledger: Ledger, measure: Measure, gap: float, deadline: Deadline) -> None:
        network = ledger.network
        require_product_form(network, "the product-form method")
        try:
            if self._solved is None:
                reduction = reduce_network(network)
                if cheapest(reduction.model)[1] > deadline.remaining:
                    raise OutOfTime
                self._solved = solved = solve_reduction(reduction, deadline=deadline)
                source = Source(solved.method)
                for chain, x in enumerate(solved.throughputs):
                    bracket = proven(x, x, source, solved.throughput_rounding)
                    ledger.record(Measure("throughput", chain), bracket)
                for node, q in enumerate(solved.queue_lengths):
                    bracket = proven(q, q, source, solved.rounding)
                    ledger.record(Measure("queue_length", node), bracket)
            if measure.kind in ("tail", "utilization") and not ledger.follows_from_throughput(
                measure
            ):
                x = 1 if measure.kind == "utilization" else measure.threshold
                p, rounding = self._solved.tails.with_rounding(measure.place, x, deadline)
                source = Source("convolution")
                low, high = max(p * (1 - rounding) - 1e-290, 0), p * (1 + rounding) + 1e-290
                ledger.record(measure, Bracket(low, high, source, source))
        except OutOfTime:
            ledger.note(TIME_LIMIT_NOTE)
        except TooLarge:
            pass
