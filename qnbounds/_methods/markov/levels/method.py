"""Brackets and the exact solution of a network in which one count of jobs has no limit."""

import math

import numpy as np
from scipy import sparse

from qnbounds._methods.markov.clock import NO_DEADLINE, require_time
from qnbounds._methods.markov.exact import require_one_class, solution
from qnbounds._methods.markov.finite import FREE_SECONDS, ROUNDING_NOTE, main_measures
from qnbounds._methods.markov.general.assumptions import Sharing
from qnbounds._methods.markov.general.plan import Column, Plan
from qnbounds._methods.markov.general.size import general_size, sampled_states
from qnbounds._methods.markov.levels.blocks import Blocks
from qnbounds._methods.markov.levels.certificate import LevelCertificate
from qnbounds._methods.markov.levels.law import Law, LevelTails
from qnbounds._methods.markov.linear.generator import closed_classes
from qnbounds._methods.markov.size import require_within
from qnbounds._model.measures import Measure
from qnbounds._model.network import Network
from qnbounds._results.bracket import Source, proven
from qnbounds._results.ledger import ROUNDING_GAP, Ledger
from qnbounds._results.points import Solution
from qnbounds._support.arrays import Floats
from qnbounds._support.deadline import Deadline
from qnbounds._support.errors import ConvergenceError, NotApplicable, shown

METHOD_NAME = "matrix-geometric"
MAX_PHASES = 2000
MAX_BOUNDARY = 300_000
FAR_TAIL_NOTE = "A tail lies beyond the levels that the matrix-geometric method can hold."
# The factors of the boundary have about its states times the phases as entries.
_MOST_ENTRIES = 2 * 10**7
_SECONDS_PER_ENTRY = 2e-7
# Where high levels are rare, a higher boundary cuts their share of the rounding error.
_MOST_EXTRA_LEVELS = 2000
_EXACT_GAP = 1e-6


class LevelChain:
    """What is known of the process before it is built. Raises ``NotApplicable`` or ``TooLarge``."""

    name = METHOD_NAME

    def __init__(self, network: Network) -> None:
        plan = Plan(network)
        self.column = _level_column(plan)
        station = network.stations[plan.station_of[self.column[1]]]
        # From this level up every server has work, and a job waits.
        self.b = max(int(station.servers), len(station.speeds or ())) + 1
        self.b = 1 if self.column[0] == "outside" else self.b
        sample = sampled_states(plan, self.b + 2)
        self.size = general_size(plan, sample)
        require_within(self.size.states, "states below its repeating levels", MAX_BOUNDARY)
        self.phases = sample.weights[sample[self.column] >= self.b].sum() / 3
        require_within(self.phases, "states in a level", MAX_PHASES, self.size.is_estimate)

    def seconds(self, gap: float) -> float:
        dense = 4e-4 * self.phases + 5e-9 * self.phases**3
        return float(self.size.build_seconds + self.size.direct_seconds + 5e-3 + dense)

    def build(self, network: Network, deadline: Deadline) -> "BuiltLevels":
        return BuiltLevels(Plan(network), self.column, self.b, deadline)


def _level_column(plan: Plan) -> Column:
    """Return the one count that has no limit, if all of its high levels look alike."""
    network, (column, *others) = plan.network, plan.unbounded()
    node, index = column[1], plan.station_of[column[1]]
    name = shown(network.nodes[node].name)
    if others:
        second = shown(network.nodes[others[0][1]].name)
        raise NotApplicable(f"the open queues of both {name} and {second} have no limit")
    if column[0] == "outside":
        is_alike = plan.lines["gate", plan.region_of[node]].order is None
    elif plan.sharing[index] is Sharing.EQUAL:
        is_plain = len(plan.nodes_at[index]) == 1 and plan.service[node].phases == 1
        is_alike = is_plain and not network.stations[index].is_delay
    else:
        is_alike = ("queue", index) not in plan.lines or plan.lines["queue", index].order is None
    if not is_alike:
        raise NotApplicable(f"the open queue of {name} has no limit, and its states do not repeat")
    return column


