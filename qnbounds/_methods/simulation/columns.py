"""Where each observation goes in a tally: the row of sums that one batch of events leaves."""

import math
from dataclasses import dataclass

import numpy as np

from qnbounds._methods.simulation.state import DURATION_COLUMN, LONGEST_TIME
from qnbounds._model.network import Network
from qnbounds._support.arrays import Floats, Ints

MOST_HELD = 6 * 10**6  # jobs in one run
# The histograms of each kind get coarser until they have this many bins in all.
_BIN_BUDGET = 2**15
_UNITS_IN_A_RESPONSE = 2.0**24  # that meets no queue


def bin_edges(bits: int, largest: float) -> Floats:
    """Return the edges of the bins that hold 0 to ``largest``.

    Bins have width 1 up to 2 ** bits. From there, each doubling is cut into 2 ** bits equal bins.
    """
    steps = np.arange(2.0**bits)
    doublings = 2.0 ** np.arange(int(largest).bit_length() + 1)
    edges = np.concatenate([steps, np.outer(doublings, 2**bits + steps).ravel()])
    return edges[: _bin_count(bits, largest) + 1]


def _bin_count(bits: int, largest: float) -> int:
    halvings = max(int(largest).bit_length() - 1 - bits, 0)
    return (halvings << bits) + (int(largest) >> halvings) + 1


def most_counted(network: Network, index: int) -> float:
    """Return the most jobs that can count at a station; maybe infinity."""
    return min(network.most_jobs(index), network.stations[index].capacity or math.inf)


@dataclass(frozen=True)
class Columns:
    """Positions in a tally. The histogram k of a kind lies from its entry k to its entry k + 1."""

    area: Ints  # by node: the integral of its jobs over time
    flow: Ints  # by node: completions
    busy: Ints  # by station: the integral of its servers at work
    served: Ints  # by chain: cycles, or jobs that left without being dropped
    dropped: Ints  # by chain
    held: Ints  # by chain: the time that its jobs were blocked at delays
    count_bins: Ints  # by station: the time with each number of jobs
    time_bins: Ints  # by chain: the responses of each length, in ``time_units``
    count_bits: int
    time_bits: int
    time_units: Floats

    @property
    def means(self) -> int:
        """The number of columns before the histograms."""
        return int(self.count_bins[0])

    @property
    def size(self) -> int:
        return int(self.time_bins[-1])


def columns_of(network: Network) -> Columns:
    nodes, stations, chains = len(network.nodes), len(network.stations), len(network.chains)
    ends = np.cumsum([DURATION_COLUMN + 1, nodes, nodes, stations, chains, chains, chains])
    most = [min(most_counted(network, k), MOST_HELD) for k in range(stations)]
    count_bits, count_bins = _histograms(ends[-1], most, finest=11)
    time_bits, time_bins = _histograms(count_bins[-1], [LONGEST_TIME] * chains, finest=8)
    times = shortest_times(network)
    works = network.visits * np.nan_to_num(times, posinf=0)
    least = np.array([works[network.queueing_nodes(chain)].sum() for chain in range(chains)])
    units = np.where(least > 0, least, works.max() or 1) / _UNITS_IN_A_RESPONSE
    area, flow, busy, served, dropped, held = map(np.arange, ends[:-1], ends[1:])
    return Columns(
        area, flow, busy, served, dropped, held, count_bins, time_bins, count_bits, time_bits, units
    )


def shortest_times(network: Network) -> Floats:
    """Return each node's mean time at its station's top speed; infinity for a time of 0."""
    speeds = [
        max(s.speeds or [1]) * max(s.modulation.factors if s.modulation else [1])
        for s in network.stations
    ]
    return np.array([node.mean / speeds[node.station] or math.inf for node in network.nodes])


def _histograms(start: int, largest: list[float], finest: int) -> tuple[int, Ints]:
    for bits in range(finest, 1, -1):
        sizes = [_bin_count(bits, value) for value in largest]
        if sum(sizes) <= _BIN_BUDGET:
            break
    return bits, np.cumsum([start, *sizes])
