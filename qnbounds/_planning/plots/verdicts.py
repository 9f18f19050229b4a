"""The map of a target's verdicts over two varied quantities."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from qnbounds._planning.cases import Case, value_text
from qnbounds._planning.plots.layout import LABEL_WIDTH, VERDICT_MARKS, draw_legend, layout_of
from qnbounds._support.plotting import literal, new_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_TICKS = 20
# With more cells than this along a side, neither their borders nor their marks can be seen.
_MARKED_CELLS = 60


def draw_verdict_map(cases: Sequence[Case], verdicts: Sequence[str], target: str) -> "Figure":
    """Return a figure with a cell for each point. It shows nothing of the values between them."""
    figure, layout = new_figure(9, 3), layout_of(cases)
    from matplotlib.colors import ListedColormap

    x = np.unique(np.concatenate([line.x for line in layout.lines]))
    cells = np.full((len(layout.lines), len(x)), np.nan)
    names = list(VERDICT_MARKS)
    for row, line in zip(cells, layout.lines, strict=True):
        row[np.searchsorted(x, line.x)] = [names.index(verdicts[k]) for k in line.positions]
    figure.set_figheight(min(1.9 + 0.4 * len(cells), 8))
    axes, is_marked = figure.subplots(), max(cells.shape) <= _MARKED_CELLS
    colors = ListedColormap([color for _, color in VERDICT_MARKS.values()])
    edges = (np.arange(size + 1) - 0.5 for size in reversed(cells.shape))
    mesh = axes.pcolormesh(*edges, cells, cmap=colors, vmin=0, vmax=len(names) - 1)
    mesh.set(alpha=0.3 if is_marked else 0.8, edgecolor="white", linewidth=1.5 * is_marked)
    for code, (name, (marker, color)) in enumerate(VERDICT_MARKS.items()):
        rows, columns = np.nonzero((cells == code) & is_marked)
        if (cells == code).any():  # the marks serve readers who cannot tell the colors apart
            axes.plot(columns, rows, marker, color=color, markersize=5, label=name)
    across = layout.ticks or [value_text(int(v) if v.is_integer() else v) for v in x.tolist()]
    upward = [", ".join(map(value_text, line.fixed.values())) for line in layout.lines]
    for axis, texts in ((axes.xaxis, across), (axes.yaxis, upward)):
        step = math.ceil(len(texts) / _MOST_TICKS)
        axis.set_ticks(range(0, len(texts), step), [literal(text, 24) for text in texts[::step]])
    axes.set(
        title=literal(f"Target: {target}"),
        xlabel=literal(layout.label, 2 * LABEL_WIDTH),
        ylabel=literal(", ".join(layout.lines[0].fixed), LABEL_WIDTH),
    )
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)
    draw_legend(figure)
    return figure
