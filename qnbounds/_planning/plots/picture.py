"""The picture of a model, and of a result for it."""

import math
from operator import attrgetter
from typing import TYPE_CHECKING, Any

import numpy as np

from qnbounds._files.checks import check_model
from qnbounds._model.measures import Measure
from qnbounds._model.network import Network
from qnbounds._model.validate import Graph, validate
from qnbounds._planning.plots.diagram import Diagram, Load
from qnbounds._planning.plots.time_chart import MOST_BARS, draw_times, known, range_text
from qnbounds._results.base import Result
from qnbounds._results.bounds import Bounds
from qnbounds._results.bracket import scaled
from qnbounds._support.atomic import PathLike
from qnbounds._support.errors import ModelError, TooLarge, shown
from qnbounds._support.plotting import literal, new_figure, save_figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MAX_STATIONS, MAX_ARROWS = 300, 3000

_LEAST_WIDTH, _WIDEST_CHART, _LEGEND_ROW = 7.5, 11.0, 0.22
_KINDS = {"bound": "Proven bounds", "exact": "Exact solution", "estimate": "Estimate (not proven)"}


def draw(
    G: Graph,
    path: PathLike | None = None,
    result: Result[Any] | None = None,
    *,
    title: str | None = None,
) -> "Figure":
    """Draw the stations, their servers and capacities, the routing, regions and the bottleneck.

    With a ``result`` for this model, from ``bounds``, ``exact``, ``simulate`` or an estimate, the
    stations are shaded by utilization, and a chart shows where the response time goes. What the
    chart needs of a ``Bounds`` is solved first, within one time limit. Returns the matplotlib
    figure, and saves it if ``path`` (PNG, SVG or PDF) is given.

    >>> import qnbounds as qb
    >>> G = qb.cycle({"cpu": 1, "disk": 2})
    >>> figure = qb.draw(G, "model.png", result=qb.bounds(G, 3))
    """
    if result is None:
        return draw_network(check_model(G), path, None, title)
    if not isinstance(result, Result):
        raise ModelError(f"result is {shown(result)}; give one from bounds(), exact() or the like")
    solved = result._network
    is_same = list(G) == [node.name for node in solved.nodes]
    network = validate(G, result.population) if is_same else check_model(G)
    parts = attrgetter("nodes", "stations", "regions")
    if parts(network) != parts(solved) or (network.routes - solved.routes).count_nonzero():
        raise ModelError("the result is for another model; solve the graph that is drawn")
    return draw_network(solved, path, result, title)


def check_drawable(network: Network) -> None:
    """Refuse, before any solving, a picture that cannot be drawn."""
    new_figure(1, 1)
    if len(network.stations) > MAX_STATIONS or network.routes.nnz > MAX_ARROWS:
        raise TooLarge(
            f"a picture shows up to {MAX_STATIONS} stations and {MAX_ARROWS:,} edges, not "
            f"{len(network.stations):,} and {network.routes.nnz:,}"
        )


def measures_to_draw(network: Network) -> list[Measure]:
    """Return what the picture shows, the busiest nodes first."""
    queues = [index for index, station in enumerate(network.stations) if not station.is_delay]
    chains = range(min(len(network.chains), MOST_BARS))
    nodes = [node for chain in chains for node in network.queueing_nodes(chain)]
    nodes.sort(key=lambda node: -network.node_demands[node])
    return [
        *(Measure("response_time", chain) for chain in chains),
        *(Measure("utilization", station) for station in queues),
        *(Measure("residence_time", node) for node in nodes),
    ]


