"""A network with its moment programs, and its measures as their objectives."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from qnbounds._methods.moments.arrays import to_model, why_not
from qnbounds._methods.moments.estimates import Estimates, first_guess
from qnbounds._model.measures import Measure, parse_measure
from qnbounds._model.network import Network
from qnbounds._support.arrays import Floats
from qnbounds._support.deadline import Deadline
from qnbounds._support.errors import NotApplicable, TooLarge, shown
from qnbounds.formulations import Objective
from qnbounds.formulations.moments import Design, MomentProgram, build, lay_out
from qnbounds.formulations.moments.means import Mean, Means
from qnbounds.formulations.moments.states.layout import Layout
from qnbounds.formulations.moments.states.moves import Moves


class Problem:
    """A network that the moment programs cover, with at least one job."""

    def __init__(self, network: Network) -> None:
        if reason := why_not(network):
            raise NotApplicable(
                f"the moment bounds do not apply: {reason}; bounds() picks the methods that do"
            )
        self.network = network
        self.model = to_model(network)
        self.layout = Layout(self.model)
        if not self.layout.counts:
            raise NotApplicable("no job spends any time in this model, so there is no program")
        self.moves = Moves(self.layout)
        # The least and the most columns that a design is known to have; a search meets it often.
        self._sizes: dict[object, tuple[int, float]] = {}

    @cached_property
    def first_guess(self) -> Estimates:
        return first_guess(self.network)

    def size(self, design: Design, deadline: Deadline | None = None) -> int:
        """Return the number of moments of a design, without building its rows."""
        least, most = self._sizes.get(design.shape, (0, math.inf))
        return least if least == most else lay_out(self.moves, design, deadline).columns

    def fits(self, design: Design, columns: int) -> bool:
        """Whether a design has at most so many moments. A far larger one is given up early."""
        least, most = self._sizes.get(design.shape, (0, math.inf))
        if least <= columns < most:
            try:
                least = most = lay_out(self.moves, design, most_columns=2 * columns).columns
            except TooLarge:
                least = 2 * columns + 1
            self._sizes[design.shape] = least, most
        return most <= columns

    def build(self, design: Design, deadline: Deadline | None = None) -> MomentProgram:
        """Return a design's program. Raises ``TooLarge``, or ``TimeoutError`` at the deadline."""
        program = build(lay_out(self.moves, design, deadline), self._objective)
        return replace(program, linear=replace(program.linear, network=self.network))

    def estimates(self, program: MomentProgram, point: Floats) -> Estimates:
        """Return the mean values at a point of a program."""
        nodes = range(len(self.network.nodes))
        means = [program.means.jobs([node]).weights @ point for node in nodes]
        flows = [self._completions(program.means, node).weights @ point for node in nodes]
        return Estimates.of(np.array(means), np.array(flows))

    def _objective(self, means: Means, wanted: object) -> Objective:
        measure = parse_measure(self.network, wanted)
        mean = self._mean(means, measure)
        design = means.blocks.design
        match measure.kind:
            case "throughput":
                nodes = list(self.network.chains[measure.place].nodes)
                typical = (np.array(design.flows)[nodes] / self.network.visits[nodes]).max()
            case "flow":
                typical = design.flows[measure.place]
            case "jobs":
                typical = sum(design.means[n] for n in self.network.queueing_nodes(measure.place))
            case "queue_length":
                typical = design.means[measure.place]
            case _:
                typical = 0.5
        is_rate = measure.kind in ("throughput", "flow", "loss") or not means.blocks.owns.all()
        return mean.objective(typical or 0.5, 3 * self.model.rounding * is_rate)

    def _mean(self, means: Means, measure: Measure) -> Mean:
        network, (kind, place, threshold) = self.network, measure
        match kind:
            case "throughput":
                return self._throughput(means, place)
            case "flow":
                return self._flow(means, place)
            case "loss":
                lost = means.rate(lambda move: move.loses == place)
                return lost * (1 / (network.chains[place].arrival_rate or 1))
            case "jobs":
                return means.jobs(network.queueing_nodes(place))
            case "queue_length":
                return self._queue_length(means, place)
            case "utilization":
                return means.work(place) * (1 / network.stations[place].servers)
            case "tail":
                return self._tail(means, place, threshold)
        raise NotApplicable(
            f"{kind} is a ratio, and so no objective of a linear program; bound its parts, the "
            "throughput and the queue lengths"
        )

    @staticmethod
    def _completions(means: Means, node: int) -> Mean:
        return means.rate(lambda move: move.completes == node)

    def _throughput(self, means: Means, index: int) -> Mean:
        network = self.network
        chain = network.chains[index]
        timed = [node for node in chain.nodes if node in self.layout.stages]
        if chain.is_open:
            return means.constant(chain.arrival_rate) + means.rate(lambda m: m.loses == index) * -1
        if not timed:
            return means.constant(0)
        # Every node gives the same value; that with the most work gives the best scaled one.
        node = max(timed, key=lambda node: network.node_demands[node])
        return self._completions(means, node) * (1 / float(network.visits[node]))

    def _flow(self, means: Means, node: int) -> Mean:
        network = self.network
        chain = network.nodes[node].chain
        if not network.can_lose(chain):
            return self._throughput(means, chain) * float(network.visits[node])
        if node not in self.layout.stages:
            name = shown(network.nodes[node].name)
            raise NotApplicable(
                f"node {name} takes no time, so the program does not count its flow"
            )
        return self._completions(means, node)

    def _queue_length(self, means: Means, node: int) -> Mean:
        """The program counts a blocked job at the station that blocks it; move it back."""
        jobs = means.jobs([node])
        if node not in self.layout.stages:
            return jobs
        station = self.network.nodes[node].station
        for feeder, ahead in self.layout.blocked_by.items():
            if station in ahead and len(ahead) > 1:
                raise NotApplicable(
                    f"the program does not know how many jobs are blocked on station "
                    f"{shown(self.network.stations[station].name)}; use exact()"
                )
            if station == feeder or station in ahead:
                jobs += means.held(feeder) * (1 if station == feeder else -1)
        return jobs

    def _tail(self, means: Means, index: int, jobs: int) -> Mean:
        name = shown(self.network.stations[index].name)
        station = self.model.stations[index]
        if station.blocks or index in self.layout.blocked_by:
            raise NotApplicable(
                f"jobs are blocked at or on station {name}, so its tail is not linear in this "
                "program; use exact()"
            )
        if (tail := means.tail(station.nodes, jobs)) is None:
            raise NotApplicable(
                f"{jobs} is not a knot of {name} in this program; name the tail in measures= when "
                "you build it"
            )
        return tail
