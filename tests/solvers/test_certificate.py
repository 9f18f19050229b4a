"""Any multipliers give a true bound, and good ones a tight bound."""

from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

import qnbounds as qb
from qnbounds.solvers import certify
from qnbounds.solvers.certificate import usable
from tests.methods.lr.models import case_graph

PROGRAM = qb.lr_program(case_graph("three-tier-n8"), 3)
COSTS = PROGRAM.objective("throughput").costs("min")


def optimum():
    at_most = PROGRAM.is_inequality
    rows = PROGRAM.matrix[at_most], PROGRAM.rhs[at_most]
    solved = linprog(COSTS, *rows, PROGRAM.matrix[~at_most], PROGRAM.rhs[~at_most])
    multipliers = np.zeros(PROGRAM.rows)
    multipliers[at_most], multipliers[~at_most] = solved.ineqlin.marginals, solved.eqlin.marginals
    return solved.fun, multipliers


def in_fractions(multipliers):
    y = [Fraction(value) for value in usable(PROGRAM, multipliers)]
    reduced = [Fraction(cost) for cost in COSTS]
    entries = PROGRAM.matrix.tocoo()
    for row, column, value in zip(entries.row, entries.col, entries.data, strict=True):
        reduced[column] -= Fraction(value) * y[row]
    total = sum(Fraction(b) * value for b, value in zip(PROGRAM.rhs, y, strict=True))
    for group, is_full in enumerate(PROGRAM.group_is_full):
        least = min(reduced[column] for column in np.flatnonzero(PROGRAM.group_of == group))
        total += least if is_full else min(least, 0)
    return total


def test_optimal_multipliers_prove_the_optimum():
    value, multipliers = optimum()
    assert value - 1e-7 < certify(PROGRAM, COSTS, multipliers) <= value


@given(st.integers(0, 10**6), st.integers(-14, 12))
def test_rounding_never_raises_the_bound(seed, decade):
    value, multipliers = optimum()
    noisy = multipliers + 10.0**decade * np.random.default_rng(seed).normal(size=PROGRAM.rows)
    assert Fraction(certify(PROGRAM, COSTS, noisy)) <= in_fractions(noisy) <= value + 1e-9


@pytest.mark.parametrize("junk", [np.nan, np.inf, -np.inf, 1e308, -1e149, 5e-324])
def test_junk_proves_nothing_false(junk):
    value, multipliers = optimum()
    multipliers[::3] = junk
    assert certify(PROGRAM, COSTS, multipliers) <= value


@pytest.mark.parametrize("multipliers", [None, np.ones(3), np.ones((2, 2))])
def test_multipliers_of_the_wrong_shape_count_as_zero(multipliers):
    assert certify(PROGRAM, COSTS, multipliers) == certify(PROGRAM, COSTS, np.zeros(PROGRAM.rows))
