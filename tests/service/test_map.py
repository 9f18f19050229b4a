import copy
import math
import pickle

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

import qnbounds as qb
from qnbounds import MAP

pytestmark = pytest.mark.filterwarnings("error")

CORRELATED = MAP(np.diag([-4, -1]), [[3.6, 0.4], [0.1, 0.9]])


def moments(process):
    return process.mean, process.cv, process.skewness


def test_off_diagonal_completions_count():
    assert (CORRELATED.mean, CORRELATED.cv**2) == pytest.approx((0.625, 1.72))
    assert CORRELATED.autocorrelation(0) == 1
    assert CORRELATED.autocorrelation(1) == pytest.approx(0.16744186)
    assert CORRELATED.autocorrelation(200) == pytest.approx(0.16744186 * 0.8**199, 1e-6, 0)
    assert not CORRELATED.is_renewal


@pytest.mark.parametrize(
    "process", [CORRELATED, MAP.erlang(2, 5), MAP.mmpp([0, 3], [[0, 0.5], [1, 0]])], ids=repr
)
def test_samples_agree_with_the_moments(process):
    times = process.sample(150_000, seed=1)
    assert (times.mean(), times.std() / times.mean()) == pytest.approx(moments(process)[:2], 0.02)
    lag1 = np.corrcoef(times[1:], times[:-1])[0, 1]
    assert lag1 == pytest.approx(process.autocorrelation(1), abs=0.01)


def test_a_seed_repeats_the_sample():
    assert np.array_equal(CORRELATED.sample(9, seed=3), CORRELATED.sample(9, seed=3))
    assert CORRELATED.sample(0).shape == (0,)


@pytest.mark.parametrize(
    ("process", "expected"),
    [
        (MAP.exponential(3), (3, 1, 2)),
        (MAP.erlang(2, 4), (2, 0.5, 1)),
        (MAP.hyperexponential([1, 3], [0.5, 0.5]), (2, 6**0.5 / 2, 40 / 6**1.5)),
        (MAP.hyperexponential([1, 3], [0, 1]), (3, 1, 2)),
        (MAP.coxian([1, 1], [0.5]), (1.5, 1.75**0.5 / 1.5, 3.75 / 1.75**1.5)),
        (MAP.phase_type([1, 0], [[-2, 2], [0, -2]]), (1, 0.5**0.5, 2**0.5)),
        (MAP.mmpp([2, 2], [[0, 1], [7, 0]]), (0.5, 1, 2)),
        (MAP.mmpp([0, 1], [[0, 1e18], [1e18, 0]]), (2, 1, 2)),
        (MAP.exponential(1).superpose(MAP.exponential(0.5)), (1 / 3, 1, 2)),
        (MAP.erlang(2, 4).with_mean(1e-9), (1e-9, 0.5, 1)),
    ],
)
def test_constructors(process, expected):
    assert moments(process) == pytest.approx(expected, 1e-12, 0)
    assert process.autocorrelation(1) == pytest.approx(0, abs=1e-14)


def test_a_rounded_diagonal_is_recomputed():
    process = MAP([[-0.333333, 0], [0, -1]], [[1 / 6, 1 / 6], [0.5, 0.5]])
    assert process.D0[0, 0] == -1 / 3


def test_a_process_is_an_unchanging_value():
    hidden = np.array([[-2.0]])
    process = MAP(hidden, [[2]])
    assert hidden[0, 0] == -2
    hidden[0, 0] = -5
    assert process == MAP.exponential(0.5) != CORRELATED
    assert len({CORRELATED, pickle.loads(pickle.dumps(CORRELATED)), copy.deepcopy(CORRELATED)}) == 1
    with pytest.raises(AttributeError, match="with_mean"):
        process.mean = 3
    with pytest.raises(ValueError, match="read-only"):
        process.D1[0, 0] = 3


