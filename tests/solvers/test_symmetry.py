"""Identical stations make the solved program smaller, and change no bound."""

import math

import networkx as nx
import numpy as np
import pyomo.environ as pyo
import pytest

import qnbounds as qb
from qnbounds._methods.lr.knots import promising_knots, starting_knots
from qnbounds._methods.lr.plans import standard_plan
from qnbounds._methods.lr.problem import Problem
from qnbounds._methods.lr.programs import Design, build_program
from qnbounds._model.validate import validate
from qnbounds._support.deadline import Deadline
from qnbounds.solvers import Tuning, certify, ladder, minimize_all, symmetry
from qnbounds.solvers.symmetry import fold

BURSTY = qb.MAP.fit(1, cv=3, decay=0.5)


def replicated(copies, service=BURSTY, servers=1, front_servers=1, spread=0.0):
    G = nx.DiGraph()
    G.add_node("front", service=0.4, servers=front_servers)
    for copy in range(copies):
        G.add_node(copy, service=service.with_mean(1 + spread * copy), servers=servers)
        G.add_edge("front", copy, p=1 / copies)
        G.add_edge(copy, "front")
    return G


def folded(G, measure="throughput"):
    program = qb.lr_program(G, 12, level="pairwise", grid="full")
    return fold(program, [program.objective(measure).weights])


MODELS = {
    "bursty": replicated(3),
    "think time": replicated(3, front_servers=math.inf),
    "multiservers": replicated(4, qb.MAP.exponential(1), servers=2),
    "ring": qb.cycle([BURSTY, 0.8] * 2),
}
# From "joint" on, the rows that are left out as implied set the ring's first station apart.
CASES = [
    (name, level)
    for name in MODELS
    for level in ("basic", "pairwise", "joint", "triple")[: 2 if name == "ring" else 4]
]


@pytest.mark.parametrize(("name", "level"), CASES)
def test_folding_keeps_the_bracket(monkeypatch, name, level):
    monkeypatch.setattr(symmetry, "_LEAST_NONZEROS", 0)
    program = qb.lr_program(MODELS[name], 4, level=level, grid="full")
    # The whole ring has to be measured, since no station of it is fixed by the symmetry.
    nodes = [0, 2] if name == "ring" else ["front"]
    weights = sum(program.objective(("queue_length", node)).weights for node in nodes)
    arguments = program, [weights, -weights], "auto", Deadline.after(600), Tuning()
    assert fold(program, [weights]).matrix.shape[1] < 0.6 * program.columns
    found = minimize_all(*arguments)
    monkeypatch.setattr(ladder, "fold", lambda *_: None)
    for costs, outcome, whole in zip(arguments[1], found, minimize_all(*arguments), strict=True):
        assert outcome.certified == pytest.approx(whole.certified, rel=1e-4)
        assert outcome.certified == certify(program, costs, outcome.multipliers)
        assert program.violation(outcome.point).max() < 1e-4


def test_the_folded_size_does_not_grow_with_the_copies():
    assert folded(replicated(4)).matrix.shape == folded(replicated(12)).matrix.shape


def test_a_measured_copy_stands_apart_from_the_others():
    G, measure = replicated(5), ("queue_length", 2)
    assert folded(G, measure).matrix.shape > folded(G).matrix.shape
    result = qb.lr_bounds(G, 5, level="pairwise", grid="full", measures=[measure])
    assert qb.exact(G, 5).queue_length[2] in result.queue_length[2]
    assert result.notes == ()


def test_copies_that_differ_slightly_are_not_folded():
    assert folded(replicated(5, spread=1e-8)) is None


def test_a_false_symmetry_costs_only_width(monkeypatch):
    monkeypatch.setattr(symmetry, "_SAME", 0.9)
    G = replicated(5, spread=0.01)
    assert folded(G) is not None
    result = qb.lr_bounds(G, 6, level="pairwise", grid="full")
    assert qb.exact(G, 6).throughput in result.throughput


def test_a_hundred_copies_are_within_reach():
    G = replicated(100, qb.MAP.exponential(1))
    result = qb.lr_bounds(G, 5, gap=0.05, time_limit=600)
    assert result.gap_reached
    assert qb.mva(G, 5).throughput in result.throughput


def test_knots_with_equal_scores_are_added_together():
    problem = Problem(validate(replicated(6), 50))
    design = Design(standard_plan(problem, "pairwise"), starting_knots(problem, []))
    program, marginals = build_program(problem, design)
    costs = [program.objective("throughput").weights]
    (outcome,) = minimize_all(program, costs, "auto", Deadline.after(600), Tuning())
    tied = promising_knots(marginals, [outcome.point])
    assert sorted(np.array(part)[:, 0].tolist() for part in tied) == [[0], [1, 2, 3, 4, 5, 6]]


def test_a_proof_of_a_folded_program_is_checked_on_the_whole(tmp_path):
    G = replicated(5)
    assert folded(G) is not None
    result = qb.lr_bounds(G, 12, level="pairwise", grid="full")
    qb.save_proof(result, tmp_path / "proof.json")
    verdict = qb.verify(tmp_path / "proof.json")
    assert verdict.proven
    assert verdict.brackets["throughput", "front"].lower == pytest.approx(result.throughput.lower)


@pytest.mark.parametrize("stations", [[1], [1, 2, 3, 4, 5]])
def test_added_constraints_on_some_or_all_copies_still_count(stations):
    G = replicated(5)
    result = qb.lr_bounds(G, 12, level="pairwise", grid="full")
    busy = result.utilization[0]

    def given(most):
        model = qb.lr_program(G, 12, level="pairwise", grid="full").to_pyomo()
        model.measured = pyo.ConstraintList()
        for station in stations:
            idle = sum(model.a[key] for key in model.a if key[:2] == (station, 0))
            model.measured.add(1 - idle <= most)
        return qb.conditional_bounds(model)

    middle = (busy.lower + busy.upper) / 2
    assert given(middle).throughput.upper == pytest.approx(5 * middle, rel=1e-4)
    with pytest.raises(qb.Contradiction):
        given(0.9 * busy.lower)
