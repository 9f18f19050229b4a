"""Ever tighter bounds for a product-form model that is too large to solve exactly."""

import math
from collections.abc import Iterator
from dataclasses import replace

from qnbounds._methods.productform.bounds import classical, interval_mva
from qnbounds._methods.productform.bounds.classical import Classical
from qnbounds._methods.productform.bounds.enclosure import slack_of
from qnbounds._methods.productform.closed import ClosedModel
from qnbounds._methods.productform.reduction import Reduction
from qnbounds._model.measures import Measure
from qnbounds._results.bracket import Source, proven
from qnbounds._results.ledger import Ledger
from qnbounds._support.deadline import Deadline

_FIRST_SI_LEVEL = 8
_MOST_PBH_LEVEL = 2**23
_MOST_RUN_UP = 2**14
_COSTLY_WORK = 10**7


def closed_forms(model: ClosedModel) -> list[Classical]:
    """Return the bounds that take no time, whatever the population."""
    if len(model.jobs) == 1 and model.speeds:
        forms = [classical.geometric(), classical.srinivasan_multiserver(_FIRST_SI_LEVEL)]
        if not model.varying:
            forms[1:] = [classical.si(_FIRST_SI_LEVEL), classical.PROPORTIONAL]
        return forms
    return [classical.BALANCED_JOB, classical.COMPOSITE]


def hierarchy(model: ClosedModel, *, queues: bool) -> list[Classical]:
    """Return bounds of growing cost, for throughputs or for queue lengths too."""
    if not model.speeds:
        return []
    if len(model.jobs) > 1:
        return [classical.DUALITY, *_interval_levels(model)]
    most = min(_MOST_PBH_LEVEL, 4 * model.population)
    levels = [level for level in (2**power for power in range(3, 24, 2)) if level < max(most, 9)]
    if queues and model.never_slows:
        steps = [classical.queue_lengths(level, by_pbh=True) for level in levels]
    else:
        steps = [classical.pbh(level) for level in levels]
    if not model.varying:
        return steps
    # Interval MVA sees the true speeds, where PBH sees faster and slower single servers.
    mixed = [classical.intervals(max(level // 8, 1)) for level in levels if level <= 2**21]
    return [classical.DUALITY, *(step for pair in zip(steps, mixed, strict=False) for step in pair)]


def _interval_levels(model: ClosedModel) -> Iterator[Classical]:
    """Yield levels that each cost about four times the last, with run-ups to match."""
    level, run_up = 1, 32
    while interval_mva.fits(model, level):
        is_costly = interval_mva.work_of(model, level) >= _COSTLY_WORK
        yield replace(classical.intervals(level, min(run_up, _MOST_RUN_UP)), is_costly=is_costly)
        work, last = 4 * max(interval_mva.work_of(model, level), 5000), level
        while level < model.population and interval_mva.fits(model, level + 1):
            level += 1
            if interval_mva.work_of(model, level) >= work:
                break
        if level == last and run_up >= _MOST_RUN_UP:
            return
        run_up *= 4


def record_tail(ledger: Ledger, reduction: Reduction, measure: Measure, deadline: Deadline) -> None:
    """Bound Pr(at least x jobs) at a single server of a closed one-class network.

    It is the product of the utilizations at the populations N - x + 1 to N, and they grow with
    the population if no speed falls.
    """
    model, network = reduction.model, reduction.network
    _, station, count = measure
    if len(model.jobs) != 1 or not model.never_slows or station not in reduction.stations:
        return
    k = reduction.stations.index(station)
    if reduction.loads[station] or k in model.varying or not 0 < count <= model.population:
        return
    throughput = Measure("throughput", int(reduction.chains[0]))
    populations = [max(chain.population - count + 1, 0) for chain in network.chains]
    fewer = Ledger(network.with_population(*populations))
    smaller = reduction.with_jobs(fewer.network)
    for bound in [*closed_forms(smaller.model), classical.pbh(512)]:
        bound.record(fewer, smaller, deadline)
    demand, widening = float(model.demands[k, 0]), 1 + slack_of(model)
    least = demand * fewer[throughput].lower / widening
    most = min(demand * ledger[throughput].upper * widening, 1)
    upper = max(math.pow(most, count), math.ulp(0))
    ledger.record(measure, proven(math.pow(least, count), upper, Source("geometric"), widening - 1))