class BuiltLevels:
    """The blocks of the process, with the proof that it is stable if one was found."""

    def __init__(self, plan: Plan, column: Column, b: int, deadline: Deadline) -> None:
        self._plan, self._column = plan, column
        self._blocks = Blocks(plan, column, b, deadline)
        self._proof = LevelCertificate(self._blocks, deadline)
        self._source = Source(METHOD_NAME)
        self._unasked = list(main_measures(plan.network))
        phases = len(self._blocks.phases)
        each = 1e-3 + 5e-8 * phases * len(self._blocks.boundary)
        if len(self._unasked) * each > max(FREE_SECONDS, 2e-9 * phases**3):
            self._unasked = []

    def narrow(self, ledger: Ledger, measure: Measure, gap: float, deadline: Deadline) -> None:
        if math.isinf(self._proof.mean_excess):
            ledger.note(f"Stability was not proven: {self._doubt()}.")
            return
        self._record(ledger, measure)
        while self._unasked and not deadline.passed:
            self._record(ledger, self._unasked.pop())
        aim = ROUNDING_GAP if self._is_far_tail(measure) else max(gap, ROUNDING_GAP)
        while not ledger.is_tight(measure, aim):
            most = measure.threshold - 1 if self._is_far_tail(measure) else _MOST_EXTRA_LEVELS
            if not self._raise_boundary(most, deadline):
                ledger.note(FAR_TAIL_NOTE if self._is_far_tail(measure) else ROUNDING_NOTE)
                return
            self._record(ledger, measure)

    def _phases_split(self) -> bool:
        """Whether the states of a high level fall into several closed classes."""
        changes = self._blocks.down + self._blocks.local + self._blocks.up
        np.fill_diagonal(changes, 0)
        return sum(1 for _ in closed_classes(sparse.csr_array(changes))) > 1

    def solution(self) -> Solution:
        network, queue = self._plan.network, Measure("queue_length", self._column[1])
        if math.isinf(self._proof.mean_excess):
            raise NotApplicable(f"no steady state was found, as {self._doubt()}; use bounds()")
        require_one_class(sum(1 for _ in closed_classes(self._blocks.censored.rates)))

        def mean_of(measure: Measure) -> float:
            boundary, above, slope = self._reward(measure)
            return float(law.boundary @ boundary + law.above @ above + slope * law.mean_excess)

        while True:
            blocks, law = self._blocks, Law(self._blocks)
            sides = self._proof.bracket(*self._reward(queue))
            if np.allclose(sides, mean_of(queue), rtol=_EXACT_GAP, atol=_EXACT_GAP**2):
                break
            if self._phases_split():
                raise NotApplicable(
                    "while the open queue is long, some other jobs stand still or keep their "
                    "order, which leaves no exact solution within reach; use bounds()"
                )
            if not self._raise_boundary(_MOST_EXTRA_LEVELS, NO_DEADLINE):
                raise ConvergenceError(
                    f"the queue mixes too slowly to be solved to {_EXACT_GAP:g}; use bounds(), "
                    "whose brackets hold regardless"
                )
        by_station = map(blocks.space.jobs_at, range(len(network.stations)))
        jobs = [(jobs[blocks.boundary], jobs[blocks.phases]) for jobs in by_station]
        growing = self._plan.station_of[self._column[1]]
        tails = LevelTails(law.boundary, law.above, law.ratio, jobs, growing)
        return solution(network, METHOD_NAME, mean_of, tails)

    def _doubt(self) -> str:
        name = shown(self._plan.network.nodes[self._column[1]].name)
        if self._proof.growth > ROUNDING_GAP * self._blocks.up.max():
            return f"a long queue for {name} grows by {self._proof.growth:.4g} jobs per unit time"
        return f"the queue for {name} is too near its limit, or depends on the starting state"

    def _is_far_tail(self, measure: Measure) -> bool:
        """Whether the measure is a tail whose reward still changes above the boundary."""
        is_here = measure.kind == "tail" and measure.place == self._plan.station_of[self._column[1]]
        return is_here and measure.threshold > self._blocks.b + 1

    def _record(self, ledger: Ledger, measure: Measure) -> None:
        """A tail that is too far gets the upper side of the farthest one."""
        is_far = self._is_far_tail(measure)
        solved = measure._replace(threshold=self._blocks.b + 1) if is_far else measure
        boundary, above, slope = self._reward(solved)
        lower, upper = self._proof.bracket(boundary, above, slope)
        rounding = 2 * max(self._blocks.rounding, ledger.network.rounding)
        ledger.record(
            measure, proven(0 if is_far else lower, max(upper, 0), self._source, rounding)
        )

    def _raise_boundary(self, most: int, deadline: Deadline) -> bool:
        """Treat more levels one by one, and return whether that was possible."""
        phases, states = len(self._blocks.phases), len(self._blocks.boundary)
        room = (min(_MOST_ENTRIES // phases, MAX_BOUNDARY) - states) // phases
        b = min(8 * self._blocks.b + 200, most, self._blocks.b + room)
        if b <= self._blocks.b:
            return False
        blocks = Blocks(self._plan, self._column, b, deadline)
        require_time(deadline, _SECONDS_PER_ENTRY * phases * len(blocks.boundary))
        proof = LevelCertificate(blocks, deadline)
        if math.isfinite(proof.mean_excess):
            self._blocks, self._proof = blocks, proof
        return self._proof is proof

    def _reward(self, measure: Measure) -> tuple[Floats, Floats, float]:
        """Return the reward on the boundary, and as r + slope k at level b + k."""
        node = self._column[1]
        chain = self._plan.network.nodes[node].chain
        slope = float(measure in (Measure("queue_length", node), Measure("jobs", chain)))
        reward = self._blocks.space.reward(measure)
        return reward[self._blocks.boundary], reward[self._blocks.phases] - slope, slope
