"""The picture of a sweep: a row for each chain, with its throughput and its response time."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from qnbounds._planning.cases import Case, chain_names
from qnbounds._planning.estimates import Estimates, mean_value_estimates
from qnbounds._planning.target import MET, MISSED, UNDECIDED, Condition, bracket_of, verdict
from qnbounds._results.ledger import Ledger
from qnbounds._support.arrays import Floats
from qnbounds._support.errors import TooLarge
from qnbounds._support.plotting import BAND_COLOR, literal, new_figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MAX_CHAINS = 40

_ESTIMATE, _ASYMPTOTE = "#d55e00", "#777777"
_VERDICT_MARKS = {MET: ("o", "#009e73"), MISSED: ("X", "#882255"), UNDECIDED: ("D", "#e69f00")}
# Up to this many points are marked, since only they are proven and not the lines between them.
_FEW_POINTS = 40
_LABEL_WIDTH = 32


@dataclass(frozen=True)
class _Series:
    """The points of a sweep from left to right."""

    x: Floats
    ledgers: list[Ledger]
    asymptotic: list[Ledger]
    estimates: Estimates


def draw(
    cases: Sequence[Case],
    ledgers: Sequence[Ledger],
    title: str | None,
    target: Sequence[Condition] = (),
) -> "Figure":
    """Return the figure. It is not known to pyplot, so it needs no closing."""
    check_plottable(cases)
    names = chain_names(cases[0].network)
    figure = new_figure(10, 1.2 + 3 * len(names))
    x_label, x = _horizontal_axis(cases)
    order = np.argsort(x, kind="stable")
    series = _Series(
        x[order],
        [ledgers[k] for k in order],
        [Ledger(cases[k].network) for k in order],
        mean_value_estimates([cases[k] for k in order]),
    )
    panels = figure.subplots(len(names), 2, sharex=True, squeeze=False)
    for chain, name in enumerate(names):
        suffix = f" of {name}" if len(names) > 1 else ""
        labels = {"throughput": f"throughput at {name}", "response_time": f"response time{suffix}"}
        for axes, (quantity, label) in zip(panels[chain], labels.items(), strict=True):
            limits = [c.limit for c in target if (c.quantity, c.chain) == (quantity, chain)]
            _draw_panel(axes, series, quantity, chain, limits)
            if limits:
                _draw_verdicts(axes, series, target)
            axes.set_ylabel(literal(label, _LABEL_WIDTH))
    for axes in panels[-1]:
        axes.set_xlabel(literal(x_label, 2 * _LABEL_WIDTH))
        if len(x) == 1:
            axes.set_xticks(x)
        elif x.min() > 0 and 20 * np.median(x) < x.max():  # as in 1, 10, 100, 1000, 10000
            axes.set_xscale("log")
        elif (x == x.round()).all():
            axes.locator_params(axis="x", integer=True)
    _draw_legend(figure)
    if title:
        figure.suptitle(literal(title))
    return figure


def check_plottable(cases: Sequence[Case]) -> None:
    """Refuse, before any solving, a plot that cannot be drawn."""
    new_figure(1, 1)
    if (chains := len(cases[0].network.chains)) > MAX_CHAINS:
        raise TooLarge(f"a plot shows up to {MAX_CHAINS} chains, not {chains}; save a CSV instead")


def _horizontal_axis(cases: Sequence[Case]) -> tuple[str, Floats]:
    """Use the first quantity that tells all points apart, or else their positions."""
    points = [case.coordinates for case in cases]
    for name in points[0]:
        values = np.array([point[name] for point in points], dtype=float)
        if len(np.unique(values)) == len(points):
            return name, values
    return "row of the table", np.arange(1.0, len(cases) + 1)


def _draw_panel(
    axes: "Axes", series: _Series, quantity: str, chain: int, limits: Sequence[float]
) -> None:
    proven, asymptotic = (
        _sides(ledgers, quantity, chain) for ledgers in (series.ledgers, series.asymptotic)
    )
    estimate = series.estimates.values(quantity, chain)
    top = _top(np.concatenate([proven[0], estimate, limits]), proven[1])
    # An infinite side must run off the top, not vanish.
    proven, asymptotic = np.minimum(proven, 100 * top), np.minimum(asymptotic, 100 * top)
    x, few = series.x, len(series.x) <= _FEW_POINTS
    axes.fill_between(x, *proven, color=BAND_COLOR, alpha=0.3, linewidth=0, label="proven band")
    axes.plot(x, proven.T, color=BAND_COLOR, linewidth=1.4, marker="_" if few else "")
    if few:
        axes.vlines(x, *proven, color=BAND_COLOR, linewidth=0.8)
    lone = "_" if len(x) == 1 else ""
    lines = axes.plot(x, asymptotic.T, ":", color=_ASYMPTOTE, linewidth=1.3, marker=lone)
    lines[0].set_label("asymptotic bounds")
    if np.isfinite(estimate).any():
        (line,) = axes.plot(x, estimate, color=_ESTIMATE, label=series.estimates.label)
        # Wide spaces between the dashes let a band of no width show through.
        line.set(dashes=(3, 3), linewidth=1.4, marker="." if few else "", markersize=4)
    for limit in limits:
        axes.axhline(limit, color="black", linewidth=1, linestyle="-.", label="target")
    axes.set_ylim(0, top)
    axes.grid(alpha=0.25)
    axes.spines[["top", "right"]].set_visible(False)


def _top(needed: Floats, uppers: Floats) -> float:
    """Return the height of a panel. A loose upper side runs off it rather than flatten the rest."""
    least, most = (values[np.isfinite(values)].max(initial=0) for values in (needed, uppers))
    return float(1.12 * np.clip(most, least, 2 * least or most)) or 1.0


def _sides(ledgers: Sequence[Ledger], quantity: str, chain: int) -> Floats:
    brackets = [bracket_of(ledger, quantity, chain) for ledger in ledgers]
    return np.array([[b.lower for b in brackets], [b.upper for b in brackets]])


def _draw_verdicts(axes: "Axes", series: _Series, target: Sequence[Condition]) -> None:
    """Mark each point's verdict along the top of the panel."""
    verdicts = np.array([verdict(target, ledger) for ledger in series.ledgers])
    along_top = axes.get_xaxis_transform()
    for name, (marker, color) in _VERDICT_MARKS.items():
        if len(x := series.x[verdicts == name]):
            (marks,) = axes.plot(x, np.ones(len(x)), marker, color=color, transform=along_top)
            marks.set(label=name, markersize=5, clip_on=False)


def _draw_legend(figure: "Figure") -> None:
    entries = {
        label: handle
        for axes in figure.axes
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    columns = math.ceil(len(entries) / math.ceil(len(entries) / 4))
    figure.legend(
        entries.values(), entries.keys(), loc="outside lower center", ncols=columns, frameon=False
    )
