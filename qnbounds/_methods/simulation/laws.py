"""The routing and the random processes of a network, as the tables that the event loop draws on."""

from collections.abc import Mapping

import numpy as np

from qnbounds._methods.simulation import state
from qnbounds._methods.simulation.state import Records
from qnbounds._model.network import Modulation, Network
from qnbounds._service.map import MAP
from qnbounds._support.arrays import Floats, stationary_law

# Times to replay, by the position of a node and "service" or "arrivals".
Traces = Mapping[tuple[int, str], Floats]


class Laws:
    """Collects rows and processes. Node k has the routing row k and the service process k."""

    def __init__(self, network: Network, traces: Traces) -> None:
        self._rows: list[Records] = []
        self._choices: list[Records] = []
        self._samples: list[Floats] = [np.zeros(0)]
        self._processes: list[Records] = []
        self._start_laws: dict[int, Floats] = {}
        self._first_rows: dict[MAP | Modulation, int] = {}
        self._entries = 0
        routes, outside = network.routes, len(network.nodes)
        for index, node in enumerate(network.nodes):
            edges = slice(*routes.indptr[index : index + 2])
            odds, targets = routes.data[edges], routes.indices[edges]
            leaving = 1 - odds.sum() if network.chains[node.chain].is_open else 0
            self._add_row(np.append(odds, leaving), np.append(targets, outside))
        for index, node in enumerate(network.nodes):
            self.add_times(node.mean, node.process, traces.get((index, "service")))

    def add_times(self, mean: float, process: MAP | None, trace: Floats | None = None) -> int:
        """Add a process, and return its position."""
        if trace is not None:
            first = sum(map(len, self._samples))
            self._samples.append(trace)
            return self._add_process(state.REPLAYED, first=first, end=first + len(trace))
        if process is None:
            return self._add_process(state.EXPONENTIAL, mean=mean)
        hidden = process.D0 - np.diag(process.D0.diagonal())
        law = stationary_law(process.D0 + process.D1) @ process.D1
        return self._add_phases(process, hidden, process.D1, law, np.ones(process.phases))

    def add_modulation(self, modulation: Modulation) -> int:
        """Add the process of the times between switches, and return its position."""
        switching, factors = np.array(modulation.switching), np.array(modulation.factors)
        return self._add_phases(modulation, 0 * switching, switching, modulation.law, factors)

    def tables(self) -> dict[str, Records]:
        """Return the fields of a ``State`` that runs can share."""
        parts = {"rows": self._rows, "choices": self._choices, "samples": self._samples}
        return {name: np.concatenate(part, dtype=part[0].dtype) for name, part in parts.items()}

    def processes(self, rng: np.random.Generator, position: float) -> Records:
        """Return the processes in random phases, and the traces at this share of their length."""
        processes = np.concatenate(self._processes, dtype=state.PROCESS)
        lengths = processes["end"] - processes["first"]
        processes["at"] = processes["first"] + (position * lengths).astype(int)
        for index, law in self._start_laws.items():
            processes["at"][index] = processes["first"][index] + rng.choice(len(law), p=law)
        return processes

    def _add_phases(
        self, owner: MAP | Modulation, hidden: Floats, ending: Floats, law: Floats, factors: Floats
    ) -> int:
        first = self._first_rows.setdefault(owner, len(self._rows))
        if first == len(self._rows):
            completes, phases = np.divmod(np.arange(2 * len(law)), len(law))
            for rates, factor in zip(np.hstack([hidden, ending]), factors, strict=True):
                self._add_row(rates, first + phases)
                self._rows[-1]["factor"] = factor
                self._choices[-1]["completes"] = completes[rates > 0]
        self._start_laws[len(self._processes)] = law / law.sum()
        return self._add_process(state.PHASED, first=first, end=first + len(law))

    def _add_process(self, kind: int, **fields: float) -> int:
        self._processes.append(state.records(state.PROCESS, 1, kind=kind, **fields))
        return len(self._processes) - 1

    def _add_row(self, weights: Floats, outcomes: Records) -> None:
        sums = np.cumsum(weights[weights > 0])
        first, size, cumulative = self._entries, len(sums), sums / sums[-1]
        guide = first + np.searchsorted(cumulative, np.arange(size) / size)
        self._choices.append(
            state.records(
                state.CHOICE,
                size,
                outcome=outcomes[weights > 0],
                guide=guide,
                cumulative=cumulative,
            )
        )
        self._rows.append(state.records(state.ROW, 1, first=first, size=size, mean=1 / sums[-1]))
        self._entries += size
