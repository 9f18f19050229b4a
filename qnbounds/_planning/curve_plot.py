"""The picture of throughput curves, beside the bottleneck rate."""

from typing import TYPE_CHECKING

import numpy as np

from qnbounds._methods.morrison_kumar.curves import ThroughputCurves
from qnbounds._support.plotting import BAND_COLOR, literal

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LEAST_RANGE, _GREATEST_RANGE = 100, 10**9


def draw_curves(figure: "Figure", curves: ThroughputCurves) -> None:
    """Draw the band between the curves, until both are within about 1% of their limits."""
    bend = max(abs(curves.lower.offset), abs(curves.upper.offset))
    last = np.clip(100 * bend, _LEAST_RANGE, _GREATEST_RANGE)
    jobs = np.unique(np.geomspace(1, last, 200).round())
    sides = np.array([(b.lower, b.upper) for b in map(curves.at, jobs.tolist())])
    axes = figure.subplots()
    axes.fill_between(jobs, *sides.T, color=BAND_COLOR, alpha=0.3, linewidth=0, label="proven band")
    axes.plot(jobs, sides, color=BAND_COLOR, linewidth=1.2)
    axes.axhline(curves.bottleneck_rate, color="black", linestyle=":", label="bottleneck rate")
    axes.set(
        title=f"Verdict: {curves.verdict}",
        xlabel="population",
        xscale="log",
        ylabel=literal(f"throughput at {curves.reference}", 44),
        ylim=(0, 1.1 * curves.bottleneck_rate),
    )
    axes.grid(alpha=0.25)
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(loc="lower right", frameon=False)
