"""Approximate MVA: one fixed-point loop, and the estimates that differ in what an arrival sees.

A job of class r finds A_kr = Q_k + C_kr - s_r Q_kr others at queue k, for offsets C and own shares
s. Arrays are indexed by population, queue and class, so that Linearizer's R + 1 populations share
each pass.
"""

from dataclasses import dataclass

import numpy as np

from qnbounds._methods.productform.closed import ClosedModel, Means, check_time
from qnbounds._methods.productform.estimates.idling import idle_terms
from qnbounds._methods.productform.newton import balance_point
from qnbounds._support.arrays import Bools, Floats
from qnbounds._support.deadline import Deadline
from qnbounds._support.errors import ConvergenceError, TooLarge

_TOLERANCE = 1e-10
_PASSES_PER_ROUND = 300
_NEWTON_ROUNDS = 6
_MOST_ROUNDS = 100
_MOST_ENTRIES = 10**7
_LINEARIZER_ROUNDS = 3
_SATURATED = 0.9
_MOST_SHARED_SERVERS = 1000
# A pass moves about one job between queues this long, and one job is lost in their tolerance.
_LONG_QUEUE = 1e6
_QUICK_ROUNDS, _PASSES_PER_QUICK_ROUND = 12, 4


@dataclass(frozen=True, eq=False)
class _State:
    throughputs: Floats
    queues: Floats

    def first(self) -> Means:
        return Means(self.throughputs[0], self.queues[0])


class _Loop:
    """The fixed point at several populations at once. A is never taken below ``least_found``."""

    def __init__(
        self,
        model: ClosedModel,
        jobs: Floats,
        deadline: Deadline,
        *,
        own_share: bool,
        least_found: float = 0.0,
    ) -> None:
        if len(jobs) * model.demands.size > _MOST_ENTRIES:
            raise TooLarge(
                f"this estimate is too large for {len(model.jobs)} classes at "
                f"{len(model.speeds)} queues; use schweitzer()"
            )
        self._model, self._jobs, self._deadline, self._least = model, jobs, deadline, least_found
        self._alike = _alike(model)
        self._most_found = np.maximum(jobs.sum(axis=1, keepdims=True) - 1, 0).astype(np.int64)
        self._demands = model.demands / model.last_speeds[:, None]
        self._shares = own_share / np.maximum(jobs, 1)[:, None, :]

    def spread_evenly(self) -> _State:
        even = np.ones_like(self._demands) / len(self._demands)
        return _State(np.zeros_like(self._jobs), self._jobs[:, None, :] * even)

    def settle(self, offsets: Floats | float, start: _State | None = None) -> _State:
        state = start or self.spread_evenly()
        quick = _QUICK_ROUNDS if self._jobs.sum(axis=1).max() > _LONG_QUEUE else 0
        for attempt in range(-quick, _MOST_ROUNDS):
            for _ in range(_PASSES_PER_ROUND if attempt >= 0 else _PASSES_PER_QUICK_ROUND):
                check_time(self._deadline)
                state, before = self._pass(state, offsets), state
                # Long queues creep, so they can look settled before the first jump.
                if self._is_settled(state, before) and (not quick or attempt > -quick):
                    return state
                if attempt > 0:  # a slow loop may be swinging, so go half way
                    state = _State(
                        (state.throughputs + before.throughputs) / 2,
                        (state.queues + before.queues) / 2,
                    )
            if attempt < _NEWTON_ROUNDS:
                state = self._jump(state, offsets)
        raise ConvergenceError(
            f"approximate MVA did not settle in {_MOST_ROUNDS * _PASSES_PER_ROUND:,} passes; "
            "use bounds()"
        )

    def _is_settled(self, state: _State, before: _State) -> bool:
        if not (np.abs(state.queues - before.queues) <= _TOLERANCE * (1 + state.queues)).all():
            return False
        change = np.abs(state.throughputs - before.throughputs)
        return bool((change <= _TOLERANCE * state.throughputs).all())

    def _stretches(self, state: _State, offsets: Floats | float) -> Floats:
        """Return W in units of the demand at the last speed."""
        found = state.queues.sum(axis=2, keepdims=True) - self._shares * state.queues + offsets
        stretches: Floats = 1 + np.maximum(found, self._least)
        for queues in self._alike:
            speeds = self._model.speeds[queues[0]]
            loads = state.throughputs @ self._model.demands[queues].T
            idle = idle_terms(speeds, loads, self._most_found)[0][..., None]
            floor = speeds.last / speeds.greatest_per_job
            stretches[:, queues] = np.maximum(stretches[:, queues] + idle, floor)
        return stretches

    def _pass(self, state: _State, offsets: Floats | float) -> _State:
        residences = self._demands * self._stretches(state, offsets)
        cycles = self._model.think + residences.sum(axis=1)
        throughputs = self._jobs / np.where(self._jobs > 0, cycles, 1)
        return _State(throughputs, residences * throughputs[:, None, :])

    def _jump(self, state: _State, offsets: Floats | float) -> _State:
        """Solve by Newton's method, with the floors and idle terms held at their present effect."""
        plain = 1 + state.queues.sum(axis=2, keepdims=True) - self._shares * state.queues
        held = self._stretches(state, offsets) - plain
        throughputs, queues = np.zeros_like(self._jobs), np.zeros_like(state.queues)
        for p, jobs in enumerate(self._jobs):
            check_time(self._deadline)
            if (used := jobs > 0).any():
                throughputs[p, used], _, queues[p][:, used] = balance_point(
                    self._demands[:, used],
                    self._model.think[used],
                    jobs[used],
                    held[p][:, used],
                    self._shares[p][:, used],
                )
        return _State(throughputs, queues)


