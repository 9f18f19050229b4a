"""The search for a program: what it solves, when it stops, and what it refuses."""

import math
import pickle
from collections import Counter

import networkx as nx
import numpy as np
import pytest

import qnbounds as qb
from qnbounds._methods.lr import method
from qnbounds._methods.scheduler import EXHAUSTED_NOTE, Scheduler
from qnbounds._methods.steps import Request
from qnbounds._model.measures import Measure
from qnbounds._model.validate import validate
from qnbounds._results.ledger import TIME_LIMIT_NOTE, Ledger
from qnbounds._support.deadline import Deadline
from tests.methods.lr.models import CASES, case_graph, two_queues

BURSTY = qb.MAP.fit(0.8, cv=4, decay=0.9)


@pytest.fixture
def solves(monkeypatch):
    """Collects the recipe and the sides of every solve."""
    seen, original = [], method.narrow_by_program

    def spy(ledger, measure, program, source, **options):
        seen.append((program.recipe, tuple(options.get("senses", ("min", "max")))))
        return original(ledger, measure, program, source, **options)

    monkeypatch.setattr(method, "narrow_by_program", spy)
    return seen


@pytest.mark.parametrize(
    ("name", "gap"),
    [("three-tier-n20", 0.005), ("table8-3-maps-n25", 0.01), ("series5-2-maps-n12", 0.12)],
)
def test_refinement_reaches_gaps_that_need_triple(name, gap):
    result = qb.lr_bounds(case_graph(name), gap=gap, time_limit=600)
    assert result.throughput.gap <= gap
    assert CASES[name]["exact"]["throughput"] in result.throughput
    assert result.notes == ()


def test_a_good_upper_bound_is_not_solved_for(solves):
    assert qb.lr_bounds(case_graph("web-farm-10-n100"), 10**6, time_limit=600).gap_reached
    assert [sides for _, sides in solves] == [("min",)]


def farm(servers):
    """A bursty link feeds unlike web servers, each with a database of its own."""
    G = nx.DiGraph()
    G.add_node("link", service=BURSTY)
    for k in range(servers):
        G.add_nodes_from([(("web", k), {"service": 0.2 + 0.01 * k}), (("db", k), {"service": 0.3})])
        G.add_edge("link", ("web", k), p=1 / servers)
        G.add_edges_from([(("web", k), "link"), (("web", k), ("db", k))], p=0.5)
        G.add_edge(("db", k), ("web", k), p=1)
    return G


def test_many_unlike_stations_get_a_program_that_grows_with_their_number(solves):
    assert qb.lr_bounds(farm(50), 1000, time_limit=600).gap_reached
    [(recipe, _)] = solves
    assert sum(map(len, recipe["partners"])) == 100 + 50


def test_many_busy_unlike_stations_are_declined_with_the_cause(solves):
    G = nx.DiGraph([("db", "users")])
    G.add_node("users", service=1, servers=math.inf)
    G.add_node("db", service=BURSTY.with_mean(0.002))
    for k in range(200):
        G.add_node(k, service=0.2 + k / 2000)
        G.add_edges_from([("users", k, {"p": 1 / 200}), (k, "db")])
    assert "LR on 202 unlike stations" in qb.lr_bounds(G, 1000, time_limit=20).notes[-1]
    assert solves == []


def test_few_pairs_hold_the_exact_values_and_give_proofs(solves, tmp_path):
    G, measures = farm(4), ["throughput", ("queue_length", ("web", 1))]
    exact, result = qb.exact(G, 5), qb.lr_bounds(G, 5, gap=0.6, measures=measures, time_limit=600)
    assert all("partners" in recipe for recipe, _ in solves)
    assert result.throughput.lower_source.method == "LR"
    assert exact.throughput in result.throughput
    assert exact.queue_length["web", 1] in result.queue_length["web", 1]
    qb.save_proof(result, tmp_path / "proof.json")
    assert qb.verify(tmp_path / "proof.json").proven


def test_later_measures_skip_the_programs_that_the_first_went_through(solves):
    measures = [("queue_length", ("web", k)) for k in range(3)]
    assert qb.lr_bounds(farm(3), 200, gap=0.075, measures=measures, time_limit=600).gap_reached
    counts = list(Counter(str(recipe) for recipe, _ in solves).values())
    assert counts[0] == 3
    assert counts[1:-1].count(1) >= 1
    assert len(solves) < 3 * len(counts)


def test_knots_go_where_a_delay_has_its_mass(solves):
    G = qb.cycle([5000.0, BURSTY])
    G.nodes[0]["servers"] = math.inf
    qb.lr_bounds(G, 6000, gap=1e-3, time_limit=600)
    knots = solves[-1][0]["knots"][0]
    assert len(knots) < 60
    assert sum(4500 < knot < 6000 for knot in knots) >= 3


