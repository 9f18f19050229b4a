"""Fitting a MAP to times, in Python and by the command."""

import copy
import json
import pickle
import tomllib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter

import qnbounds as qb
from qnbounds._cli import main

pytestmark = pytest.mark.filterwarnings("error")


def two_phase_times(size, cv, decay, seed):
    """Sample balanced hyperexponential times of mean 1 whose phase is kept with ``decay``."""
    rng = np.random.default_rng(seed)
    rare = (1 - np.sqrt((cv**2 - 1) / (cv**2 + 1))) / 2
    means = np.where(rng.random(size) < rare, 0.5 / rare, 0.5 / (1 - rare))
    last_drawn = np.maximum.accumulate(np.where(rng.random(size) < decay, 0, np.arange(size)))
    return rng.exponential(means[last_drawn])


def moments(times):
    mean, deviation = times.mean(), times.std()
    return mean, deviation / mean, np.mean((times - mean) ** 3) / deviation**3


def correlation(times, lag):
    return np.corrcoef(times[lag:], times[:-lag])[0, 1]


@pytest.mark.parametrize("seed", range(5))
def test_a_million_samples_recover_the_process(seed):
    fit = qb.fit_trace(two_phase_times(10**6, 2, 0.5, seed))
    process = fit.process
    assert (process.phases, fit.warnings) == (2, ())
    assert process.mean == pytest.approx(1, rel=0.02)
    assert (process.cv, process.autocorrelation(1)) == pytest.approx((2, 0.1875), rel=0.1)
    fitted, true = (
        qb.exact(qb.cycle([service, 0.9, 0.5]), 10).throughput
        for service in (process, qb.MAP.fit(1, 2, decay=0.5))
    )
    assert fitted == pytest.approx(true, rel=0.03)


@pytest.mark.parametrize(("cv", "decay"), [(4, 0.9), (10, 0.99)])
def test_a_bursty_fit_has_the_samples_own_moments(cv, decay):
    times = two_phase_times(300_000, cv, decay, 1)
    process = qb.MAP.from_trace(times)
    assert (process.mean, process.cv, process.skewness) == pytest.approx(moments(times))
    for lag in (1, 10):
        assert process.autocorrelation(lag) == pytest.approx(correlation(times, lag), rel=0.15)