def _alike(model: ClosedModel) -> list[list[int]]:
    """Group the queues whose speed varies, so that those with as many servers share each pass."""
    groups: dict[int, list[int]] = {}
    for k in model.varying:
        speeds = model.speeds[k]
        is_small = speeds.table is None and speeds.levels <= _MOST_SHARED_SERVERS
        groups.setdefault(speeds.levels if is_small else -1 - k, []).append(k)
    return list(groups.values())


def _full(model: ClosedModel) -> Floats:
    return model.jobs[None].astype(float)


def _with_neighbours(model: ClosedModel) -> Floats:
    """Return N, and then each N - e_r."""
    return np.vstack([model.jobs, model.jobs - np.eye(len(model.jobs))])


def _is_short(state: _State) -> Bools:
    """Mark the queues at which the effect of one job less stands out from the noise."""
    return np.asarray(state.queues[0].sum(axis=1, keepdims=True) < _LONG_QUEUE)


def schweitzer(model: ClosedModel, deadline: Deadline) -> Means:
    return _Loop(model, _full(model), deadline, own_share=True).settle(0.0).first()


def chow(model: ClosedModel, deadline: Deadline) -> Means:
    return _Loop(model, _full(model), deadline, own_share=False).settle(0.0).first()


def linearizer(model: ClosedModel, deadline: Deadline) -> Means:
    """Correct Schweitzer by how the fraction Q_ks / n_s changes when a job of class r leaves."""
    jobs = _with_neighbours(model)
    loop = _Loop(model, jobs, deadline, own_share=True)
    offsets, state = np.zeros((len(jobs), *model.demands.shape)), loop.spread_evenly()
    for _ in range(_LINEARIZER_ROUNDS):
        state = loop.settle(offsets, state)
        fractions = state.queues / np.maximum(jobs, 1)[:, None, :]
        changes = (fractions[1:] - fractions[0]) * (jobs[1:] > 0)[:, None, :]
        # sum_s (n - e_r)_s changes[r, k, s]
        offsets = np.einsum("ps,rks->pkr", jobs, changes) - np.einsum("rkr->kr", changes)
        offsets *= _is_short(state)
    start = _State(state.throughputs[:1], state.queues[:1])
    return _Loop(model, jobs[:1], deadline, own_share=True).settle(offsets[:1], start).first()


def _even_offsets(model: ClosedModel) -> Floats:
    visited = (model.demands > 0).sum(axis=0) + (model.think > 0)
    return np.asarray(-np.ones_like(model.demands) / (len(model.jobs) * visited))


def algorithm_1(model: ClosedModel, deadline: Deadline) -> Means:
    """An arrival sees 1 / (R s_r) fewer jobs than the mean, where class r visits s_r stations."""
    loop = _Loop(model, _full(model), deadline, own_share=False, least_found=-1)
    return loop.settle(_even_offsets(model)).first()


def algorithm_2(model: ClosedModel, deadline: Deadline) -> Means:
    """Measure Q_k(N) - Q_k(N - e_r) with Algorithm I, and solve again with that difference."""
    loads = model.demands @ algorithm_1(model, deadline).throughputs / model.last_speeds
    loop = _Loop(model, _with_neighbours(model), deadline, own_share=False, least_found=-1)
    state = loop.settle(_even_offsets(model) * (loads < _SATURATED)[:, None])
    totals = state.queues.sum(axis=2)
    last = _Loop(model, _full(model), deadline, own_share=False)
    return last.settle((totals[1:] - totals[0]).T * _is_short(state)).first()
