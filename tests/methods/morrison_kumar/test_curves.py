import json
import pickle

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import qnbounds as qb
from qnbounds._methods.morrison_kumar.programs import Programs
from qnbounds._model.validate import validate
from qnbounds.formulations.morrison_kumar import curve_program
from qnbounds.solvers import Attempt, settings
from tests.common import holds
from tests.methods.morrison_kumar.cases import CASES, case_graph, lu_kumar
from tests.methods.morrison_kumar.chain import exact_law
from tests.methods.morrison_kumar.networks import random_network


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["id"])
def test_reference_curves(case):
    for level, expected in case["curves"].items():
        curves = qb.throughput_curves(case_graph(case), level=level)
        assert (curves.verdict, curves.notes) == (expected["verdict"], ())
        for curve, (rate, offset) in (
            (curves.lower, expected["lower"]),
            (curves.upper, expected["upper"]),
        ):
            assert curve.rate == pytest.approx(rate, rel=1e-6)
            assert curve.offset == pytest.approx(offset, abs=1e-3)
        bracket = curves.at(case["population"])
        for exact in np.atleast_1d(case["exact_throughput"]):
            assert bracket.lower - 1e-12 <= exact <= bracket.upper + 1e-12


def test_the_balanced_cycle_stays_undecided_and_inside():
    curves = qb.throughput_curves(qb.reentrant_line("ABC", [1, 1, 1]))
    assert curves.verdict == "undecided"
    assert 1 in curves.limit
    assert all(n / (n + 2) in curves.at(n) for n in (0, 1, 2, 7, 100, 10**6, 10**12))


@pytest.mark.parametrize("seed", range(40, 46))
def test_curves_with_phases_hold_beyond_small_populations(seed):
    G = random_network(seed, most_buffers=2, phased=1, decades=1)
    for _, attributes in G.nodes(data=True):
        attributes.pop("discipline", None)
    curves = qb.throughput_curves(G)
    assert holds(curves.at(1), exact_law(G, 1).throughput(curves.reference))
    if len(set(dict(G.nodes(data="station")).values())) == 2:
        assert holds(curves.at(60), exact_law(G, 60).throughput(curves.reference))
    assert curves.verdict == "efficient"


@given(st.integers(0, 2**32), st.sampled_from([1e-6, 1e-3, 1]), st.sampled_from([1, -1]))
def test_any_multipliers_give_a_true_curve(seed, noise, side):
    programs = Programs(validate(qb.reentrant_line("AB", [1, 1]), 1))
    program = curve_program(programs.layout("regions"), "regions")
    # The exact curve N / (N + 1) has multipliers that end in -side and side.
    multipliers = noise * np.random.default_rng(seed).normal(size=program.program.rows)
    multipliers[-2:] += side * np.array([-1, 1]) / program.program.row_scale[-2:]
    alpha, offset = program.certify(side, multipliers, None)
    for n in (1, 2, 10, 10**6):
        assert side * (n / (n + 1) * (n + offset) - alpha * n) >= 0


def test_a_failed_solve_keeps_a_lower_level_and_guesses_no_verdict(monkeypatch):
    def failing(backend):
        def solve(program, *rest):
            works = program.recipe["level"] == "quadratic"
            return (
                backend(program, *rest) if works else Attempt("optimal", 1, np.ones(program.rows))
            )

        return solve

    for name, backend in list(settings.SETTINGS.items()):
        monkeypatch.setitem(settings.SETTINGS, name, failing(backend))
    curves = qb.throughput_curves(lu_kumar())
    assert curves.verdict == "undecided"
    assert curves.lower.rate == pytest.approx(0.7692308)
    assert "failed" in curves.notes[0]


def test_no_time_gives_the_asymptotic_bounds():
    curves = qb.throughput_curves(lu_kumar(), time_limit=0)
    assert (curves.timed_out, curves.verdict) == (True, "undecided")
    assert (curves.limit.lower, curves.limit.upper) == pytest.approx((1 / 1.4, 1 / 0.7))
    assert 0.825186 in curves.at(20)


def test_the_reference_node_scales_the_curves():
    (rework,) = (case_graph(case) for case in CASES if case["id"] == "rework4-n12")
    first, second = (qb.throughput_curves(rework, reference=node) for node in ("b1", "b2"))
    by_population = qb.throughput_curves(rework, {"b2": 3})
    assert second.lower.rate / first.lower.rate == pytest.approx(1 / 0.76)
    assert (by_population.reference, by_population.lower) == ("b2", second.lower)


def test_the_result_prints_and_travels():
    curves = pickle.loads(pickle.dumps(qb.throughput_curves(lu_kumar(), level="faces")))
    plain = json.loads(json.dumps(curves.to_dict(), allow_nan=False))
    assert (plain["verdict"], plain["level"]) == ("not efficient", "faces1")
    assert plain["upper"]["rate"] == pytest.approx(1 / 1.2)
    assert "not efficient" in repr(curves)


def test_bad_input():
    with pytest.raises(qb.ModelError, match="population"):
        qb.throughput_curves(lu_kumar()).at(2.5)
    with pytest.raises(qb.ModelError, match="DiGraph"):
        qb.throughput_curves("lu-kumar.toml")
    open_queue = nx.DiGraph()
    open_queue.add_node("queue", service=1, arrival_rate=0.5)
    with pytest.raises(qb.NotApplicable, match=r"an open (chain|class)"):
        qb.throughput_curves(open_queue)
