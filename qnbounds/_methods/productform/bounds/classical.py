"""The classical bounds as named methods, each of which turns a network into ``Bounds``."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from qnbounds._methods.productform.applicability import require_product_form, why_not_product_form
from qnbounds._methods.productform.bounds import multiclass, multiserver, queue_bounds, single_class
from qnbounds._methods.productform.bounds.enclosure import Enclosure, record, slack_of
from qnbounds._methods.productform.bounds.interval_mva import interval_mva
from qnbounds._methods.productform.bounds.multiserver import Formula, sides_of, throughput_sides
from qnbounds._methods.productform.bounds.successive import successively_improving
from qnbounds._methods.productform.closed import NO_DEADLINE, ClosedModel, OutOfTime
from qnbounds._methods.productform.reduction import Reduction, reduce_network
from qnbounds._model.network import Network
from qnbounds._model.stability import require_stable
from qnbounds._results.asymptotic import ASYMPTOTIC
from qnbounds._results.bounds import Bounds
from qnbounds._results.bracket import Source
from qnbounds._results.ledger import TIME_LIMIT_NOTE, Ledger
from qnbounds._support.deadline import Deadline
from qnbounds._support.errors import NotApplicable, TooLarge

_MOST_EXACT_JOBS = 10**7


@dataclass(frozen=True)
class Classical:
    """A bound that needs product form. ``enclose`` is given a rescaled model with a queue."""

    source: Source
    enclose: Callable[[ClosedModel, Deadline], Enclosure]
    one_class: bool = True
    is_costly: bool = False

    def record(self, ledger: Ledger, reduction: Reduction, deadline: Deadline) -> None:
        model, units = reduction.model.rescaled()
        if model.speeds:
            found = self.enclose(model, deadline)
        else:
            rates = model.jobs / model.think
            found = Enclosure(rates, rates, (model.demands, model.demands))
        record(ledger, reduction, found, self.source, units)

    def __call__(self, network: Network, deadline: Deadline = NO_DEADLINE) -> Bounds:
        started, name = time.monotonic(), f"the {self.source.method} bound"
        require_product_form(network, name, "bounds() or asymptotic_bounds()")
        reduction = reduce_network(network)
        if all(chain.is_open for chain in network.chains):
            raise NotApplicable(f"{name} needs a closed chain; use exact()")
        if self.one_class and len(reduction.chains) > 1:
            raise NotApplicable(
                f"{name} is for one closed chain, not {len(reduction.chains)}; use bounds(), "
                "balanced_job_bounds(), composite_bounds() or interval_mva_bounds()"
            )
        ledger = Ledger(network)
        try:
            self.record(ledger, reduction, deadline)
        except OutOfTime:
            ledger.note(TIME_LIMIT_NOTE)
        return _finished(ledger, started)


def _finished(ledger: Ledger, started: float) -> Bounds:
    """Return what a ledger holds as a result that solves nothing more."""
    result = Bounds(ledger)
    result.seconds = time.monotonic() - started
    return result


def asymptotic(network: Network, deadline: Deadline = NO_DEADLINE) -> Bounds:
    """Return the general bounds, and under product form the lower ones that others can upset."""
    started = time.monotonic()
    require_stable(network)
    ledger = Ledger(network)
    is_lone_and_closed = len(network.chains) == 1 and network.is_closed
    if not is_lone_and_closed and why_not_product_form(network) is None:
        _ASYMPTOTIC.record(ledger, reduce_network(network), deadline)
    return _finished(ledger, started)


def _enclosure(lower: float, upper: float) -> Enclosure:
    return Enclosure(np.array([lower]), np.array([upper]))


def _si(level: int) -> Formula:
    return partial(successively_improving, level=level)


def _pbh(level: int, deadline: Deadline) -> Formula:
    return partial(single_class.hierarchy, level=level, deadline=deadline)


def _inner(model: ClosedModel, level: int | None, deadline: Deadline) -> Formula:
    """Return SI at a level, or for None exact MVA, to solve a single-server network."""
    if level is not None:
        return _si(level)
    if model.population > _MOST_EXACT_JOBS:
        raise TooLarge(f"level=None runs MVA, for at most {_MOST_EXACT_JOBS:,} jobs; give a level")
    return _pbh(model.population, deadline)


def _by_formula(source: Source, formula: Callable[[Deadline], Formula]) -> Classical:
    return Classical(source, lambda model, end: _enclosure(*throughput_sides(model, formula(end))))


def _balanced_job(model: ClosedModel, _: Deadline) -> Enclosure:
    if len(model.jobs) > 1:
        return multiclass.balanced_job(model)
    return _enclosure(*throughput_sides(model, single_class.balanced_job))


def _composite(model: ClosedModel, _: Deadline) -> Enclosure:
    return multiclass.composite(model, multiclass.balanced_job(model).lower)


_ASYMPTOTIC = Classical(ASYMPTOTIC, lambda model, _: multiclass.asymptotic(model), False)
BALANCED_JOB = Classical(Source("balanced job"), _balanced_job, one_class=False)
COMPOSITE = Classical(Source("composite"), _composite, one_class=False)
DUALITY = Classical(Source("duality"), lambda model, _: multiclass.duality(model), one_class=False)
PROPORTIONAL = _by_formula(Source("proportional"), lambda _: single_class.proportional)


def geometric(square_root: bool = True) -> Classical:
    def enclose(model: ClosedModel, _: Deadline) -> Enclosure:
        formula = partial(single_class.geometric, square_root=square_root)
        found = _enclosure(*throughput_sides(model, formula))
        if model.varying:
            return found
        net = multiserver.full_speed(model)
        least, most = single_class.geometric_queues(net, net.jobs, slack_of(model))
        return replace(found, queues=(least[:, None], most[:, None]))

    return Classical(Source("geometric"), enclose)


def pbh(level: int) -> Classical:
    return _by_formula(Source("PBH", str(level)), partial(_pbh, level))


def si(level: int) -> Classical:
    return _by_formula(Source("SI", str(level)), lambda _: _si(level))


def shanthikumar_yao(level: int | None) -> Classical:
    def enclose(model: ClosedModel, deadline: Deadline) -> Enclosure:
        formula = _inner(model, level, deadline)
        return _enclosure(
            sides_of(multiserver.shanthikumar_yao(model), formula)[0],
            sides_of(multiserver.full_speed(model), formula)[1],
        )

    return Classical(Source("Shanthikumar-Yao", str(level or "MVA")), enclose)


def srinivasan_multiserver(level: int | None, parts: int | None = None) -> Classical:
    def enclose(model: ClosedModel, deadline: Deadline) -> Enclosure:
        formula = _inner(model, level, deadline)
        slower = multiserver.shanthikumar_yao(model), multiserver.split(model, parts)
        upper = sides_of(multiserver.full_speed(model), formula)[1]
        if model.varying:
            upper = min(upper, multiserver.best_envelope_upper(model, level or 20, upper))
        return _enclosure(max(sides_of(net, formula)[0] for net in slower), upper)

    return Classical(Source("multiserver", str(level or "MVA")), enclose)


def queue_lengths(level: int, *, by_pbh: bool = False) -> Classical:
    def enclose(model: ClosedModel, deadline: Deadline) -> Enclosure:
        if not model.never_slows:
            raise NotApplicable(
                "the queue-length bounds need speeds that never fall; use interval_mva_bounds()"
            )
        formula = _pbh(level, deadline) if by_pbh else _si(level)
        return queue_bounds.queue_lengths(model, formula, deadline)

    return Classical(Source("PBH" if by_pbh else "SI", str(level)), enclose)


def intervals(level: int, run_up: int = 0) -> Classical:
    """Return interval MVA. Its low levels are loose, so it is cut to the closed forms."""

    def enclose(model: ClosedModel, deadline: Deadline) -> Enclosure:
        found = interval_mva(model, level, deadline, run_up)
        closed_form = multiclass.balanced_job(model)
        lower = np.maximum(found.lower, closed_form.lower)
        upper = np.minimum(found.upper, closed_form.upper)
        upper = np.minimum(upper, multiclass.composite(model, lower).upper)
        return replace(found, lower=lower, upper=upper)

    return Classical(Source("interval MVA", str(level)), enclose, one_class=False)
