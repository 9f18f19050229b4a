import json
import math
from fractions import Fraction

import pytest
from hypothesis import given
from hypothesis import strategies as st

import qnbounds as qb
from qnbounds import Bracket
from qnbounds._results.bracket import Source


@pytest.mark.parametrize(
    ("sides", "gap"),
    [((2, 3), 0.5), ((2, 2), 0), ((0, 0), 0), ((0, 1), None), ((1, math.inf), None)],
)
def test_gap(sides, gap):
    bracket = Bracket(*sides)
    assert bracket.gap == (math.inf if gap is None else gap)
    assert json.loads(json.dumps(bracket.to_dict(), allow_nan=False))["gap"] == gap


def test_membership_includes_both_sides():
    inside = [value in Bracket(1, 2) for value in (0.999, 1, 2, 2.001, math.nan)]
    assert inside == [False, True, True, False, False]


def test_an_intersection_names_the_method_behind_each_side():
    first, second = Source("LR", "joint"), Source("asymptotic")
    both = Bracket(2, 9, first, first) & Bracket(1, 3, second, second)
    assert (both, both.lower_source, both.upper_source) == (Bracket(2, 3), first, second)
    assert both.to_dict()["lower_level"] == "joint"


def test_disjoint_brackets_raise():
    assert Bracket(1, 2) & Bracket(2, 3) == Bracket(2, 2)
    with pytest.raises(qb.Error, match="disjoint"):
        Bracket(1, 2) & Bracket(2.0000001, 3)


@pytest.mark.parametrize("sides", [(2, 1), (math.nan, 1), (0, math.nan)])
def test_sides_must_be_ordered(sides):
    with pytest.raises(qb.ModelError, match="lower <= upper"):
        Bracket(*sides)


@given(value=st.floats(1e-200, 1e200))
def test_the_printed_bracket_holds_the_real_one(value):
    lower, upper = map(Fraction, str(Bracket(value, value)).strip("[]").split(", "))
    assert float(lower) <= value <= float(upper)
    assert upper / lower < 1 + 2e-5
