"""The states of a network, the rates between them, and the rewards whose means are measures.

A state is a placement of all jobs and a phase of every stage. Its index is the placement's,
times the number of phase vectors, plus the phase vector's. Stages and phases are numbered so
that the usual transitions lower the index, which lets one Gauss-Seidel sweep follow them.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy import sparse

from qnbounds._methods.markov.clock import require_time
from qnbounds._methods.markov.counts.placements import Placements
from qnbounds._methods.markov.linear.aggregation import Layout
from qnbounds._model.measures import Measure
from qnbounds._model.network import Network
from qnbounds._model.stages import split_into_stages
from qnbounds._support.arrays import Bools, Floats, Ints
from qnbounds._support.deadline import Deadline


class CountSpace:
    """``counts[placement, stage]`` is the number of jobs. Chains without jobs take no part."""

    def __init__(self, network: Network) -> None:
        self.network = network
        self.stages = split_into_stages(network)
        self.rounding = self.stages.rounding
        self._nodes = [network.nodes[index] for index in self.stages.node_of]
        chain_of = np.array([node.chain for node in self._nodes])
        self._station_of = np.array([node.station for node in self._nodes])
        self.members = {
            index: _along_the_flow(self.stages.routing, np.flatnonzero(chain_of == index))
            for index, chain in enumerate(network.chains)
            if chain.population
        }
        self._phases = [
            len(hidden) if node.chain in self.members else 1
            for node, hidden in zip(self._nodes, self.stages.D0, strict=True)
        ]
        self._placements = {
            index: Placements(network.chains[index].population, len(members))
            for index, members in self.members.items()
        }
        sizes = [len(placements) for placements in self._placements.values()]
        self._strides = {index: math.prod(sizes[k + 1 :]) for k, index in enumerate(self.members)}
        self.phase_vectors = math.prod(self._phases)
        self.counts = np.zeros((math.prod(sizes), len(self._nodes)), dtype=np.int64, order="F")
        everything = np.arange(len(self.counts))
        for index, members in self.members.items():
            self.counts[:, members] = self._placements[index].counts[self._ranks(index, everything)]

    def __len__(self) -> int:
        return len(self.counts) * self.phase_vectors

    def rates(self, deadline: Deadline) -> sparse.csr_array:
        """Return the rates between different states."""
        parts: list[tuple[Floats, Ints, Ints]] = []
        for members in self.members.values():
            for stage in members.tolist():
                require_time(deadline)
                parts += self._transitions(stage)
        if not parts:
            return sparse.csr_array((len(self), len(self)))
        rates, sources, targets = (np.concatenate(column) for column in zip(*parts, strict=True))
        del parts
        require_time(deadline)
        rates[sources == targets] = 0
        matrix = sparse.csr_array((rates, (sources, targets)), shape=(len(self), len(self)))
        matrix.eliminate_zeros()
        return matrix

    def reward(self, measure: Measure) -> Floats:
        """Return the value in each state whose stationary mean is the measure."""
        kind, place, threshold = measure
        if kind == "throughput":
            return self._throughput_reward(place)
        if kind == "flow":
            chain = self.network.nodes[place].chain
            return self._throughput_reward(chain) * float(self.network.visits[place])
        values: Floats | Ints | Bools
        if kind == "loss":
            values = np.zeros(len(self.counts))
        elif kind in ("queue_length", "jobs"):
            nodes = self.network.queueing_nodes(place) if kind == "jobs" else place
            values = self.counts[:, np.isin(self.stages.node_of, nodes)].sum(axis=1)
        elif kind == "tail":
            values = self._jobs_at(place) >= threshold
        elif (station := self.network.stations[place]).speeds is None:
            values = station.speed(self._jobs_at(place)) / station.servers
        else:
            values = self._jobs_at(place) > 0
        return np.repeat(values.astype(float), self.phase_vectors)

    def jobs_at(self, station: int) -> Ints:
        """Return the number of jobs at a station, by state."""
        return np.repeat(self._jobs_at(station), self.phase_vectors)

    def layout(self, states: Ints) -> Layout:
        """Return the counts without each chain's fullest stage, which the others determine."""

        def fullness(stage: int) -> tuple[bool, float]:
            station = self.network.stations[self._nodes[stage].station]
            demand = self.network.node_demands[self.stages.node_of[stage]]
            return station.is_delay, demand / station.servers

        implied = [max(members.tolist(), key=fullness) for members in self.members.values()]
        placement, phase = np.divmod(states, self.phase_vectors)
        return Layout(np.delete(self.counts, implied, axis=1), placement, phase)

    def _jobs_at(self, station: int) -> Ints:
        return np.asarray(self.counts[:, self._station_of == station].sum(axis=1))

    def _ranks(self, chain: int, placements: Ints) -> Ints:
        return placements // self._strides[chain] % len(self._placements[chain])

    def _speed(self, stage: int) -> Floats:
        """Return the speed at which a stage is served, by placement."""
        node, own = self._nodes[stage], self.counts[:, stage]
        station = self.network.stations[node.station]
        if station.is_delay or (self._station_of == node.station).sum() == 1:
            return station.speed(own)
        total = self._jobs_at(node.station)
        if station.discipline != "priority":
            return station.speed(total) * own / np.maximum(total, 1)
        priorities = np.array([other.priority or 0 for other in self._nodes])
        ahead = (self._station_of == node.station) & (priorities < priorities[stage])
        free = np.maximum(station.servers - self.counts[:, ahead].sum(axis=1), 0)
        served = np.minimum(own, free).astype(float)
        return served if station.speeds is None else np.asarray(served * station.speed(total))

    def _transitions(self, stage: int) -> Iterator[tuple[Floats, Ints, Ints]]:
        """Yield the rates, sources and targets of a stage's completions and phase changes."""
        chain = self._nodes[stage].chain
        members, speed = self.members[chain], self._speed(stage)
        busy = np.flatnonzero(speed)
        routing = self.stages.routing[stage, members]
        onward = np.flatnonzero(routing)
        position = members.tolist().index(stage)
        shifts = self._placements[chain].shifts(self._ranks(chain, busy), position, onward)
        reached = busy[:, None] + shifts * self._strides[chain]
        moves = np.outer(speed[busy], routing[onward]), busy.repeat(len(onward)), reached
        yield self._with_phases(stage, self.stages.D1[stage], *moves)
        yield self._with_phases(
            stage, np.maximum(self.stages.D0[stage], 0), speed[busy], busy, busy
        )

    def _with_phases(
        self, stage: int, changes: Floats, speeds: Floats, sources: Ints, targets: Ints
    ) -> tuple[Floats, Ints, Ints]:
        """Combine moves between placements with a stage's changes of phase."""
        phase = self._phase_of(stage)
        before, entered = np.nonzero((changes > 0)[phase])
        after = before + (phase[before] - entered) * math.prod(self._phases[stage + 1 :])

        def states(placements: Ints, vectors: Ints) -> Ints:
            first = (placements * self.phase_vectors).astype(np.int32)
            return np.add.outer(first, vectors.astype(np.int32)).ravel()

        rates = np.outer(speeds, changes[phase[before], entered]).ravel()
        return rates, states(sources, before), states(targets, after)

    def _phase_of(self, stage: int) -> Ints:
        """Return a stage's phase, by phase vector."""
        stride = math.prod(self._phases[stage + 1 :])
        return np.arange(self.phase_vectors)[::-1] // stride % self._phases[stage]

    def _throughput_reward(self, chain: int) -> Floats:
        """Count completions at the stage whose greatest rate, per visit, is least."""
        if chain not in self.members:
            return np.zeros(len(self))
        jobs = self.network.chains[chain].population

        def per_visit(stage: int) -> Floats:
            return np.asarray(self.stages.D1[stage].sum(axis=1) / self.stages.visits[stage])

        def peak(stage: int) -> float:
            station = self.network.stations[self._nodes[stage].station]
            return float(station.speed(jobs) * per_visit(stage).max())

        stage = min(self.members[chain].tolist(), key=peak)
        return np.outer(self._speed(stage), per_visit(stage)[self._phase_of(stage)]).ravel()


def _along_the_flow(routing: Floats, stages: Ints) -> Ints:
    """Order stages so that each is followed by its likeliest successor among the rest."""
    order, rest = [stages[0]], stages[1:]
    while len(rest):
        likeliest = routing[order[-1], rest].argmax()
        order.append(rest[likeliest])
        rest = np.delete(rest, likeliest)
    return np.array(order)
