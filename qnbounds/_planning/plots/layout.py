"""Which quantity of a sweep goes along the horizontal axis, and which tell its lines apart."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from qnbounds._planning.cases import Case, Value, described, value_text
from qnbounds._planning.target import MET, MISSED, UNDECIDED
from qnbounds._support.arrays import Floats
from qnbounds._support.plotting import literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

VERDICT_MARKS = {MET: ("o", "#009e73"), MISSED: ("X", "#882255"), UNDECIDED: ("D", "#e69f00")}
LABEL_WIDTH = 32


@dataclass(frozen=True)
class Line:
    """The positions of the cases that differ only in ``x``, from left to right."""

    fixed: Mapping[str, Value]
    positions: list[int]
    x: Floats

    @property
    def label(self) -> str:
        return literal(described(self.fixed), 2 * LABEL_WIDTH)


@dataclass(frozen=True)
class Layout:
    """``ticks`` names the places 0, 1, ... of a quantity that is no finite number."""

    label: str
    lines: list[Line]
    ticks: list[str]

    def label_axis(self, axes: "Axes") -> None:
        x = np.unique(np.concatenate([line.x for line in self.lines]))
        axes.set_xlabel(literal(self.label, 2 * LABEL_WIDTH))
        if self.ticks:
            axes.set_xticks(x, [literal(tick, 12) for tick in self.ticks])
        elif len(x) == 1:
            axes.set_xticks(x)
        elif x.min() > 0 and 20 * np.median(x) < x.max():  # as in 1, 10, 100, 1000, 10000
            axes.set_xscale("log")
        elif (x == x.round()).all():
            axes.locator_params(axis="x", integer=True)


def layout_of(cases: Sequence[Case]) -> Layout:
    """Put the quantity with the most values along the axis, and give the others a line each."""
    points = [case.coordinates for case in cases]
    counts = {name: len({point[name] for point in points}) for name in points[0]}
    varied = [name for name, count in counts.items() if count > 1]
    if telling := [name for name, count in counts.items() if count == len(points)]:
        return _layout(points, telling[0], [])
    if not varied or (max(counts.values()) < 3 and not cases[0].changes):
        return _layout([{"row of the table": k + 1} for k in range(len(cases))], None, [])
    along = max(reversed(varied), key=lambda name: (_is_numeric(points, name), counts[name]))
    return _layout(points, along, [name for name in varied if name != along])


def draw_legend(figure: "Figure") -> None:
    entries = {
        label: handle
        for axes in figure.axes
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    fitting = max(1, min(4, int(12 * figure.get_figwidth()) // (max(map(len, entries)) + 3)))
    columns = math.ceil(len(entries) / math.ceil(len(entries) / fitting))
    figure.legend(
        entries.values(), entries.keys(), loc="outside lower center", ncols=columns, frameon=False
    )


def _is_numeric(points: Sequence[Mapping[str, Value]], name: str) -> bool:
    return all(not isinstance(v := point[name], str) and math.isfinite(v) for point in points)


def _layout(points: Sequence[Mapping[str, Value]], along: str | None, others: list[str]) -> Layout:
    along = along or next(iter(points[0]))
    values, ticks = [point[along] for point in points], []
    if not _is_numeric(points, along):
        places = {value: place for place, value in enumerate(dict.fromkeys(values))}
        values, ticks = [places[value] for value in values], list(map(value_text, places))
    x = np.array(values, dtype=float)
    members: dict[tuple[Value, ...], list[int]] = {}
    for position, point in enumerate(points):
        members.setdefault(tuple(point[name] for name in others), []).append(position)
    lines = []
    for fixed, positions in members.items():
        positions.sort(key=x.__getitem__)
        lines.append(Line(dict(zip(others, fixed, strict=True)), positions, x[positions]))
    return Layout(along, lines, ticks)
