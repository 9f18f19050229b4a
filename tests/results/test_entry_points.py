"""What holds for every public function that takes a model."""

import math

import networkx as nx
import pytest

import qnbounds as qb
from tests.planning.models import AWKWARD_NAMES

CALLS = {
    "bounds": lambda G: qb.bounds(G, 3),
    "exact": lambda G: qb.exact(G, 3),
    "mva": lambda G: qb.mva(G, 3, approximate=True),
    "compare": lambda G: qb.compare(G, 3, gap=0.5),
    "sweep": lambda G: qb.sweep(G, [2, 3]),
    "check_target": lambda G: qb.check_target(G, [2, 3], throughput=0.1),
    "morrison_kumar_bounds": lambda G: qb.morrison_kumar_bounds(G, 3, level="quadratic"),
    "throughput_curves": lambda G: qb.throughput_curves(G, level="quadratic"),
    "rank_policies": lambda G: qb.rank_policies(G, 3),
}
each_call = pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)


def line(names):
    return qb.reentrant_line(names[:2] * 2, [1, 2, 3, 1], names=names, policy="lbfs")


@each_call
def test_names_stay_text_in_terminals_and_notebooks(call):
    name = " ".join(AWKWARD_NAMES)
    result = call(line([name, "b", "c", "d"]))
    assert name in str(result)
    page = result._repr_html_()
    assert "&lt;b&gt;" in page
    assert "<b>" not in page
    assert "$x$" not in page


@each_call
def test_a_frozen_graph_is_accepted_and_left_as_it_is(call):
    G, untouched = nx.freeze(line(list("abcd"))), line(list("abcd"))
    call(G)
    assert nx.utils.graphs_equal(G, untouched)


def test_a_model_that_no_method_covers_gets_a_wide_bracket_and_the_reason():
    G = nx.DiGraph()
    G.add_node("db", service=qb.MAP.fit(2, cv=3, decay=0.5), arrival_rate=0.5, servers=2)
    result = qb.bounds(G)
    assert (result.response_time.lower, result.response_time.upper) == pytest.approx((2, math.inf))
    assert any("'db'" in note and "modulation" in note for note in result.notes)
    assert qb.mva(G, approximate=True).response_time == pytest.approx(8 / 3)


@pytest.mark.parametrize("call", [qb.bounds, qb.lr_bounds, qb.morrison_kumar_bounds, qb.compare])
def test_an_unknown_solver_is_refused_even_where_none_would_run(call):
    with pytest.raises(qb.ModelError, match=r"'hippo'.*'highs'"):
        call(qb.cycle([1, 2]), 0, solver="hippo")
