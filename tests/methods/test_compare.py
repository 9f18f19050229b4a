import csv
import json
import math
import pickle

import pytest

import qnbounds as qb
from benchmarks.open_models import line, queue
from qnbounds._methods import compare
from qnbounds._methods.productform.estimates import approximate
from tests.methods.productform.models import build, single

BURSTY = qb.cycle([1, qb.MAP.fit(mean=1, cv=4, decay=0.9)])


def kinds(comparison):
    return {row.method: row.kind for row in comparison}


def test_a_bursty_model_shows_that_mva_is_wrong():
    comparison, exact = qb.compare(BURSTY, 4), qb.exact(BURSTY, 4).throughput
    expected = {"Markov chain": "exact", "LR": "bound", "asymptotic": "bound", "MVA": "estimate"}
    assert expected.items() <= kinds(comparison).items()
    assert exact in comparison.bounds.throughput
    assert comparison["MVA"].outside[0] == pytest.approx(0.8 / exact - 1, rel=1e-6)
    assert comparison["MVA"] in comparison.flagged
    assert "above the bracket" in str(comparison)
    assert "bursty" in comparison.skipped["balanced job"]
    with pytest.raises(KeyError, match="needs product form"):
        comparison["balanced job"]


def test_with_product_form_every_row_agrees_with_the_closed_form():
    comparison = qb.compare(qb.cycle([1, 2]), 3)
    assert {"MVA", "convolution", "Markov chain", "LR", "Morrison-Kumar"} <= set(kinds(comparison))
    assert comparison.bounds.throughput.gap < 1e-10
    for row in comparison:
        value = row.result.throughput
        if row.method == "simulation":
            assert value == pytest.approx(7 / 15, rel=0.02)
            assert not row.outside
        elif row.kind == "estimate":
            assert row.outside[0] == pytest.approx(value * 15 / 7 - 1, rel=1e-6)
        else:
            assert 7 / 15 in value if isinstance(value, qb.Bracket) else math.isclose(value, 7 / 15)
            assert not row.outside


def test_an_estimate_that_is_right_is_not_flagged():
    comparison = qb.compare(qb.cycle([1, 1]), 3)
    assert not comparison["Schweitzer-Bard"].outside
    assert comparison["Chow"].outside[0] == pytest.approx(0.6 / 0.75 - 1)


@pytest.mark.parametrize(
    "G",
    [
        build([[1, 2], [2, 0]], [1, 1], [2, 0], [2, 1]),
        build([[1]], [1], [2], [3], [[1]], [0.5]),
        build([], [], [], None, [[1]], [0.5]),
        single([1, 2], 0, 0),
        single([0], 2, 5),
    ],
)
def test_awkward_models_print_and_serialize(G):
    comparison = pickle.loads(pickle.dumps(qb.compare(G)))
    plain = json.loads(json.dumps(comparison.to_dict(), allow_nan=False))
    assert [row["method"] for row in plain["methods"]] == list(kinds(comparison))
    assert "all together" in str(comparison)
    for chain, value in qb.exact(G).chain_throughput.items():
        assert value in comparison.bounds.chain_throughput[chain]


def test_a_model_too_large_to_solve_gets_refined_bounds():
    comparison = qb.compare(build([[2, 1], [1, 2]], [5, 5], [10**7, 10**7]))
    assert "exact" not in kinds(comparison).values()
    for bracket in comparison["product form (refined)"].chain_throughput.values():
        assert bracket.gap <= 0.01
        assert 1 / 3 in bracket


def test_regions_get_their_estimate_and_their_bound():
    G = qb.cycle([1, 2, 2])
    G.graph["regions"] = [{"stations": [1, 2], "capacity": 1}]
    comparison = qb.compare(G, 3)
    assert comparison["region"].result.throughput.upper == pytest.approx(0.25)
    assert comparison["region estimate"].result.throughput == pytest.approx(0.25, rel=0.02)
    assert comparison["MVA"].outside[0] > 0.25


def test_the_region_bound_allows_for_a_fast_server():
    G = qb.cycle([0, 1])
    G.nodes[1]["speeds"] = [4, 4.5]
    G.graph["regions"] = [{"stations": [1], "capacity": 1}]
    bracket = qb.compare(G, 3)["region"].result.throughput
    assert 4 in bracket
    assert bracket.gap < 1e-9


def test_no_time_still_gives_a_bracket_and_says_so():
    comparison = qb.compare(BURSTY, 30, time_limit=1e-9)
    assert qb.exact(BURSTY, 30).throughput in comparison.bounds.throughput
    assert "time limit" in comparison.skipped["Markov chain"]
    assert any("time limit" in note for note in comparison.notes)


def test_an_estimate_that_does_not_settle_is_listed(monkeypatch):
    monkeypatch.setattr(approximate, "_MOST_ROUNDS", 0)
    comparison = qb.compare(build([[1, 2]], [1, 1], [2, 2]))
    assert "did not settle" in comparison.skipped["Linearizer"]
    assert "MVA" in comparison


@pytest.mark.parametrize("option", [{"gap": -1}, {"time_limit": "long"}, {"solver": "hippo"}])
def test_a_bad_option_is_named(option):
    with pytest.raises(qb.ModelError, match=next(iter(option))):
        qb.compare(BURSTY, 3, **option)


def test_an_open_model_is_judged_by_its_response_time():
    G = line([queue(0.7, arrivals=qb.MAP.fit(1, cv=2, decay=0.9))])
    comparison, exact = qb.compare(G, gap=9, time_limit=600), qb.exact(G).response_time
    assert comparison["matrix-geometric"].kind == "exact"
    kingman = comparison["Kingman"]
    assert kingman.outside["m1"] == pytest.approx(kingman.result.response_time / exact - 1)
    assert kingman.outside["m1"] < -0.5


def test_a_simulation_that_disagrees_is_flagged_and_changes_no_bracket(monkeypatch):
    pytest.importorskip("numba")
    other = qb.simulate(qb.cycle([1, 3]), 3, seed=1)
    monkeypatch.setattr(compare, "simulate_network", lambda *_, **__: other)
    comparison = qb.compare(qb.cycle([1, 2]), 3, time_limit=600)
    assert comparison["simulation"] in comparison.flagged
    assert "THE SIMULATION DISAGREES" in str(comparison)
    assert 7 / 15 in comparison.bounds.throughput


def test_a_comparison_saves_itself_with_estimates_apart_from_bounds(tmp_path):
    G = line([queue(1, arrival_rate=1, capacity=3, when_full="drop")])
    comparison = qb.compare(G, time_limit=600)
    comparison.to_csv(tmp_path / "rows.csv")
    comparison.to_json(tmp_path / "all.json")
    rows = {row["method"]: row for row in csv.DictReader((tmp_path / "rows.csv").open())}
    assert list(rows) == [record["method"] for record in comparison.to_records()]
    assert float(rows["Markov chain"]["loss_upper"]) == pytest.approx(1 / 4)
    assert rows["Markov chain"]["loss"] == ""
    assert json.loads((tmp_path / "all.json").read_text())["loss"]["lower"] == pytest.approx(1 / 4)


def test_a_program_that_does_not_cover_the_model_is_not_said_to_lack_time():
    G = qb.from_routing([[0]], {"app": qb.MAP.fit(1, cv=2)}, arrival_rates={"app": 0.5})
    skipped = qb.compare(G, time_limit=0).skipped
    assert "open" in skipped["LR"]
    assert "time limit" in skipped["moments"]
