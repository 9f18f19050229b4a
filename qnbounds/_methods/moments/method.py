"""Moment bounds as a method: one named level, or ever larger programs while time remains."""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from qnbounds._methods.lp import record_side
from qnbounds._methods.moments.estimates import Estimates
from qnbounds._methods.moments.levels import design_within, named
from qnbounds._methods.moments.problem import Problem
from qnbounds._methods.moments.sides import Aim, Relaxation, Side
from qnbounds._methods.steps import Offer, Refiner, Request
from qnbounds._model.measures import Measure
from qnbounds._model.network import Network
from qnbounds._results.bounds import DEFAULT_GAP
from qnbounds._results.bracket import Source
from qnbounds._results.ledger import TIME_LIMIT_NOTE, Ledger
from qnbounds._support.deadline import Deadline
from qnbounds._support.errors import NotApplicable, TooLarge
from qnbounds.formulations import SENSES

CHEAPEST, REFINED = "quadratic", "auto"
STABLE_NOTE = "Stability is proven: from every start the network reaches a steady state."
UNPROVEN_NOTE = (
    "The moment programs give no bound, since stability was not proven. Loads below 1 are not "
    "enough for it; simulate() shows whether the queues grow."
)
MAX_BYTES = 1.2e9
# Each step takes about this many times as long as the one before, and at least the smaller figure.
_GROWTH, _LEAST_GROWTH = 6.0, 1.6
# Time grows about as this power of the columns.
_POWER = 1.25
_SHORTEST_STEP = 0.3
# A step that is cut short proves little, so a plan leaves a part of the time unused.
_PLANNED = 0.75
_PRECISION, _FAILURE = 0.01, 0.02
_MOST_COLUMNS_FOR_STABILITY = 8000


@dataclass
class _Progress:
    """The last step for one measure."""

    columns: int = 0
    seconds: float = 0.0
    flops: float = 0.0
    is_finished: bool = False


class MomentMethod(Refiner):
    """Each step solves one program for both sides of a measure."""

    name = "moment bounds"
    direct_kinds = ("response_time", "jobs", "loss", "flow")

    def __init__(self, network: Network, request: Request) -> None:
        self._network, self._request = network, request
        self._level = None if request.level == REFINED else request.level
        self.default_gap = None if self._level else DEFAULT_GAP
        self._progress: dict[Measure, _Progress] = {}
        self._problem: Problem | None = None
        self._estimates: Estimates | None = None
        self._latest: Relaxation | None = None

    def offer(
        self, ledger: Ledger, measure: Measure, gap: float, deadline: Deadline
    ) -> Offer | None:
        last = self._progress.setdefault(measure, _Progress())
        if last.is_finished:
            return None
        step = partial(self._step, ledger, measure, gap)
        if not last.columns:
            seconds = 0.05 + 2e-5 * len(self._network.nodes) ** 3
            return Offer(seconds, partial(step, None), 0.9 if ledger[measure].gap > 3 else 0.3)
        seconds = self._next_seconds(ledger, measure, gap, deadline)
        gain = 1 - (max(last.seconds, 0.1) / seconds) ** 0.4
        return Offer(seconds, partial(step, seconds), gain, "a larger moment program")

    def _next_seconds(
        self, ledger: Ledger, measure: Measure, gap: float, deadline: Deadline
    ) -> float:
        """Return the time for the next step, so that a last one just fits for each wide measure."""
        last = self._progress[measure]
        least = max(_LEAST_GROWTH * last.seconds, _SHORTEST_STEP)
        rivals = sum(
            not (other.is_finished or ledger[m].gap <= gap or other.seconds > least)
            for m, other in self._progress.items()
        )
        final = _PLANNED * min(deadline.remaining, 1e4) / max(rivals, 1)
        steps = math.floor(math.log(max(final / least / _LEAST_GROWTH, 1), _GROWTH))
        return max(final * (1 - (steps > 0) / _GROWTH) / _GROWTH**steps, least)

    def _step(
        self,
        ledger: Ledger,
        measure: Measure,
        gap: float,
        seconds: float | None,
        deadline: Deadline,
    ) -> None:
        last, started = self._progress[measure], time.monotonic()
        try:
            relaxation = self._relaxation(measure, seconds, deadline)
            if relaxation is None:
                last.is_finished = True
                return
            # A quick solve is worth finishing, as it is exact for some models.
            aim = Aim() if seconds is None else Aim(_PRECISION, gap * 0.95)
            sides = [
                side
                for part, share in _parts(self._network, measure, ledger)
                for side in _narrow(
                    ledger, part, relaxation, aim._replace(gap=aim.gap * share), deadline
                )
            ]
            _settle_stability(ledger, relaxation, deadline)
        except TimeoutError:
            ledger.note(TIME_LIMIT_NOTE)
            return
        except NotApplicable as refusal:
            last.is_finished = True
            if isinstance(refusal, TooLarge) and not last.columns:
                if self._request.gap != 0:
                    raise
                ledger.note(f"The moment bounds were left out: {refusal}.")
            return
        if deadline.passed or any(side.attempt.status == "time limit" for side in sides):
            ledger.note(TIME_LIMIT_NOTE)
            return
        last.columns, last.seconds = relaxation.built.linear.columns, time.monotonic() - started
        last.flops = relaxation.structure.flops
        is_hopeless = not relaxation.is_usable and last.columns > _MOST_COLUMNS_FOR_STABILITY
        last.is_finished = bool(self._level) or is_hopeless
        if relaxation.level == REFINED:
            self._learn(relaxation, sides)
        import os

        if os.environ.get("TRACE"):
            print(
                f"  {measure.kind}{measure.place} plan {seconds or 0:.1f} took {last.seconds:.1f} cols {last.columns} GF {last.flops / 1e9:.2f} MB {relaxation.structure.bytes / 1e6:.0f} gap {ledger[measure].gap:.3%}",
                [
                    (
                        s.attempt.status,
                        f"{s.certified:.4g} {s.attempt.bound:.4g} {s.attempt.error:.0e}",
                    )
                    for s in sides
                ],
                flush=True,
            )

    def _relaxation(
        self, measure: Measure, seconds: float | None, deadline: Deadline
    ) -> Relaxation | None:
        """Return a program that takes about ``seconds``, or None if none is larger than the last."""
        problem = self._problem = self._problem or Problem(self._network)
        last, solver = self._progress[measure], self._request.solver
        if seconds is None:
            level = self._level or CHEAPEST
            design = named(problem, level, problem.first_guess, [measure])
            if not (self._latest and self._latest.built.design == design):
                self._latest = Relaxation(problem.build(design, deadline), level, solver)
            return self._latest
        self._latest = None
        columns = last.columns * (seconds / last.seconds) ** (1 / _POWER)
        while True:
            design = design_within(
                problem, self._estimates or problem.first_guess, int(columns), [measure]
            )
            if (size := problem.size(design, deadline)) <= last.columns:
                if columns > 30 * last.columns:
                    return None
                columns *= 1.5
                continue
            relaxation = Relaxation(problem.build(design, deadline), REFINED, solver)
            return relaxation

    def _learn(self, relaxation: Relaxation, sides: Sequence[Side]) -> None:
        """Take the middle of the two sides' points as the new estimates."""
        sound = [s.attempt.point for s in sides if s.attempt.error < 0.1 * abs(s.attempt.bound)]
        if self._problem and len(sound) >= 2:
            self._estimates = self._problem.estimates(relaxation.built, np.mean(sound, axis=0))


