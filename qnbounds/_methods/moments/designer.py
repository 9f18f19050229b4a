"""The views and knots of a design, from rough mean values.

A network of few queues gets one *joint* view, which knows what every server does and all phases.
Any other starts with a view of the whole network without knots. Each queue that holds a fair share
of the jobs adds a view with knots of its own. Larger designs add views of two or three neighbouring
queues with the same knots: most of a bracket's width lies in how a queue depends on what feeds it.
"""

import math
from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np

from qnbounds._methods.moments.estimates import Estimates, variability
from qnbounds._methods.moments.problem import Problem
from qnbounds._model.measures import NODE_KINDS, Measure
from qnbounds.formulations.moments import Design, Knots, View
from qnbounds.formulations.moments.model import Region
from qnbounds.formulations.moments.states.splits import Split, phase_splits
from qnbounds.formulations.moments.states.upstream import Upstream

_MOST_PHASES = 8
_BURSTY = 3
# Beyond this many variables, no view with knots tracks more than its neighbours.
_MOST_VARIABLES = 14


class Designer:
    """Knows how much each queue of a network matters, and which queues feed it."""

    def __init__(self, problem: Problem, estimates: Estimates, measures: Sequence[Measure]) -> None:
        self.problem, self.estimates = problem, estimates
        self.network, self.model, self.layout = problem.network, problem.model, problem.layout
        stations = self.model.stations
        self.feeders: list[set[int]] = [set() for _ in stations]
        for source, target in np.argwhere(self.model.routing[:, :-1]).tolist():
            self.feeders[self.model.nodes[target].station].add(self.model.nodes[source].station)
        self.phases = [
            math.prod(len(problem.moves.parts(split)) for split in phase_splits(self.layout, k))
            for k in range(len(stations))
        ]
        self.tails = [m for m in measures if m.kind == "tail" and m.threshold > 0]
        weights = {k: self._weight(k) for k, s in enumerate(stations) if s.kind != "delay"}
        heaviest = max([*weights.values(), 1e-300])
        self.shares = {k: weight / heaviest for k, weight in weights.items()}
        for kind, place, _ in measures:
            if kind in (*NODE_KINDS, "utilization", "tail"):
                asked = self.model.nodes[place].station if kind in NODE_KINDS else place
                self.shares |= {asked: 1.0} if asked in self.shares else {}
        self.ranked = sorted(self.shares, key=lambda k: -self.shares[k])
        self.heaviest = [k for k in self.ranked[:2] if self.shares[k] > 0.3]
        self.most_together = max(map(len, self._groups(self.shares, 3)), default=1)
        self.product_form = self._product_form_part()

    @property
    def has_short_priority_queues(self) -> bool:
        """Whether few jobs circle among priority queues, where a degree gains more than knots."""
        kinds, network = {station.kind for station in self.model.stations}, self.network
        is_short = network.is_closed and network.population < 5 * len(network.nodes)
        return is_short and "priority" in kinds and "delay" not in kinds

    @property
    def has_one_long_queue(self) -> bool:
        """Whether all other queues together hold far fewer jobs than the longest."""
        return sum(self.shares.values()) < 1.4

    @property
    def joint_cells(self) -> int:
        """About how many cells a joint view without knots has."""
        parts = (len(self.problem.moves.parts(Split("service", k))) for k in self.shares)
        return math.prod(parts) * math.prod(self.phases)

    def plain(self, degree: int, anchors: int = 0) -> Design:
        """Return the design without knots, with so many of the heaviest queues as anchors.

        How fast a region or a blocking line empties shows only in squares of the counts inside.
        """
        is_limited = self.model.regions or self.layout.blocked_by
        has_no_limit = not self.network.is_closed and (
            self.model.regions or math.inf in map(self.layout.most_at, self.shares)
        )
        if is_limited and has_no_limit:
            return Design(3, self._views([]), *self.estimates, slow_degree=1)
        first, *others = self._views([])
        first = first._replace(anchors=tuple(sorted(self.ranked[:anchors])))
        return Design(degree, (first, *others), *self.estimates)

    def joint(self, count: int, degree: int) -> Design:
        """Return the design of one joint view, with ``count`` knots among the heaviest queues.

        Each cell has few counts that are not 0, and no rows link blocks, so a degree costs little.
        """
        turns = [
            (min(share**0.35 / turn, 3 * share) + (k in self.ranked[:1] and turn < 3), k)
            for k, share in self.shares.items()
            for turn in range(1, count + 1)
        ]
        counts = Counter(k for _, k in sorted(turns, reverse=True)[:count])
        knots = (self._joint_knots(k, n) for k, n in sorted(counts.items()))
        first = View(
            tuple(own for own in knots if own.values),
            phases=tuple(k for k, phases in enumerate(self.phases) if phases > 1),
            anchors=tuple(sorted(self.shares)),
            entropy=(self.product_form,) if self.product_form else (),
        )
        regions = (self._region_view(region, count) for region in self.model.regions)
        return Design(degree, self._views([*filter(None, regions)], first), *self.estimates)

    def _joint_knots(self, station: int, count: int) -> Knots:
        """A long queue that has few knots needs one among its jobs more than one at its servers."""
        knots, jobs = self._knots(station, count), self._jobs(station)
        servers = self.model.stations[station].servers
        is_long = 4 * servers < jobs < self.layout.most_at(station)
        is_asked = any(tail.place == station for tail in self.tails)
        if count == 2 and is_long and not is_asked:
            among_jobs = max(0.35 * min(jobs, 1e9), min(jobs, 6))
            return knots._replace(values=(math.ceil(among_jobs) + servers,))
        return knots

    def design(
        self, count: float, together: int, degree: int = 3, is_local: bool = False
    ) -> Design:
        """Return the design with ``count`` knots at the heaviest queue, and fewer at the others.

        A view has the knots of up to ``together`` queues. In a local design it tracks no others.
        """
        counts = {k: int(count * share**0.3 + 0.3) for k, share in self.shares.items()}
        knots = {
            k: self._knots(k, n) for k, n in counts.items() if n and self.shares[k] * count > 0.1
        }
        heavy = [k for k in knots if self.shares[k] * count > 0.3]
        groups = [group for group in self._groups(heavy, together) if len(group) > 1]
        views = []
        for k in knots:
            view = self._own_view(k, knots[k], {k} if is_local else self._tracked(k))
            if view.entropy or not {*view.tracked} <= {j for g in groups if k in g for j in g}:
                views.append(view)
        for group in groups:
            # Whether a queue is blocked decides what all before it do, so every block must know.
            anchors = tuple(k for k in group if k in self.layout.blocked_by)
            own = tuple(knots[k] for k in group)
            views.append(View(own, self._phases(group), anchors, tracked=group))
        views += filter(None, (self._region_view(r, round(count)) for r in self.model.regions))
        if self.product_form and not any(view.entropy for view in views):
            views = [view._replace(entropy=(self.product_form,)) for view in views[:1]] + views[1:]
        return Design(degree, self._views(views), *self.estimates)

    def _views(self, further: list[View], first: View | None = None) -> tuple[View, ...]:
        """Put the whole network first, and see to every phase and every tail that is asked for."""
        phased = tuple(k for k, phases in enumerate(self.phases) if phases > 1)
        is_few = math.prod(self.phases) <= _MOST_PHASES // (1 + bool(further))
        views = [first or View(phases=phased if is_few else ()), *further]
        known = {k for view in views if not view.tracked for k in view.phases}
        views += [View(phases=(k,)) for k in phased if k not in known]
        for _, k, jobs in self.tails:
            nodes = tuple(sorted(self.model.stations[k].nodes))
            if not any(
                knots.nodes == nodes and jobs in knots.values and not self.network.is_in_region(k)
                for view in views
                for knots in view.knots
            ):
                views.append(View((Knots(nodes, (jobs,), outside=True),), self._phases([k])))
        return tuple(views)

    def _near(self, station: int) -> set[int]:
        """Return a queue, and the queues that act on it directly."""
        near = {station, *self.feeders[station], *self.layout.blocked_by.get(station, ())}
        if (region := self.layout.region_of.get(station)) is not None:
            near.update(self.model.regions[region].stations)
        if any(k not in self.shares and self.layout.most_at(k) < math.inf for k in near):
            near.update(k for k, share in self.shares.items() if share > 0.2)  # they empty a delay
        return near & self.shares.keys()

    def _tracked(self, station: int) -> set[int]:
        """A heaviest queue tracks all that is upstream, or its input's variance is lost."""
        found = [station]
        if station in self.heaviest and self.layout.variables <= _MOST_VARIABLES:
            for k in found:
                if k in self.shares or self.layout.most_at(k) == math.inf:
                    found += sorted(self.feeders[k].difference(found))
        return {j for k in found if k in self.shares for j in self._near(k)}

    def _own_view(self, station: int, knots: Knots, stations: set[int]) -> View:
        is_fed = station not in self.product_form and self.feeders[station] & {*self.product_form}
        tracked = tuple(sorted(stations))
        return View(
            (knots,),
            self._phases([station], tracked if station in self.heaviest else ()),
            entropy=(self.product_form,) if is_fed else (),
            tracked=tracked,
        )

    def _region_view(self, region: Region, count: int) -> View | None:
        """Return knots on the jobs in a region and in its line, unless it is seldom full."""
        stations = [k for k in region.stations if k in self.shares]
        jobs = sum(map(self._jobs, stations))
        if 6 * jobs < region.capacity or count < 2:
            return None
        outside = count // 3 if 2 * jobs > region.capacity else 0
        inside = np.linspace(0, region.capacity, count - outside + 1)[1:]
        beyond = np.geomspace(
            region.capacity, 3 * max(min(jobs, 1e9), region.capacity), outside + 1
        )
        values = tuple(sorted({math.ceil(round(value, 6)) for value in (*inside, *beyond)}))
        nodes = sorted(node for k in region.stations for node in self.model.stations[k].nodes)
        tracked = sorted({k for station in stations for k in self._near(station)})
        knots = Knots(tuple(nodes), values, outside=True)
        return View((knots,), self._phases(stations), tracked=tuple(tracked))

    def _groups(self, stations: Iterable[int], size: int) -> list[tuple[int, ...]]:
        """Return the longest routes through up to ``size`` of these stations, as sets."""
        chosen = set(stations)
        routes: list[tuple[int, ...]] = [(k,) for k in sorted(chosen)]
        for route in routes:
            if len(route) < size:
                routes += [(k, *route) for k in sorted(self.feeders[route[0]] & chosen - {*route})]
        groups = {frozenset(route) for route in routes}
        return sorted(tuple(sorted(g)) for g in groups if not any(g < other for other in groups))

    def _phases(self, stations: Sequence[int], tracked: Sequence[int] = ()) -> tuple[int, ...]:
        """Return these stations, and as many sources and bursty feeders as have few phases."""
        sources = [node.station for node in self.network.nodes if node.arrivals]
        feeders = sorted({k for station in stations for k in self.feeders[station]} | {*tracked})
        chosen: set[int] = set()
        for k in (
            *stations,
            *sources,
            *(k for k in feeders if self._variability(k) > _BURSTY and self.shares.get(k, 0) > 0.5),
        ):
            if not chosen or math.prod(self.phases[j] for j in chosen | {k}) <= _MOST_PHASES:
                chosen.add(k)
        return tuple(sorted(k for k in chosen if self.phases[k] > 1))

    def _jobs(self, station: int) -> float:
        return sum(self.estimates.means[node] for node in self.model.stations[station].nodes)

    def _variability(self, station: int) -> float:
        """Return that of the station's service, with unequal classes and slow spells."""
        indices = self.model.stations[station].nodes
        nodes = [self.network.nodes[node] for node in indices]
        flows = np.array([self.estimates.flows[node] for node in indices]) + 1e-100
        times = np.array([node.mean for node in nodes])
        with np.errstate(all="ignore"):
            mixed = (
                (flows * times**2)
                @ list(map(variability, nodes))
                * flows.sum()
                / (flows @ times) ** 2
            )
        return float(np.nan_to_num(mixed, nan=1, posinf=1)) * (
            1 + _BURSTY * bool(self.network.stations[station].modulation)
        )

    def _weight(self, station: int) -> float:
        """Return about the jobs that wait there: those in service are known from the flows."""
        nodes = self.model.stations[station].nodes
        busy = sum(self.estimates.flows[node] * self.network.nodes[node].mean for node in nodes)
        return max(self._jobs(station) - busy, 0.02 * busy)

    def _knots(self, index: int, count: int) -> Knots:
        """Spread knots away from the number of servers, ever wider, or evenly if room is short."""
        station, jobs = self.model.stations[index], self._jobs(index)
        servers, most = station.servers, self.layout.most_at(index)
        step = max(math.sqrt(servers) / 1.5, 1)
        far = 2 + 4 * min(jobs, 1e9) * math.sqrt(max(self._variability(index), 1))
        if most <= min(servers + far, 5 * jobs + 2 * servers):
            wanted = np.linspace(min(servers, most / 2), most, count + (station.capacity is None))[
                :count
            ]
        else:
            below = min(servers - 1, count // 3)
            growth = np.arange(count - below) / (count - below)
            above = servers + step * ((min(far, most) / step + 1) ** growth - 1)
            wanted = np.append(
                servers - min(step * 1.3, (servers - 1) / max(below, 1)) * np.arange(below, 0, -1),
                above,
            )
        values = [0]
        for value in wanted:
            values.append(max(round(value), values[-1] + 1))
        asked = (m.threshold for m in self.tails if m.place == index)
        kept = sorted(value for value in {*values, *asked} if 0 < value <= most)
        return Knots(tuple(sorted(station.nodes)), tuple(kept))

    def _product_form_part(self) -> tuple[int, ...]:
        """Return the largest set of stations of product form that no other queue feeds."""
        model, layout = self.model, self.layout
        bursty = {
            model.nodes[j].station
            for n, node in enumerate(self.network.nodes)
            if node.arrivals
            for j in np.flatnonzero(model.entry[n, :-1])
        }
        fitting = {
            k
            for k, station in enumerate(model.stations)
            if station.nodes
            and station.kind in ("ps", "delay")
            and self.phases[k] == 1
            and station.capacity is None
            and k not in {*bursty, *layout.region_of, *layout.blocked_by}
        }
        closed = {k for k in fitting - {*self.shares} if layout.most_at(k) < math.inf}
        inside = fitting - closed
        while fed := {k for k in inside if not self.feeders[k] <= inside | closed}:
            inside -= fed
        if inside >= {*self.shares}:
            inside |= closed
        is_useful = (
            inside & {*self.shares}
            and Upstream(self.problem.moves, sorted(inside)).has_entropy_row()
        )
        return tuple(sorted(inside)) if is_useful else ()
