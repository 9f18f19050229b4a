import json
import math
import pickle
from dataclasses import replace

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import qnbounds as qb
from qnbounds._methods.morrison_kumar import formulation as method
from qnbounds._methods.morrison_kumar.programs import program_from_recipe
from qnbounds._methods.scheduler import Scheduler
from qnbounds._methods.steps import Request
from qnbounds._model.measures import THROUGHPUT
from qnbounds._model.validate import validate
from qnbounds._results.ledger import Ledger
from qnbounds._support.deadline import Deadline
from qnbounds.formulations.morrison_kumar import LEVELS
from qnbounds.solvers import Attempt, Tuning, minimize_all, settings
from tests.common import holds
from tests.methods.morrison_kumar.cases import BURSTY, CASES, LU_KUMAR, case_graph, lu_kumar
from tests.methods.morrison_kumar.chain import exact_law
from tests.methods.morrison_kumar.networks import examine, random_network, sweep_case


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["id"])
def test_reference_brackets(case):
    for level, (lower, upper) in case["brackets"].items():
        result = qb.morrison_kumar_bounds(case_graph(case), level=level)
        bracket = result.throughput
        for exact in np.atleast_1d(case["exact_throughput"]):
            assert bracket.lower - 1e-12 <= exact <= bracket.upper + 1e-12
        assert bracket.lower >= lower * (1 - 1e-6)
        assert bracket.upper <= upper * (1 + 1e-6)
        assert result.notes == ()


@pytest.mark.parametrize("name", ["lu-kumar-n2", "cycle3-n10", "rework4-n12"])
def test_the_chain_of_these_tests_gives_the_reference_values(name):
    (case,) = (case for case in CASES if case["id"] == name)
    law = exact_law(case_graph(case), case["population"])
    assert law.throughput("b1") == pytest.approx(case["exact_throughput"], rel=1e-10)


@pytest.mark.parametrize("seed", range(10))
def test_a_slice_of_the_validity_sweep(seed):
    missed, (loss, loss_at_huge_population), notes = examine(*sweep_case(seed), seed)
    assert (missed, notes) == ([], [])
    assert loss < 2e-6
    assert loss_at_huge_population < 2e-5


@given(st.integers(100, 10**6), st.integers(1, 4), st.sampled_from(LEVELS), st.integers(0, 1))
def test_every_measure_is_inside(seed, population, level, zeros):
    G = random_network(seed, most_buffers=3 + zeros, zeros=zeros, phased=seed % 2)
    law = exact_law(G, population, seed)
    result = qb.morrison_kumar_bounds(G, population, level=level)
    node = seed % len(G)
    station, x = G.nodes[node]["station"], seed % (population + 2)
    assert holds(result.node_throughput[node], law.throughput(node))
    assert holds(result.queue_length[node], law.queue_length(node))
    assert holds(result.tail(station, x), law.tail(station, x))


def test_tails_are_proven_from_both_sides():
    result = qb.morrison_kumar_bounds(lu_kumar(), 8)
    law = exact_law(lu_kumar(), 8)
    for x in (2, 5, 8):
        tail = result.tail("A", x)
        assert holds(tail, law.tail("A", x))
        assert tail.lower > 0 or x == 8
        assert tail.upper < min(result.utilization["A"].upper, 4.5 / x)


def test_the_any_policy_bracket_holds_each_discipline():
    means = [0.3, qb.MAP.erlang(0.6, 2), 0.7, 0.35]
    bracket = qb.morrison_kumar_bounds(qb.reentrant_line("ABAB", means, policy="any"), 3).throughput
    for policy in ("fcfs", "ps", "fbfs", "lbfs", {"A": "lbfs", "B": "ps"}):
        assert (
            exact_law(qb.reentrant_line("ABAB", means, policy=policy), 3).throughput("b1")
            in bracket
        )
    assert bracket.gap < 0.2


def test_the_any_policy_bracket_holds_with_correlated_service():
    def line(policy):
        return qb.reentrant_line("ABAB", [0.3, BURSTY, 0.7, 0.35], policy=policy)

    bracket = qb.morrison_kumar_bounds(line("any"), 3).throughput
    for policy in ("fcfs", "fbfs", "lbfs", "any"):
        assert exact_law(line(policy), 3).throughput("b1") in bracket
    assert bracket.gap < 0.3


def test_phases_keep_a_long_line_small():
    line = qb.reentrant_line("ABCD" * 3, [qb.MAP.erlang(1, 2)] * 12, policy="lbfs")
    assert qb.morrison_kumar_program(line, 10, level="quadratic").columns < 10_000


def test_burstiness_is_seen():
    calm, bursty = (
        qb.morrison_kumar_bounds(qb.reentrant_line("ABA", [0.3, b, 0.3], policy="lbfs"), 6)
        for b in (0.6, BURSTY)
    )
    assert bursty.throughput.upper < calm.throughput.lower


