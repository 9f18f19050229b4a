"""Every bound holds the exact value, hierarchies nest, and huge models get a bracket."""

import math
import pickle
from functools import partial
from itertools import pairwise

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings

import qnbounds as qb
from qnbounds._methods.productform import selection
from qnbounds._methods.productform.bounds import classical, refinement
from qnbounds._model.measures import THROUGHPUT, Measure
from qnbounds._model.validate import validate
from qnbounds._results.ledger import Ledger
from qnbounds._support.deadline import Deadline
from tests.common import holds
from tests.methods.productform.models import build, random_models, single, throughputs

ANY_CLASSES = [
    qb.asymptotic_bounds,
    qb.balanced_job_bounds,
    qb.composite_bounds,
    qb.interval_mva_bounds,
    lambda G: classical.DUALITY(validate(G)),
    lambda G: classical.intervals(2, run_up=20)(validate(G)),
]
ONE_CLASS = [
    qb.proportional_bounds,
    qb.geometric_bounds,
    partial(qb.geometric_bounds, square_root=False),
    partial(qb.pbh_bounds, level=1),
    qb.pbh_bounds,
    partial(qb.si_bounds, level=1),
    partial(qb.si_bounds, level=40),
    qb.shanthikumar_yao_bounds,
    qb.multiserver_bounds,
    partial(qb.multiserver_bounds, level=None, parts=3),
]
FIELDS = "chain_throughput", "chain_response_time", "utilization", "queue_length"


def assert_holds(bounds, exact):
    for field in FIELDS:
        for name, bracket in getattr(bounds, field).items():
            assert holds(bracket, getattr(exact, field)[name]), (field, name, bracket)


def with_open_traffic(model):
    capacities = [c[-1] if isinstance(c, list) else c for c in model[3]]
    return build(*model, [[c * (k % 3) * 0.4 + 0.01] for k, c in enumerate(capacities)], [1])


@pytest.fixture
def no_exact_solver(monkeypatch):
    monkeypatch.setattr(selection, "predicted_seconds", lambda model: math.inf)


@settings(max_examples=24)
@given(random_models(classes=(1, 1), stations=(1, 6), most_jobs=60, kinds="1111ct"))
def test_one_class_bounds_hold(model):
    for G in build(*model), with_open_traffic(model):
        exact = qb.mva(G)
        for bound in ANY_CLASSES + ONE_CLASS:
            assert_holds(bound(G), exact)


@settings(max_examples=80)
@given(random_models(classes=(1, 1), stations=(1, 6), most_jobs=60, kinds="11c"))
def test_queue_length_bounds_hold(model):
    G = build(*model)
    assert_holds(qb.queue_length_bounds(G), qb.mva(G))


@settings(max_examples=30)
@given(random_models(classes=(2, 3), most_jobs=7, kinds="1111ct"))
def test_multiclass_bounds_hold(model):
    for G in build(*model), with_open_traffic(model):
        exact = qb.mva(G)
        for bound in ANY_CLASSES:
            assert_holds(bound(G), exact)


@settings(max_examples=40)
@given(random_models(classes=(1, 2), stations=(1, 3), most_jobs=100, kinds="11ct"))
def test_the_duality_bound_holds(model):
    G = build(*model)
    assert_holds(classical.DUALITY(validate(G)), qb.mva(G))


