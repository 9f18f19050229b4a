"""The certificate with boxes and loose columns, against exact rational arithmetic."""

import math
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from qnbounds.solvers import certify
from qnbounds.solvers.certificate import certify_loose_total
from tests.solvers.test_conic import linear

MASS_OF = [0, 0, 0, 3, 3, 3]


def cancelling(seed, ratio, costs=None):
    """A program and multipliers whose reduced costs are nothing but rounding."""
    rng = np.random.default_rng(seed)
    rows, y = rng.normal(size=(8, 6)), rng.normal(size=8) * 1e3
    if costs is not None:
        rows[0] = (costs - y[1:] @ rows[1:]) / y[0]
    return (
        linear(rows, np.eye(8)[0] * -np.sign(y[0]) / 1e9, [False] * 8, MASS_OF, ratio),
        y,
        y @ rows,
    )


def exact_parts(program, costs, y):
    """Return beta and eps."""
    rows, ratio = program.matrix.toarray(), program.boxes.ratio
    reduced = [
        Fraction(cost) - sum(Fraction(a) * Fraction(v) for a, v in zip(column, y, strict=True))
        for cost, column in zip(costs, rows.T, strict=True)
    ]
    charge = [
        0 if math.isinf(b) else min(r, 0) * Fraction(b) for r, b in zip(reduced, ratio, strict=True)
    ]
    least = min(reduced[mass] + charge[mass + 1] + charge[mass + 2] for mass in (0, 3))
    loose = [r for r, b in zip(reduced, ratio, strict=True) if math.isinf(b)]
    return Fraction(program.rhs[0]) * Fraction(y[0]) + least, -min([0, *loose])


@given(st.integers(0, 10**6))
def test_a_large_box_never_turns_rounding_into_a_false_bound(seed):
    program, y, costs = cancelling(seed, [1, 1e6, 1e12] * 2)
    assert Fraction(certify(program, costs, y)) <= exact_parts(program, costs, y)[0]


@given(st.integers(0, 10**6))
def test_loose_columns_are_charged_at_their_total(seed):
    program, y, costs = cancelling(seed, [1, 4, math.inf] * 2)
    assert certify(program, costs, y) == -math.inf
    beta, eps = exact_parts(program, costs, y)
    program = replace(program, boxes=replace(program.boxes, loose_total=1e10))
    assert -math.inf < Fraction(certify(program, costs, y)) <= beta - eps * 10**10


@given(st.integers(0, 10**6))
def test_the_loose_total_is_rounded_up(seed):
    costs = -np.array([0.0, 0, 1] * 2)
    program, y, _ = cancelling(seed, [1, 1e6, math.inf] * 2, costs * 0.75)
    beta, eps = exact_parts(program, costs, y)
    assert -beta / (1 - eps) <= Fraction(certify_loose_total(program, y))


def test_the_loose_total_of_one_queue():
    """At the load 0.8, the drift of n^2 gives E n = 4. Multipliers that fall short prove less."""
    program = linear([[1, 0], [-1.6, 0.4]], [1, 0], [False, True], [0, 0], [1, math.inf])
    assert certify_loose_total(program, np.array([0, -2.5])) == pytest.approx(4)
    assert 4 <= certify_loose_total(program, np.array([0, -2.0])) < 4.001
    assert certify_loose_total(program, np.array([0, -1.0])) == math.inf
    assert certify_loose_total(program, np.array([np.nan, 2.5])) == math.inf