@pytest.mark.parametrize(
    ("build", "arguments", "message"),
    [
        (MAP, ([[-1]], [[math.nan]]), "D1 holds nan"),
        (MAP, ([[-1, 0], [0, -1]], [[2, -1], [1, 0]]), r"D1\[0\]\[1\] is -1"),
        (MAP, ([[-1, -1], [0, -1]], [[1, 1], [1, 0]]), r"D0\[0\]\[1\] is -1"),
        (MAP, ([[-1]], [[0.9]]), "row 0 of D0 . D1 sums to -0.1"),
        (MAP, ([[-1, 1], [1, -1]], np.zeros((2, 2))), "no service ever completes"),
        (MAP, (-np.eye(2), np.eye(2)), "phases 0 and 1 cannot both reach"),
        (MAP, (-np.eye(2), [[1]]), "one size"),
        (MAP, ([-1], [1]), "square"),
        (MAP, ([[-1, 0], [0]], [[1]]), "equal length"),
        (MAP, ([["-1"]], [[1]]), "numbers"),
        (MAP, ([[-1e200]], [[1e200]]), "keep rates between"),
        (MAP.erlang, (1, 10**9), "1 to 1,024"),
        (MAP.erlang, (1e-320, 2), "choose units"),
        (MAP.hyperexponential, ([1, 2], [0.5, 0.4]), "sum to 0.9"),
        (MAP.hyperexponential, ([1, 0], [0.5, 0.5]), "positive"),
        (MAP.coxian, ([1, 2], [1.5]), "probabilities"),
        (MAP.phase_type, ([1, 0], [[-1, 2], [0, -1]]), "row 0 of T"),
        (MAP.mmpp, ([1], np.ones((2, 2))), "give 2 numbers"),
        (CORRELATED.sample, (10**12,), "size"),
        (CORRELATED.sample, (1, -1), "seed"),
        (CORRELATED.autocorrelation, (-1,), "lag"),
        (CORRELATED.superpose, (2,), "give a MAP"),
        (MAP.fit, (0, 2), "mean is 0"),
        (MAP.fit, (1, 0.05), "feasible range is 0.1 to"),
        (MAP.fit, (1, 2, 1), "feasible range is 1.51"),
        (MAP.fit, (1, 2, math.nan), "skewness"),
        (MAP.fit, (1, 1, None, 0.5), "needs a cv above 1"),
        (MAP.fit, (1, 2, None, 1), "feasible range is -0.127"),
        (MAP.fit, (1, 2, None, -0.5), "feasible range is -0.127"),
    ],
)
def test_impossible_processes_are_refused_with_the_cause(build, arguments, message):
    with pytest.raises(qb.ModelError, match=message):
        build(*arguments)


@given(mean=st.floats(1e-9, 1e9), cv=st.floats(0.1, 1))
@example(mean=1, cv=0.3**0.5)
@example(mean=1, cv=1 - 1e-13)
def test_fit_below_cv_1_takes_the_fewest_stages(mean, cv):
    process = MAP.fit(mean, cv)
    assert moments(process)[:2] == pytest.approx((mean, cv), 1e-9, 0)
    assert process.phases == math.ceil(1 / cv**2 - 1e-12)
    assert process.is_renewal


@given(cv=st.floats(1.001, 1000), decay=st.floats(0, 0.999))
def test_fit_without_skewness_balances_the_means(cv, decay):
    process = MAP.fit(3, cv, decay=decay)
    assert moments(process)[:2] == pytest.approx((3, cv), 1e-9)
    switching = (process.D0 + process.D1)[[0, 1], [1, 0]]
    assert switching[0] == pytest.approx(switching[1], 1e-9)  # half of the time in each phase
    assert process.autocorrelation(1) == pytest.approx(decay * (1 - 1 / cv**2) / 2, 1e-7, 1e-12)


@given(log_cv=st.floats(-0.7, 2), log_excess=st.floats(-0.5, 5), decay=st.sampled_from([0, 0.9]))
@example(log_cv=0, log_excess=1, decay=0)
def test_fit_matches_three_moments_and_the_decay(log_cv, log_excess, decay):
    cv = 10**log_cv
    skewness = cv - 1 / cv + max(cv, 1 / cv) * 10**log_excess
    decay *= cv > 1.001
    process = MAP.fit(2, cv, skewness, decay)
    assert moments(process) == pytest.approx((2, cv, skewness), 1e-8, 1e-8)
    assert process.is_renewal == (decay == 0)
    assert process.autocorrelation(3) == pytest.approx(decay**2 * process.autocorrelation(1))


@pytest.mark.parametrize(
    "source",
    [
        MAP.exponential(1),
        MAP.erlang(1, 4),
        MAP.erlang(1, 100),
        MAP.coxian([1, 2], [1]),
        MAP.coxian([1, 2], [0.7]),
        MAP.coxian([1, 2, 3], [1, 1]),
        MAP.coxian([0.1, 1, 1, 1], [0.3, 1, 1]),
        MAP.coxian([1, 1, 1, 1, 9], [1, 1, 1, 0.01]),
        MAP.hyperexponential([1, 5, 50], [0.7, 0.25, 0.05]),
    ],
    ids=repr,
)
def test_fit_needs_no_more_phases_than_a_law_with_those_moments(source):
    fitted = MAP.fit(*moments(source))
    assert moments(fitted) == pytest.approx(moments(source), 1e-9)
    assert fitted.phases <= source.phases


@given(means=st.lists(st.floats(0.1, 10), min_size=2, max_size=6), onward=st.floats(0.05, 0.99))
def test_fit_needs_no_more_phases_than_a_random_coxian(means, onward):
    source = MAP.coxian(means, [onward] * (len(means) - 1))
    assert MAP.fit(*moments(source)).phases <= source.phases


def test_the_stated_least_skewness_is_the_edge():
    with pytest.raises(qb.ModelError) as refusal:
        MAP.fit(1, 2, 0)
    least = float(str(refusal.value).split()[-3])
    assert MAP.fit(1, 2, least + 1e-5).skewness == pytest.approx(least + 1e-5)


def test_a_negative_decay_alternates():
    process = MAP.fit(1, 2, decay=-0.1)
    assert process.autocorrelation(1) < 0 < process.autocorrelation(2)


def test_the_skewness_used_is_shown():
    assert "skewness=11.98" in repr(MAP.fit(0.02, 4))
