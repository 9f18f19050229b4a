"""Every attribute means in the simulator what it means to closed forms, exact chains and Ciw."""

import math
from collections import Counter

import networkx as nx
import numpy as np
import pytest

import qnbounds as qb
from benchmarks.simulation import mmc_percentile
from tests.methods.simulation.models import queue
from tests.validity.job_chain import solve
from tests.validity.models import random_case

pytest.importorskip("numba")

FIELDS = (
    "chain_throughput",
    "chain_response_time",
    "chain_loss",
    "node_throughput",
    "residence_time",
    "queue_length",
    "utilization",
)


def surely(G, population=None, precision=0.03, **options):
    """Return a run whose intervals miss too rarely for any seed to matter."""
    settings = {"confidence": 0.999999, "time_limit": math.inf, "seed": 1}
    return qb.simulate(G, population, precision=precision, **settings | options)


def misses(result, truth):
    values = {(field, k): v for field in FIELDS for k, v in getattr(truth, field).items()}
    values |= {("tail", s, x): truth.tail(s, x) for s in truth.utilization for x in (1, 2, 4)}
    found = {}
    for measure, value in values.items():
        interval, slack = result.interval(measure), 1e-9 * value + 30 * truth.cut * (1 + value)
        if not interval.lower - slack <= value <= interval.upper + slack:
            found[measure] = value, interval
    return found


def is_well_defined(G, truths):
    """Whether the start cannot matter, and no correlated process serves several jobs at once."""
    nodes = [node for _, node in G.nodes(data=True)]
    shared = [n for n in nodes if n.get("servers", 1) > 1 or n.get("discipline") == "ps"]
    lines = Counter(n["station"] for n in nodes if "servers" not in n and "discipline" not in n)
    regions = [set(region["stations"]) for region in G.graph.get("regions", ())]
    chains = [{G.nodes[n]["station"] for n in c} for c in nx.weakly_connected_components(G)]
    return (
        all(truth.queue_length == pytest.approx(truths[0].queue_length) for truth in truths)
        and all(getattr(node["service"], "is_renewal", True) for node in shared)
        and not any(chain <= region for chain in chains for region in regions)
        and not (max(lines.values(), default=0) > 1 and max(d for _, d in G.out_degree) == 1)
        and min(truths[0].chain_throughput.values()) > 0
    )


@pytest.mark.parametrize("kind", ["closed", "open"])
def test_random_models_agree_with_the_job_chain(kind):
    checked = 0
    for seed in range(30):
        G, population, truths = random_case(seed, kind, without=["any"], most_states=150)
        if is_well_defined(G, truths):
            assert not misses(surely(G, population, precision=0.2), truths[0]), seed
            checked += 1
    assert checked >= 15


def shared_station(**station):
    """Two classes, with phases, that come back to one station."""
    G = nx.DiGraph()
    for rank, (name, cv) in enumerate([("a", 2), ("b", 0.75)]):
        ranked = station["discipline"] in ("priority", "nonpreemptive")
        service = qb.MAP.fit(1 + rank, cv)
        G.add_node(
            name, station="cpu", service=service, priority=rank if ranked else None, **station
        )
        G.add_node(f"{name} thinks", service=1.5, servers=math.inf)
        G.add_edges_from([(name, name), (name, f"{name} thinks")], p=0.5)
        G.add_edge(f"{name} thinks", name)
    return G


@pytest.mark.parametrize("discipline", ["fcfs", "ps", "priority", "nonpreemptive"])
@pytest.mark.parametrize(
    "station",
    [
        {"servers": 2},
        {"speeds": [1, 2.5, 0.7]},
        {"modulation": {"factors": [2, 0], "switching": [[0, 0.2], [0.5, 0]]}},
        {"servers": 2, "capacity": 3, "when_full": "block"},
    ],
    ids=["servers", "speeds", "modulation", "block"],
)
def test_each_discipline_with_each_kind_of_station(discipline, station):
    G, population = shared_station(discipline=discipline, **station), {"a": 2, "b": 2}
    result = surely(G, population, precision=0.1)
    assert not misses(result, solve(G, population, most_states=3000))


def test_blocking_cascades_through_a_region():
    G = nx.DiGraph(regions=[{"stations": ["a"], "capacity": 2}])
    G.add_node("a", service=0.5, servers=2, discipline="ps")
    G.add_node("b", service=0.4, capacity=1, when_full="block")
    G.add_node("c", service=1, capacity=2, when_full="block")
    nx.add_cycle(G, "abc")
    assert not misses(surely(G, 6), solve(G, 6))


@pytest.mark.parametrize(
    ("settings", "time"),
    [
        ({"service": qb.MAP.fit(1, 2)}, 3.5),
        ({"service": qb.MAP.erlang(1, 4)}, 1.625),
        ({"service": qb.MAP.fit(1, 2), "discipline": "ps"}, 2),
        ({"service": 0}, 0),
    ],
)
def test_formulas_of_one_queue(settings, time):
    result = surely(queue(arrival_rate=0.5, **settings), precision=0.05)
    assert time in result.interval("response_time")
    assert 0.5 in result.interval("throughput")
    assert result.converged


def test_loss():
    result = surely(queue(arrival_rate=3, service=0.5, servers=2, capacity=3, when_full="drop"))
    assert 348 / 143 in result.interval("throughput")
    assert 27 / 143 in result.interval("loss")
    assert (result.tail("desk", 4), result.interval(("tail", "desk", 4)).upper) == (0, 0)


