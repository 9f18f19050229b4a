"""Reference brackets, and the tables of Casale, Mi and Smirni."""

from functools import partial

import pytest

import qnbounds as qb
from tests import common
from tests.methods.lr.models import CASES, case_graph, two_queues

holds = partial(common.holds, slack=1e-9)
BRACKETS = [(name, level) for name, case in CASES.items() for level in case.get("brackets", ())]
SOLVED = [name for name, case in CASES.items() if case.get("exact")]

# By service processes: [X / lower - 1, 1 - X / upper] at 10, 25 and 100 jobs.
TABLE_5 = {
    ("E2", "E2"): [(0.01, 0.00), (0.01, 0.00), (0.00, 0.00)],
    ("E2", "H2"): [(0.01, 0.08), (0.02, 0.05), (0.02, 0.00)],
    ("H2", "E2"): [(0.01, 0.00), (0.00, 0.00), (0.00, 0.00)],
    ("H2", "H2"): [(0.01, 0.09), (0.01, 0.06), (0.01, 0.01)],
}


@pytest.mark.parametrize(("name", "level"), BRACKETS)
def test_the_reference_bracket_is_matched_or_beaten(name, level):
    result = qb.lr_bounds(case_graph(name), level=level, grid="full", time_limit=600)
    lower, upper = CASES[name]["brackets"][level]
    assert result.throughput.lower >= lower * (1 - 1e-5)
    assert result.throughput.upper <= upper * (1 + 1e-5)
    assert result.notes == ()
    if exact := CASES[name].get("exact"):
        assert holds(result.throughput, exact["throughput"])


@pytest.mark.parametrize("name", SOLVED)
def test_every_exact_measure_is_inside(name):
    G, exact = case_graph(name), CASES[name]["exact"]
    for result in qb.lr_bounds(G, level="pairwise", grid="coarse"), qb.bounds(G):
        assert holds(result.throughput, exact["throughput"])
        node = len(G) - 1
        assert holds(result.queue_length[list(G)[node]], exact["queue_length"][node])
        assert holds(result.tail(list(G)[node], 1), exact["busy"][node])


@pytest.mark.parametrize(("kinds", "rows"), TABLE_5.items())
def test_the_renewal_rows_of_table_5(kinds, rows):
    G = two_queues(*kinds)
    for jobs, published in zip((10, 25, 100), rows, strict=True):
        exact = qb.exact(G, jobs).throughput
        bracket = qb.lr_bounds(G, jobs, level="basic", grid="full").throughput
        errors = exact / bracket.lower - 1, 1 - exact / bracket.upper
        assert errors == pytest.approx(published, abs=0.015)


def test_the_web_farm_is_bracketed_to_half_a_percent():
    result = qb.bounds(case_graph("web-farm-10-n100"), gap=0.005, time_limit=600)
    assert result.throughput.gap < 0.005
    assert result.throughput.lower_source.method == "LR"