def draw_network(
    network: Network, path: PathLike | None, result: Result[Any] | None, title: str | None
) -> "Figure":
    """Do the work of ``draw`` for a validated network."""
    check_drawable(network)
    if isinstance(result, Bounds):
        result._solve_all(measures_to_draw(network))
    diagram = Diagram(network)
    headings = [title] if title else []
    if result is not None:
        method = f" by {result.method}" if hasattr(result, "method") else ""
        headings.append(f"{_KINDS[result.kind]}{method}: {result._setting()}")
    queues = sum(not station.is_delay for station in network.stations)
    bars = 0.5 * min(len(network.chains), MOST_BARS) if result is not None and queues else 0
    legend = _LEGEND_ROW * math.ceil((min(queues, 9) + 1) / 3) + 0.4 if bars else 0
    below = (legend + bars + 0.45 if bars else 0.1) + 0.3 * bool(diagram.legend())
    width = max(diagram.size[0], _LEAST_WIDTH)
    figure = new_figure(width, below + diagram.size[1] + 0.28 * len(headings) + 0.1)
    figure.set_layout_engine("none")  # the cards are laid out in inches, like their text
    axes = _axes_at(figure, (width - diagram.size[0]) / 2, below, *diagram.size)
    diagram.draw(axes, {} if result is None else _loads(result), _marks(network, result))
    _name_chains(axes, diagram.legend())
    top = 1 - 0.12 / figure.get_figheight()
    figure.text(0.5, top, "\n".join(map(literal, headings)), ha="center", va="top", linespacing=1.5)
    if result is not None and bars:
        span = min(width, _WIDEST_CHART) - (1.0 if len(network.chains) == 1 else 2.8)
        chart = _axes_at(figure, (width - span) / 2, legend, span, bars)
        draw_times(chart, result)
        entries = {
            label: bar for bar, label in zip(*chart.get_legend_handles_labels(), strict=True)
        }
        place: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.28 / bars)}
        chart.legend(entries.values(), entries, ncols=3, frameon=False, fontsize=8, **place)
    if path is not None:
        save_figure(figure, path)
    return figure


def _axes_at(figure: "Figure", left: float, bottom: float, width: float, height: float) -> "Axes":
    across, up = figure.get_size_inches()
    return figure.add_axes((left / across, bottom / up, width / across, height / up))


def _name_chains(axes: "Axes", colors: dict[str, str]) -> None:
    if colors:
        lines = [axes.plot([], [], color=color)[0] for color in colors.values()]
        names = [f" {literal(name[:20])}" for name in colors]
        place: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.5, 0)}
        axes.legend(lines, names, ncols=len(lines), frameon=False, fontsize=8, **place)


def _loads(result: Result[Any]) -> dict[int, Load]:
    loads = {}
    for index, station in enumerate(result._network.stations):
        if not station.is_delay:
            busy = known(result, Measure("utilization", index))
            text = f"{range_text(scaled(busy, 100, 0))}% busy"
            loads[index] = Load(min((busy.lower + min(busy.upper, 1)) / 2, 1), text)
    return loads


def _marks(network: Network, result: Result[Any] | None) -> dict[int, str]:
    """Name the busiest stations: by the result, or else by the demands for their capacity."""
    if result is not None:
        found = result._bottlenecks()
        busy = [known(result, Measure("utilization", station)) for station in found]
        is_tie = all(math.isclose(b.upper, busy[0].upper, rel_tol=1e-6) for b in busy)
        return dict.fromkeys(found, "bottleneck" if is_tie else "possible bottleneck")
    speeds = [
        (max(s.speeds) if s.speeds else s.servers)
        * (s.modulation.mean_factor if s.modulation else 1)
        for s in network.stations
    ]
    loads = network.demands / np.array(speeds)[:, None]
    if not any(chain.population for chain in network.chains):
        loads = loads @ [[chain.arrival_rate or 1] for chain in network.chains]
    is_highest = ((loads > 0) & (loads >= (1 - 1e-6) * loads.max(axis=0))).any(axis=1)
    word = "bottleneck" if loads.shape[1] == 1 else "bottleneck of a class"
    return dict.fromkeys(np.flatnonzero(is_highest).tolist(), word)
