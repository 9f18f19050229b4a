import itertools
import math
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest
from matplotlib.patches import FancyBboxPatch

import qnbounds as qb
from tests.common import ROOT
from tests.planning.models import AWKWARD_NAMES, bursty, queue, two_chains


def words(figure):
    return {text.get_text(): text.get_position() for text in figure.axes[0].texts}


def batch_beside_web():
    """The arrows of the batch class pass the application server, which it does not visit."""
    G = qb.cycle({"web": 2, "app": 1, "query": 1})
    G.add_nodes_from(["batch", "report"], service=1)
    G.add_edges_from([("batch", "report"), ("report", "batch")])
    for node in ("query", "report"):
        G.nodes[node]["station"] = "db"
    G.graph["population"] = {"web": 2, "batch": 1}
    return G


MODELS = {path.stem: qb.read(path) for path in sorted(ROOT.glob("examples/*.toml"))}
MODELS["batch beside web"] = batch_beside_web()


@pytest.mark.parametrize("G", MODELS.values(), ids=MODELS)
def test_no_two_cards_overlap_and_no_arrow_crosses_one(G):
    axes = qb.draw(G).axes[0]
    cards = [patch.get_bbox() for patch in axes.patches if isinstance(patch, FancyBboxPatch)]
    assert len(cards) == len({G.nodes[node].get("station", node) for node in G})
    assert not any(a.overlaps(b) for a, b in itertools.combinations(cards, 2))
    points = np.vstack([line.get_xydata() for line in axes.lines if line.get_marker() != "o"])
    assert not any(card.padded(-0.01).count_contains(points) for card in cards)


def test_the_model_s_features_are_named():
    G = qb.cycle({"users": 9, "app": 6, "db": 2, "log": 1}, servers=[math.inf, 4, 1, 1])
    G.nodes["log"].update(capacity=5, when_full="block")
    G.graph["regions"] = [{"stations": ["app"], "capacity": 7}]
    found = words(qb.draw(G))
    assert {"delay", "4 servers", "holds 5, then blocks", "at most 7 jobs"} <= set(found)
    assert found["bottleneck"][0] == found["db"][0]  # per server, it has the most work


def test_the_bars_are_the_residence_times():
    G = qb.from_routing([[0, 1], [0, 0]], {"a": 0.5, "b": 0.8}, arrival_rates={"a": 1})
    figure = qb.draw(G, result=qb.bounds(G))
    assert [bar.get_width() for bar in figure.axes[1].patches] == pytest.approx([1, 4])
    assert {"50% busy", "80% busy", "rate 1"} <= set(words(figure))


def test_what_is_not_proven_is_hatched():
    result = qb.bounds(bursty(), 9, time_limit=0)
    *solid, hatched = qb.draw(bursty(), result=result).axes[1].patches
    exact = qb.exact(bursty(), 9).residence_time
    assert [bar.get_width() <= exact[n] for bar, n in zip(solid, ("web", "db"), strict=True)] == [
        1,
        1,
    ]
    assert hatched.get_hatch()


def test_an_estimate_is_labelled_so():
    estimate = qb.schweitzer(two_chains(), {"web": 3, "batch": 0})
    assert "not proven" in qb.draw(two_chains(), result=estimate).texts[0].get_text()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("G", "jobs"),
    [
        (qb.cycle([1]), 0),
        (qb.cycle([1], servers=[math.inf]), 2),
        (qb.cycle([1] * 40), 3),
        (queue(0.5), None),
        (
            qb.from_routing(np.full((5, 5), 0.1), [0.1, 0, 0.1, 0.2, 0.1], arrival_rates=[1] * 5),
            None,
        ),
    ],
)
def test_odd_models_are_drawn(G, jobs):
    figure = qb.draw(G, result=qb.bounds(G, jobs))
    assert {str(node) for node in G} <= set(words(figure))


def test_names_are_drawn_as_text(tmp_path):
    names = [*AWKWARD_NAMES, r"$\nonsense$", "_hidden"]
    G = qb.cycle(dict.fromkeys(names, 1))
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        qb.draw(G, tmp_path / "a.svg", qb.exact(G, 1))
    texts = {text.strip() for text in ElementTree.parse(tmp_path / "a.svg").getroot().itertext()}
    assert {*names, *(f"{name}: 1" for name in names)} <= texts


def test_bad_arguments():
    with pytest.raises(qb.ModelError, match="another model"):
        qb.draw(qb.cycle([1, 2]), result=qb.exact(qb.cycle([1, 3]), 2))
    with pytest.raises(qb.ModelError, match="give one from"):
        qb.draw(qb.cycle([1, 2]), result=qb.sweep(qb.cycle([1, 2]), [1]))
    with pytest.raises(qb.TooLarge, match="300 stations"):
        qb.draw(qb.cycle([1] * 301))


def test_a_closed_result_for_an_open_model_is_named_as_the_fault():
    G = qb.from_routing([[0]], {"app": 1}, arrival_rates={"app": 0.5})
    with pytest.raises(qb.ModelError, match="for another model"):
        qb.draw(G, result=qb.exact(qb.cycle([1, 2]), 3))
