import copy
import math

import networkx as nx
import pytest
from hypothesis import given
from hypothesis import strategies as st

import qnbounds as qb
from tests.planning.models import bursty, two_chains


def statistics(process):
    lags = process.autocorrelation(1), process.autocorrelation(2)
    return pytest.approx((process.mean, process.cv, process.skewness, *lags), abs=1e-9)


def test_a_discipline_without_ranks_takes_the_priorities_away():
    G = qb.reentrant_line("ABA", [1, 2, 3], policy="fbfs")
    shared = qb.changed(G, {"A.discipline": "ps"})
    assert qb.mva(shared, 2).throughput == pytest.approx((4 + 2) / (16 + 8 + 4))
    ranked = qb.changed(G, {"A.discipline": "nonpreemptive"})
    assert dict(ranked.nodes(data="priority")) == dict(G.nodes(data="priority"))


def test_the_original_is_left_alone():
    G = bursty()
    G.graph.update(population=3, regions=[{"stations": ["web", "db"], "capacity": 2}])
    before = copy.deepcopy(G)
    H = qb.changed(G, {"web.servers": 2, "db.region.capacity": 5, "population": 7})
    assert nx.utils.graphs_equal(G, before)
    assert (H.nodes["web"]["servers"], H.graph["population"]) == (2, 7)
    assert H.graph["regions"] == [{"stations": ["web", "db"], "capacity": 5}]


@pytest.mark.parametrize(
    ("old", "change"),
    [
        ({"cv": 4, "skewness": 30, "decay": 0.9}, {"mean": 0.01}),
        ({"cv": 4, "skewness": 30, "decay": 0.9}, {"cv": 3}),
        ({"cv": 4, "skewness": 30, "decay": 0.9}, {"decay": 0.5}),
        ({"cv": 4, "decay": 0.9}, {"cv": 2}),
        ({"cv": 4, "decay": 0.9}, {"decay": 0}),
        ({"cv": 4, "decay": 0.9}, {"skewness": 20}),
        ({"cv": 0.5}, {"cv": 2}),
        ({"cv": 1}, {"decay": 0.5, "cv": 2, "mean": 3}),
    ],
)
def test_a_change_is_as_if_the_fit_had_been_written_so(old, change):
    G = qb.cycle({"db": qb.MAP.fit(0.02, **old), "web": 1})
    H = qb.changed(G, {f"db.service.{part}": value for part, value in change.items()})
    wanted = qb.MAP.fit(**{"mean": 0.02} | old | change)
    assert statistics(H.nodes["db"]["service"]).expected == statistics(wanted)


def test_a_cv_of_at_most_one_has_no_decay():
    process = qb.changed(bursty(), {"db.service.cv": 0.5}).nodes["db"]["service"]
    assert process.is_renewal
    assert (process.mean, process.cv) == pytest.approx((0.5, 0.5))


def test_a_rate_and_a_process_of_arrivals_stand_for_each_other():
    G = qb.from_routing([[0]], {"a": 0.1}, arrival_rates={"a": 2})
    H = qb.changed(G, {"a.arrivals.cv": 3})
    assert "arrival_rate" not in H.nodes["a"]
    assert H.nodes["a"]["arrivals"].mean == pytest.approx(0.5)
    faster = qb.changed(H, {"a.arrival_rate": 4}).nodes["a"]["arrivals"]
    assert (faster.mean, faster.cv) == pytest.approx((0.25, 3))


@pytest.mark.parametrize("name", ["cpu.servers", "web cpu.servers", ("cpu", "servers")])
def test_a_station_changes_at_all_its_nodes(name):
    H = qb.changed(two_chains(), {name: 3})
    assert H.nodes["web cpu"]["servers"] == H.nodes["batch cpu"]["servers"] == 3


def test_the_population_of_one_class_keeps_its_reference():
    G = two_chains()
    G.graph["population"] = {"web": 3, "batch": 2}
    assert qb.changed(G, {"batch cpu.population": 9}).graph["population"] == {"web": 3, "batch": 9}


@given(st.one_of(st.text(".ab=service ", min_size=1), st.integers(), st.tuples(st.integers())))
def test_any_name_can_be_changed(name):
    G = qb.cycle({name: 1, "other": 2})
    by_pair = qb.changed(G, {(name, "service.mean"): 5, (name, "servers"): math.inf})
    by_text = qb.changed(G, {f"{name}.service.mean": 5, f"{name}.servers": math.inf})
    assert by_pair.nodes[name] == by_text.nodes[name] == {"service": 5, "servers": math.inf}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"wbe.servers": 2}, "did you mean 'web'"),
        ({"web.severs": 2}, "did you mean 'web.servers'"),
        ({"web.cv": 2}, "did you mean 'web.service.cv'"),
        ({"web.service.scv": 4}, "square root"),
        ({"servers": 2}, "app.servers"),
        ({"web.servers": 2.5}, "whole number"),
        ({"web.service.mean": -1}, "at least 0"),
        ({"web.service.decay": 0.5}, "cannot set 'web.service.decay'"),
        ({"web.arrivals.cv": 2}, "has no arrivals"),
        ({"web.arrival_rate": 0}, "a rate above 0"),
        ({"web.capacity": 2}, "no when_full"),
        ({"web.region.capacity": 2}, "in no region"),
        ({"population": -1}, "whole number"),
        (["web.servers"], "give a dict"),
    ],
)
def test_bad_changes(changes, message):
    with pytest.raises(qb.ModelError, match=message):
        qb.changed(bursty(), changes)