def test_a_node_that_takes_no_time_changes_nothing():
    G = lu_kumar()
    G.remove_edge("b2", "b3")
    G.add_node("switch", service=0, servers=math.inf)
    G.add_edges_from([("b2", "switch"), ("switch", "b3", {"p": 0.5})])
    G.add_edge("switch", "switch", p=0.5)
    with_switch = qb.morrison_kumar_bounds(G, 9, reference="switch")
    plain = qb.morrison_kumar_bounds(lu_kumar(), 9).throughput
    assert with_switch.throughput.lower == pytest.approx(2 * plain.lower, rel=1e-6)
    assert with_switch.queue_length["switch"].upper == 0


def test_jobs_wait_at_a_low_priority_node_that_takes_no_time():
    def line(mean):
        return qb.reentrant_line("ABBA", [mean, 0.6, 0.0, 0.6], policy=LU_KUMAR)

    result = qb.morrison_kumar_bounds(line(0.0), 6)
    assert result.throughput.gap < 1e-5
    assert 1 / 1.2 in result.throughput
    nearly = exact_law(line(1e-9), 6)
    assert nearly.queue_length("b1") > 1
    assert holds(result.queue_length["b1"], exact_law(line(0.0), 6).queue_length("b1"))
    assert nearly.throughput("b1") == pytest.approx(1 / 1.2, rel=1e-7)


def test_a_constant_speed_scales_the_times():
    G = qb.reentrant_line("ABBA", [0.2, 0.6, 0.1, 1.2], policy=LU_KUMAR)
    nx.set_node_attributes(G, {"b1": [2], "b4": [2]}, "speeds")
    fast, plain = (qb.morrison_kumar_bounds(model, 7).throughput for model in (G, lu_kumar()))
    assert (fast.lower, fast.upper) == pytest.approx((plain.lower, plain.upper), rel=1e-6)


@pytest.mark.parametrize("unit", [1e-16, 1e10])
def test_the_time_unit_does_not_matter(unit):
    scaled, plain = (qb.morrison_kumar_bounds(lu_kumar(u), 20).utilization["A"] for u in (unit, 1))
    assert (scaled.lower, scaled.upper) == pytest.approx((plain.lower, plain.upper), rel=1e-6)


@pytest.mark.parametrize("population", [10**6, 10**9, 10**12])
def test_huge_populations(population):
    result = qb.morrison_kumar_bounds(lu_kumar(), population)
    assert 0.8235 < result.throughput.lower < result.throughput.upper < 0.83334


@pytest.mark.parametrize("level", LEVELS)
def test_no_jobs_and_one_buffer(level):
    assert qb.morrison_kumar_bounds(lu_kumar(), 0, level=level).throughput == qb.Bracket(0, 0)
    empty = qb.morrison_kumar_program(lu_kumar(), 0, level=level)
    assert not empty.objective("throughput").weights.any()
    for service in (0.6, BURSTY):
        alone = qb.reentrant_line(["A"], [service])
        assert qb.morrison_kumar_bounds(alone, 3, level=level).throughput.gap < 1e-9
        objective = qb.morrison_kumar_program(alone, 3, level=level).objective("throughput")
        assert objective.scale == pytest.approx(1 / 0.6)
        assert qb.throughput_curves(alone, level=level).verdict == "efficient"


def eight_buffers():
    return qb.reentrant_line("ABAB" * 2, [0.3, 0.6, 0.7, 0.35, 0.2, 0.4, 0.5, 0.3], policy="lbfs")


def test_a_gap_climbs_above_the_default_level():
    start = qb.morrison_kumar_bounds(eight_buffers(), 5)
    higher = qb.morrison_kumar_bounds(eight_buffers(), 5, gap=start.throughput.gap * 0.9)
    assert start.throughput.lower_source.level == "faces1"
    assert higher.throughput.lower_source.level == "faces"
    assert higher.gap_reached


def test_narrowing_again_goes_on_where_it_stopped(monkeypatch):
    ledger = Ledger(validate(lu_kumar(), 20))
    narrowing = Scheduler({method.refiner(ledger.network, Request("auto")): 1})
    narrowing.narrow(ledger, THROUGHPUT, 0, Deadline.after(0))
    assert ledger.timed_out
    narrowing.narrow(ledger, THROUGHPUT, 0, Deadline.after(60))
    assert ledger[THROUGHPUT].gap < 0.01
    monkeypatch.delattr(method, "narrow_by_program")
    narrowing.narrow(ledger, THROUGHPUT, 0, Deadline.after(60))


def test_no_time_gives_a_wider_bracket_that_says_so():
    result = qb.morrison_kumar_bounds(lu_kumar(), 20, time_limit=1e-6)
    assert result.timed_out
    assert 0.825186 in result.throughput


def test_a_program_that_cannot_be_built_in_time_is_not_begun(monkeypatch):
    monkeypatch.delattr(method.Programs, "program")
    line = qb.reentrant_line(np.arange(300) % 30, np.ones(300), policy="lbfs")
    assert qb.morrison_kumar_bounds(line, 50, time_limit=1).timed_out


