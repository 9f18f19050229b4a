"""The choice among the exact solvers, and their results for a network."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np

from qnbounds._methods.productform.closed import NO_DEADLINE, ClosedModel, Means, from_residences
from qnbounds._methods.productform.exact import log_convolution, mean_values, station_expansion
from qnbounds._methods.productform.exact.tails import Tails
from qnbounds._methods.productform.reduction import Reduction
from qnbounds._results.points import PointResult
from qnbounds._support.arrays import Floats
from qnbounds._support.deadline import Deadline
from qnbounds._support.errors import TooLarge

Kind = TypeVar("Kind", bound=PointResult)

# The size limit of an exact solve, in predicted seconds; the prediction depends on sizes alone.
MOST_SECONDS = 60.0
# A caller who gives a longer time limit may wait this long.
LONGEST_SECONDS = 3600.0
# Below this, the solver named first is used even if another would be faster.
_NEGLIGIBLE_SECONDS = 0.2
# A count of population vectors with more digits than this is not worth turning into a time.
_MOST_DECADES = 15


class Solver(NamedTuple):
    name: str
    predicted_seconds: Callable[[ClosedModel], float]
    solve: Callable[[ClosedModel, Deadline], Means]


MVA = Solver("MVA", mean_values.predicted_seconds, mean_values.solve)
CONVOLUTION = Solver("convolution", log_convolution.predicted_seconds, log_convolution.solve)
EXPANSION = Solver(
    "station expansion", station_expansion.predicted_seconds, station_expansion.solve
)
SOLVERS = (MVA, CONVOLUTION, EXPANSION)


def predicted_seconds(model: ClosedModel, solvers: Sequence[Solver] = SOLVERS) -> float:
    """Return about how long an exact solve takes; infinite if no solver fits."""
    return sum(cheapest(model.restricted(*part), solvers)[1] for part in model.parts())


def cheapest(model: ClosedModel, solvers: Sequence[Solver] = SOLVERS) -> tuple[Solver, float]:
    """Return the solver to use for the model as one piece, and its predicted seconds."""
    if not model.speeds:
        return solvers[0], 0.0
    if np.log10(model.jobs + 1).sum() > _MOST_DECADES:
        solvers = [solver for solver in solvers if solver is EXPANSION]
    costs = [(solver, solver.predicted_seconds(model)) for solver in solvers]
    return min(costs, key=lambda cost: max(cost[1], _NEGLIGIBLE_SECONDS), default=(MVA, math.inf))


def solve_model(
    model: ClosedModel, solvers: Sequence[Solver] = SOLVERS, deadline: Deadline = NO_DEADLINE
) -> tuple[str, Means]:
    """Solve each independent part by its cheapest solver, and return their names and the means."""
    most = MOST_SECONDS if deadline is NO_DEADLINE else LONGEST_SECONDS
    if predicted_seconds(model, solvers) > most:
        raise TooLarge(
            f"the model is too large for {' or '.join(s.name for s in solvers)}, with about "
            f"1e{np.log10(model.jobs + 1).sum():.0f} population vectors at {len(model.speeds)} "
            "queues; use bounds() for a bracket, or linearizer() for an estimate"
        )
    throughputs, lengths = np.zeros(len(model.jobs)), np.zeros_like(model.demands)
    laws: dict[int, Floats] = {}
    names, rounding = [], 0.0
    for queues, classes in model.parts():
        part = model.restricted(queues, classes)
        solver = cheapest(part, solvers)[0]
        means = solver.solve(part, deadline) if queues else from_residences(part, part.demands)
        throughputs[classes], lengths[np.ix_(queues, classes)] = means.throughputs, means.queues
        laws |= {queues[k]: law for k, law in means.laws.items()}
        rounding = max(rounding, means.rounding)
        names.append(solver.name)
    method = " and ".join(dict.fromkeys(names)) or solvers[0].name
    return method, Means(throughputs, lengths, rounding, laws)


@dataclass(frozen=True, eq=False)
class Solved:
    """The exact values of a product-form network, and bounds on their relative errors."""

    method: str
    throughputs: Floats
    queue_lengths: Floats
    tails: Tails
    throughput_rounding: float
    rounding: float
    seconds: float

    def as_result(self, kind: type[Kind], notes: Sequence[str] = ()) -> Kind:
        return kind(
            self.tails.network,
            self.method,
            self.throughputs,
            self.queue_lengths,
            tail_of=self.tails,
            notes=notes,
            seconds=self.seconds,
        )


def solve_reduction(
    reduction: Reduction, solvers: Sequence[Solver] = SOLVERS, deadline: Deadline = NO_DEADLINE
) -> Solved:
    started, model = time.monotonic(), reduction.model
    method, means = solve_model(model, solvers, deadline)
    rounding = math.expm1(min(means.rounding + reduction.sensitivity, 700))
    # Such a throughput falls as any demand grows and scales with the time unit, so it is off by
    # no more than the demands are.
    is_monotone = len(model.jobs) == 1 and model.never_slows
    laws = {reduction.stations[k]: (law, rounding) for k, law in means.laws.items()}
    return Solved(
        "open network formulas" if reduction.loads.any() and not len(model.jobs) else method,
        reduction.throughputs(means.throughputs),
        reduction.queue_lengths(means, exact_stretches(model, means)),
        Tails(reduction.network, laws),
        math.expm1(min(means.rounding + 3 * model.rounding, 700)) if is_monotone else rounding,
        rounding,
        time.monotonic() - started,
    )


def exact_stretches(model: ClosedModel, means: Means) -> Floats:
    """Return the mean of (j + 1) mu_last / mu(j + 1) at each queue, where it holds j jobs."""
    stretches: Floats = 1 + means.queues.sum(axis=1)
    for k in model.varying:
        law, speeds = means.laws[k], model.speeds[k]
        stretches[k] = law @ (np.arange(1, len(law) + 1) / speeds.first(len(law))) * speeds.last
    return stretches
