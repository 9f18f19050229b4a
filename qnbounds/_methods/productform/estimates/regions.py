"""The estimate of Anselmi, Casale and Cremonesi for finite capacity regions.

A region that admits B jobs becomes one station. Its rate for class r with the population n is the
throughput Y_r of the region alone: at n if that fits, and else near n B / |n|. Such rates have no
product form, so the station's weight is averaged over the orders in which classes can be removed.
"""

import math
import time
from functools import cache, reduce

import numpy as np

from qnbounds._methods.productform.applicability import (
    binding_regions,
    means_only_note,
    why_stations_lack_product_form,
)
from qnbounds._methods.productform.closed import NO_DEADLINE, ClosedModel, Means, check_time
from qnbounds._methods.productform.estimates import approximate
from qnbounds._methods.productform.estimates.estimating import BusyChance
from qnbounds._methods.productform.exact import log_convolution
from qnbounds._methods.productform.exact.log_convolution import Convolver, means_around
from qnbounds._methods.productform.exact.solving import solve_model
from qnbounds._methods.productform.lattice import box_size
from qnbounds._methods.productform.reduction import reduce_network
from qnbounds._methods.productform.regions import region_bounds
from qnbounds._model.network import Network, Region
from qnbounds._results.bounds import Bounds
from qnbounds._results.points import Estimate
from qnbounds._support.arrays import Floats
from qnbounds._support.deadline import Deadline
from qnbounds._support.errors import NotApplicable, TooLarge, shown

_MOST_WORK = 2 * 10**9
_MOST_ENTRIES = 10**7
_MOST_CLASSES = 12
# Errors of tens of percent appear once the demands of two classes in a region differ this much.
_UNEQUAL_DEMANDS = 3.0
# They also appear once the jobs in and before a region are this many times its capacity.
_CROWDED = 1.5


class RegionEstimate(Estimate):
    """An estimate for finite capacity regions, with the proven ``bounds`` that still hold."""

    bounds: Bounds


def estimate_regions(network: Network, deadline: Deadline = NO_DEADLINE) -> RegionEstimate:
    started = time.monotonic()
    _require_supported(network)
    reduction = reduce_network(network)
    row_of = {station: k for k, station in enumerate(reduction.stations)}
    regions = [
        Region(rows, region.capacity)
        for region in binding_regions(network)
        if (rows := tuple(row_of[s] for s in region.stations if s in row_of))
    ]
    model, units = reduction.model.rescaled()
    means = (
        _solve(model, regions, deadline) if regions else solve_model(model, deadline=deadline)[1]
    )
    means = Means(means.throughputs / units, means.queues)
    throughputs, bounds = reduction.throughputs(means.throughputs), region_bounds(network)
    lengths = reduction.queue_lengths(means, np.ones(len(row_of)))
    result = RegionEstimate(
        reduction.network,
        "finite capacity regions",
        throughputs,
        lengths,
        tail_of=BusyChance(reduction.network, throughputs),
        notes=_notes(network, throughputs, lengths, bounds),
        seconds=time.monotonic() - started,
    )
    result.bounds = bounds
    return result


def _require_supported(network: Network) -> None:
    if not network.regions:
        raise NotApplicable("the model has no regions; use exact() or bounds()")
    if not network.is_closed:
        raise NotApplicable("the region estimate needs every chain closed; use bounds()")
    for region in network.regions:
        for station in (network.stations[index] for index in region.stations):
            if not station.is_single_server:
                raise NotApplicable(
                    f"station {shown(station.name)} is in a region and is not a single server; "
                    "use bounds()"
                )


def _notes(network: Network, throughputs: Floats, lengths: Floats, bounds: Bounds) -> list[str]:
    notes = ["A queue length in a region includes a share of the jobs that wait to enter it."]
    if reason := why_stations_lack_product_form(network):
        notes.append(means_only_note(reason))
    for region in binding_regions(network):
        notes += _warnings(network, region, throughputs, lengths)
    for (name, bracket), rate in zip(bounds.chain_throughput.items(), throughputs, strict=True):
        verdict = "" if rate in bracket else ", so this estimate is wrong"
        notes.append(f"The throughput at {name} is proven to lie in {bracket}{verdict}.")
    return notes


def _warnings(network: Network, region: Region, throughputs: Floats, lengths: Floats) -> list[str]:
    demands = network.demands[list(region.stations)].sum(axis=0)[throughputs > 0]
    demands = demands[demands > 0]
    if len(demands) < 2:
        return []
    stations = [network.stations[station] for station in region.stations]
    name = f"the region {shown([station.name for station in stations])}"
    if (ratio := demands.max() / demands.min()) >= _UNEQUAL_DEMANDS:
        return [
            f"Warning: demands in {name} differ {ratio:.3g}-fold between chains. If it is often "
            "full, the region estimate can be off by over 100%."
        ]
    if sum(lengths[list(s.nodes)].sum() for s in stations) >= _CROWDED * region.capacity:
        return [f"Warning: several chains crowd {name}, so the region estimate can be off by 50%."]
    return []


