"""The fields that ``Bounds``, ``Solution`` and ``Estimate`` share."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterator, Mapping
from typing import Any, Generic, TypeVar

from qnbounds._model.measures import Measure, parse_measure
from qnbounds._model.network import Network
from qnbounds._support.errors import ModelError, NotApplicable, shown, suggestion
from qnbounds._support.tables import Tabular, json_keys

Value = TypeVar("Value")


class UnknownName(ModelError, KeyError):
    """A result was asked about a node or station that it does not have."""

    def __str__(self) -> str:
        return str(self.args[0])


class ByName(Mapping[Any, Value]):
    """Values keyed by the caller's names. Reading one may solve; printing never does."""

    def __init__(
        self,
        what: str,
        places: Mapping[Hashable, int],
        read: Callable[[int], Value],
        peek: Callable[[int], Value],
    ) -> None:
        self._what, self._places, self._read, self._peek = what, places, read, peek

    def __getitem__(self, name: Hashable) -> Value:
        if name not in self._places:
            hint = suggestion(name, self._places)
            raise UnknownName(f"there is no {self._what} {shown(name)}; {hint}")
        return self._read(self._places[name])

    def __contains__(self, name: object) -> bool:
        return name in self._places

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self._places)

    def __len__(self) -> int:
        return len(self._places)

    def known(self) -> dict[Hashable, Value]:
        """Return what is known now, without solving."""
        return {name: self._peek(place) for name, place in self._places.items()}

    def __repr__(self) -> str:
        return repr(self.known())

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (self.known(),)


