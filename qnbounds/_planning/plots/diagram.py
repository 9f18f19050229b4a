"""The stations of a network as cards, with its routing as arrows."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import networkx as nx
import numpy as np

from qnbounds._model.network import Network, Station
from qnbounds._planning.cases import chain_names
from qnbounds._planning.plots.placing import HEIGHT, WIDTH, arrow_path, centers, label_place
from qnbounds._service.map import MAP
from qnbounds._support.arrays import Floats
from qnbounds._support.plotting import literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes

BOTTLENECK_COLOR, _REGION_COLOR, _INK = "#c1121f", "#5e3c99", "#444444"
_CHAIN_COLORS = ("#0072b2", "#009e73", "#cc79a7", "#d55e00", "#56b4e9", "#7f7f00")
_DISCIPLINES = {
    "ps": "processor sharing",
    "priority": "preemptive priority",
    "nonpreemptive": "priority",
    "any": "any policy",
}
_MOST_LABELS, _MOST_SERVER_DOTS = 60, 8
_STUB = 0.6


@dataclass(frozen=True)
class Load:
    """How busy a station is: a shade from 0 to 1, and the words for it."""

    shade: float
    text: str


class Diagram:
    """The geometry of a picture, which is known before there is a figure of the right size."""

    def __init__(self, network: Network) -> None:
        self._network, nodes = network, network.nodes
        steps = network.routes.tocoo()
        # Several steps of a chain between the same two stations share an arrow.
        self._arrows: dict[tuple[int, int, int], list[str]] = {}
        for a, b, p in zip(
            steps.row.tolist(), steps.col.tolist(), steps.data.tolist(), strict=True
        ):
            key = nodes[a].station, nodes[b].station, nodes[a].chain
            self._arrows.setdefault(key, []).append(self._step_text(b, p))
        routes: nx.DiGraph[int] = nx.DiGraph()
        routes.add_nodes_from(range(len(network.stations)))
        routes.add_edges_from(key[:2] for key in self._arrows)
        self._places = centers(routes, [nodes[c.reference].station for c in network.chains])
        drawn, self._paths = Counter[tuple[int, int]](), []
        sharing = Counter(key[:2] for key in self._arrows)
        for a, b, _ in self._arrows:
            is_alone = sharing[a, b] + sharing[b, a] == 1
            rise = 0 if is_alone else (0.16, 0.3, 0.5, 0.7)[min(drawn[a, b], 3)]
            self._paths.append(arrow_path(self._places, a, b, rise))
            drawn[a, b] += 1
        reach = np.array([WIDTH / 2 + (0.2 if network.is_closed else 1.1), HEIGHT / 2 + 0.3])
        points = np.vstack([self._places - reach, self._places + reach, *self._paths])
        self._corners = points.min(axis=0) - 0.15, points.max(axis=0) + 0.15
        self.size: Floats = self._corners[1] - self._corners[0]

    def draw(self, axes: "Axes", loads: Mapping[int, Load], marks: Mapping[int, str]) -> None:
        """Draw on axes of exactly ``size``. ``marks`` has a word for each bottleneck."""
        (left, bottom), (right, top) = self._corners
        axes.set(xlim=(left, right), ylim=(bottom, top))
        axes.axis("off")
        for region in self._network.regions:
            self._draw_region(axes, region.stations, region.capacity)
        for (*_, chain), texts, path in zip(
            self._arrows, self._arrows.values(), self._paths, strict=True
        ):
            text = ", ".join(filter(None, texts)) if len(self._arrows) <= _MOST_LABELS else ""
            _draw_arrow(axes, path, self._color(chain), text)
        for index, station in enumerate(self._network.stations):
            self._draw_outside(axes, index)
            lines = _details(self._network, station)
            _draw_card(
                axes, self._places[index], station, lines, loads.get(index), marks.get(index)
            )

    def legend(self) -> dict[str, str]:
        """Return the color of each chain's arrows, if there are a few."""
        names = chain_names(self._network)
        is_few = 1 < len(names) <= len(_CHAIN_COLORS)
        return {name: self._color(chain) for chain, name in enumerate(names) if is_few}

    def _color(self, chain: int) -> str:
        return _CHAIN_COLORS[chain] if 1 < len(self._network.chains) <= len(_CHAIN_COLORS) else _INK

    def _step_text(self, target: int, probability: float) -> str:
        """Name the node too, where its chain comes to that station for several purposes."""
        nodes, node = self._network.nodes, self._network.nodes[target]
        visits = sum(
            nodes[n].chain == node.chain for n in self._network.stations[node.station].nodes
        )
        share = f"{100 * probability:.3g}%" * (probability < 1 - 1e-9)
        return f"{share} to {node.name}".strip() if visits > 1 else share

    def _draw_outside(self, axes: "Axes", index: int) -> None:
        """Draw the arrivals from outside at a card's left, and the departures at its right."""
        network, center = self._network, self._places[index]
        nodes = [(n, network.nodes[n]) for n in network.stations[index].nodes]
        if entries := [node for _, node in nodes if node.arrival_rate]:
            is_first = center[0] == self._places[:, 0].min()
            end = center + ([-WIDTH / 2 - 0.03, 0] if is_first else [-WIDTH / 2 + 0.1, HEIGHT / 2])
            start = end + ([-1.0, 0] if is_first else [-0.4, 0.3])
            _draw_arrow(axes, np.array([start, end]), self._color(entries[0].chain), "")
            words = [f"rate {sum(node.arrival_rate for node in entries):.4g}"]
            words += _shape(entries[0].arrivals) * (len(entries) == 1)
            corner = start + ([0, 0.05] if is_first else [-0.3, 0.03])
            axes.text(corner[0], corner[1], "\n".join(words), fontsize=8, color=_INK, va="bottom")
        leaving = [n for n, node in nodes if network.chains[node.chain].is_open]
        exits = 1 - network.routes[leaving].sum(axis=1)
        if (exits > 1e-9).any():
            start = center + np.array([WIDTH / 2 - 0.05, -HEIGHT / 2])
            is_last = not any(key[0] == index for key in self._arrows)
            path = start + np.array([[0, 0], [0.35, -0.28]])
            if is_last and center[0] == self._places[:, 0].max():
                path = center + np.array([[WIDTH / 2, 0], [WIDTH / 2 + _STUB, 0]])
            _draw_arrow(axes, path, self._color(network.nodes[leaving[exits.argmax()]].chain), "")
            share = f" {100 * exits[0]:.3g}%" if len(exits) == 1 and exits[0] < 1 - 1e-9 else ""
            axes.text(path[-1, 0], path[-1, 1], f" out{share}", fontsize=8, color=_INK, va="center")

    def _draw_region(self, axes: "Axes", stations: Sequence[int], capacity: int) -> None:
        """One frame goes around a region, or one around each station if others stand between."""
        inside = self._places[list(stations)]
        low, high = inside.min(axis=0), inside.max(axis=0)
        enclosed = ((self._places >= low) & (self._places <= high)).all(axis=1).sum()
        frames = [(low, high)] if enclosed == len(inside) else [(at, at) for at in inside]
        reach = np.array([WIDTH, HEIGHT]) / 2 + [0.14, 0.16]
        text = f"at most {capacity:,} jobs" + f" in these {len(frames)}" * (len(frames) > 1)
        for first, last in frames:
            _draw_box(
                axes, first - reach, last + reach, ec=_REGION_COLOR, fc="#f4f0fa", ls="--", zorder=0
            )
            corner = first[0] - reach[0] + 0.05, last[1] + reach[1] + 0.03
            axes.text(*corner, text, fontsize=8, color=_REGION_COLOR, va="bottom")


