"""The picture of a sweep: a row for each chain, with its throughput, response time and loss."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from qnbounds._model.measures import Measure
from qnbounds._planning.cases import Case, chain_names
from qnbounds._planning.plots.estimates import Estimates, mean_value_estimates
from qnbounds._planning.plots.layout import (
    LABEL_WIDTH,
    VERDICT_MARKS,
    Line,
    draw_legend,
    layout_of,
)
from qnbounds._planning.target import Condition, quantities
from qnbounds._results.ledger import Ledger
from qnbounds._support.arrays import Floats
from qnbounds._support.errors import TooLarge
from qnbounds._support.plotting import BAND_COLOR, literal, new_figure, series_colors

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from qnbounds._methods.simulation import Simulation

MAX_CHAINS = 40
MAX_BANDS = 64

_ESTIMATE, _ASYMPTOTE = "#d55e00", "#777777"
# Up to this many points are marked, since only they are proven and not the lines between them.
_FEW_POINTS = 40
_LABELS = {"throughput": "throughput", "response_time": "response time", "loss": "share lost"}


@dataclass(frozen=True)
class Points:
    """What is known at each point of a sweep. ``simulations`` holds some of them, by position."""

    cases: Sequence[Case]
    ledgers: Sequence[Ledger]
    target: Sequence[Condition]
    verdicts: Sequence[str]
    simulations: Mapping[int, "Simulation"]


def draw_bands(points: Points) -> "Figure":
    """Return the figure. It is not known to pyplot, so it needs no closing."""
    check_plottable(points.cases)
    names, layout = chain_names(points.cases[0].network), layout_of(points.cases)
    kinds = quantities(case.network for case in points.cases)
    legend_rows = len(layout.lines) // 4
    figure = new_figure(4 + 3 * len(kinds), 1.2 + 3 * len(names) + 0.25 * legend_rows)
    networks = [points.cases[k].network for k in layout.lines[0].positions]
    estimates = mean_value_estimates(networks) if len(layout.lines) == 1 else None
    panels = figure.subplots(len(names), len(kinds), sharex=True, squeeze=False)
    for chain, name in enumerate(names):
        for axes, kind in zip(panels[chain], kinds, strict=True):
            _draw_panel(axes, points, layout.lines, Measure(kind, chain), estimates)
            whose = f" at {name}" if kind == "throughput" else f" of {name}" * (len(names) > 1)
            axes.set_ylabel(literal(_LABELS[kind] + whose, LABEL_WIDTH))
    for axes in panels[-1]:
        layout.label_axis(axes)
    draw_legend(figure)
    return figure


def check_plottable(cases: Sequence[Case], *, as_bands: bool = True) -> None:
    """Refuse, before any solving, a plot that cannot be drawn."""
    new_figure(1, 1)
    sizes = {"chains": len(cases[0].network.chains), "bands": len(layout_of(cases).lines)}
    for what, most in {"chains": MAX_CHAINS, "bands": MAX_BANDS}.items():
        if as_bands and sizes[what] > most:
            raise TooLarge(
                f"a plot shows up to {most} {what}, not {sizes[what]}; save a CSV instead"
            )


def _draw_panel(
    axes: "Axes", points: Points, lines: list[Line], measure: Measure, estimates: Estimates | None
) -> None:
    limits = [condition.limit for condition in points.target if condition.measure == measure]
    proven = _sides(points.ledgers, measure)
    is_estimated = measure.kind != "loss"  # mean demands know of no buffer
    estimate = estimates.values(measure) if estimates and is_estimated else np.zeros(0)
    simulated = [run._peek(measure) for run in points.simulations.values()]
    top = _top(np.concatenate([proven[0], estimate, limits, simulated]), proven[1])
    # An infinite side must run off the top, not vanish.
    proven = np.minimum(proven, 100 * top)
    proven[:, [bool(case.overload) for case in points.cases]] = np.nan
    for line, color in zip(lines, series_colors(len(lines)), strict=True):
        _draw_band(axes, line.x, proven[:, line.positions], color, line.label or "proven band")
    if estimates:  # beside a family of bands, these curves could not be told apart
        [line] = lines
        unsolved = [Ledger(points.cases[k].network) for k in line.positions]
        lone = "_" if len(line.x) == 1 else ""
        sides = np.minimum(_sides(unsolved, measure), 100 * top)
        sides[:, [bool(points.cases[k].overload) for k in line.positions]] = np.nan
        curves = axes.plot(line.x, sides.T, ":", color=_ASYMPTOTE, linewidth=1.3, marker=lone)
        curves[0].set_label("asymptotic bounds")
        if np.isfinite(estimate).any():
            (curve,) = axes.plot(line.x, estimate, color=_ESTIMATE, label=estimates.label)
            # Wide spaces between the dashes let a band of no width show through.
            marker = "." if len(line.x) <= _FEW_POINTS else ""
            curve.set(dashes=(3, 3), linewidth=1.4, marker=marker, markersize=4)
    for line in lines:
        _draw_simulations(axes, line, points.simulations, measure, top)
    for limit in limits:
        axes.axhline(limit, color="black", linewidth=1, linestyle="-.", label="target")
    if len(lines) == 1:
        _mark_along_top(axes, lines[0], points, has_limit=bool(limits))
    axes.set_ylim(0, top)
    axes.grid(alpha=0.25)
    axes.spines[["top", "right"]].set_visible(False)


def _draw_band(axes: "Axes", x: Floats, sides: Floats, color: Any, label: str) -> None:
    few = len(x) <= _FEW_POINTS
    alpha = 0.3 if color == BAND_COLOR else 0.45
    axes.fill_between(x, *sides, color=color, alpha=alpha, linewidth=0, label=label)
    axes.plot(x, sides.T, color=color, linewidth=1.4, marker="_" if few else "")
    if few:
        axes.vlines(x, *sides, color=color, linewidth=0.8)


def _draw_simulations(
    axes: "Axes", line: Line, simulations: Mapping[int, "Simulation"], measure: Measure, top: float
) -> None:
    for x, position in zip(line.x, line.positions, strict=True):
        if run := simulations.get(position):
            interval = run.interval(measure)
            label = f"simulation, {100 * run.confidence:g}% confidence (not proven)"
            axes.vlines(x, interval.lower, min(interval.upper, 100 * top), color="black", zorder=4)
            (dot,) = axes.plot(x, run._peek(measure), "o", color="black", label=label, zorder=5)
            dot.set(markersize=4, markerfacecolor="white")


def _top(needed: Floats, uppers: Floats) -> float:
    """Return the height of a panel. A loose upper side runs off it rather than flatten the rest."""
    least, most = (values[np.isfinite(values)].max(initial=0) for values in (needed, uppers))
    return float(1.12 * np.clip(most, least, 2 * least or most)) or 1.0


def _sides(ledgers: Sequence[Ledger], measure: Measure) -> Floats:
    brackets = [ledger[measure] for ledger in ledgers]
    return np.array([[b.lower for b in brackets], [b.upper for b in brackets]])


def _mark_along_top(axes: "Axes", line: Line, points: Points, *, has_limit: bool) -> None:
    """Mark each point's verdict, or without a target the points that are overloaded."""
    marks = VERDICT_MARKS if has_limit else {"overloaded": ("^", "#882255")}
    overloads = ["overloaded" if case.overload else "" for case in points.cases]
    found = np.array(points.verdicts or overloads)[line.positions]
    along_top = axes.get_xaxis_transform()
    for name, (marker, color) in marks.items():
        if len(x := line.x[found == name]):
            (drawn,) = axes.plot(x, np.ones(len(x)), marker, color=color, transform=along_top)
            drawn.set(label=name, markersize=5, clip_on=False)
