"""A sweep infers a population from its neighbours only where throughput cannot fall."""

import math
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import qnbounds as qb
from qnbounds._model.validate import validate
from qnbounds._planning.neighbours import throughput_never_falls
from tests.common import holds
from tests.planning.models import bursty


def inferred(sweep):
    return [r.population for r in sweep if r.throughput.lower_source.method == "monotonicity"]


@given(st.integers(0, 10**6))
def test_the_exact_throughput_of_a_covered_model_never_falls(seed):
    rng = np.random.default_rng(seed)
    D0, D1 = rng.random((2, 2, 2)) ** 6 + 1e-4  # negative correlation too
    np.fill_diagonal(D0, 0)
    process = qb.MAP(D0 - np.diag((D0 + D1).sum(axis=1)), D1).with_mean(1)
    services = [process, qb.MAP.fit(rng.uniform(0.2, 2), 3, decay=0.95), rng.uniform(0.1, 3)]
    servers = {2: rng.choice([1, 2, math.inf])}
    G = qb.from_routing(rng.dirichlet([1, 1, 1], 3), services, servers=servers)
    assert throughput_never_falls(validate(G, 1))
    rates = [qb.exact(G, jobs).throughput for jobs in range(1, 6)]
    assert all(fewer <= more * (1 + 1e-9) for fewer, more in pairwise(rates))


def test_inferred_brackets_hold_and_resume(tmp_path):
    exact = {jobs: qb.exact(bursty(), jobs).throughput for jobs in range(1, 33)}
    serial = qb.sweep(bursty(), range(1, 33), gap=0.1, path=tmp_path / "a")
    with ThreadPoolExecutor(2) as pool:
        parallel = qb.sweep(bursty(), range(32, 0, -1), gap=0.1, executor=pool)
    for sweep in (serial, parallel):
        assert len(inferred(sweep)) > 10
        for result in sweep:
            assert result.throughput.gap <= 0.1
            assert holds(result.throughput, exact[result.population], 1e-9)
    resumed = qb.sweep(bursty(), range(1, 33), gap=0.1, path=tmp_path / "a")
    assert [r.throughput for r in resumed] == [r.throughput for r in serial]


@pytest.mark.parametrize(
    "changes",
    [
        {"web.speeds": [1, 1, 0.5, 0.1]},
        {"db.servers": 2},
        {"db.discipline": "ps"},
        {"db.capacity": 2, "db.when_full": "block"},
        {"db.modulation": {"factors": [1, 0.1], "switching": [[0, 1], [1, 0]]}},
    ],
)
def test_other_models_are_not_covered(changes):
    assert not throughput_never_falls(validate(qb.changed(bursty(), changes), 9))


def test_a_model_that_thrashes_is_solved_at_every_population():
    G = qb.changed(bursty(), {"web.speeds": [1, 1, 0.5, 0.1]})
    sweep = qb.sweep(G, range(1, 17), gap=0.5)
    assert inferred(sweep) == []
    assert sweep.results[-1].throughput.upper < sweep.results[3].throughput.lower
