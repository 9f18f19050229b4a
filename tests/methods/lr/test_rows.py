"""The exact law satisfies every row, at every level and on every grid."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import qnbounds as qb
from qnbounds._methods.lr.plans import standard_plan
from qnbounds._methods.lr.problem import Problem
from qnbounds._methods.lr.programs import Design, build_program
from qnbounds._model.validate import validate
from qnbounds.formulations.lr import LEVELS, Plan
from tests.methods.lr.exact_law import column_values, stationary_states
from tests.methods.lr.models import random_network

FAMILIES = {
    *("total", "marginal", "symmetry", "flow", "balance", "population"),
    *("excess_cap", "excess_mean", "excess_product"),
    *("product", "cover_least", "cover_greatest", "contents"),
    *("content_flow", "content_balance", "content_marginal", "content_mean", "content_symmetry"),
    *("content_product", "content_population", "delay_product", "delay_population"),
    *("delay_mean", "delay_square"),
}


def check(problem, design, states):
    """Assert that the law is feasible, and return the names of the families that were tested."""
    program, marginals = build_program(problem, design)
    x = column_values(program, problem.model, design.plan, marginals.grid, states)
    violation = program.violation(x)
    assert [f.name for f in program.families if violation[f.span].max() > 1e-9] == []
    sums = np.bincount(program.group_of, x)
    assert sums.max() <= 1 + 1e-9
    assert sums[program.group_is_full] == pytest.approx(1, abs=1e-9)
    assert program.columns <= design.size(problem).columns
    return {family.name for family in program.families}


def mixed_problem():
    bursty = qb.MAP([[-3, 0.5], [0.1, -0.6]], [[2, 0.5], [0.2, 0.3]])
    routing = [[0.1, 0.5, 0.2, 0.2], [0.3, 0, 0.7, 0], [0.2, 0.1, 0.2, 0.5], [0.6, 0.4, 0, 0]]
    G = qb.from_routing(routing, [2.0, bursty, 1.5, qb.MAP.fit(0.4, 0.8)])
    G.nodes[0]["servers"], G.nodes[2]["servers"] = math.inf, 2
    return Problem(validate(G, 8, None))


def test_every_family_holds_on_full_and_coarse_grids():
    problem = mixed_problem()
    states = stationary_states(problem.model)
    tested = set()
    for level in LEVELS:
        plan = standard_plan(problem, level)
        for design in Design(plan, None), Design(plan, ((),) * 4, 2), Design(plan, ((),) * 4, 3):
            tested |= check(problem, design, states)
    assert tested == FAMILIES


@given(st.integers(0, 10**6))
def test_any_choice_of_pairs_gives_true_rows(seed):
    rng = np.random.default_rng(seed)
    G = random_network(seed, stations=(4, 6), decades=2, density=0.08)
    jobs = int(rng.integers(1, {4: 8, 5: 5, 6: 4}[len(G)]))
    problem = Problem(validate(G, jobs, None))
    states = stationary_states(problem.model)

    def some(share):
        return tuple(np.flatnonzero(rng.random(len(G)) < share).tolist())

    for level in rng.choice(LEVELS[:3]), "triple":
        partners = tuple(some(rng.choice([0, 0.2, 1], p=[0.5, 0.35, 0.15])) for _ in G)
        tracked, focus = tuple(some(0.15) for _ in G), some(0.7 * (level == "triple"))
        plan = Plan(level, tracked, focus, rng.random() < 0.5, partners, rng.random() < 0.5)
        check(problem, Design(plan, ((),) * len(G), int(rng.integers(2, 4))), states)


def test_the_law_of_another_network_breaks_rows():
    problem = mixed_problem()
    jobs, phases, law = stationary_states(problem.model)
    tilted = law * (1 + 1e-4 * jobs[:, 1])
    with pytest.raises(AssertionError, match="flow"):
        check(
            problem,
            Design(standard_plan(problem, "basic"), None),
            (jobs, phases, tilted / tilted.sum()),
        )


@given(st.integers(0, 10**6))
def test_any_plan_and_any_knots_give_true_rows(seed):
    rng = np.random.default_rng(seed)
    G = random_network(seed, stations=(2, 4), decades=2)
    jobs = int(rng.integers(1, {2: 30, 3: 16, 4: 8}[len(G)]))
    problem = Problem(validate(G, jobs, None))
    states = stationary_states(problem.model)

    def some(count, share):
        return tuple(np.flatnonzero(rng.random(count) < share).tolist())

    for level in rng.choice(LEVELS[:3]), "triple":
        tracked = tuple(some(len(G), 0.5) for _ in G)
        plan = Plan(level, tracked, some(len(G), 0.7 * (level == "triple")), rng.random() < 0.5)
        knots = tuple(some(jobs + 1, 0.1) for _ in G)
        check(problem, Design(plan, knots, int(rng.integers(2, 4))), states)
