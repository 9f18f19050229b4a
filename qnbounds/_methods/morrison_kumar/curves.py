"""Throughput curves for all populations, their limit, and the verdict on efficiency."""

import math
from collections.abc import Hashable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import networkx as nx
import numpy as np

from qnbounds._methods.morrison_kumar.curve_solver import Side, solve_side
from qnbounds._methods.morrison_kumar.programs import FORMULATION, Programs
from qnbounds._methods.programs import choose
from qnbounds._methods.registry import candidates
from qnbounds._model.network import Network
from qnbounds._model.validate import MAX_POPULATION, Graph, Population, validate
from qnbounds._results.asymptotic import ASYMPTOTIC, asymptotic_throughput
from qnbounds._results.bounds import DEFAULT_TIME_LIMIT
from qnbounds._results.bracket import Bracket, Source, outward_text, proven, scaled
from qnbounds._results.ledger import TIME_LIMIT_NOTE
from qnbounds._support.atomic import PathLike
from qnbounds._support.deadline import Deadline
from qnbounds._support.errors import check_count, check_number
from qnbounds._support.plotting import BAND_COLOR, literal, new_figure, save_figure
from qnbounds._support.tables import Table, Tabular, percent
from qnbounds.formulations.morrison_kumar import LEVELS, curve_program

if TYPE_CHECKING:
    from matplotlib.figure import Figure

CURVE_LEVELS = LEVELS[:-1]
_EFFICIENT = 1 - 1e-6
_SHOWN_POPULATIONS = (1, 2, 5, 10, 20, 50, 100, 1000)
_MEANING = {
    "efficient": "the throughput tends to the bottleneck rate",
    "not efficient": "the throughput stays below the bottleneck rate at every population",
    "undecided": "these programs prove neither that the bottleneck rate is reached nor the reverse",
}


class Curve(NamedTuple):
    """The function ``rate * N / (N + offset)`` of the population N, for N above ``-offset``."""

    rate: float
    offset: float

    def __str__(self) -> str:
        return f"{self.rate:.6g} N / (N {'-' if self.offset < 0 else '+'} {abs(self.offset):.6g})"


@dataclass(frozen=True, eq=False, repr=False)
class ThroughputCurves(Tabular):
    """Proven curves below and above the throughput, for every population.

    ``limit`` holds every limit point of the throughput as the population grows, and
    ``efficiency`` is that over the ``bottleneck_rate``.
    """

    lower: Curve
    upper: Curve
    limit: Bracket
    efficiency: Bracket
    bottleneck_rate: float
    level: str
    notes: tuple[str, ...]
    _network: Network

    @property
    def reference(self) -> Hashable:
        """The node where throughput is counted."""
        return self._network.nodes[self._network.chains[0].reference].name

    @property
    def verdict(self) -> str:
        """``"efficient"`` (to within 1e-6), ``"not efficient"`` or ``"undecided"``."""
        if self.efficiency.lower >= _EFFICIENT:
            return "efficient"
        return "not efficient" if self.efficiency.upper < _EFFICIENT else "undecided"

    @property
    def timed_out(self) -> bool:
        """Whether the time limit cut any work short."""
        return TIME_LIMIT_NOTE in self.notes

    def at(self, population: int) -> Bracket:
        """Return the bracket of the curves at one population, within the asymptotic bounds."""
        jobs = check_count("population", population, most=MAX_POPULATION)
        network = self._network.with_population(jobs)
        lower, upper = (
            curve.rate * jobs / (jobs + curve.offset) if jobs + curve.offset > 0 else nothing
            for curve, nothing in ((self.lower, 0.0), (self.upper, math.inf))
        )
        source = Source(f"{FORMULATION} curve", self.level)
        return asymptotic_throughput(network, 0) & proven(lower, upper, source, network.rounding)

    def to_dict(self) -> dict[str, Any]:
        """Return plain values for JSON."""
        return {
            "kind": "curves",
            "reference": str(self.reference),
            "level": self.level,
            "lower": self.lower._asdict(),
            "upper": self.upper._asdict(),
            "limit": self.limit.to_dict(),
            "bottleneck_rate": self.bottleneck_rate,
            "efficiency": self.efficiency.to_dict(),
            "verdict": self.verdict,
            "timed_out": self.timed_out,
            "notes": list(self.notes),
        }

    def plot(self, path: PathLike | None = None) -> "Figure":
        """Draw the band between the curves, and save it as PNG, SVG or PDF if given a path."""
        figure = new_figure(7, 4.4)
        bend = max(abs(self.lower.offset), abs(self.upper.offset))
        last = np.clip(100 * bend, 100, 10**9)  # until both are within about 1% of their limits
        jobs = np.unique(np.geomspace(1, last, 200).round())
        sides = np.array([(b.lower, b.upper) for b in map(self.at, jobs.tolist())])
        axes = figure.subplots()
        axes.fill_between(
            jobs, *sides.T, color=BAND_COLOR, alpha=0.3, linewidth=0, label="proven band"
        )
        axes.plot(jobs, sides, color=BAND_COLOR, linewidth=1.2)
        axes.axhline(self.bottleneck_rate, color="black", linestyle=":", label="bottleneck rate")
        axes.set(
            title=f"Verdict: {self.verdict}",
            xlabel="population",
            xscale="log",
            ylabel=literal(f"throughput at {self.reference}", 44),
            ylim=(0, 1.1 * self.bottleneck_rate),
        )
        axes.grid(alpha=0.25)
        axes.spines[["top", "right"]].set_visible(False)
        axes.legend(loc="lower right", frameon=False)
        if path is not None:
            save_figure(figure, path)
        return figure

    def _table(self) -> Table:
        brackets = {str(jobs): self.at(jobs) for jobs in _SHOWN_POPULATIONS} | {"limit": self.limit}
        return Table(
            f"Proven throughput curves ({self.level}), counted at {self.reference}",
            ("N", "lower", "upper", "gap"),
            [(jobs, *outward_text(b), percent(b.gap)) for jobs, b in brackets.items()],
            (
                f"The curves are about {self.lower} and {self.upper}.",
                f"The bottleneck allows {self.bottleneck_rate:.6g}.",
                f"Verdict: {self.verdict}; {_MEANING[self.verdict]}.",
                *self.notes,
            ),
            numeric=(0, 1, 2, 3),
        )