def test_long_dependence_takes_more_phases():
    rng = np.random.default_rng(2)
    levels = [np.repeat(rng.choice([1, 3], 400_000 // run), run) for run in (4, 500)]
    times = rng.exponential(levels[0] * levels[1])
    fit, limited = qb.fit_trace(times), qb.fit_trace(times, max_phases=2)
    assert fit.process.phases > 2
    assert (fit.process.mean, fit.process.cv, fit.process.skewness) == pytest.approx(moments(times))
    for lag in (1, 10, 100):
        assert fit.process.autocorrelation(lag) == pytest.approx(correlation(times, lag), abs=0.03)
    assert limited.process.phases == 2
    assert any("poor fit: near lag" in warning for warning in limited.warnings)


def test_negative_correlation():
    source = qb.MAP.fit(1, 1.2, decay=-0.3)
    process = qb.MAP.from_trace(source.sample(100_000, seed=1))
    assert process.autocorrelation(1) == pytest.approx(source.autocorrelation(1), abs=0.01)


@pytest.mark.parametrize("stages", [1, 2, 9])
def test_erlang_times_get_their_stages_and_no_correlation(stages):
    fit = qb.fit_trace(np.random.default_rng(0).gamma(stages, size=50_000))
    assert (fit.process.phases, fit.process.is_renewal, fit.warnings) == (stages, True, ())


def test_the_fit_is_deterministic_and_free_of_the_unit():
    times = two_phase_times(20_000, 3, 0.8, 0)
    kept = times.copy()
    process = qb.MAP.from_trace(times)
    assert np.array_equal(times, kept)
    assert qb.MAP.from_trace(times.tolist()) == process
    for unit in (1e-9, 1e9):
        scaled = qb.MAP.from_trace(times * unit).D1 * unit
        assert scaled == pytest.approx(process.D1, rel=1e-6)


def test_the_report_sets_fitted_beside_measured_values():
    times = two_phase_times(20_000, 2, 0.5, 0)
    fit = qb.fit_trace(times)
    report = json.loads(json.dumps(fit.to_dict(), allow_nan=False))
    measured = report["measured"]
    assert [measured[key] for key in ("mean", "cv", "skewness")] == pytest.approx(moments(times))
    assert measured["autocorrelation"]["5"] == pytest.approx(correlation(times, 5), abs=1e-3)
    assert report["fitted"]["autocorrelation"]["5"] == fit.process.autocorrelation(5)
    assert qb.MAP(**report["service"]) == fit.process
    assert "proven for the fitted model" in str(fit)


@pytest.mark.parametrize(
    ("times", "message"),
    [
        ([1, 2, 6], "the trace is short"),
        (np.ones(2000), "the CV is 0.1, against 0 measured"),
        (np.random.default_rng(0).choice([0, 0, 0, 1], 10**5), "poor fit: the skewness"),
        (np.sort(np.random.default_rng(0).exponential(size=2000)), "be sorted"),
    ],
)
def test_warnings(times, message):
    assert message in str(qb.fit_trace(times))


@given(
    times=st.lists(st.floats(1e-30, 1e30) | st.integers(0, 3), min_size=2, max_size=60).filter(any),
    phases=st.integers(1, 4),
)
def test_any_times_give_a_process_with_their_mean(times, phases):
    fit = qb.fit_trace(times, max_phases=phases)
    assert fit.process.mean == pytest.approx(np.mean(times), rel=1e-9, abs=0)
    assert fit.process.phases <= phases
    assert "nan" not in str(fit)


@pytest.mark.parametrize(
    ("times", "message"),
    [
        ([1], "has 1 times"),
        ([0, 0], "the mean 0"),
        ([1e308, 1e308], "the mean inf"),
        ([1, -2], r"times\[1\] is -2"),
        ([1, None], r"times\[1\] is nan"),
        ([[1, 2], [3, 4]], "one list of numbers"),
        ("db.csv", "read_trace"),
    ],
)
def test_what_is_no_trace_is_refused(times, message):
    with pytest.raises(qb.ModelError, match=message):
        qb.MAP.from_trace(times)


def test_the_command_and_the_model_file_give_the_same_process(tmp_path, capsys):
    times = two_phase_times(500, 2, 0.5, 0)
    trace = tmp_path / "db.csv"
    trace.write_text("id,t\n" + "".join(f"{k},{t}\n" for k, t in enumerate(times)))
    process = qb.MAP.from_trace(times)

    assert main(["fit", str(trace), "--column", "t", "--json"]) == 0
    printed = capsys.readouterr()
    assert qb.MAP(**json.loads(printed.out)["service"]) == process
    assert "warning: the trace is short" in printed.err

    assert main(["fit", str(trace), "--column", "2", "--toml"]) == 0
    assert qb.MAP(**tomllib.loads(capsys.readouterr().out)["service"]) == process

    assert main(["fit", str(trace)]) == 2
    printed = capsys.readouterr()
    assert (printed.out, printed.err.count("\n")) == ("", 1)
    assert "--column" in printed.err

    (tmp_path / "m.toml").write_text('nodes.db.service = { trace = "db.csv", column = "t" }')
    with pytest.warns(UserWarning, match="short"):
        assert qb.read(tmp_path / "m.toml").nodes["db"]["service"] == process


def lognormal_times(cv, memory, size):
    noise = np.random.default_rng(0).normal(size=size)
    return np.exp(lfilter([np.sqrt(1 - memory**2)], [1, -memory], noise) * np.log1p(cv**2) ** 0.5)


@pytest.mark.parametrize("cv", [0.15, 0.3, 0.6])
def test_a_low_cv_keeps_its_skewness(cv):
    times = lognormal_times(cv, 0, 20_000)
    fit = qb.fit_trace(times)
    assert fit.warnings == ()
    assert fit.process.skewness == pytest.approx(moments(times)[2], abs=0.1)
    limited = qb.fit_trace(times, max_phases=int(cv**-2))
    assert any("poor fit: the skewness" in warning for warning in limited.warnings)


@pytest.mark.parametrize(("cv", "memory", "size"), [(0.3, 0.5, 20_000), (0.8, 0.3, 2000)])
def test_a_low_cv_with_correlation_is_followed_or_warned_of(cv, memory, size):
    times = lognormal_times(cv, memory, size)
    fit = qb.fit_trace(times)
    assert fit.process.skewness == pytest.approx(moments(times)[2], rel=0.1)
    missed = abs(fit.process.autocorrelation(1) - correlation(times, 1)) > 0.085
    assert missed == any("near lag 1 " in warning for warning in fit.warnings)


def test_a_fit_keeps_its_times_for_a_replay():
    times = two_phase_times(500, 2, 0.5, 0)
    process, kept = qb.MAP.from_trace(times), times.copy()
    times[:] = 0
    assert np.array_equal(copy.deepcopy(process).measured_times, kept)
    assert np.array_equal(qb.fit_trace(kept).process.measured_times, kept)
    assert process.with_mean(3 * process.mean).measured_times == pytest.approx(3 * kept)
    restored = pickle.loads(pickle.dumps(process))
    assert (restored, restored.measured_times) == (process, None)
