"""The multifrontal factor against a dense solve."""

from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from qnbounds.solvers.cholesky import Factor, Layout
from qnbounds.solvers.dense import NotDefinite, eliminate


@pytest.mark.parametrize("most_products", [0, 1e9])
@given(st.integers(0, 10**6), st.integers(1, 40), st.integers(1, 12))
def test_any_order_solves_the_normal_equations(most_products, seed, rows, fronts):
    rng = np.random.default_rng(seed)
    dense = np.c_[np.eye(rows), rng.normal(size=(rows, 30)) * (rng.random((rows, 30)) < 0.1)]
    layout = Layout(sparse.csr_array(dense), rng.integers(fronts, size=rows))
    scaling, rhs = rng.uniform(0.1, 10, rows + 30), rng.normal(size=rows)
    with patch("qnbounds.solvers.cholesky.MOST_STORED_PRODUCTS", most_products):
        factor = Factor(layout, layout.assembler()(scaling), lambda: None)
    ordered = dense[layout.order]
    assert factor.solve(rhs) == pytest.approx(np.linalg.solve(ordered * scaling @ ordered.T, rhs))


def test_an_indefinite_panel_is_reported():
    with pytest.raises(NotDefinite):
        eliminate(np.array([[1.0, 2.0], [2.0, 1.0]], order="F"), np.zeros((0, 0)))


def test_arrays_that_do_not_fit_never_reach_blas():
    with pytest.raises(ValueError, match="do not fit"):
        eliminate(np.ones((3, 1), order="F"), np.zeros((1, 1)))
