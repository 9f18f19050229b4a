"""The states of any network with bounded counts, their rates, and the rewards of the measures."""

from collections import defaultdict

import numpy as np
from scipy import sparse

from qnbounds._methods.markov.clock import require_time
from qnbounds._methods.markov.general.batch import Batch, Index
from qnbounds._methods.markov.general.events import arrival_rate, completion_rate, transitions
from qnbounds._methods.markov.general.listing import list_phases, list_placements
from qnbounds._methods.markov.general.moves import Moves
from qnbounds._methods.markov.general.plan import Column, Plan, total
from qnbounds._methods.markov.general.size import orders
from qnbounds._methods.markov.general.table import Table
from qnbounds._methods.markov.general.words import Words
from qnbounds._methods.markov.linear.aggregation import Layout
from qnbounds._methods.markov.size import MAX_STATES, MAX_TRANSITIONS, require_within
from qnbounds._model.measures import Measure
from qnbounds._service.process import RENEWAL_TOLERANCE
from qnbounds._support.arrays import EPSILON, Floats, Ints
from qnbounds._support.deadline import Deadline

_PLACEMENT = ("placement",)
# Batches of this many states stay in the cache, and end soon after a deadline.
_BATCH_STATES = 2**16


class GeneralSpace:
    """A count that has no limit is cut at ``top``: transitions beyond it are left out."""

    def __init__(self, plan: Plan, deadline: Deadline, top: int = 0) -> None:
        self.network, self._plan, self._top = plan.network, plan, top
        table = Table(deadline)
        list_placements(plan, table, top)
        self._placements = table.finished()
        table[_PLACEMENT] = np.arange(len(table))
        list_phases(plan, table)
        self._phases = table.columns[len(self._placements) :]
        self._words = {
            line.order: _list_orders(plan, table, line.order)
            for line in plan.lines.values()
            if line.order
        }
        columns = table.finished(_PLACEMENT)
        self._placement = columns.pop(_PLACEMENT)
        self.states = Batch(columns, np.arange(len(table)), np.ones(len(table)))
        self._drops: dict[int, Floats] = defaultdict(lambda: np.zeros(len(self)))
        self.rounding = self._rounding()

    def __len__(self) -> int:
        return len(self.states)

    def rates(self, deadline: Deadline) -> sparse.csr_array:
        """Return the rates between different states. The reward of a loss is found on the way."""
        columns, index = self.states.states, Index(self.states)
        moves, unbounded = Moves(self._plan, self._words, self._note_drop), self._plan.unbounded()
        self._drops.clear()
        blocks, entries = [], 0
        for start in range(0, len(self), _BATCH_STATES):
            sources = self.states.sources[start : start + _BATCH_STATES]
            parts = [(np.zeros(0), sources[:0], sources[:0])]
            for batch in transitions(
                self._plan, moves, Batch(columns, sources, np.ones(len(sources)))
            ):
                require_time(deadline)
                kept = batch.where(batch[unbounded[0]] <= self._top) if unbounded else batch
                targets = index.targets(kept)
                parts.append((kept.rates * (targets != kept.sources), kept.sources, targets))
            rates, rows, targets = (np.concatenate(column) for column in zip(*parts, strict=True))
            places = (rows - start).astype(np.int32), targets.astype(np.int32)
            blocks.append(sparse.csr_array((rates, places), shape=(len(sources), len(self))))
            blocks[-1].eliminate_zeros()
            require_within(entries := entries + blocks[-1].nnz, "transitions", MAX_TRANSITIONS)
        return sparse.csr_array(sparse.vstack(blocks, format="csr"))

    def reward(self, measure: Measure) -> Floats:
        """Return the value in each state whose stationary mean is the measure."""
        kind, place, threshold = measure
        network, plan = self.network, self._plan
        if kind == "throughput":
            return self._throughput(place)
        if kind == "flow":
            return self._flow(place)
        if kind == "loss":
            return self._drops[place] / (network.chains[place].arrival_rate or 1)
        if kind == "tail":
            return (self.jobs_at(place) >= threshold).astype(float)
        if kind == "queue_length":
            return self._jobs([place]).astype(float)
        if kind == "jobs":
            queueing = network.queueing_nodes(place)
            delays = set(network.chains[place].nodes).difference(queueing)
            held = total(self.states, (c for node in delays for c in plan.blocked.get(node, ())))
            return (self._jobs(queueing) + held).astype(float)
        if place not in plan.nodes_at:
            return np.zeros(len(self))
        return plan.busy_servers(self.states, place) / network.stations[place].servers

    def jobs_at(self, station: int) -> Ints:
        """Return the jobs at a station or outside a region on their way to it, by state."""
        return self._jobs(list(self.network.stations[station].nodes))

    def layout(self, states: Ints) -> Layout:
        """Return what multigrid merges states by. The order of the jobs is merged first."""
        phase = np.zeros(len(states), dtype=np.int64)
        for column in self._phases:
            values = self.states.states[column][states]
            phase = np.unique(phase * (int(values.max()) + 1) + values, return_inverse=True)[1]
        implied = {self.network.nodes[c[1]].chain: c for c in self._placements if c[0] == "present"}
        spare = [c for chain, c in implied.items() if not self.network.chains[chain].is_open]
        counts = [values for c, values in self._placements.items() if c not in spare]
        coordinates = np.column_stack(counts or list(self._placements.values()))
        return Layout(coordinates.astype(np.int64), self._placement[states].astype(np.int64), phase)

    def _note_drop(self, batch: Batch, node: int) -> None:
        np.add.at(self._drops[self.network.nodes[node].chain], batch.sources, batch.rates)

    def _jobs(self, nodes: list[int]) -> Ints:
        columns = ((kind, node) for kind in ("present", "outside") for node in nodes)
        return total(self.states, (column for column in columns if column in self.states.states))

    def _flow(self, node: int) -> Floats:
        plan = self._plan
        if node in plan.service:
            return completion_rate(plan, self.states, node)
        if node not in plan.routes.instant:
            return np.zeros(len(self))
        passes = plan.routes.passes(node)
        return self._weighted_flows(passes, passes + (np.arange(len(passes)) == node))

    def _throughput(self, index: int) -> Floats:
        """An open chain's departures; a closed one's completions at its busiest node, per visit."""
        network, plan = self.network, self._plan
        is_member = np.array([node.chain == index for node in network.nodes])
        if network.chains[index].is_open:
            leaving = plan.routes.onward[:, -1] * is_member
            return self._weighted_flows(leaving, leaving)
        loads = {
            node: network.node_demands[node] / network.stations[station].servers
            for node, station in plan.station_of.items()
            if is_member[node]
        }
        if not loads:
            return np.zeros(len(self))
        busiest = max(loads, key=loads.__getitem__)
        return self._flow(busiest) / float(network.visits[busiest])

    def _weighted_flows(self, completions: Floats, instant_arrivals: Floats) -> Floats:
        """Sum the rates of all events that set a job moving, with weights by node."""
        plan, flow = self._plan, np.zeros(len(self))
        for node in plan.service:
            if completions[node]:
                flow += completions[node] * completion_rate(plan, self.states, node)
        for node in plan.routes.entering:
            if node not in plan.service:
                flow += instant_arrivals[node] * arrival_rate(plan, self.states, node)
        return flow

    def _rounding(self) -> float:
        """Bound the relative error of a rate. Each job that a move starts may draw a phase."""
        plan, services = self._plan, self._plan.service.values()
        phases = max((service.phases for service in services), default=1)
        draws = min(3 + 3 * sum(map(bool, plan.blocked.values())), 3 * len(services))
        draws *= any(service.start is not None for service in services)
        sums = 256 + 4 * (len(self.network.nodes) + phases) + 2 * len(plan.routes.instant) ** 3
        return sums * EPSILON + draws * (2 * RENEWAL_TOLERANCE + 4 * phases * EPSILON)


def _list_orders(plan: Plan, table: Table, name: Column) -> Words:
    counts = np.column_stack([plan.count(table, kind) for kind in plan.lines[name].kinds])
    require_within(orders(counts).sum(), "states", MAX_STATES)
    distinct, row = np.unique(counts, axis=0, return_inverse=True)
    words = Words(distinct, table.deadline)
    table.extend(name, words.starts[row], (words.starts + words.sizes - 1)[row])
    return words