class Result(Tabular, ABC, Generic[Value]):
    """Measures of one network, keyed by the caller's nodes and stations."""

    kind: str
    seconds: float
    _network: Network

    @abstractmethod
    def _peek(self, measure: Measure) -> Value:
        """Return what is known of a measure."""

    @abstractmethod
    def _bottlenecks(self) -> list[int]:
        """Return the stations that may have the highest utilization."""

    @abstractmethod
    def _plain(self, value: Value) -> object:
        """Return a value in the form that JSON takes."""

    def _solve(self, measure: Measure) -> None:
        """Do whatever work the first reading of a measure calls for."""

    def _read(self, measure: Measure) -> Value:
        self._solve(measure)
        return self._peek(measure)

    @property
    def reference(self) -> Hashable:
        """The node where throughput is counted."""
        return self._network.nodes[self._network.chains[self._sole_chain()].reference].name

    @property
    def population(self) -> int | dict[Hashable, int]:
        """The number of jobs; by reference node when there are several chains."""
        chains = self._network.chains
        if len(chains) == 1:
            return chains[0].population
        names = self._chain_places().items()
        return {name: chains[c].population for name, c in names if not chains[c].is_open}

    @property
    def throughput(self) -> Value:
        """Completions per unit of time at the reference node."""
        return self._read(Measure("throughput", self._sole_chain()))

    @property
    def response_time(self) -> Value:
        """The mean cycle time, less the time in delays."""
        return self.chain_response_time[self.reference]

    @property
    def loss(self) -> Value:
        """The fraction of the arrivals that is dropped; 0 where no station drops jobs."""
        return self._read(Measure("loss", self._sole_chain()))

    @property
    def chain_throughput(self) -> ByName[Value]:
        """The throughput of each chain, by its reference node."""
        return self._by_chain("throughput")

    @property
    def chain_response_time(self) -> ByName[Value]:
        """The response time of each chain, by its reference node."""
        return self._by_chain("response_time")

    @property
    def chain_loss(self) -> ByName[Value]:
        """The loss of each chain, by its reference node."""
        return self._by_chain("loss")

    @property
    def node_throughput(self) -> ByName[Value]:
        """Completions per unit of time at each node."""
        return self._by_name("flow", "node", self._network.node_index)

    @property
    def residence_time(self) -> ByName[Value]:
        """The time at each node per cycle, or per job that an open chain serves."""
        return self._by_name("residence_time", "node", self._network.node_index)

    @property
    def utilization(self) -> ByName[Value]:
        """The busy fraction per server, or Pr(busy) with a speed table. Delays have none."""
        stations = enumerate(self._network.stations)
        queues = {station.name: index for index, station in stations if not station.is_delay}
        return self._by_name("utilization", "queueing station (delays have no utilization)", queues)

    @property
    def queue_length(self) -> ByName[Value]:
        """The mean number of jobs at each node, those in service included."""
        return self._by_name("queue_length", "node", self._network.node_index)

    def tail(self, station: Hashable, x: float) -> Value:
        """Return the probability that the station holds at least ``x`` jobs."""
        return self._read(parse_measure(self._network, ("tail", station, x)))

    def to_dict(self) -> dict[str, Any]:
        """Return what is known, as plain values for JSON. Names become strings."""
        plain: dict[str, Any] = {"kind": self.kind}
        population = self.population
        if isinstance(population, int):
            plain |= {
                "population": population,
                "reference": str(self.reference),
                "throughput": self._plain(self._peek(Measure("throughput", 0))),
                "response_time": self._plain(self._peek(Measure("response_time", 0))),
                "loss": self._plain(self._peek(Measure("loss", 0))),
            }
        else:
            plain["population"] = dict(zip(json_keys(population), population.values(), strict=True))
        for field in _KEYED_FIELDS:
            known = getattr(self, field).known()
            plain[field] = dict(
                zip(json_keys(known), map(self._plain, known.values()), strict=True)
            )
        return plain | {"seconds": self.seconds}

    def _rows(self) -> list[tuple[str, Value, Measure]]:
        """Return the label, value and measure of each row: what a planner asks first, first."""
        network, rows = self._network, []
        for name, chain in self._chain_places().items():
            of_chain = f" {name}" * (len(network.chains) > 1)
            for kind in ("response_time", "throughput", *["loss"] * network.can_lose(chain)):
                rows.append((kind.replace("_", " ") + of_chain, Measure(kind, chain)))
        bottlenecks = set(self._bottlenecks())
        mark = " (bottleneck)" if len(bottlenecks) == 1 else ""
        queues = self.utilization._places.items()
        for name, station in sorted(queues, key=lambda queue: queue[1] not in bottlenecks):
            label = f"utilization {name}{mark * (station in bottlenecks)}"
            rows.append((label, Measure("utilization", station)))
        for name, node in network.node_index.items():
            rows.append((f"queue length {name}", Measure("queue_length", node)))
        return [(label, self._peek(measure), measure) for label, measure in rows]

    def _setting(self) -> str:
        """Return the population and reference, for a title."""
        chains = self._network.chains
        if len(chains) > 1:
            opened = sum(chain.is_open for chain in chains)
            if opened == len(chains):
                return f"{opened} open chains"
            setting = f"{len(chains)} chains with N = {self._network.population}"
            return f"{setting}, {opened} of them open" if opened else setting
        if chains[0].is_open:
            return f"arrivals at rate {chains[0].arrival_rate:g}"
        return f"N = {chains[0].population}, throughput counted at {self.reference}"

    def _sole_chain(self) -> int:
        if len(self._network.chains) > 1:
            raise NotApplicable(
                "the model has several chains; read chain_throughput[node] or "
                f"chain_response_time[node], with a node from {shown(list(self._chain_places()))}"
            )
        return 0

    def _chain_places(self) -> dict[Hashable, int]:
        chains = enumerate(self._network.chains)
        return {self._network.nodes[chain.reference].name: index for index, chain in chains}

    def _by_chain(self, kind: str) -> ByName[Value]:
        return self._by_name(kind, "chain with the reference node", self._chain_places())

    def _by_name(self, kind: str, what: str, places: Mapping[Hashable, int]) -> ByName[Value]:
        return ByName(
            what,
            places,
            lambda place: self._read(Measure(kind, place)),
            lambda place: self._peek(Measure(kind, place)),
        )


_KEYED_FIELDS = (
    "chain_throughput",
    "chain_response_time",
    "node_throughput",
    "utilization",
    "queue_length",
    "residence_time",
    "chain_loss",
)
