"""How ``bounds`` shares its work between the chain and the programs."""

import pytest

import qnbounds as qb
from qnbounds._methods.lr import formulation
from qnbounds._methods.lr.method import LinearReduction
from qnbounds._methods.markov.method import ChainMethod
from qnbounds._methods.registry import FORMULATIONS
from qnbounds._methods.steps import Request
from tests.methods.lr.models import CASES, case_graph

SERIES = qb.cycle([qb.MAP.fit(1, cv=4, decay=0.9), 0.9, 0.95, 0.8])


def sources(bracket):
    return {bracket.lower_source.method, bracket.upper_source.method}


def test_a_cheap_chain_goes_first_and_alone(monkeypatch):
    monkeypatch.delattr(LinearReduction, "offer")
    result = qb.bounds(case_graph("three-tier-n8"))
    assert result.throughput.gap < 1e-8
    assert result.throughput.lower == pytest.approx(CASES["three-tier-n8"]["exact"]["throughput"])


def test_a_large_chain_is_not_built_when_lr_reaches_the_gap(monkeypatch):
    monkeypatch.delattr(ChainMethod, "narrow")
    result = qb.bounds(case_graph("three-tier-n50"), 150, gap=0.1, time_limit=600)
    assert result.gap_reached
    assert result.throughput.lower_source.method == "LR"


def test_morrison_kumar_is_intersected_with_lr(monkeypatch):
    monkeypatch.delitem(FORMULATIONS, "moments")
    weak = Request("auto", "pairwise", "coarse")
    monkeypatch.setattr(formulation, "refiner", lambda network, _: LinearReduction(network, weak))
    result = qb.bounds(SERIES, 2000, gap=0.02, time_limit=600)
    assert result.throughput.lower_source.method == "morrison-kumar"
    assert (
        result.throughput.lower
        > qb.lr_bounds(SERIES, 2000, level="pairwise", grid="coarse").throughput.lower
    )


def test_a_region_cuts_the_upper_bound():
    G = qb.cycle([1.0, 1.0, 0.5])
    G.graph["regions"] = [{"stations": [0, 1], "capacity": 1}]
    result = qb.bounds(G, 10**9, gap=1e6, time_limit=600)
    assert result.throughput.upper == pytest.approx(0.5)
    assert "region" in sources(result.throughput)