def _shape(process: MAP | None) -> list[str]:
    if process is None:
        return []
    return [f"CV {process.cv:.2g}" + ", correlated" * (not process.is_renewal)]


def _details(network: Network, station: Station) -> list[str]:
    nodes = [network.nodes[node] for node in station.nodes]
    means = sorted({node.mean for node in nodes})
    times = "time " + " to ".join(dict.fromkeys(f"{mean:.3g}" for mean in (means[0], means[-1])))
    most_variable = max((n.process for n in nodes if n.process), key=lambda p: p.cv, default=None)
    traits = [_DISCIPLINES.get(station.discipline, "") * (not station.is_delay)]
    if station.modulation:
        traits.append("breaks down" if 0 in station.modulation.factors else "slow spells")
    if station.capacity:
        traits.append(f"holds {station.capacity:,}, then {station.when_full}s")
    lines = [", ".join([times, *_shape(most_variable)]), ", ".join(filter(None, traits))]
    return list(filter(None, lines))


def _draw_card(
    axes: "Axes",
    center: Floats,
    station: Station,
    lines: list[str],
    load: Load | None,
    mark: str | None,
) -> None:
    from matplotlib import colormaps

    (x, y), half = center, np.array([WIDTH, HEIGHT]) / 2
    fill = (
        colormaps["OrRd"](0.55 * load.shade**1.5)
        if load
        else "#eef3f7"
        if station.is_delay
        else "white"
    )
    border = {"ec": BOTTLENECK_COLOR, "lw": 2.6} if mark else {"ec": _INK, "lw": 1}
    _draw_box(axes, center - half, center + half, fc=fill, zorder=3, **border)
    centered: dict[str, Any] = {"ha": "center", "va": "center", "zorder": 4}
    name = _fitted(station.name, 26)
    axes.text(x, y + 0.36, name, fontsize=10 if len(name) < 17 else 7, weight="bold", **centered)
    if station.is_delay or station.speeds or station.servers > _MOST_SERVER_DOTS:
        kind = "speed depends on load" if station.speeds else f"{station.servers:,} servers"
        axes.text(x, y + 0.17, "delay" if station.is_delay else kind, fontsize=8, **centered)
    else:
        count = int(station.servers)
        dots = x + 0.11 * (np.arange(count) - (count - 1) / 2) - 0.3
        axes.plot(dots, [y + 0.175] * count, "o", ms=6, mec=_INK, mfc="white", zorder=4)
        words = f"{count} server{'s' * (count > 1)}"
        axes.text(dots[-1] + 0.1, y + 0.17, words, fontsize=8, va="center", zorder=4)
    for row, line in enumerate(lines):
        size = 7.5 if len(line) < 29 else max(215 / len(line), 4)
        axes.text(x, y - 0.02 - 0.15 * row, line, fontsize=size, **centered)
    if load:
        axes.text(x, y - 0.35, load.text, fontsize=8.5, weight="bold", **centered)
    if mark:
        tag = {"boxstyle": "round,pad=0.2", "fc": BOTTLENECK_COLOR, "ec": "none"}
        axes.text(x, y - HEIGHT / 2 - 0.02, mark, color="white", fontsize=7, bbox=tag, **centered)


