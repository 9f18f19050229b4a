"""Kingman's, Allen and Cunneen's and Whitt's estimates, against closed forms."""

import math

import networkx as nx
import pytest

import qnbounds as qb
from qnbounds._methods.productform.estimates.two_moments import FORMULAS
from qnbounds._model.validate import validate

KINGMAN, ALLEN_CUNNEEN, WHITT = FORMULAS
each_formula = pytest.mark.parametrize("formula", FORMULAS, ids=lambda formula: formula.name)


def network(*edges, **nodes):
    G = nx.DiGraph()
    G.add_nodes_from(nodes.items())
    G.add_weighted_edges_from(edges, weight="p")
    return G


@each_formula
def test_poisson_arrivals_at_one_server_give_pollaczek_and_khinchine(formula):
    G = network(q={"arrival_rate": 0.5, "service": qb.MAP.fit(1, cv=2)})
    assert formula(validate(G)).response_time == pytest.approx(3.5)
    G = network(
        a={"arrival_rate": 0.2, "service": 1, "station": "s"},
        b={"arrival_rate": 0.1, "service": 3, "station": "s"},
    )
    assert dict(formula(validate(G)).chain_response_time) == pytest.approx({"a": 3.2, "b": 5.2})


@pytest.mark.parametrize("formula", [ALLEN_CUNNEEN, WHITT])
def test_product_form_is_exact(formula):
    G = network(
        *[("a", "b", 0.6), ("a", "z", 0.3), ("b", "a", 0.5), ("z", "c", 1), ("c", "n", 0.5)],
        a={"arrival_rate": 1, "service": 1.5, "servers": 3},
        b={"service": qb.MAP.fit(0.2, cv=3), "station": "cpu", "discipline": "ps"},
        c={"service": 1.1, "station": "cpu"},
        z={"service": qb.MAP.erlang(4, 3), "servers": math.inf},
        n={"service": 0},
    )
    assert dict(formula(validate(G)).queue_length) == pytest.approx(dict(qb.exact(G).queue_length))


def test_the_formulas_differ_as_their_authors_wrote_them():
    regular = {"arrivals": qb.MAP.erlang(2, 4), "service": qb.MAP.erlang(1, 2)}
    waits = [formula(validate(network(q=regular))).response_time - 1 for formula in FORMULAS]
    assert waits == pytest.approx([0.375, 0.375, 0.375 * math.exp(-0.5)])
    three = {"arrival_rate": 2, "service": qb.MAP.fit(1, cv=2), "servers": 3}
    waits = [formula(validate(network(q=three))).response_time - 1 for formula in FORMULAS]
    assert waits == pytest.approx([2.5 * (2 / 3) ** (8**0.5 - 1), 2.5 * 4 / 9, 2.5 * 4 / 9])


def test_variability_passes_through_a_server_a_split_and_a_merge():
    G = network(
        ("a", "b", 0.5),
        a={"arrivals": qb.MAP.fit(2, cv=3), "service": qb.MAP.fit(1, cv=2)},
        b={"arrival_rate": 0.25, "service": 1},
    )
    departures = 0.75 * 9 + 0.25 * 4
    split = 0.5 * departures + 0.5
    merged = 1 + ((split + 1) / 2 - 1) / 2  # two equal streams at the load 1/2 are damped by 2
    assert WHITT(validate(G)).queue_length["b"] == pytest.approx(0.5 * (1 + (merged + 1) / 2))


def test_compare_shows_them_and_says_why_not():
    G = network(q={"arrival_rate": 0.5, "service": qb.MAP.fit(1, cv=2)})
    comparison = qb.compare(G, gap=0.5)
    assert all(comparison[formula.name].kind == "estimate" for formula in FORMULAS)
    G.nodes["q"].update(capacity=3, when_full="drop")
    assert "'q' has a capacity" in qb.compare(G, gap=0.5).skipped["Kingman"]
