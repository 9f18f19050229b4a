"""Product form is decided from the graph, and every method respects the verdict."""

import math

import networkx as nx
import pytest

import qnbounds as qb
from qnbounds._methods.markov.method import exact_solution as by_markov_chain
from qnbounds._model.validate import validate

ERLANG = qb.MAP.erlang(1, 3)
BURSTY = qb.MAP.fit(1, cv=3, decay=0.8)
NEED_PRODUCT_FORM = [
    qb.mva,
    qb.convolution,
    qb.balanced_job_bounds,
    qb.composite_bounds,
    qb.interval_mva_bounds,
    qb.proportional_bounds,
    qb.geometric_bounds,
    qb.pbh_bounds,
    qb.si_bounds,
    qb.shanthikumar_yao_bounds,
    qb.multiserver_bounds,
    qb.queue_length_bounds,
]
ESTIMATES = [qb.schweitzer, qb.linearizer, qb.chow, qb.bahadori, qb.closed_to_mixed]


def loop(*nodes, **graph):
    """Three jobs go round a plain queue and these nodes, which share a station."""
    G = nx.DiGraph(population=3, **graph)
    G.add_node("other", service=0.7)
    G.add_nodes_from((k, {"station": "shared"} | node) for k, node in enumerate(nodes))
    nx.add_cycle(G, list(G))
    return G


@pytest.mark.parametrize(
    "G",
    [
        loop({"service": ERLANG, "discipline": "ps"}),
        loop({"service": ERLANG, "servers": math.inf}),
        loop({"service": ERLANG, "servers": 3}),
        loop({"service": 1, "discipline": "ps"}, {"service": 2, "discipline": "ps"}),
        loop({"service": 0.3}, {"service": 0.1 + 0.2}),
        loop({"service": 1}, regions=[{"stations": ["shared"], "capacity": 3}]),
    ],
)
def test_product_form_is_recognized(G):
    solution = qb.mva(G)
    assert solution.throughput in qb.balanced_job_bounds(G).throughput
    assert qb.schweitzer(G).notes == ()
    assert qb.bounds(G).throughput.lower_source.method in ("MVA", "convolution", "asymptotic")


def test_the_shape_of_a_delay_does_not_matter():
    G = loop({"service": ERLANG, "servers": math.inf})
    assert qb.mva(G).throughput == pytest.approx(by_markov_chain(validate(G)).throughput, 1e-9)


@pytest.mark.parametrize(
    ("G", "reason"),
    [
        (loop({"service": ERLANG}), "non-exponential"),
        (loop({"service": ERLANG, "servers": 2}), "non-exponential"),
        (loop({"service": BURSTY}), "bursty"),
        (loop({"service": 1}, {"service": 2}), "different mean times"),
        (loop({"service": 1}, {"service": 0}), "different mean times"),
        (loop({"service": 1, "priority": 1}, {"service": 1, "priority": 2}), "'priority'"),
        (loop(*[{"service": 1, "discipline": "any"}] * 2), "'any'"),
        (loop({"service": 1}, regions=[{"stations": ["shared"], "capacity": 2}]), "capacity"),
    ],
)
def test_without_it_bounds_refuse_and_estimates_say_so(G, reason):
    for method in NEED_PRODUCT_FORM:
        with pytest.raises(qb.NotApplicable, match=rf"{reason}.*bounds\(\)"):
            method(G)
    from_means = qb.mva(G, approximate=True)
    assert isinstance(from_means, qb.Estimate)
    limits = [] if "regions" in G.graph else [qb.bottlenecks(G)]
    for result in from_means, *limits, *(method(G) for method in ESTIMATES):
        assert any(reason in note and "mean demands only" in note for note in result.notes)
