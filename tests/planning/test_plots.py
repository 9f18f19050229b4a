import math
import sys
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_rgba

import qnbounds as qb
from tests.planning.models import AWKWARD_NAMES, bursty, mm1k_loss, open_queue, queue, two_chains


def legend(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()]


def test_the_lines_are_the_brackets_and_the_estimate():
    sweep = qb.sweep(bursty(), [6, 2, 4])
    figure = sweep.plot()
    ordered = sorted(sweep, key=lambda result: result.population)
    for axes, field in zip(figure.axes, ("throughput", "response_time"), strict=True):
        lower, upper, _, _, estimate = axes.lines
        assert list(lower.get_xdata()) == [2, 4, 6]
        assert list(lower.get_ydata()) == [getattr(result, field).lower for result in ordered]
        assert list(upper.get_ydata()) == [getattr(result, field).upper for result in ordered]
        by_mva = [getattr(qb.mva(bursty(), n, approximate=True), field) for n in (2, 4, 6)]
        assert list(estimate.get_ydata()) == by_mva
    assert legend(figure) == ["proven band", "asymptotic bounds", "MVA estimate (no guarantee)"]


def test_a_target_and_its_verdicts_are_drawn():
    figure = qb.check_target(qb.cycle([1, 2]), range(100, 105), response_time=205).plot()
    assert {"target", "proven met", "proven missed"} <= set(legend(figure))
    assert figure.axes[1].get_xlim()[0] > 99
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    pixels = np.asarray(canvas.buffer_rgba())[::-1] / 255
    colors = {line.get_label(): to_rgba(line.get_color()) for line in figure.axes[1].lines}
    for jobs, verdict in ((102, "proven met"), (103, "proven missed")):  # R is just over 2 N
        x, y = figure.axes[1].get_xaxis_transform().transform((jobs, 1)).astype(int)
        assert pixels[y, x] == pytest.approx(colors[verdict], abs=0.05)


def test_long_names_fit_beside_their_panel():
    figure = qb.sweep(qb.cycle({"a rather long name " * 9: 1, "disk": 2}), [1, 2]).plot()
    FigureCanvasAgg(figure).draw()
    assert figure.axes[0].yaxis.label.get_window_extent().height < figure.axes[0].bbox.height


def test_names_are_drawn_as_text(tmp_path):
    name = " ".join([*AWKWARD_NAMES, r"$\nonsense$"])
    sweep = qb.sweep(qb.cycle({name: 1, "disk": 2}), [1, 2])
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        sweep.plot(tmp_path / "a.svg", title=name)
    texts = set(ElementTree.parse(tmp_path / "a.svg").getroot().itertext())
    assert {name, "throughput at =cmd() [bold] $x$", r"<b> $\nonsense$"} <= texts


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("G", "populations", "x_label"),
    [
        (qb.cycle([1, 2]), [0], "population"),
        (two_chains(), [{"web": 2, "batch": n} for n in (0, 1)], "population[batch]"),
        (two_chains(), [{"web": k // 2, "batch": k % 2} for k in range(4)], "row of the table"),
        (open_queue([0.2, 0.9]), None, "arrival rate"),
    ],
)
def test_odd_sweeps_are_drawn(G, populations, x_label):
    figure = qb.sweep(G, populations, time_limit=0).plot()
    assert figure.axes[-1].get_xlabel() == x_label
    assert all(np.isfinite(axes.get_ylim()).all() for axes in figure.axes)


@pytest.mark.parametrize(
    ("step", "scale"), [(lambda k: 10**k, "log"), (lambda k: 999 * k + 1, "linear")]
)
def test_the_axis_follows_the_spacing(step, scale):
    figure = qb.sweep(qb.cycle([1, 2]), map(step, range(5))).plot()
    assert {axes.get_xscale() for axes in figure.axes} == {scale}


def test_a_huge_model_gets_the_quick_estimate():
    sweep = qb.sweep(two_chains(), [{"web": 10**6, "batch": 10**6}], time_limit=0)
    assert "Schweitzer MVA estimate (no guarantee)" in legend(sweep.plot())


def test_an_unknown_suffix_or_a_missing_library_is_explained(tmp_path, monkeypatch):
    sweep = qb.sweep(qb.cycle([1, 2]), [1])
    with pytest.raises(qb.ModelError, match=r"did you mean '\.png'"):
        sweep.plot(tmp_path / "a.pgn")
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    with pytest.raises(qb.NotApplicable, match="pip install matplotlib"):
        sweep.plot()


def test_two_varied_quantities_give_a_family_of_bands():
    sweep = qb.sweep(qb.cycle({"a": 1, "b": 2}), [1, 2, 3], vary={"b.servers": [1, 2]})
    figure = sweep.plot()
    assert legend(figure) == ["b.servers = 1", "b.servers = 2"]
    lowers = np.concatenate([line.get_ydata() for line in figure.axes[0].lines[::2]])
    assert list(lowers) == [result.throughput.lower for result in sweep]


def test_two_varied_quantities_and_a_target_give_a_map():
    vary = {"app.servers": [1, 2], "app.arrival_rate": [0.25, 0.75, 2.5]}
    check = qb.check_target(queue(), vary=vary, response_time=2)
    [axes] = check.plot().axes
    marks = {line.get_label(): sorted(map(tuple, line.get_xydata())) for line in axes.lines}
    assert marks == {
        "proven met": [(0, 0), (0, 1), (1, 1)],
        "proven missed": [(1, 0), (2, 0), (2, 1)],
    }
    assert [label.get_text() for label in axes.get_xticklabels()] == ["0.25", "0.75", "2.5"]
    assert len(check.plot(kind="bands").axes) == 2
    with pytest.raises(qb.ModelError, match="needs a target"):
        qb.sweep(queue(), vary=vary).plot(kind="map")


def test_loss_gets_a_panel_and_a_simulation_is_labelled():
    sweep = qb.sweep(queue(0.9, capacity=1, when_full="drop"), vary={"app.capacity": [1, 2]})
    axes = sweep.plot(simulate=True).axes[2]
    dots = [line for line in axes.lines if "not proven" in line.get_label()]
    assert axes.get_ylabel() == "share lost"
    simulated = [dot.get_ydata()[0] for dot in dots]
    assert simulated == pytest.approx([mm1k_loss(0.9, 1), mm1k_loss(0.9, 2)], rel=0.1)


def test_words_and_overloads_have_their_place_on_the_axis():
    figure = qb.sweep(queue(1.5), vary={"app.servers": [1, 2, math.inf]}).plot()
    assert [label.get_text() for label in figure.axes[1].get_xticklabels()] == ["1", "2", "inf"]
    assert "overloaded" in legend(figure)
