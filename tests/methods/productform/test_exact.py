import math
import pickle

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings

import qnbounds as qb
from qnbounds._methods.productform.exact.solving import SOLVERS, predicted_seconds, solve_reduction
from qnbounds._methods.productform.reduction import reduce_network
from qnbounds._model.validate import validate
from tests.common import peak_bytes
from tests.methods.productform.models import (
    build,
    by_enumeration,
    random_models,
    single,
    throughputs,
)


@settings(max_examples=40)
@given(random_models(stations=(1, 3), most_jobs=3, kinds="11ct"))
def test_every_solver_is_within_its_rounding_bound_of_the_sum_over_states(model):
    X, Q, laws = by_enumeration(*model)
    reduction = reduce_network(validate(build(*model)))
    for solver in SOLVERS:
        if math.isinf(predicted_seconds(reduction.model, [solver])):
            continue
        solved = solve_reduction(reduction, [solver])
        result = solved.as_result(qb.Solution)
        assert solved.rounding < 1e-8
        assert throughputs(result) == pytest.approx(X, rel=solved.throughput_rounding, abs=0)
        for (k, r), length in np.ndenumerate(Q):
            assert result.queue_length[k, r] == pytest.approx(length, rel=solved.rounding, abs=0)
        for station, law in zip([*range(len(Q)), "think"], laws, strict=True):
            for x in (1, 3):
                tail = sum(p for jobs, p in law.items() if jobs >= x)
                assert result.tail(station, x) == pytest.approx(tail, rel=1e-10, abs=0)


@pytest.mark.parametrize("solve", [qb.mva, qb.convolution])
class TestFieldFaults:
    def test_many_servers_stay_stable(self, solve):
        result = solve(single([1], 5, 100, [16]))
        assert result.throughput == pytest.approx(15.488812868091802, rel=1e-11)

    def test_utilization_is_per_server(self, solve):
        result = solve(single([2, 1], 0, 3, [2, 1]))
        assert [result.throughput, *result.utilization.values()] == pytest.approx([5 / 7] * 3)

    def test_service_is_a_time_per_visit(self, solve):
        G = nx.DiGraph()
        G.add_node("think", service=2, servers=math.inf)
        G.add_node("cpu", service=0.5)
        G.add_edge("think", "cpu")
        G.add_weighted_edges_from([("cpu", "cpu", 0.75), ("cpu", "think", 0.25)], weight="p")
        result = solve(G, 2)
        assert [result.throughput, *result.queue_length.values()] == pytest.approx([0.4, 0.8, 1.2])

    def test_no_overflow(self, solve):
        result = solve(single([1], 200, 200))
        assert result.throughput == pytest.approx(0.9456475771613897, rel=1e-11)

    def test_rounded_probabilities(self, solve):
        G = nx.star_graph(9).to_directed()
        nx.set_node_attributes(G, 1, "service")
        nx.set_edge_attributes(G, {(0, k): 0.1111 for k in range(1, 10)}, "p")
        assert solve(G, 2).throughput == pytest.approx(18 / 23)

    @pytest.mark.parametrize("unit", [1e10, 1e-16, 1e90, 1e-90])
    def test_time_unit(self, solve, unit):
        assert solve(single([unit, 2 * unit], 0, 3)).throughput * unit == pytest.approx(7 / 15)


def test_solvers_agree_where_the_constant_spans_thousands_of_decades():
    reduction = reduce_network(validate(build([[1e-9, 50], [3e-9, 1]], [1e-7, 4000], [250, 150])))
    first, *others = (solve_reduction(reduction, [solver]) for solver in SOLVERS)
    for other in others:
        np.testing.assert_allclose(other.throughputs, first.throughputs, rtol=1e-9)
        np.testing.assert_allclose(other.queue_lengths, first.queue_lengths, rtol=1e-9)


@pytest.mark.parametrize("servers", [1, 3, [1.0, 0.7, 2.5], math.inf])
def test_a_mixed_network_is_the_limit_of_a_closed_one_with_a_slow_source(servers):
    mixed = qb.mva(build([[1], [0.5]], [2], [3], [servers, 1], [[0.9], [0]], [0.5]))
    # A class that saturates a private queue of time 2 leaves it as a Poisson stream of rate 0.5.
    closed = qb.convolution(build([[1, 0.9], [0.5, 0], [0, 2]], [2, 0], [3, 150], [servers, 1, 1]))
    assert throughputs(mixed)[0] == pytest.approx(throughputs(closed)[0], rel=1e-9)
    assert mixed.queue_length[0, ("open", 0)] == pytest.approx(closed.queue_length[0, 1], rel=1e-9)
    for x in (1, 2, 4, 9):
        assert mixed.tail(0, x) == pytest.approx(closed.tail(0, x), rel=1e-9)


def test_an_open_queue_has_a_geometric_tail():
    result = qb.mva(build([], [], [], None, [[0.5]], [1.5]))
    assert result.response_time == pytest.approx(2)
    assert result.tail(0, 40) == pytest.approx(0.75**40, rel=1e-11)
    assert result.tail(0, 10**15) == 0


def test_a_large_open_multiserver_matches_erlangs_formula():
    servers, load, blocking = 20_000, 19_800, 1.0
    for n in range(1, servers + 1):
        blocking = load * blocking / (n + load * blocking)
    waits = blocking / (1 - load / servers * (1 - blocking))
    result = qb.mva(build([], [], [], [servers], [[1]], [load]))
    assert result.tail(0, servers) == pytest.approx(waits, rel=1e-8)


@pytest.mark.parametrize("solve", [qb.mva, qb.convolution])
def test_an_overloaded_station_is_named(solve):
    with pytest.raises(qb.ModelError, match=r"station 1 is overloaded.* 1\.5 times"):
        solve(build([], [], [], [1, 2], [[0.1], [3]], [1]))


def test_a_model_that_is_too_large_is_refused_with_a_remedy():
    G = build(np.ones((12, 8)), [1] * 8, [1000] * 8)
    with pytest.raises(qb.TooLarge, match="linearizer"):
        qb.mva(G)


def test_only_delays_need_no_recursion():
    assert qb.mva(single([0], 4, 10**12)).throughput == 2.5e11


def test_tails_survive_pickling():
    result = pickle.loads(pickle.dumps(qb.mva(single([1, 2], 0, 3))))
    assert result.tail(1, 3) == pytest.approx(8 / 15)


@pytest.mark.parametrize("think", [0, 1e-40, 150, 1e40])
@pytest.mark.parametrize("jobs", [1, 2, 65, 66, 300])
def test_mva_in_blocks_matches_the_plain_recursion(jobs, think):
    demands, lengths = np.array([1e-40, 0.3, 1, 1]), np.zeros(4)
    for n in range(1, jobs + 1):
        residences = demands * (1 + lengths)
        lengths = residences * n / (think + residences.sum())
    found = qb.mva(single(demands, think, jobs)).queue_length
    np.testing.assert_allclose([found[k, 0] for k in range(4)], lengths, rtol=1e-12)


def test_multiclass_mva_keeps_one_layer_and_not_the_whole_lattice():
    stations, jobs = 40, 60
    G = build(np.random.default_rng(0).uniform(0.1, 1, (stations, 3)), [1] * 3, [jobs] * 3)
    all_queue_lengths = 8 * stations * (jobs + 1) ** 3
    assert peak_bytes(lambda: qb.mva(G)) < all_queue_lengths / 5
