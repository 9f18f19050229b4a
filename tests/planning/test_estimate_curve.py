import pytest

import qnbounds as qb


def test_a_multiserver_gets_the_exact_means_and_not_an_approximation():
    figure = qb.sweep(qb.cycle([2, 1], servers=[2, 1]), [2, 3]).plot()
    [curve] = [line for line in figure.axes[0].lines if "MVA" in line.get_label()]
    assert curve.get_label().startswith("MVA")
    assert list(curve.get_ydata()) == pytest.approx([3 / 5, 5 / 7])
