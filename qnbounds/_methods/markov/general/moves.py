"""What a completion or an arrival does to a state.

A job that is done leaves its station, whose server takes the next job. If it left a region, the
first job outside enters. Then it arrives, and last the first job blocked on its station moves.
"""

import math
from collections.abc import Callable, Mapping
from functools import partial

import numpy as np

from qnbounds._methods.markov.general.assumptions import Sharing
from qnbounds._methods.markov.general.batch import Batch
from qnbounds._methods.markov.general.plan import Column, Plan, total
from qnbounds._methods.markov.general.words import Words
from qnbounds._support.arrays import Bools


class Moves:
    """A target of None is the outside. ``on_drop`` is told the rows and the node of each loss."""

    def __init__(
        self, plan: Plan, words: Mapping[Column, Words], on_drop: Callable[[Batch, int], None]
    ) -> None:
        self._plan, self._words, self._on_drop = plan, words, on_drop

    def finish(self, batch: Batch, node: int, target: int | None) -> Batch:
        """End a service, whose phases have been dealt with, and send the job on."""
        plan = self._plan
        if plan.sharing[plan.station_of[node]] is Sharing.GATED:
            batch = batch.plus(("serving", node), -1)
        if target is None or ("blocked", node, target) not in plan.blocked[node]:
            return self._move(batch, node, target)
        kind, station = ("blocked", node, target), plan.station_of[target]
        return batch.switch(
            self._is_full(batch, station),
            {
                False: lambda free: self._move(free, node, target),
                True: lambda held: self._join(held.plus(kind, 1), ("behind", station), kind),
            },
        )

    def arrive(self, batch: Batch, node: int) -> Batch:
        """Bring a job from outside a node's region or station."""
        plan, admit = self._plan, partial(self._admit, node=node)
        if (region := plan.region_of.get(node)) is not None:
            kind = plan.outside[node]
            is_full = plan.inside(batch, region) == plan.network.regions[region].capacity
            return batch.switch(
                is_full,
                {False: admit, True: lambda b: self._join(b.plus(kind, 1), ("gate", region), kind)},
            )
        if math.isinf(plan.capacity(plan.station_of[node])):
            return admit(batch)
        is_full = self._is_full(batch, plan.station_of[node])
        self._on_drop(batch.where(is_full), node)
        return batch.switch(is_full, {False: admit})

    def _is_full(self, batch: Batch, station: int) -> Bools:
        return np.asarray(self._plan.present(batch, station) == self._plan.capacity(station))

    def _move(self, batch: Batch, node: int, target: int | None) -> Batch:
        plan = self._plan
        station, region = plan.station_of[node], plan.region_of.get(node)
        batch = self._call(batch.plus(("present", node), -1), ("queue", station), self._start)
        if target is not None and plan.station_of[target] == station:
            return self._admit(batch, target)
        if target is not None and region is not None and plan.region_of.get(target) == region:
            return self._admit(batch, target)
        if region is not None:
            batch = self._call(batch, ("gate", region), self._let_in)
        if target is not None:
            batch = self.arrive(batch, target)
        return self._call(batch, ("behind", station), self._unblock)

    def _let_in(self, batch: Batch, kind: Column) -> Batch:
        return self._admit(batch.plus(kind, -1), kind[1])

    def _unblock(self, batch: Batch, kind: Column) -> Batch:
        return self._move(batch.plus(kind, -1), kind[1], kind[2])

    def _admit(self, batch: Batch, node: int) -> Batch:
        plan, station, kind = self._plan, self._plan.station_of[node], ("waiting", node)
        batch = batch.plus(("present", node), 1)
        if plan.sharing[station] is not Sharing.GATED:
            return self._draw_phase(batch, node)
        serving = total(batch, (("serving", other) for other in plan.nodes_at[station]))
        return batch.switch(
            serving < plan.usable_servers(batch, station),
            {
                False: lambda waiting: self._join(waiting, ("queue", station), kind),
                True: lambda served: self._start(served, kind),
            },
        )

    def _start(self, batch: Batch, kind: Column) -> Batch:
        return self._draw_phase(batch.plus(("serving", kind[1]), 1), kind[1])

    def _draw_phase(self, batch: Batch, node: int) -> Batch:
        service = self._plan.service[node]
        if service.start is None:
            return batch
        if not service.has_stages:
            return batch.jump(("phase", node), service.start[None, :])
        return batch.joined(
            batch.plus(("stage", node, phase), 1).times(service.start[phase])
            for phase in range(service.first_phases)
        )

    def _join(self, batch: Batch, name: Column, kind: Column) -> Batch:
        """Put a job, which is counted already, at the end of a line."""
        line = self._plan.lines[name]
        if line.order is None:
            return batch
        longer = self._words[name].pushed[batch[name], line.kinds.index(kind)]
        return batch.having(name, longer.astype(np.int64))

    def _call(self, batch: Batch, name: Column, step: Callable[[Batch, Column], Batch]) -> Batch:
        """Take the first job, if any, out of a line, and apply ``step`` to it."""
        if (line := self._plan.lines.get(name)) is None:
            return batch
        if line.order is None:
            first = np.full(len(batch), -1)
            for index, kind in reversed(list(enumerate(line.kinds))):
                first[self._plan.count(batch, kind) > 0] = index
        else:
            words, word = self._words[name], batch[name]
            first, batch = (
                words.first[word],
                batch.having(name, words.popped[word].astype(np.int64)),
            )
        steps = {k: partial(_for_kind, step, kind) for k, kind in enumerate(line.kinds)}
        return batch.switch(first, steps)


def _for_kind(step: Callable[[Batch, Column], Batch], kind: Column, batch: Batch) -> Batch:
    return step(batch, kind)
