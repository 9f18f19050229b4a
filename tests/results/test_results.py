import copy
import json
import math
import pickle

import networkx as nx
import numpy as np
import pytest

import qnbounds as qb
from qnbounds._methods.markov.method import ChainMethod, exact_solution
from qnbounds._model.measures import THROUGHPUT, Measure
from qnbounds._model.validate import validate
from qnbounds._results.ledger import Ledger
from tests.methods.markov.models import loop, three_tier

HOSTILE = ["<script>alert(1)</script>", "\x1b[2J\n\u202e", "=cmd() $x$ [bold] <b>", 1, "1"]


class Counting(ChainMethod):
    """The chain, with a record of what it was asked and the time that it was given."""

    def __init__(self):
        self.asked, self.seconds = [], []

    def narrow(self, ledger, measure, gap, deadline):
        self.asked.append(measure)
        self.seconds.append(deadline.remaining)
        own = Ledger(ledger.network)  # the chain would record every measure at once
        super().narrow(own, measure, gap, deadline)
        ledger.record(measure, own[measure])
        for note in own.notes:
            ledger.note(note)


def bounds(network, method=None, **options):
    return qb.Bounds(Ledger(network), [method or ChainMethod()], **options)


def estimate(network):
    ones = np.ones(len(network.chains)), np.ones(len(network.nodes))
    return qb.Estimate(network, "guess", *ones)


@pytest.fixture
def tiers():
    return validate(three_tier(0.1), 8)


@pytest.fixture(params=[bounds, exact_solution, estimate])
def result_of(request):
    return request.param


def test_a_measure_is_solved_once_when_first_read(tiers):
    method = Counting()
    result = bounds(tiers, method)
    assert result.response_time.gap < 1e-8
    assert result.utilization["db"].gap < 1e-8
    assert result.queue_length["users"].gap < 1e-8
    assert method.asked == [THROUGHPUT]
    assert result.queue_length["db"] == result.queue_length["db"]
    assert result.tail("db", 3).gap < 1e-8
    assert method.asked[1:] == [Measure("queue_length", 2), Measure("tail", 2, 3)]


def test_printing_and_pickling_never_solve(tiers):
    method = Counting()
    result = bounds(tiers, method)
    for look in (str, repr, pickle.dumps, copy.deepcopy):
        look(result)
        look(result.queue_length)
    assert "db" in result.queue_length
    assert "<table>" in result._repr_html_()
    assert result.to_dict()["queue_length"]["db"]["gap"] > 0.1
    assert method.asked == [THROUGHPUT]


def test_the_table_leads_with_what_matters_and_leaves_out_what_is_not_solved(tiers):
    result = bounds(tiers, Counting())
    labels = [line.split("  ")[0] for line in str(result).splitlines()[3:]]
    assert labels[:3] == ["response time", "throughput", "utilization web (bottleneck)"]
    assert "queue length db" not in labels
    assert "left out: 2 queue lengths" in str(result)
    assert result.queue_length["db"].gap < 1e-8  # which leaves only one place for the other jobs
    assert "queue length web" in str(result)
    assert "left out" not in str(result)


def test_asked_measures_share_the_time_limit_and_later_ones_get_it_afresh(tiers):
    method = Counting()
    result = bounds(tiers, method, time_limit=1e6, measures=["throughput", ("tail", "db", 2)])
    assert result.queue_length["db"].gap < 1e-8
    assert method.seconds == pytest.approx([5e5, 1e6, 1e6], 0.01)


def test_a_tiny_time_limit_gives_a_wider_bracket_and_says_so(tiers):
    result = bounds(tiers, gap=0.01, time_limit=1e-9)
    assert exact_solution(tiers).throughput in result.throughput
    assert (result.timed_out, result.gap_reached) == (True, False)
    assert "time limit" in str(result)
    assert "not reached" in str(result)


