"""The back ends agree and stay silent, and a faulty one costs width but never validity."""

import os
import signal
import subprocess
import sys
import threading

import numpy as np
import pytest

import qnbounds as qb
from qnbounds._support.deadline import Deadline
from qnbounds.solvers import Attempt, certify
from qnbounds.solvers.interface import Limits
from qnbounds.solvers.isolation import Isolated
from qnbounds.solvers.settings import SETTINGS, rungs
from tests.methods.lr.models import CASES, case_graph

NAME = "three-tier-n8"
EXACT, REFERENCE = CASES[NAME]["exact"]["throughput"], CASES[NAME]["brackets"]["pairwise"]


def solve(**options):
    return qb.lr_bounds(case_graph(NAME), level="pairwise", grid="full", **options)


def replace_all(monkeypatch, backend):
    for name in SETTINGS:
        monkeypatch.setitem(SETTINGS, name, backend)
    monkeypatch.setattr("qnbounds.solvers.settings.rough", backend)


@pytest.mark.parametrize("name", SETTINGS)
def test_each_setting_proves_the_reference_bound_silently(name, capfd):
    program = qb.lr_program(case_graph(NAME))
    objective = program.objective("throughput")
    attempt = SETTINGS[name](program, objective.costs("min"), Limits(Deadline.after(600)))
    certified = certify(program, objective.costs("min"), attempt.multipliers)
    assert certified * objective.scale == pytest.approx(REFERENCE[0], rel=1e-4)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("solver", ["auto", "frontal", "highs", "clarabel", "pyomo:highs"])
def test_each_solver_gives_the_reference_bracket(solver):
    bracket = solve(solver=solver).throughput
    assert [bracket.lower, bracket.upper] == pytest.approx(REFERENCE, rel=1e-5)


@pytest.mark.parametrize("size", [1, 1e6, 1e300, np.nan])
def test_junk_multipliers_and_a_false_optimum_widen_the_bracket(monkeypatch, size):
    def lying(program, costs, limits):
        junk = size * np.random.default_rng(0).normal(size=program.rows)
        return Attempt("optimal", 0.5, junk, np.full(program.columns, size))

    replace_all(monkeypatch, lying)
    for result in solve(), qb.lr_bounds(case_graph(NAME), time_limit=600):
        assert EXACT in result.throughput
        assert result.throughput.gap > 0.1
        assert any("fell short" in note for note in result.notes)


def test_the_next_solver_makes_up_for_one_that_raises(monkeypatch):
    monkeypatch.setitem(SETTINGS, "frontal", lambda *_: 1 / 0)
    result = solve()
    assert [result.throughput.lower, result.throughput.upper] == pytest.approx(REFERENCE, rel=1e-5)
    assert result.notes == ()


def test_a_huge_factorization_goes_to_clarabel_only_by_name_and_in_a_child():
    program = qb.lr_program(qb.cycle([1.0] * 60), 2)
    slow = [Isolated(SETTINGS["clarabel"]), Isolated(SETTINGS["highs-hipo"])]
    assert not any(backend in slow for backend in rungs(program, "auto", ()))
    assert rungs(program, "clarabel", ()) == slow[:1]


@pytest.mark.parametrize("name", ["clarabel", "highs-hipo"])
def test_a_child_gives_the_same_multipliers(name):
    program = qb.lr_program(qb.cycle([1, 2, 3]), 4, level="basic")
    arguments = program, program.objective("throughput").costs("max"), Limits(Deadline.after(600))
    there, here = Isolated(SETTINGS[name])(*arguments), SETTINGS[name](*arguments)
    assert there.status == "optimal"
    assert there.multipliers == pytest.approx(here.multipliers)


def hold_the_lock(*_):
    """Native code that never lets another thread of its process run."""
    return 10**10**10


def crash(*_):
    os._exit(3)


@pytest.mark.parametrize(("backend", "status"), [(hold_the_lock, "time limit"), (crash, "code 3")])
def test_a_solver_that_cannot_be_interrupted_or_crashes_costs_only_its_attempt(backend, status):
    program = qb.lr_program(qb.cycle([1, 2]), 2)
    limits = Limits(Deadline.after(3 if backend is hold_the_lock else 600))
    assert (
        status in Isolated(backend)(program, program.objective("throughput").weights, limits).status
    )


def test_a_stuck_solver_is_left_behind(monkeypatch):
    release = threading.Event()
    replace_all(monkeypatch, lambda *_: release.wait() and Attempt("stuck"))
    try:
        result = solve(time_limit=0.2)
    finally:
        release.set()
    assert EXACT in result.throughput
    assert result.timed_out


@pytest.mark.unix
@pytest.mark.parametrize("solver", ["auto", "highs", "clarabel", "pyomo:highs"])
def test_ctrl_c_ends_a_long_solve(solver):
    script = f"""
import qnbounds as qb
from qnbounds.solvers import ladder
def announced(backend):
    return lambda *arguments: print("solving", flush=True) or backend(*arguments)
rungs = ladder.rungs
ladder.rungs = lambda *arguments: list(map(announced, rungs(*arguments)))
G = qb.read("examples/web-farm.toml")
qb.lr_bounds(G, 100, level="pairwise", grid="full", solver={solver!r}, time_limit=600)
"""
    with subprocess.Popen(
        [sys.executable, "-c", script],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as child:
        child.stdout.readline()
        child.send_signal(signal.SIGINT)
        assert b"KeyboardInterrupt" in child.communicate()[1]
    assert child.returncode == -signal.SIGINT