def solve_curves(programs: Programs, level: str, deadline: Deadline) -> ThroughputCurves:
    """Return the curves of a level. Where its solve fails, lower levels stand in."""
    network, rate = programs.network, programs.buffers.model.bottleneck_rate
    least = asymptotic_throughput(network.with_population(1), 0).lower / rate
    least *= 1 - network.rounding
    sides = {1: Side(least, least, 0.0, solved=False), -1: Side(1.0, 1.0, 0.0, solved=False)}
    notes = []
    # The lowest level is quick, and is what remains if the time runs out.
    if level != LEVELS[0]:
        _improve(sides, programs, LEVELS[0], deadline)
    if not _improve(sides, programs, level, deadline):
        failure = f"A solve at level {level!r} failed, so the curves are wider than they could be."
        notes.append(TIME_LIMIT_NOTE if deadline.passed else failure)
        for lower in reversed(LEVELS[1 : LEVELS.index(level)]):
            if programs.fits(lower) and _improve(sides, programs, lower, deadline):
                break
    source, rounding = Source(f"{FORMULATION} curve", level), network.rounding
    low, high = sides[1], sides[-1]
    efficiency = Bracket(least, 1, ASYMPTOTIC, ASYMPTOTIC) & proven(
        low.limit, high.limit, source, 0
    )
    return ThroughputCurves(
        lower=Curve(low.alpha * rate * (1 - rounding), low.offset),
        upper=Curve(high.alpha * rate * (1 + rounding), high.offset),
        limit=scaled(efficiency, rate, rounding),
        efficiency=efficiency,
        bottleneck_rate=rate,
        level=level,
        notes=tuple(notes),
        _network=network,
    )


def _improve(sides: dict[int, Side], programs: Programs, level: str, deadline: Deadline) -> bool:
    """Take each side of a level that is as good in the limit, and say whether both were solved."""
    if programs.predicted_build_seconds(level) >= deadline.remaining:
        return False
    program = curve_program(programs.layout(level), level)
    solved = True
    for sign, known in list(sides.items()):
        found = solve_side(program, sign, deadline.share(0.5 if sign == 1 else 1))
        solved &= found.solved
        sides[sign] = known.improved_by(found, sign)
    return solved


def throughput_curves(
    G: Graph,
    population: Population = None,
    *,
    reference: Hashable = None,
    level: str | None = None,
    time_limit: float = DEFAULT_TIME_LIMIT,
) -> ThroughputCurves:
    """Return proven curves that bound the throughput at every population, and a verdict.

    A policy is efficient if the throughput tends to the bottleneck rate as the population grows.
    Where a shared station has no priorities, a verdict holds for every policy that does not idle.
    The models and levels are those of ``morrison_kumar_bounds``, but ``"faces"`` stands for
    ``"faces1"``. No ``population`` is needed, and one that is given changes nothing.

    >>> import qnbounds as qb
    >>> line = qb.reentrant_line("ABBA", [0.1, 0.6, 0.1, 0.6], policy=["b4", "b1", "b2", "b3"])
    >>> curves = qb.throughput_curves(line)
    >>> curves.verdict, round(curves.limit.upper, 4), round(curves.bottleneck_rate, 4)
    ('not efficient', 0.8333, 1.4286)
    """
    deadline = Deadline.after(check_number("time_limit", time_limit, infinite=True))
    if population is None and _lacks_population(G):
        population = 1
    network = validate(G, population, reference)
    choose(network, candidates(FORMULATION))
    programs = Programs(network)
    asked = CURVE_LEVELS[-1] if level == LEVELS[-1] else level
    return solve_curves(programs, programs.choose(asked, CURVE_LEVELS), deadline)


def _lacks_population(G: object) -> bool:
    if not isinstance(G, nx.DiGraph) or G.graph.get("population") is not None:
        return False
    return all(
        data.get("arrival_rate") in (None, 0) and data.get("arrivals") is None
        for data in G.nodes.values()
    )