def _fitted(text: object, width: int) -> str:
    plain = str(text)
    return literal(plain if len(plain) <= width else plain[: width - 3] + "...", 10 * width)


def _draw_box(axes: "Axes", low: Floats, high: Floats, **style: Any) -> None:
    from matplotlib.patches import FancyBboxPatch

    (width, height), rounded = high - low, "round,pad=0,rounding_size=0.09"
    axes.add_patch(FancyBboxPatch((low[0], low[1]), width, height, boxstyle=rounded, **style))


def _draw_arrow(axes: "Axes", path: Floats, color: str, text: str) -> None:
    from matplotlib.patches import FancyArrowPatch
    from matplotlib.path import Path

    style: dict[str, Any] = {
        "arrowstyle": "-|>",
        "mutation_scale": 12,
        "color": color,
        "lw": 1.1,
        "snap": False,
    }
    axes.plot(*path[:-1].T, color=color, linewidth=1.1, zorder=1, snap=False)
    axes.add_patch(
        FancyArrowPatch(path=Path(path[-min(len(path), 3) :][[0, -1]]), zorder=1, **style)
    )
    if text:
        backing = {"boxstyle": "round,pad=0.12", "fc": "white", "ec": "none", "alpha": 0.9}
        x, y = label_place(path)
        label = axes.text(
            x, y, _fitted(text, 24), fontsize=7.5, color=color, bbox=backing, zorder=2
        )
        label.set(ha="center", va="center")