def _parts(network: Network, measure: Measure, ledger: Ledger) -> list[tuple[Measure, float]]:
    """Return the linear measures that give one, and the share of its gap that each may have."""
    if measure.kind != "response_time":
        return [(measure, 1)]
    place, chain = measure.place, network.chains[measure.place]
    jobs, throughput = Measure("jobs", place), Measure("throughput", place)
    if chain.is_open:
        return [(throughput, 0.3), (jobs, 0.6)] if network.can_lose(place) else [(jobs, 1)]
    delays = set(chain.nodes).difference(network.queueing_nodes(place))
    if any(network.stations[network.nodes[node].station].modulation for node in delays):
        return [(throughput, 0.3), (jobs, 0.6)]
    if not network.think_times[place]:
        return [(throughput, 1)]
    # R = Z J / (N - J) magnifies the gap of J by N / (N - J).
    return [(jobs, 1 - min(ledger[jobs].upper / max(chain.population, 1), 1))]


def _narrow(
    ledger: Ledger,
    measure: Measure,
    relaxation: Relaxation,
    aim: Aim,
    deadline: Deadline,
    senses: Sequence[str] = SENSES,
) -> list[Side]:
    """Solve for some sides of a linear measure, and record them."""
    objective, known = relaxation.built.linear.objective(measure), ledger[measure]
    if aim.gap:
        aim = aim._replace(known=(known.lower / objective.scale, -known.upper / objective.scale))
    sides = relaxation.solve([objective.costs(sense) for sense in senses], aim, deadline)
    source = Source("moments", relaxation.level)
    for sense, side in zip(senses, sides, strict=False):
        if math.isfinite(side.certified):
            record_side(
                ledger, measure, sense, side.program, source, side.multipliers, side.certified
            )
    if any(side.shortfall > _FAILURE for side in sides) and not (deadline.passed or aim.gap):
        ledger.note(f"A solve of {source} fell short, so a bracket is wider than it could be.")
    return sides


def _settle_stability(ledger: Ledger, relaxation: Relaxation, deadline: Deadline) -> None:
    """Say what is proven. The ledger learns of a steady state from a finite number of jobs."""
    chains = ledger.network.chains
    counts = [Measure("jobs", place) for place, chain in enumerate(chains) if chain.is_open]
    for jobs in counts:
        if relaxation.is_usable and math.isinf(ledger[jobs].upper):
            _narrow(ledger, jobs, relaxation, Aim(_PRECISION), deadline, ["max"])
    if counts and all(math.isfinite(ledger[jobs].upper) for jobs in counts):
        ledger.notes[:] = [note for note in ledger.notes if note != UNPROVEN_NOTE]
        ledger.note(STABLE_NOTE)
    elif counts:
        ledger.note(UNPROVEN_NOTE)