def _solve(model: ClosedModel, regions: list[Region], deadline: Deadline) -> Means:
    _check_size(model, len(regions))
    convolver = Convolver(model, deadline)
    inside = {k for region in regions for k in region.stations}
    outside = [k for k in range(len(model.speeds)) if k not in inside]
    weights = [_log_weights(convolver, region) for region in regions]

    def joined(arrays: list[Floats]) -> Floats:
        """Return the table of the delay and these regions."""
        if not arrays:
            return convolver.delay(model.think)
        # The delay factors by class, and convolving with one axis at a time is much cheaper.
        delays = [convolver.to_array(convolver.delay(times)) for times in np.diag(model.think)]
        return convolver.from_array(reduce(lambda a, b: _convolve(a, b, deadline), arrays + delays))

    means = means_around(convolver, joined(weights), outside)
    for position, region in enumerate(regions):
        rest = reduce(convolver.add, outside, joined(weights[:position] + weights[position + 1 :]))
        held = convolver.counts(convolver.joint_law(convolver.from_array(weights[position]), rest))
        means.queues[list(region.stations)] = held * _shares(model, region, held, deadline)
    return means


def _check_size(model: ClosedModel, regions: int) -> None:
    classes, size = len(model.jobs), box_size(model.jobs)
    if (
        classes > _MOST_CLASSES
        or size * classes > _MOST_ENTRIES
        or regions * size * (model.population + (regions - 1) * size / 2**classes) > _MOST_WORK
        or log_convolution.predicted_seconds(model) > 60
    ):
        raise TooLarge(
            f"the region estimate is too large for {classes} chains with {model.population:,} "
            "jobs; use bounds()"
        )


def _convolve(dense: Floats, sparse: Floats, deadline: Deadline) -> Floats:
    total = np.full_like(dense, -np.inf)
    for point in np.argwhere(sparse > -np.inf).tolist():
        check_time(deadline)
        target = total[tuple(slice(n, None) for n in point)]
        source = dense[tuple(map(slice, target.shape))]
        np.logaddexp(target, source + sparse[tuple(point)], out=target)
    return total


def _log_weights(convolver: Convolver, region: Region) -> Floats:
    """Return log F(n), the mean over the orders of the classes of prod 1 / rate."""
    model = convolver.model
    empty = convolver.delay(np.zeros_like(model.think))
    constants = convolver.to_array(reduce(convolver.add, region.stations, empty))
    visitors = np.flatnonzero(model.demands[list(region.stations)].any(axis=0)).tolist()
    face = _face(constants.ndim, visitors)
    # paths[r][n] is the log weight gained by removing every job of class r from n.
    paths = {r: -_log_rates(constants[face], region.capacity, r).cumsum(axis=r) for r in visitors}

    @cache
    def mean_over_orders(classes: frozenset[int]) -> Floats:
        if not classes:
            return np.zeros(())
        terms = [
            paths[r][_face(len(face), classes)] + mean_over_orders(classes - {r}) for r in classes
        ]
        return np.asarray(reduce(np.logaddexp, terms) - math.log(len(classes)))

    weights = np.full_like(constants, -np.inf)
    weights[face] = mean_over_orders(frozenset(visitors))
    return weights


def _face(dimensions: int, classes: frozenset[int] | list[int]) -> tuple[slice, ...]:
    """Select the populations that have no job outside these classes."""
    return tuple(slice(None if r in classes else 1) for r in range(dimensions))


def _log_rates(constants: Floats, capacity: int, r: int) -> Floats:
    """Return the log rate of class r at each population, and 0 where it has no job."""
    jobs = np.indices(constants.shape)
    totals = np.maximum(jobs.sum(axis=0), capacity)
    # Halves round up, in whole numbers so that a tie stays a tie.
    admitted = (2 * jobs * capacity + totals) // (2 * totals)
    admitted[r] = np.maximum(admitted[r], 1)
    fewer = admitted.copy()
    fewer[r] -= 1
    per_job = constants[tuple(fewer)] - constants[tuple(admitted)] - np.log(admitted[r])
    return np.where(jobs[r] > 0, per_job + np.log(np.maximum(jobs[r], 1) * capacity / totals), 0)


def _shares(model: ClosedModel, region: Region, held: Floats, deadline: Deadline) -> Floats:
    """Share each class out over a region's queues, as they are with the usual jobs admitted."""
    rows = list(region.stations)
    classes = np.flatnonzero(model.demands[rows].any(axis=0)).tolist()
    admitted = held[classes] * region.capacity / max(held.sum(), region.capacity)
    jobs = np.maximum(admitted.round(), 1).astype(np.int64)
    inner = model.restricted(rows, classes)
    alone = ClosedModel(inner.demands, np.zeros(len(classes)), jobs, inner.speeds)
    shares = np.zeros((len(rows), len(held)))
    shares[:, classes] = approximate.schweitzer(alone, deadline).queues / jobs
    return shares
