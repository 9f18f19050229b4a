"""The picture of a study: a performance profile, and the spread of the certificate loss."""

import math
from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np

from qnbounds._studies.scoring import Score, losses
from qnbounds._support.plotting import literal, new_figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# The colours of Okabe and Ito, which colour-blind readers can tell apart, and grey.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
_DASHES = ("-", "--", "-.", ":")
_LOSS_RANGE = (1e-14, 1.0)
_LARGEST_RATIO = 1e12
_LONGEST_LABEL = 48


def draw_profile(scores: Mapping[str, Sequence[Score]], tolerance: float) -> "Figure":
    """Return the figure. Both panels show shares of all problems, so failures lower a curve."""
    problems = len({s.row.problem for own in scores.values() for s in own})
    ratios = {name: [s.ratio for s in own if s.ratio < math.inf] for name, own in scores.items()}
    widest = min(1.5 * max([2.0, *(r for own in ratios.values() for r in own)]), _LARGEST_RATIO)
    figure = new_figure(10, 4.4)
    speed, accuracy = figure.subplots(1, 2, sharey=True)
    lines = []
    for name, colour, dashes in zip(scores, cycle(_COLOURS), cycle(_DASHES)):
        style = {"color": colour, "linestyle": dashes, "linewidth": 1.8}
        lines += _draw_shares(speed, ratios[name], (1.0, widest), problems, style)
        _draw_shares(accuracy, losses(scores[name]), _LOSS_RANGE, problems, style)
    speed.set_xscale("log", base=2)
    speed.xaxis.set_major_formatter("{x:g}")
    speed.yaxis.set_major_formatter("{x:.0%}")
    speed.set(
        title="Performance profile",
        xlabel="solved within this factor of the fastest time",
        ylabel=f"share of {problems:,} problems",
        xlim=(1, widest),
        ylim=(0, 1.03),
    )
    accuracy.set(
        title="Certificate loss",
        xlabel="optimal with at most this relative loss",
        xscale="log",
        xlim=_LOSS_RANGE,
    )
    accuracy.axvline(tolerance, color="0.5", linewidth=0.8)
    for axes in (speed, accuracy):
        axes.grid(alpha=0.25)
    labels = [literal(_shortened(name)) for name in scores]
    figure.legend(lines, labels, loc="outside right upper", frameon=False)
    return figure


def _draw_shares(
    axes: "Axes",
    values: Sequence[float],
    span: tuple[float, float],
    total: int,
    style: Mapping[str, Any],
) -> list[Any]:
    """Draw the share of ``total`` that is at most x."""
    ordered = np.sort(np.array(values, dtype=float))
    x = np.unique(np.clip([*span, *ordered], *span))
    shares = np.searchsorted(ordered, x, side="right") / max(total, 1)
    return axes.step(x, shares, where="post", **style)


def _shortened(name: str) -> str:
    half = _LONGEST_LABEL // 2
    return name if len(name) <= _LONGEST_LABEL else f"{name[:half]}...{name[-half:]}"
