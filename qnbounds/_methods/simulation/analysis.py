"""From the tallies of the runs to every measure with its interval."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from qnbounds._methods.simulation.batches import MOST_CONTROLS, Groups, Ratios, join, warm_up
from qnbounds._methods.simulation.columns import MOST_HELD, Columns, bin_edges, most_counted
from qnbounds._methods.simulation.spells import Spell
from qnbounds._methods.simulation.state import DURATION_COLUMN, LONGEST_TIME
from qnbounds._model.attributes import RANKED_DISCIPLINES
from qnbounds._model.network import Network
from qnbounds._support.arrays import Floats, Ints

_MOST_GROUPS = 20  # in each run
_SPELLS_IN_A_GROUP = 4
_ENOUGH_SPELLS = 400
_TOLERATED_CORRELATION = 0.5
_MANY_JOBS = 50


class Analysis:
    """What the batches so far say. ``spells`` is how many of the ``rarest`` kind they hold."""

    def __init__(
        self,
        network: Network,
        columns: Columns,
        runs: Sequence[Floats],
        spells: Sequence[Spell],
        confidence: float,
        *,
        use_controls: bool,
    ) -> None:
        self._network, self._columns = network, columns
        self._chain_of = np.array([node.chain for node in network.nodes])
        self._station_of = np.array([node.station for node in network.nodes])
        self._is_delay = np.array([station.is_delay for station in network.stations])
        self.growing = self._growing_chains(runs)
        cut = self._warm_up(runs)
        self._kept = [run[math.ceil(cut * len(run)) :] for run in runs]
        self._total = np.sum([run[:, : columns.means].sum(axis=0) for run in self._kept], axis=0)
        self.duration = float(self._total[DURATION_COLUMN])
        self.starved = self._starved_chains()
        counts = [
            (self._total[s.column] * s.rate, s) for s in spells if s.chain not in self.starved
        ]
        fewest = min(counts, key=lambda pair: pair[0], default=None)
        self.spells: float = fewest[0] if fewest else math.inf
        self.rarest = fewest[1].what if fewest else "events"
        # Fewer and longer groups, and with them Student's factor, answer for long spells.
        affordable = self.spells / _SPELLS_IN_A_GROUP / len(runs)
        self.is_blind = affordable < 1
        self._count = int(max(min(affordable, _MOST_GROUPS, *map(len, self._kept)), 1))
        self._sums = self._joined(0, columns.means)
        self._durations = self._sums[:, [DURATION_COLUMN]]
        use_controls &= self._count == _MOST_GROUPS and not self.growing and not self.starved
        controls = self._controls() if use_controls else self._sums[:, :0]
        self._groups = Groups(len(runs), controls, confidence, self.spells)

    @property
    def has_enough_spells(self) -> bool:
        return bool(self.spells >= _ENOUGH_SPELLS)

    @property
    def is_steady(self) -> bool:
        """Whether throughputs and response times forget their past within a group."""
        return not self.growing and not self.drifting("throughput", "response_time")

    @property
    def precision(self) -> float:
        """The widest side of an interval on a throughput or response time, over its value."""
        widest = 0.0
        for kind in ("throughput", "response_time"):
            value, lower, upper, _ = np.delete(self.means[kind], self.starved, axis=1)
            with np.errstate(divide="ignore", invalid="ignore"):
                sides = np.maximum(upper - value, value - lower) / value
            widest = max(widest, np.nan_to_num(sides, nan=math.inf)[upper > 0].max(initial=0))
        return widest if widest < 1e300 else math.inf

    def drifting(self, *kinds: str) -> list[int]:
        """Return the places where one of these kinds of measure changes too slowly for the run."""
        correlations = np.max([self.means[kind].correlation for kind in kinds], axis=0)
        return np.flatnonzero(correlations > _TOLERATED_CORRELATION).tolist()

    @cached_property
    def means(self) -> dict[str, Ratios]:
        """Every measure but the tails, by kind and position."""
        network, columns, sums, time = self._network, self._columns, self._sums, self._durations
        area, served, jobs = sums[:, columns.area], sums[:, columns.served], self._jobs(sums)
        dropped = sums[:, columns.dropped]
        chains = range(len(network.chains))
        most = np.array([math.inf if c.is_open else c.population for c in network.chains])
        fastest = np.where(most > 0, math.inf, 0)
        can_lose = np.array([network.can_lose(chain) for chain in chains])
        stays = self._stays
        response = self._by_chain(stays * np.minimum(network.visits, 1) * self._is_queue)
        servers = np.array([1 if s.is_delay else s.servers for s in network.stations])
        services = np.bincount(self._station_of, [node.mean for node in network.nodes])
        node_most, node_fastest = most[self._chain_of], fastest[self._chain_of]
        means = {
            "throughput": self._ratios(served, time, 1, fastest),
            "response_time": self._ratios(jobs, served, response, fastest),
            "loss": self._ratios(dropped, served + dropped, self._clumps, can_lose),
            "jobs": self._ratios(jobs, time, response, most),
            "flow": self._ratios(sums[:, columns.flow], time, 1, node_fastest),
            "queue_length": self._ratios(area, time, stays, node_most),
            "residence_time": self._ratios(area, served[:, self._chain_of], stays, node_fastest),
            "utilization": self._ratios(sums[:, columns.busy], time * servers, services, 1),
        }
        for chain in self.growing:
            for kind in ("response_time", "jobs"):
                means[kind].upper[chain] = math.inf
            for kind in ("queue_length", "residence_time"):
                means[kind].upper[self._chain_of == chain] = math.inf
        return means

    def tails(self) -> list[Floats]:
        """Return by station rows of numbers of jobs, Pr(at least so many), and its interval."""
        network, columns = self._network, self._columns
        edges = bin_edges(columns.count_bits, MOST_HELD)
        stays = [self._stays[list(station.nodes)].max() for station in network.stations]
        tables = self._survivals(columns.count_bins, edges, np.array(stays))
        for index, table in enumerate(tables):
            table[0] = np.minimum(table[0], most_counted(network, index) + 1)
        return tables

    def response_times(self) -> list[Floats]:
        """Return by chain rows of times, Pr(a response takes so long), and its interval."""
        columns = self._columns
        edges = bin_edges(columns.time_bits, LONGEST_TIME)
        tables = self._survivals(columns.time_bins, edges, self._clumps)
        for table, unit in zip(tables, columns.time_units, strict=True):
            table[0] *= unit
        for chain in self.growing:
            tables[chain][3] = 1
        return tables

    def _survivals(self, bins: Ints, edges: Floats, grains: Floats) -> list[Floats]:
        """Of each histogram, only 0 and the edges of the bins that were used are kept."""
        points, sums = [], []
        for histogram in np.split(self._joined(bins[0], bins[-1]), bins[1:-1] - bins[0], axis=1):
            used = np.flatnonzero(histogram.any(axis=0))
            at = np.unique(np.concatenate([[0], used, used + 1]))
            beyond = np.zeros((len(histogram), len(used) + 1))
            beyond[:, :-1] = np.cumsum(histogram[:, used[::-1]], axis=1)[:, ::-1]
            points.append(edges[at])
            sums.append(beyond[:, np.searchsorted(used, at)])
        sizes = list(map(len, points))
        wholes = np.repeat(np.hstack([beyond[:, :1] for beyond in sums]), sizes, axis=1)
        ratios = self._ratios(np.hstack(sums), wholes, np.repeat(grains, sizes), 1)
        rows = np.array([np.concatenate(points), *ratios[:3]])
        return np.split(rows, np.cumsum(sizes)[:-1], axis=1)

    def _ratios(self, above: Floats, below: Floats, grain: ArrayLike, most: ArrayLike) -> Ratios:
        ratios = self._groups.ratios(above, below, grain, np.asarray(most, dtype=float))
        if self.is_blind:
            ratios.lower[:], ratios.upper[:] = 0, most
        return ratios

    def _joined(self, first: int, end: int) -> Floats:
        return join([run[:, first:end] for run in self._kept], self._count)

    @cached_property
    def _is_queue(self) -> Floats:
        return np.asarray(~self._is_delay[self._station_of], dtype=float)

    @cached_property
    def _stays(self) -> Floats:
        """The mean time of a visit to each node: as seen, and at least its service."""
        seen = self._total[self._columns.area] / np.maximum(self._total[self._columns.flow], 1)
        return np.asarray(np.maximum(seen, [node.mean for node in self._network.nodes]))

    @cached_property
    def _clumps(self) -> Floats:
        """About how many jobs of each open chain one overflow or one long wait takes with it."""
        is_open = [chain.is_open for chain in self._network.chains]
        return np.asarray(1 + 2 * self._jobs(self._total) * is_open / (self.duration or 1))

    def _by_chain(self, by_node: Floats) -> Floats:
        sums = np.zeros((len(self._network.chains), *by_node.shape[:-1]))
        np.add.at(sums, self._chain_of, by_node.T)
        return sums.T

    def _jobs(self, tallies: Floats) -> Floats:
        """Return by chain the integral of the jobs that are not in service at a delay."""
        queued = self._by_chain(tallies[..., self._columns.area] * self._is_queue)
        return np.asarray(queued + tallies[..., self._columns.held])

    def _warm_up(self, runs: Sequence[Floats]) -> float:
        """Watch each chain, and each node that holds a job or more."""
        area, series = self._columns.area, []
        watched = area[runs[0][:, area].sum(axis=0) >= runs[0][:, DURATION_COLUMN].sum()]
        for run in runs:
            sums = np.hstack([run[:, self._columns.served], self._jobs(run), run[:, watched]])
            durations = run[:, [DURATION_COLUMN]]
            with np.errstate(divide="ignore", invalid="ignore"):
                series.append(np.nan_to_num(sums / sums.sum(axis=0) - durations / durations.sum()))
        return warm_up(series)

    def _controls(self) -> Floats:
        """Return the work done at the most erratic stations, less what the utilization law says."""
        network, sums = self._network, self._sums
        rates = np.array([chain.arrival_rate for chain in network.chains])
        cycles = np.where(rates > 0, rates * self._durations, sums[:, self._columns.served])
        busy = sums[:, self._columns.busy]
        excess = (busy - cycles @ network.demands.T) / self.duration
        excess /= np.maximum(busy.sum(axis=0) / self.duration, 1)
        for index, station in enumerate(network.stations):
            loses = any(map(network.can_lose, network.visitors[index]))
            excess[:, index] *= not (loses or station.speeds or station.modulation)
        spread = excess.std(axis=0)
        chosen = [k for k in np.argsort(-spread)[:MOST_CONTROLS] if spread[k] > 0]
        return np.asarray(excess[:, chosen] / spread[chosen])

    def _growing_chains(self, runs: Sequence[Floats]) -> list[int]:
        """Return the open chains whose jobs rise from each third of every run to the next."""
        network = self._network
        unlimited = [network.stations[k].capacity is None for k in self._station_of]
        growing = np.array([chain.is_open for chain in network.chains])
        for run in runs:
            thirds = join([run[:, : self._columns.means]], 3)
            area = self._by_chain(thirds[:, self._columns.area] * self._is_queue * unlimited)
            with np.errstate(divide="ignore", invalid="ignore"):
                first, second, third = area / thirds[:, [DURATION_COLUMN]]
            growing &= (second > 1.5 * first) & (third > 1.2 * second) & (third > _MANY_JOBS)
        return np.flatnonzero(growing).tolist()

    def _starved_chains(self) -> list[int]:
        """Return the chains whose jobs wait under a priority or for a region, and never move."""
        network = self._network
        can_starve = [s.discipline in RANKED_DISCIPLINES for s in network.stations]
        ranked = [can_starve[k] or network.is_in_region(k) for k in self._station_of]
        waiting = self._by_chain(self._total[self._columns.area] * ranked) > self.duration / 2
        unmoved = self._by_chain(self._total[self._columns.flow] * ranked) == 0
        return np.flatnonzero(waiting & unmoved).tolist()
