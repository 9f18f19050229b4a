import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

import qnbounds as qb
from qnbounds._model.measures import Measure
from qnbounds._model.validate import validate
from qnbounds._planning import solving
from qnbounds._planning.target import narrow_to_verdict, parse_target, verdict
from qnbounds._results.bracket import Source, proven
from qnbounds._results.ledger import TIME_LIMIT_NOTE, Ledger
from qnbounds._support.deadline import Deadline
from tests.planning.models import bursty, cycle_throughput, open_queue, two_chains


@given(st.floats(0.3, 0.52), st.floats(2, 20))
def test_verdicts_agree_with_the_closed_form(throughput, response_time):
    check = qb.check_target(
        qb.cycle([1, 2]), range(1, 9), throughput=throughput, response_time=response_time
    )
    for jobs, found in zip(check.populations, check.verdicts, strict=True):
        exact = cycle_throughput(jobs)
        margin = min(exact / throughput, response_time * exact / jobs) - 1
        if found == "undecided":
            assert abs(margin) < 1e-9
        else:
            assert found == ("proven met" if margin >= 0 else "proven missed")


@pytest.mark.parametrize("program", [{}, {"level": "joint"}])
def test_a_bursty_model_against_its_chain(program):
    populations = [1, 3, 6, 12, 20]
    check = qb.check_target(bursty(), populations, response_time=3, **program)
    meeting = [jobs for jobs in populations if qb.exact(bursty(), jobs).response_time <= 3]
    assert (check.met, check.undecided) == (meeting, [])
    assert check.missed


def test_throughput_may_fall_with_the_population():
    G = qb.cycle({"users": 1.0, "thrashing": 0.2})
    G.nodes["users"]["servers"] = math.inf
    G.nodes["thrashing"]["speeds"] = [1, 1, 0.5, 0.1]
    check = qb.check_target(G, range(1, 9), throughput=1.5)
    meeting = [jobs for jobs in range(1, 9) if qb.exact(G, jobs).throughput >= 1.5]
    assert check.met == meeting
    assert check.missed[0] < meeting[0] <= meeting[-1] < check.missed[-1]


def test_a_tie_or_a_lack_of_time_is_undecided():
    assert qb.check_target(qb.cycle([1, 2]), [3], throughput=7 / 15).undecided == [3]
    assert qb.check_target(bursty(), [9], response_time=3, time_limit=0).undecided == [9]


def test_far_from_the_boundary_nothing_is_solved():
    check = qb.check_target(bursty(), [2, 500], response_time=3)
    assert check.verdicts == ("proven met", "proven missed")
    for result in check:
        assert result.throughput.lower_source.method == "asymptotic"


class Obliging:
    """Halves the gap around a known value until it is as asked, and counts the steps."""

    def __init__(self, value):
        self.value, self.steps = value, 0

    def narrow(self, ledger, measure, gap, deadline):
        while not ledger.is_tight(measure, gap):
            self.steps += 1
            ledger.record(measure, proven(self.value, self.value, Source("test"), 0.5**self.steps))


def test_work_grows_only_as_the_boundary_nears():
    def steps(limit):
        ledger, method = Ledger(validate(qb.cycle([1, 2]), 3)), Obliging(7 / 15)
        target = parse_target(ledger.network, None, limit)
        narrow_to_verdict(ledger, [method], target, Deadline.after(math.inf))
        assert verdict(target, ledger) == "proven met"
        return method.steps

    assert [steps(limit) for limit in (0.3, 0.4, 0.45, 0.4666)] == [0, 3, 5, 13]


def test_a_limit_that_cost_no_verdict_is_not_reported(monkeypatch):
    def late_but_enough(ledger, *_, **__):
        ledger.note(TIME_LIMIT_NOTE)
        ledger.record(Measure("throughput", 0), proven(7 / 15, 7 / 15, Source("test"), 0.01))

    monkeypatch.setattr(solving, "narrow_to_verdict", late_but_enough)
    for limit, reported in ((0.45, False), (0.466, True)):
        assert (
            qb.check_target(qb.cycle([1, 2]), 3, throughput=limit).results[0].timed_out == reported
        )


def test_a_gap_narrows_decided_points_too():
    (result,) = qb.check_target(bursty(), [2], response_time=3, gap=0.001)
    assert result.throughput.gap <= 0.001


def test_a_limit_for_one_chain():
    populations = [{"web": 3, "batch": jobs} for jobs in range(1, 7)]
    check = qb.check_target(two_chains(), populations, response_time={"web": 0.3})
    exact = [qb.exact(two_chains(), p).chain_response_time["web"] for p in populations]
    assert check.met == [p for p, value in zip(populations, exact, strict=True) if value <= 0.3]
    assert check.met
    assert check.missed
    assert check.target == "response time[web] <= 0.3"


def test_limits_close_to_the_values_of_both_chains():
    jobs = {"web": 3, "batch": 2}
    exact = qb.exact(two_chains(), jobs).chain_throughput
    for factor, expected in ((0.9999, "proven met"), (1.0001, "proven missed")):
        limits = {"web": 0.9999 * exact["web"], "batch": factor * exact["batch"]}
        assert qb.check_target(two_chains(), jobs, throughput=limits).verdicts == (expected,)


def test_an_open_chain():
    check = qb.check_target(open_queue([0.5, 0.6, 0.7]), response_time=3)  # R = 1 / (1 - rate)
    assert check.verdicts == ("proven met", "proven met", "proven missed")


def test_the_table_implies_no_population_that_was_not_solved():
    text = str(qb.check_target(qb.cycle([1, 2]), [1, 2, 3, *range(10, 70, 10)], response_time=7))
    assert "1 to 3 " in text
    assert "10, 20, ..., 60 (6 values)" in text


def test_the_table_keeps_apart_the_rows_of_a_grid():
    grid = [{"web": web, "batch": batch} for web in (1, 2) for batch in (1, 2, 3)]
    rows = str(qb.check_target(two_chains(), grid, throughput=0)).splitlines()[3:5]
    assert [row.split()[:4] for row in rows] == [["1", "1", "to", "3"], ["2", "1", "to", "3"]]


@pytest.mark.parametrize(
    ("target", "message"),
    [
        ({}, "no target"),
        ({"throughput": {}}, "no target"),
        ({"throughput": math.nan}, "finite"),
        ({"response_time": "fast"}, "give a number"),
        ({"throughput": {"user": 1}}, "did you mean 'users'"),
        ({"throughput": {"db": 1}}, "counted at 'users'"),
    ],
)
def test_bad_targets(target, message):
    with pytest.raises(qb.ModelError, match=message):
        qb.check_target(bursty(), [2], **target)
