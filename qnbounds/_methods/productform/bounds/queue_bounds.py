"""Srinivasan's bounds on the queue lengths of one class, for speeds that never fall."""

from dataclasses import replace

import numpy as np

from qnbounds._methods.productform.bounds.enclosure import Enclosure, slack_of
from qnbounds._methods.productform.bounds.multiserver import Formula, throughput_sides
from qnbounds._methods.productform.bounds.residence import Stretch
from qnbounds._methods.productform.bounds.single_class import Sides, geometric_sum
from qnbounds._methods.productform.closed import ClosedModel, Speeds, check_time
from qnbounds._support.arrays import Bools, Floats
from qnbounds._support.deadline import Deadline

# Below this utilization the simple bounds are close, so a second network is not worth solving.
_HEAVY_LOAD = 0.8


def queue_lengths(model: ClosedModel, formula: Formula, deadline: Deadline) -> Enclosure:
    """Return the throughput bounds of a formula, and the queue lengths that follow from it."""
    lower, upper = throughput_sides(model, formula)
    widening = 1 + slack_of(model)
    throughput = lower / widening, upper * widening
    least, most = simple(model, throughput)
    demands = model.demands[:, 0]
    is_single = np.array([speeds.levels == 1 for speeds in model.speeds])
    for demand in np.unique(demands[is_single & (demands * upper > _HEAVY_LOAD)]).tolist():
        check_time(deadline)
        alike = is_single & (demands == demand)
        low, high = by_duplicate(model, demand, formula)
        least[alike], most[alike] = np.maximum(least[alike], low), np.minimum(most[alike], high)
    if is_single.any():
        tied = is_single & (demands == demands[is_single].max())
        low, high = remainder(model, throughput, tied, least, most)
        least[tied], most[tied] = np.maximum(least[tied], low), np.minimum(most[tied], high)
    return Enclosure(np.array([lower]), np.array([upper]), (least[:, None], most[:, None]))


def simple(model: ClosedModel, throughput: Sides) -> tuple[Floats, Floats]:
    """Bound each queue from its load U = D X.

    A single server has f(U) <= Q <= U + ... + U^N, with f(U) = U (m + 1) / (m (1 - U) + 1) and
    m = (N - 1)(1 - U). Any queue has Q <= U (first + slope Q), as it grows with the population.

    The bound f needs speeds per job that never rise. Then X(n) / n never rises either, since the
    binomial convolution keeps n! G(n) log-convex (Davenport and Polya). So Pr(at least j jobs) =
    U(N) ... U(N - j + 1) is at least t_j, where t_0 = 1 and t_(j+1) = U (1 - j / N) t_j. Let S be
    the sum of t_j over j >= 1. The recursion sums to sum j t_j = N (U - (1 - U) S) / U, and as its
    ratios fall, sum j t_j <= S^2 / U. So S^2 + N (1 - U) S >= N U. With f for S the reverse holds,
    because (m + 1)^2 <= N (m (1 - U) + 1) by Cauchy and Schwarz. Hence Q >= S >= f(U). As S rises
    with U, any lower bound may stand for U.
    """
    jobs, stretch = model.population, Stretch.of(model)
    light, heavy = (model.demands[:, 0] * side for side in throughput)
    least = busy = np.minimum(light, 1)
    if all(speeds.never_gains_per_job for speeds in model.speeds):
        middle = (jobs - 1) * (1 - busy)
        least = busy * (middle + 1) / (middle * (1 - busy) + 1)
    spare = np.maximum(1 - heavy * stretch.slope, 1e-100)
    is_single = [speeds.levels == 1 for speeds in model.speeds]
    return (
        np.where(is_single, least, light * stretch.floor),
        np.where(
            is_single, geometric_sum(heavy, jobs), np.minimum(heavy * stretch.first / spare, jobs)
        ),
    )


def by_duplicate(model: ClosedModel, demand: float, formula: Formula) -> Sides:
    """Bound Q = V / (1 - V) at a single server, where V is its utilization once it has a twin."""
    doubled = replace(
        model, demands=np.vstack([model.demands, [demand]]), speeds=(*model.speeds, Speeds())
    )
    lower, upper = throughput_sides(doubled, formula)
    widening = 1 + slack_of(doubled)
    light, heavy = demand * lower / widening, demand * upper * widening
    return light / (1 - light), heavy / (1 - heavy) if heavy < 1 else model.population


def remainder(
    model: ClosedModel, throughput: Sides, tied: Bools, least: Floats, most: Floats
) -> Sides:
    """Bound each of some equal queues by its share of the jobs that are nowhere else."""
    jobs, think, count = model.population, float(model.think[0]), int(tied.sum())
    slack = slack_of(model)
    low = jobs * (1 - slack) - think * throughput[1] - float(most[~tied].sum())
    high = jobs * (1 + slack) - think * throughput[0] - float(least[~tied].sum())
    # Demands that round to one number may differ, and each job compounds the difference.
    unevenness = float(np.exp(min(2 * jobs * model.rounding, 700))) if count > 1 else 1
    return low / count / unevenness, high / count * unevenness