@pytest.mark.parametrize(("servers", "rate"), [(1, 0.7), (4, 2.6)])
def test_percentiles_of_mmc(servers, rate):
    result = surely(queue(arrival_rate=rate, servers=servers), confidence=0.9999, precision=0.02)
    for p in (50, 95, 99.9):
        assert mmc_percentile(rate, servers, p) in result.interval(("percentile", p))
    assert result.percentile(95) == pytest.approx(mmc_percentile(rate, servers, 95), rel=0.02)


def test_percentiles_are_per_class_and_leave_out_delays():
    G = nx.DiGraph()
    for name, mean in (("short", 1), ("long", 100)):
        G.add_node(f"{name} thinks", service=50, servers=math.inf)
        G.add_node(name, service=mean)
        G.add_edges_from([(f"{name} thinks", name), (f"{name} thinks", f"{name} thinks")], p=0.5)
        G.add_edge(name, f"{name} thinks")
    result = surely(G, {"short thinks": 1, "long thinks": 1})
    assert result.percentile(40, "short") == 0
    assert math.log(10) in result.interval(("percentile", 95, "short"))
    assert 100 * math.log(10) in result.interval(("percentile", 95, "long"))
    with pytest.raises(qb.ModelError, match="name a node"):
        result.percentile(95)


def test_the_three_tier_example_agrees_with_its_exact_chain():
    G = qb.read("examples/three-tier.toml")
    truth, result = qb.exact(G), surely(G, precision=0.05)
    assert truth.response_time in result.interval("response_time")
    assert truth.tail("db", 40) in result.interval(("tail", "db", 40))
    assert sum(result.queue_length.values()) == pytest.approx(50)
    assert result.response_time == pytest.approx(50 / result.throughput - 1, rel=0.02)


def test_ten_thousand_jobs_and_a_tail_among_them():
    G = qb.cycle([10_000, 0.9], servers=[math.inf, 1])
    truth, result = qb.exact(G, 10_000), surely(G, 10_000, precision=0.2)
    assert truth.response_time in result.interval("response_time")
    assert truth.tail(0, 9_995) in result.interval(("tail", 0, 9_995))


@pytest.mark.parametrize("unit", [1e-90, 1e90])
def test_units_do_not_matter(unit):
    result = surely(qb.cycle([unit, 2 * unit]), 3)
    assert 7 / 15 / unit in result.interval("throughput")
    assert result.percentile(50) == pytest.approx(surely(qb.cycle([1, 2]), 3).percentile(50) * unit)


def test_short_times_keep_their_digits_beside_long_ones():
    result = surely(qb.cycle([1e7, 1e-4], servers=[math.inf, 1]), 100)
    assert 1e-4 in result.interval("response_time")
    assert 1e-4 * math.log(2) in result.interval(("percentile", 50))
    result = surely(qb.cycle([1, 1e-9]), 1)
    assert result.percentile(95) == pytest.approx(math.log(20), rel=0.03)


def test_an_empty_network():
    result = surely(qb.cycle([1, 2]), 0)
    assert (result.throughput, result.response_time, result.percentile(95)) == (0, 0, 0)
    assert result.converged


def test_ciw_agrees_on_a_network_with_no_formula():
    ciw = pytest.importorskip("ciw")
    from tests.methods.simulation.peer import ciw_network, run_ciw

    G = nx.DiGraph()
    G.add_node("a", service=qb.MAP.erlang(0.6, 3), arrival_rate=1, capacity=5, when_full="drop")
    G.add_node("b", service=1.4, servers=2, capacity=3, when_full="block")
    G.add_edge("a", "b", p=0.9)
    peer = run_ciw(ciw_network(G, {"a": ciw.dists.Erlang(5, 3)}), 20_000)
    visits = [job.data_records for job in peer.nodes[-1].all_individuals]
    served = [records for records in visits if records[0].record_type == "service"]
    times = [records[-1].exit_date - records[0].arrival_date for records in served]
    result = surely(G)
    assert result.response_time == pytest.approx(np.mean(times), rel=0.05)
    assert result.percentile(95) == pytest.approx(np.percentile(times, 95), rel=0.05)
    assert result.loss == pytest.approx(1 - len(served) / len(visits), rel=0.2)


def test_a_replay_takes_the_very_times_that_ciw_does():
    ciw = pytest.importorskip("ciw")
    from tests.methods.simulation.peer import run_ciw

    rng = np.random.default_rng(1)
    gaps, services = rng.lognormal(0, 1, 500), rng.lognormal(0, 1.2, 500)
    gaps[0] = 1000  # so that every pass starts empty
    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Sequential(gaps.tolist())],
        service_distributions=[ciw.dists.Sequential(services.tolist())],
        number_of_servers=[2],
    )
    records = run_ciw(network, gaps.sum() + 999).get_all_records()
    times = [record.exit_date - record.arrival_date for record in records]
    G = queue(arrival_rate=1, servers=2)
    result = surely(G, replay={"desk": services, "desk.arrivals": np.roll(gaps, -1)})
    assert result.response_time == pytest.approx(np.mean(times), rel=2e-3)
    assert result.percentile(90.1) == pytest.approx(np.sort(times)[450], rel=0.01)