@pytest.mark.parametrize("given", [{"level": "pairwise"}, {"grid": "full"}])
def test_what_is_given_is_kept(solves, given):
    qb.lr_bounds(case_graph("table8-1-maps-n10"), gap=1e-3, time_limit=600, **given)
    recipes = [recipe for recipe, _ in solves]
    assert ({r["level"] for r in recipes} == {"pairwise"}) == ("level" in given)
    assert all(r["knots"] is None for r in recipes) == ("grid" in given)


def test_a_second_call_goes_on_from_the_first(solves):
    ledger, throughput = Ledger(validate(case_graph("three-tier-n20"))), Measure("throughput", 0)
    refining = Scheduler({method.LinearReduction(ledger.network, Request("auto")): 1})
    for gap in 0.025, 0.01:
        refining.narrow(ledger, throughput, gap, Deadline.after(600))
        refining = pickle.loads(pickle.dumps(refining))
        assert ledger.is_tight(throughput, gap)
    assert sum(solve == solves[0] for solve in solves) == 1


def test_a_program_that_was_stopped_at_a_wide_gap_is_finished_later(solves):
    ledger, throughput = Ledger(validate(case_graph("web-farm-10-n100"))), Measure("throughput", 0)
    refining = Scheduler({method.LinearReduction(ledger.network, Request("frontal")): 1})
    for gap in 0.3, 0.01:
        refining.narrow(ledger, throughput, gap, Deadline.after(600))
    assert ledger.is_tight(throughput, 0.01)
    assert solves == [solves[0]] * 2


def test_running_out_of_programs_is_not_called_a_time_limit():
    result = qb.lr_bounds(case_graph("table8-0-maps-n10"), gap=1e-6, time_limit=math.inf)
    lower, upper = CASES["table8-0-maps-n10"]["brackets"]["triple"]
    assert result.throughput.gap <= upper / lower - 1 + 1e-4
    assert result.notes == (EXHAUSTED_NOTE,)


@pytest.mark.parametrize("call", [qb.lr_bounds, qb.bounds])
def test_a_microsecond_gives_a_valid_bracket_and_says_so(call):
    measures = ["throughput", ("queue_length", "db"), ("tail", "db", 5)]
    G = qb.read("examples/three-tier.toml")
    exact, result = qb.exact(G, 12), call(G, 12, time_limit=1e-6, measures=measures)
    assert exact.throughput in result.throughput
    assert exact.queue_length["db"] in result.queue_length["db"]
    assert exact.tail("db", 5) in result.tail("db", 5)
    assert TIME_LIMIT_NOTE in result.notes
    assert not result.gap_reached


def test_nothing_is_solved_when_nothing_is_asked(solves):
    G = two_queues("MAP", "MAP")
    qb.lr_bounds(G, 20, gap=math.inf)
    qb.lr_bounds(G, 20, time_limit=0)
    assert solves == []


def test_printing_and_pickling_solve_nothing_and_reading_does(solves):
    result = qb.lr_bounds(two_queues("MAP", "H2"), 20, gap=0.05)
    count = len(solves)
    str(result), result.to_dict()
    copy = pickle.loads(pickle.dumps(result))
    assert len(solves) == count
    assert copy.queue_length[0].gap <= 0.05


@pytest.mark.parametrize("call", [qb.lr_bounds, qb.lr_program])
def test_a_huge_program_is_refused_with_its_size_and_a_remedy(call):
    with pytest.raises(qb.TooLarge, match=r'about [\d,]+ variables.*grid="coarse"'):
        call(case_graph("three-tier-n50"), 10**9, level="pairwise", grid="full")


def test_dense_routing_counts_towards_the_size():
    G = qb.from_routing(np.full((150, 150), 1 / 150), [BURSTY, *[1.0] * 149])
    with pytest.raises(qb.TooLarge, match="dense rows"):
        qb.lr_bounds(G, 1000)


@pytest.mark.parametrize("stations", [400, 600])
def test_bounds_goes_on_without_a_program_that_is_too_large(stations):
    result = qb.bounds(qb.cycle([BURSTY] * stations), 1000)
    assert 0 < result.throughput.lower < result.throughput.upper
    assert any("LR was left out" in note for note in result.notes)


@pytest.mark.parametrize(
    ("option", "suggestion"),
    [
        ({"level": "pairwize"}, "pairwise"),
        ({"grid": "corse"}, "coarse"),
        ({"solver": "hihgs"}, "highs"),
    ],
)
def test_a_misspelt_option_gets_a_suggestion(option, suggestion):
    with pytest.raises(qb.ModelError, match=suggestion):
        qb.lr_bounds(qb.cycle([1, 2]), 3, **option)


@pytest.mark.parametrize("attribute", [{"servers": 2}, {"discipline": "ps"}])
def test_phases_need_one_server_in_order_of_arrival(attribute):
    G = qb.cycle([1, BURSTY])
    G.nodes[1].update(attribute)
    with pytest.raises(qb.NotApplicable, match=r"LR does not apply.*bounds\(\)"):
        qb.lr_bounds(G, 3)
