"""Models over every attribute, beside the job-level chain, which shares no code with this one."""

import math

import pytest

import qnbounds as qb
from qnbounds._methods.markov.method import ChainMethod, exact_solution, why_no_chain
from qnbounds._model.validate import validate
from qnbounds._results.ledger import Ledger
from tests.validity.models import random_case

FIELDS = (
    "chain_throughput",
    "chain_response_time",
    "chain_loss",
    "node_throughput",
    "residence_time",
    "queue_length",
    "utilization",
)


def values(result, truth, network):
    """Yield a label, the result's value and the true one for every measure."""
    for field in FIELDS:
        for name, value in getattr(truth, field).items():
            yield (field, name), getattr(result, field)[name], value
    if len(network.stations) > 1 or not truth.cut:
        for station in network.stations:
            for x in (1, 2, 4):
                yield (station.name, x), result.tail(station.name, x), truth.tail(station.name, x)


def check(G, population, truths):
    network = validate(G, population)
    result = qb.Bounds(Ledger(network), [ChainMethod()], gap=1e-7)
    is_unique = len(truths) == 1 and not result.notes
    for truth in truths:
        rel = 1e-9 + 3000 * truth.cut
        for label, bracket, value in values(result, truth, network):
            slack = rel * (value + (label[0] != "chain_throughput" and truth.cut > 0)) + 1e-300
            assert bracket.lower - slack <= value <= bracket.upper + slack or math.isinf(value), (
                label
            )
            if is_unique and 0 < value < math.inf:
                assert bracket.gap < 1e-6 or (truth.cut and bracket.upper < 1e-4), label
    if is_unique:
        for label, found, value in values(exact_solution(network), truths[0], network):
            assert found == pytest.approx(value, rel, 1e-13 + 3000 * truths[0].cut), label


@pytest.mark.parametrize("kind", ["all", "open"])
@pytest.mark.parametrize("seed", range(16))
def test_every_measure_matches_the_job_chain(kind, seed):
    for attempt in range(seed * 100, seed * 100 + 100):
        case = random_case(attempt, kind, without=("any",), most_states=150)
        if not why_no_chain(validate(case.G, case.population)):
            return check(*case)
    raise AssertionError("the chain covers none of 100 models")
