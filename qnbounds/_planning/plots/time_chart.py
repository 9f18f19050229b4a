"""Where the response time goes: a bar for each chain, stacked by station."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from qnbounds._model.measures import Measure
from qnbounds._planning.cases import chain_names
from qnbounds._results.base import Result
from qnbounds._results.bracket import Bracket, outward_text
from qnbounds._results.intervals import total
from qnbounds._support.plotting import literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_BARS = 12
# Beyond this, an upper side says only that it was not solved.
_HOPELESS_GAP = 100
_COLORS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#7570b3", "#8c6d31")
_OTHERS, _OPEN = "other stations", "may be spent at any station"


def known(result: Result[Any], measure: Measure) -> Bracket:
    """Return what a result says of a measure. A single number has two equal sides."""
    value = result._peek(measure)
    if isinstance(value, Bracket):
        return value
    return Bracket(0, math.inf) if math.isnan(value) else Bracket(value, value)


def range_text(bracket: Bracket, digits: int = 3) -> str:
    """Return both sides rounded outward, or one number if they agree far beyond these digits."""
    if bracket.gap < 1e-6:
        return f"{bracket.lower:.{digits}g}"
    lower, upper = outward_text(bracket, digits)
    return (
        f"at least {lower}"
        if bracket.gap > _HOPELESS_GAP and bracket.lower
        else f"{lower} to {upper}"
    )


def draw_times(axes: "Axes", result: Result[Any]) -> None:
    """Stack the least time at each station. Hatching goes on to the most that the total can be."""
    network, names = result._network, chain_names(result._network)
    chains = range(min(len(names), MOST_BARS))
    times = [_station_times(result, chain) for chain in chains]
    wholes = [known(result, Measure("response_time", chain)) for chain in chains]
    weight = {k: sum(t[k].lower for t in times if k in t) for k in range(len(network.stations))}
    named = sorted(
        sorted((k for k in weight if weight[k]), key=lambda k: -weight[k])[: len(_COLORS)]
    )
    longest = max((w.lower for w in wholes if w.lower < math.inf), default=0) or 1
    right = 1.02 * max(longest, *(min(whole.upper, 2 * longest) for whole in wholes))
    for chain, by_station, whole in zip(chains, times, wholes, strict=True):
        parts = [
            (str(network.stations[k].name), by_station[k], color)
            for k, color in zip(named, _COLORS, strict=False)
            if k in by_station
        ]
        if rest := [time for k, time in by_station.items() if k not in named and time.upper]:
            parts.append((_OTHERS, total(rest, 0), "#bbbbbb"))
        _draw_bar(axes, chain, parts, whole, right, with_values=len(names) == 1)
    labels = [f"{literal(names[c], 18)}\n{range_text(wholes[c])}" for c in chains]
    axes.set_yticks(chains, labels if len(names) > 1 else [""], fontsize=8)
    axes.set(xlim=(0, right), ylim=(len(chains) - 0.5, -0.5))
    title = "Where the response time goes" + f": {range_text(wholes[0])} in all" * (len(names) == 1)
    title += f", for the first {MOST_BARS} classes" * (len(names) > MOST_BARS)
    axes.set_title(title, loc="left", fontsize=10)
    axes.tick_params(axis="y", length=0)
    axes.tick_params(axis="x", labelsize=8)
    axes.spines[["top", "right", "left"]].set_visible(False)


def _station_times(result: Result[Any], chain: int) -> dict[int, Bracket]:
    network, parts = result._network, dict[int, list[Bracket]]()
    for node in network.queueing_nodes(chain):
        time = known(result, Measure("residence_time", node))
        parts.setdefault(network.nodes[node].station, []).append(time)
    return {station: total(times, 0) for station, times in parts.items()}


def _draw_bar(
    axes: "Axes",
    row: int,
    parts: Sequence[tuple[str, Bracket, str]],
    whole: Bracket,
    right: float,
    *,
    with_values: bool,
) -> None:
    left = 0.0
    for name, time, color in parts:
        width, text = min(time.lower, right), literal(name[:20])
        # The space keeps a name that starts with an underscore in the legend.
        label = f" {text}" + f": {range_text(time)}" * with_values
        axes.barh(row, width, 0.7, left, color=color, edgecolor="white", label=label)
        if width > 0.011 * right * (len(text) + 1):
            axes.text(
                left + width / 2, row, text, ha="center", va="center", fontsize=8, color="white"
            )
        left += width
    if whole.upper > 1.002 * left:
        width = min(whole.upper, right) - left
        axes.barh(row, width, 0.7, left, color="white", ec="#999999", hatch="///", label=_OPEN)
