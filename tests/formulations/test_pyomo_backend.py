"""Solving through Pyomo."""

import logging
import signal
import threading
from concurrent.futures import ThreadPoolExecutor, wait

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import qnbounds as qb
from qnbounds._support.deadline import Deadline
from qnbounds.solvers import certify
from qnbounds.solvers.interface import Limits
from qnbounds.solvers.pyomo_backend import Pyomo, attempts, isolated_attempts
from tests.common import sides
from tests.formulations.models import bounds_of, exact_of, needs, optimum, program_of, three_tier
from tests.methods.lr.models import random_network

NAMES = ["highs", "appsi_highs", needs("glpsol", "glpk"), needs("cbc", "cbc"), needs("clp", "clp")]
each_solver = pytest.mark.parametrize("name", NAMES)


def attempt(backend, case="basic", limits=None):
    program = program_of(case)
    costs = program.objective("throughput").costs("min")
    return backend(program, costs, limits or Limits(Deadline.after(60)))


@each_solver
@pytest.mark.parametrize("case", ["basic", "quadratic"])
def test_both_routes_agree_in_silence(case, name, capfd, caplog):
    direct = bounds_of(case, solver="highs")
    through = bounds_of(case, solver=f"pyomo:{name}")
    # CBC and CLP print their multipliers with eight digits.
    tolerance = 2e-4 if name in ("cbc", "clp") else 1e-5
    assert sides(through.throughput) == pytest.approx(sides(direct.throughput), rel=tolerance)
    assert exact_of(case).throughput in through.throughput
    assert through.notes == ()
    assert capfd.readouterr() == ("", "")
    assert not [record for record in caplog.records if record.levelno >= logging.WARNING]


@settings(max_examples=6)
@given(st.integers(0, 10**6))
def test_both_routes_agree_on_random_networks(seed):
    G = random_network(seed, stations=(2, 3), decades=2, most_jobs=6, most_maps=1)
    direct, through = (
        qb.lr_bounds(G, level="pairwise", solver=solver).throughput
        for solver in ("highs", "pyomo:highs")
    )
    assert sides(through) == pytest.approx(sides(direct), rel=1e-4, abs=0)
    assert qb.exact(G).throughput in through


@each_solver
def test_every_setting_reaches_the_optimum(name):
    program = program_of("basic")
    objective = program.objective("throughput")
    costs, best = objective.costs("max"), optimum(program, "throughput", "max")
    for backend in attempts(name):
        found = backend(program, costs, Limits(Deadline.after(60)))
        assert found.status == "optimal"
        bound = -certify(program, costs, found.multipliers) * objective.scale
        assert bound == pytest.approx(best, rel=1e-4)


@pytest.mark.parametrize("unit", [1e10, 1e-16])
def test_the_time_unit_leaves_utilization_alone(unit):
    G = qb.cycle({"a": unit, "b": 2 * unit})
    bracket = qb.lr_bounds(G, 3, level="basic", solver="pyomo:highs").utilization["a"]
    assert 7 / 15 in bracket
    assert bracket.gap < 1e-5


@each_solver
def test_a_microsecond_gives_a_valid_bracket(name):
    result = bounds_of("basic", solver=f"pyomo:{name}", time_limit=1e-6)
    assert result.timed_out
    assert exact_of("basic").throughput in result.throughput


@each_solver
def test_no_time_limit_is_allowed(name):
    assert bounds_of("quadratic", solver=f"pyomo:{name}", time_limit=float("inf")).notes == ()


class StopsSoon(threading.Event):
    """Is set once it has been looked at a few times, which happens inside the solve."""

    looks = 0

    def is_set(self):
        self.looks += 1
        return self.looks > 5


def test_highs_can_be_stopped_midway(capfd):
    found = attempt(Pyomo("highs"), "coarse", Limits(Deadline.after(60), StopsSoon()))
    assert found.status == "time limit"
    assert capfd.readouterr() == ("", "")


class PressesCtrlC(threading.Event):
    is_pressed = False

    def is_set(self):
        if not self.is_pressed:
            self.is_pressed = True
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        return False


@pytest.mark.unix
def test_ctrl_c_reaches_the_caller_and_breaks_nothing(capfd):
    isolated = isolated_attempts("highs")[0]
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            attempt(isolated, "coarse", Limits(Deadline.after(60), PressesCtrlC()))
    finally:
        signal.signal(signal.SIGINT, handler)
    assert attempt(isolated).status == "optimal"
    print("still heard")
    assert capfd.readouterr() == ("still heard\n", "")


def test_no_line_of_another_thread_vanishes(capfd):
    with ThreadPoolExecutor(1) as pool:
        solving, lines = pool.submit(bounds_of, "basic", solver="pyomo:highs"), 0
        while not wait([solving], timeout=0.002).done:
            print("heard")
            lines += 1
    assert solving.result().notes == ()
    assert capfd.readouterr() == ("heard\n" * lines, "")


def test_a_solver_that_the_caller_registers_is_found():
    from pyomo.environ import SolverFactory

    built_in = SolverFactory.get_class("appsi_highs")
    SolverFactory.register("ours")(type("Ours", (built_in,), {"__module__": __name__}))
    try:
        assert bounds_of("basic", solver="pyomo:ours").notes == ()
    finally:
        SolverFactory.unregister("ours")


def test_threads_take_turns(capfd):
    with ThreadPoolExecutor(3) as pool:
        found = list(pool.map(attempt, [Pyomo("highs")] * 3))
    assert [each.status for each in found] == ["optimal"] * 3
    print("still heard")
    assert capfd.readouterr() == ("still heard\n", "")


@pytest.mark.parametrize("options", [{"solvr": "ipx"}, {"solver": "hippo"}])
def test_a_misspelt_option_is_not_ignored(options, capfd):
    assert "refused the option" in attempt(Pyomo("highs", options)).status
    assert capfd.readouterr() == ("", "")


def test_rows_that_highs_refuses_are_not_reported_as_solved():
    program = program_of("basic")
    program.matrix.data[0] = 1e16
    costs = program.objective("throughput").costs("min")
    assert Pyomo("highs")(program, costs, Limits(Deadline.after(60))).status != "optimal"


@pytest.mark.parametrize(
    ("solver", "message"),
    [
        ("pyomo:higs", "did you mean 'highs'"),
        ("pyomo:glpsol", "did you mean 'glpk'"),
        ("pyomo:", "has no solver"),
    ],
)
def test_an_unknown_solver_is_refused(solver, message, capfd):
    with pytest.raises(qb.ModelError, match=message):
        qb.lr_bounds(three_tier(), 3, solver=solver)
    assert capfd.readouterr() == ("", "")


def test_a_missing_solver_names_its_package(monkeypatch, tmp_path, capfd):
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(qb.ModelError, match="coinor-clp"):
        qb.lr_bounds(three_tier(), 3, solver="pyomo:clp")
    assert capfd.readouterr() == ("", "")