def test_later_methods_are_spared_once_the_gap_is_reached(tiers):
    spare = Counting()
    result = qb.Bounds(Ledger(tiers), [ChainMethod(), spare], gap=0.01)
    assert result.gap_reached
    assert spare.asked == []
    assert result.to_dict()["throughput"]["lower_method"] == "Markov chain"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"gap": -1}, "gap"),
        ({"gap": "1%"}, "gap"),
        ({"time_limit": math.nan}, "time_limit"),
        ({"measures": ["thruput"]}, "did you mean 'throughput'"),
        ({"measures": [("queue_length", "dbb")]}, "did you mean 'db'"),
        ({"measures": [("utilization", "users")]}, "no utilization"),
        ({"measures": [("tail", "db")]}, "station, x"),
        ({"measures": 3}, "measure"),
    ],
)
def test_bad_options(tiers, options, message):
    with pytest.raises(qb.ModelError, match=message):
        bounds(tiers, **options)


def test_results_share_their_fields(tiers, result_of):
    result = result_of(tiers)
    plain = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    assert (result.population, result.reference) == (plain["population"], plain["reference"])
    assert (result.population, result.reference) == (8, "users")
    assert list(result.utilization) == list(plain["utilization"]) == ["web", "db"]
    assert list(result.queue_length) == ["users", "web", "db"]
    assert pickle.loads(pickle.dumps(result)).to_dict() == result.to_dict()
    with pytest.raises(KeyError, match="did you mean 'db'"):
        result.queue_length["dbb"]
    with pytest.raises(qb.ModelError, match="delays have no utilization"):
        result.utilization["users"]


def test_results_say_what_they_are(tiers):
    assert str(bounds(tiers)).startswith("Proven bounds")
    assert str(exact_solution(tiers)).startswith("Exact solution")
    assert str(estimate(tiers)).startswith("Estimate (no guarantee)")
    with pytest.raises(qb.NotApplicable, match="no distribution"):
        estimate(tiers).tail("db", 2)
    with pytest.raises(TypeError):
        bounds(tiers).throughput & estimate(tiers).throughput


def test_a_solution_obeys_the_operational_laws(tiers):
    solution = exact_solution(tiers)
    assert solution.response_time == pytest.approx(8 / solution.throughput - 0.1)
    assert solution.node_throughput["web"] == pytest.approx(2 * solution.throughput)
    assert solution.utilization["db"] == pytest.approx(solution.tail("db", 0.5))
    assert solution.queue_length["db"] == pytest.approx(
        sum(solution.tail("db", x + 1) for x in range(8))
    )


def test_several_chains_point_to_the_fields_by_chain(result_of):
    result = result_of(validate(nx.disjoint_union(loop(1, 2), loop(1, 1)), {1: 3, 2: 1}))
    for field in ("throughput", "response_time"):
        with pytest.raises(qb.NotApplicable, match=rf"chain_{field}\[node\]"):
            getattr(result, field)
    assert list(result.chain_throughput) == [1, 2]
    assert result.population == {1: 3, 2: 1}
    assert "throughput" not in result.to_dict()


def test_no_jobs():
    network = validate(loop(1, 2), 0)
    result, solution = bounds(network), exact_solution(network)
    assert result.throughput == result.response_time == result.queue_length[0] == qb.Bracket(0, 0)
    assert solution.throughput == solution.response_time == solution.tail(0, 1) == 0


def test_hostile_names_stay_text(result_of):
    result = result_of(validate(nx.relabel_nodes(loop(*[1] * 5), dict(enumerate(HOSTILE))), 2))
    assert all(line.isprintable() for line in str(result).split("\n"))
    assert "=cmd() $x$ [bold] <b>" in str(result)
    page = result._repr_html_()
    assert "&lt;script&gt;" in page
    assert not any(text in page for text in ("<script", "<b>", "\x1b", "$x$"))
    assert len(result.to_dict()["queue_length"]) == len(HOSTILE)
