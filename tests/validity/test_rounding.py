"""Each allowance for rounding is needed, and suffices, in exact rational arithmetic.

The programs of these two-station cycles have the true value as their optimum, so a certificate
that is one unit in the last place too bold is false.
"""

import math
import random
from dataclasses import replace
from fractions import Fraction
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog

import qnbounds as qb
from qnbounds._methods import lp
from qnbounds._model.measures import THROUGHPUT
from qnbounds._model.validate import validate
from qnbounds._results.bracket import Source
from qnbounds._results.ledger import Ledger
from qnbounds._support.deadline import Deadline
from qnbounds.formulations import Objective
from qnbounds.solvers.certificate import certify, least_value

JOBS = 2
SIGNS = {"min": 1, "max": -1}
EPSILON = np.finfo(float).eps
PROGRAMS = {
    "lr": lambda G: qb.lr_program(G, JOBS, level="basic"),
    "morrison-kumar": lambda G: qb.morrison_kumar_program(G, JOBS, level="faces"),
}


def model(seed):
    """Return an exponential server and a bursty one, whose slow phases need large multipliers."""
    rng = random.Random(seed)
    rates, switching = [rng.uniform(2, 9), rng.uniform(0.1, 1)], 10 ** rng.uniform(-4, -1)
    return qb.cycle([rng.uniform(0.3, 3), qb.MAP.mmpp(rates, [[0, switching], [switching / 3, 0]])])


def exact_busy(G):
    """Return Pr(station k is busy) for k = 0, 1, as fractions of the graph's own numbers."""
    process = G.nodes[1]["service"]
    states = [(jobs, phase) for jobs in range(JOBS + 1) for phase in range(2)]
    rates = {state: dict.fromkeys(states, Fraction(0)) for state in states}
    for jobs, phase in states:
        if jobs < JOBS:
            rates[jobs, phase][jobs + 1, phase] = 1 / Fraction(G.nodes[0]["service"])
        if jobs:
            rates[jobs, phase][jobs, 1 - phase] = Fraction(process.D0[phase, 1 - phase])
            rates[jobs, phase][jobs - 1, phase] = Fraction(process.D1[phase, phase])
    for last in range(len(states) - 1, 0, -1):  # censor one state after another
        gone, rest = states[last], states[:last]
        outflow = sum(rates[gone][state] for state in rest)
        for source in rest:
            rates[source][gone] /= outflow
            for target in rest:
                rates[source][target] += rates[source][gone] * rates[gone][target]
    weights = {states[0]: Fraction(1)}
    for state in states[1:]:
        weights[state] = sum(weight * rates[source][state] for source, weight in weights.items())
    idle = [sum(w for (jobs, _), w in weights.items() if jobs == at) for at in (JOBS, 0)]
    return [1 - weight / sum(weights.values()) for weight in idle]


def best_multipliers(program, costs):
    at_most, multipliers = program.is_inequality, np.zeros(program.rows)
    rows = [
        part[chosen] for chosen in (at_most, ~at_most) for part in (program.matrix, program.rhs)
    ]
    solved = linprog(costs, *rows, method="highs-ds")
    multipliers[at_most], multipliers[~at_most] = solved.ineqlin.marginals, solved.eqlin.marginals
    return multipliers


def rounded_down(value):
    return float(value) if Fraction(float(value)) <= value else math.nextafter(value, -math.inf)


@pytest.mark.parametrize("formulation", PROGRAMS)
@pytest.mark.parametrize("seed", range(10))
def test_a_certificate_stays_on_its_side_of_the_exact_value(formulation, seed):
    G = model(seed)
    program, busy = PROGRAMS[formulation](G), exact_busy(G)
    for sense, sign in SIGNS.items():
        objective = program.objective(("utilization", 0))
        costs, value = objective.costs(sense), sign * busy[0] / Fraction(objective.scale)
        certified = certify(program, costs, best_multipliers(program, costs))
        assert value - 1e-6 < Fraction(certified) <= value