def test_a_failed_level_falls_back_to_a_lower_one(monkeypatch):
    def failing(backend):
        return lambda p, *rest: (
            backend(p, *rest) if p.recipe["level"] != "faces" else Attempt("lost")
        )

    for name, backend in list(settings.SETTINGS.items()):
        monkeypatch.setitem(settings.SETTINGS, name, failing(backend))
    result = qb.morrison_kumar_bounds(lu_kumar(), 20)
    assert result.throughput.lower_source.level == "faces1"
    assert "fell short" in result.notes[0]


@pytest.mark.parametrize("solver", ["clarabel", "pyomo:highs"])
def test_other_solvers_agree(solver):
    bracket = qb.morrison_kumar_bounds(lu_kumar(), 20, level="pairs", solver=solver).throughput
    assert (bracket.lower, bracket.upper) == pytest.approx((0.81805275, 0.82644629), rel=1e-5)


@pytest.mark.parametrize(("buffers", "level"), [(7, "pairs"), (7, "faces1")])
def test_the_factorization_in_our_order_agrees_with_highs(buffers, level):
    line = qb.reentrant_line(np.arange(buffers) % 3, np.linspace(1, 2, buffers), policy="lbfs")
    program = qb.morrison_kumar_program(line, 9, level=level)
    ordered = replace(program, elimination_orders=program.elimination_orders[1:])
    assert len(set(ordered.elimination_orders[0])) > 5
    costs = [program.objective("throughput").costs("min")]
    ours, highs = (
        minimize_all(ordered, costs, "auto", Deadline.after(60), Tuning(order=(name,)))[0].certified
        for name in ("frontal", "highs-ipx-plain")
    )
    assert ours == pytest.approx(highs, rel=1e-5)


def test_results_and_programs_survive_pickling():
    result = pickle.loads(pickle.dumps(qb.morrison_kumar_bounds(lu_kumar(), 5)))
    assert holds(result.queue_length["b2"], exact_law(lu_kumar(), 5).queue_length("b2"))
    program = qb.morrison_kumar_program(lu_kumar(), 5)
    copy = pickle.loads(pickle.dumps(program))
    measure = ("queue_length", "b2")
    assert (copy.objective(measure).weights == program.objective(measure).weights).all()


def test_a_recipe_rebuilds_the_same_rows():
    G = random_network(31, most_buffers=4, zeros=1, phased=1)
    tail = ("tail", G.nodes[0]["station"], 3)
    program = qb.morrison_kumar_program(G, 6, level="pairs", measures=[tail])
    again = program_from_recipe(validate(G, 6), json.loads(json.dumps(program.recipe)))
    assert (again.matrix != program.matrix).nnz == 0
    assert again.objective(tail).weights.any()
    for mine, theirs in zip(again.families, program.families, strict=True):
        assert (mine.index == theirs.index).all()
    with pytest.raises(qb.ModelError, match="measures="):
        program.objective((*tail[:2], 4))


@pytest.mark.parametrize(
    "change",
    [
        {"formulation": "lr"},
        {"version": 2},
        {"version": True},
        {"level": None},
        {"level": ["pairs"]},
        {"tails": 3},
        {"tails": [[0]]},
        {"tails": [[2, 2]]},
        {"tails": [[0, -1]]},
        {"tails": [[0, "2"]]},
        {"grid": 1},
    ],
)
def test_a_bad_recipe_is_refused(change):
    recipe = {**qb.morrison_kumar_program(lu_kumar(), 5).recipe, **change}
    with pytest.raises(qb.ModelError):
        program_from_recipe(validate(lu_kumar(), 5), recipe)


def changed(**attributes):
    G = qb.reentrant_line("ABA", [0.3, 0.6, 0.3], population=4)
    G.nodes["b2"].update(attributes)
    return G


@pytest.mark.parametrize(
    ("G", "cause"),
    [
        (changed(servers=2), "'B' is not a single server"),
        (changed(servers=math.inf), "'B' is not a single server"),
        (changed(speeds=[1, 2]), "'B' is not a single server"),
        (changed(service=BURSTY, discipline="ps"), "'b2' has correlated service"),
        (nx.DiGraph(changed(), regions=[{"stations": ["A"], "capacity": 2}]), "capacity region"),
        (
            nx.DiGraph(nx.union(changed(), changed(), ("", "x")), population={"b1": 1, "xb1": 1}),
            "several chains",
        ),
        (qb.reentrant_line(range(301), [1] * 301, population=4), "301 buffers"),
    ],
)
def test_models_outside_the_assumptions_are_refused(G, cause):
    for function in (qb.morrison_kumar_bounds, qb.morrison_kumar_program, qb.throughput_curves):
        with pytest.raises(qb.NotApplicable, match=cause):
            function(G)


def test_bad_levels():
    with pytest.raises(qb.ModelError, match="did you mean 'pairs'"):
        qb.morrison_kumar_bounds(lu_kumar(), 5, level="pairz")
    long_line = qb.reentrant_line("ABCDE" * 4, [1] * 20, policy="lbfs")
    with pytest.raises(qb.TooLarge, match="highest level that fits is 'pairs'"):
        qb.morrison_kumar_bounds(long_line, 5, level="faces")