@pytest.mark.parametrize(
    ("bound", "classes", "becomes_exact"),
    [(qb.pbh_bounds, 1, True), (qb.si_bounds, 1, False), (qb.interval_mva_bounds, 2, True)],
)
def test_hierarchies_nest(bound, classes, becomes_exact):
    @given(random_models(classes=(classes, classes), most_jobs=12 // classes))
    def check(model):
        G = build(*model)
        levels = [throughputs(bound(G, level=level)) for level in (1, 2, 3, 5, 12)]
        for wide, narrow in pairwise(levels):
            for outer, inner in zip(wide, narrow, strict=True):
                assert outer.lower * (1 - 1e-6) <= inner.lower
                assert inner.upper <= outer.upper * (1 + 1e-6)
        assert not becomes_exact or max(bracket.gap for bracket in levels[-1]) < 1e-8

    check()


@settings(max_examples=10)
@given(random_models(classes=(1, 1), stations=(2, 5), most_jobs=30, kinds="11c"))
def test_node_order_and_time_unit_do_not_matter(model):
    G = build(*model)
    H = nx.DiGraph(**G.graph)
    for node, attributes in reversed(list(G.nodes(data=True))):
        H.add_node(node, **attributes | {"service": attributes["service"] * 1e-70})
    H.add_edges_from(G.edges)
    for method in [*ANY_CLASSES, *ONE_CLASS, qb.mva, qb.linearizer, qb.bahadori]:
        first, second = method(G).throughput, method(H).throughput
        if isinstance(first, qb.Bracket):
            first, second = (first.lower, first.upper), (second.lower, second.upper)
        np.testing.assert_allclose(np.multiply(second, 1e-70), first, rtol=1e-6)


@pytest.mark.parametrize("bound", ANY_CLASSES[1:] + ONE_CLASS[:-1])
def test_a_huge_balanced_network_has_its_closed_form(bound):
    jobs = 10**12
    bracket = bound(single([2, 2, 2], 0, jobs)).throughput
    assert jobs / (jobs + 2) / 2 in bracket


@pytest.mark.parametrize("bound", ANY_CLASSES + ONE_CLASS[:-1])
@pytest.mark.parametrize("jobs", [10**8, 10**12])
def test_the_knee_of_a_huge_network_is_held(bound, jobs):
    # With Z = N the server is idle with Erlang's probability B(N, N), which has this expansion.
    idle = 1 / (math.sqrt(math.pi * jobs / 2) + 2 / 3 + math.sqrt(math.pi / 2 / jobs) / 12)
    assert 1 - idle in bound(single([1], jobs, jobs)).throughput


@settings(max_examples=30)
@given(random_models(classes=(1, 2), most_jobs=12, kinds="111ct"))
def test_the_method_holds_every_exact_measure(model):
    for G in build(*model), with_open_traffic(model):
        exact, bounds = qb.convolution(G), qb.bounds(G, gap=0)
        assert_holds(bounds, exact)
        assert all(bracket.gap < 1e-7 for bracket in bounds.queue_length.values())
        for station in 0, "think":
            assert exact.tail(station, 2) in bounds.tail(station, 2)
            assert bounds.tail(station, 2).upper <= exact.tail(station, 2) * (1 + 1e-7) + 1e-7


@pytest.mark.usefixtures("no_exact_solver")
@given(random_models(classes=(1, 2), most_jobs=10, kinds="111ct"))
def test_refinement_alone_holds_every_exact_measure(model):
    G = build(*model)
    exact, bounds = qb.mva(G), qb.bounds(G, gap=0.001)
    assert_holds(bounds, exact)
    assert holds(bounds.tail(0, 3), exact.tail(0, 3))


@pytest.mark.parametrize("servers", [None, [1, 16, 1]])
def test_a_trillion_jobs_get_every_measure(servers):
    result = qb.bounds(single([2, 1, 1.5], 1000, 10**12, servers), gap=1e-6)
    assert result.gap_reached
    assert 0.5 * (1 - 1e-15) in result.throughput
    # Away from the bottleneck, a queue is an M/M/1 queue at the load 0.75.
    for bracket, value in (result.queue_length[2, 0], 3), (result.tail(2, 10), 0.75**10):
        assert value in bracket
        assert bracket.gap < 1e-6


@pytest.mark.parametrize("c", [1, 8])
def test_huge_classes_with_two_bottlenecks_reach_the_gap(c):
    G = build([[2 * c, c], [1, 2], [0.5, 0.5]], [5, 5], [10**9, 10**9], [c, 1, c])
    result = qb.bounds(G, gap=0.001)
    assert result.gap_reached
    assert all(1 / 3 in bracket for bracket in throughputs(result))


def test_refinement_that_gains_nothing_stops_and_says_why(monkeypatch):
    monkeypatch.setattr(refinement, "_COSTLY_WORK", 10**4)
    demands = np.random.default_rng(0).uniform(0.1, 1, (10, 8))
    G = build(demands, [1] * 8, [200] * 8)
    result = qb.bounds(G, time_limit=math.inf)
    assert not result.gap_reached
    assert not result.timed_out
    assert "too large to solve exactly" in result.notes[0]
    for bracket, estimate in zip(throughputs(result), throughputs(qb.linearizer(G)), strict=True):
        assert estimate in bracket


def test_an_exact_solve_is_made_up_for_a_chain_that_had_no_time(monkeypatch):
    monkeypatch.setattr(selection, "predicted_seconds", lambda model: 10.0)
    ledger = Ledger(validate(build([[1, 0], [0.9, 0]], [20, 1], [20, 1])))
    method = selection.ProductFormMethod()
    method.narrow(ledger, THROUGHPUT, 1e-6, Deadline.after(0))
    assert ledger[THROUGHPUT].gap > 0.01
    method.narrow(ledger, Measure("throughput", 1), 1e-6, Deadline.after(60))
    assert ledger[THROUGHPUT].gap < 1e-6


def test_no_time_gives_a_wider_bracket_that_says_so():
    G = single([1, 0.99, 0.9], 500, 500)
    result = qb.bounds(G, gap=0, time_limit=1e-9)
    assert result.timed_out
    assert qb.mva(G).throughput in result.throughput
    assert 1e-4 < result.throughput.gap < 0.1


def test_the_method_goes_on_after_pickling():
    ledger, method = Ledger(validate(single([1, 2], 0, 3))), selection.ProductFormMethod()
    method.narrow(ledger, THROUGHPUT, 0, Deadline.after(0))
    ledger, method = pickle.loads(pickle.dumps((ledger, method)))
    method.narrow(ledger, THROUGHPUT, 0, Deadline.after(60))
    assert 7 / 15 in ledger[THROUGHPUT]
    assert ledger[THROUGHPUT].gap < 1e-11
    assert ledger[THROUGHPUT].lower_source.method == "MVA"


@pytest.mark.parametrize("bound", ONE_CLASS)
def test_one_class_bounds_refuse_several(bound):
    with pytest.raises(qb.NotApplicable, match="composite_bounds"):
        bound(build([[1, 2]], [1, 1], [2, 2]))


@pytest.mark.parametrize("level", [-1, 1.5, "2", True, 10**16])
@pytest.mark.parametrize("bound", [qb.pbh_bounds, qb.si_bounds, qb.interval_mva_bounds])
def test_a_bad_level_is_named(bound, level):
    with pytest.raises(qb.ModelError, match="level"):
        bound(single([1], 1, 2), level=level)


def test_interval_mva_checks_its_size_first():
    with pytest.raises(qb.TooLarge, match="lower the level"):
        qb.interval_mva_bounds(build(np.ones((2, 9)), [1] * 9, [100] * 9), level=60)