@pytest.mark.parametrize("formulation", PROGRAMS)
@pytest.mark.parametrize("seed", range(5))
def test_a_certificate_survives_coefficients_that_are_many_roundings_off(formulation, seed):
    G = model(seed)
    program = PROGRAMS[formulation](G)
    objective = program.objective(("utilization", 0))
    costs = objective.costs("min")
    multipliers = best_multipliers(program, costs)
    harm = sparse.diags_array(np.sign(multipliers)) @ program.magnitude
    damaged = replace(program, matrix=program.matrix - 48 * EPSILON * harm)
    certified = certify(damaged, costs, multipliers)
    assert Fraction(certified) * Fraction(objective.scale) <= exact_busy(G)[0]


@pytest.mark.parametrize("formulation", PROGRAMS)
@pytest.mark.parametrize("seed", range(5))
def test_the_best_possible_certificates_give_a_true_bracket(formulation, seed, monkeypatch):
    """The objective holds a rounded demand, and its scale is one more rounded product."""
    G = model(seed)
    program, busy = PROGRAMS[formulation](G), exact_busy(G)
    weights = program.objective(THROUGHPUT).weights
    # The objective is a multiple of the probability that one of the stations is busy.
    (optimum,) = (
        Fraction(weights.max()) / Fraction(counted.max()) * busy[k]
        for k in range(2)
        if np.array_equal(
            weights > 0, (counted := program.objective(("utilization", k)).weights) > 0
        )
    )
    ideal = [
        SimpleNamespace(
            certified=rounded_down(sign * optimum), multipliers=None, timed_out=False, failed=False
        )
        for sign in SIGNS.values()
    ]
    monkeypatch.setattr(lp, "minimize_all", lambda *_: ideal)
    ledger, options = Ledger(validate(G, JOBS)), {"solver": "highs", "deadline": Deadline(math.inf)}
    lp.narrow_by_program(ledger, THROUGHPUT, program, Source("ideal"), **options)
    bracket = ledger[THROUGHPUT]
    assert bracket.lower <= busy[0] / Fraction(G.nodes[0]["service"]) <= bracket.upper
    assert bracket.gap < 1e-9


def test_the_error_of_an_objective_widens_both_sides():
    objective = Objective(np.ones(1), scale=3.0, rounding=1e-9)
    assert lp.user_bound(objective, "min", 1.0, 0.0) <= 3 * (1 - 0.99e-9)
    assert lp.user_bound(objective, "max", -1.0, 0.0) >= 3 * (1 + 0.99e-9)


def one_group(ratio=None):
    """Return a program with no rows whose first column is 1, with these boxes on it."""
    columns = 1 if ratio is None else len(ratio)
    boxes = None
    if ratio is not None:
        mass_of = np.zeros(columns, dtype=int)
        boxes = SimpleNamespace(mass_of=mass_of, ratio=np.array(ratio))
    groups = {"group_of": np.zeros(columns, dtype=int), "group_is_full": np.array([True])}
    return SimpleNamespace(boxes=boxes, **groups)


def test_a_long_column_may_lose_a_rounding_in_every_row():
    column = sparse.csr_array(np.array([[1.0], *[[0.49 * EPSILON]] * 1000]))
    program, rows = one_group(), column.shape[0]
    program.matrix = program.magnitude = column
    program.rhs, program.is_inequality = np.zeros(rows), np.zeros(rows, dtype=bool)
    exact = -sum(map(Fraction, column.data))
    assert Fraction(certify(program, np.zeros(1), np.ones(rows))) <= exact


@pytest.mark.parametrize("seed", range(8))
def test_the_final_sum_is_rounded_down(seed):
    *constants, reduced = np.random.default_rng(seed).normal(size=9)
    found = least_value(one_group(), np.array([reduced]), np.array(constants))
    assert Fraction(found) <= sum(map(Fraction, [*constants, reduced]))


@pytest.mark.parametrize("seed", range(8))
def test_the_charges_of_boxes_are_rounded_down(seed):
    ratio, reduced = np.random.default_rng(seed).uniform(1, 2, size=(2, 40))
    ratio[0], reduced[0] = 1, -ratio[1:] @ reduced[1:]  # so that the charges cancel the mass's cost
    exact = -sum(Fraction(r) * Fraction(b) for r, b in zip(reduced, ratio, strict=True))
    assert Fraction(least_value(one_group(ratio), -reduced, np.zeros(0))) <= exact
