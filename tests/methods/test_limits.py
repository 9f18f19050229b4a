"""No time goes to what cannot finish, and a note says truly why a bracket is wide."""

import math
import time

import networkx as nx
import pytest

import qnbounds as qb
from qnbounds._cli import main
from qnbounds._methods.productform import catalogue
from qnbounds._methods.scheduler import EXHAUSTED_NOTE, Scheduler
from qnbounds._methods.steps import Offer, Refiner
from qnbounds._model.measures import THROUGHPUT, Measure
from qnbounds._model.validate import validate
from qnbounds._results.bracket import Bracket
from qnbounds._results.ledger import TIME_LIMIT_NOTE, Ledger
from qnbounds._support.deadline import Deadline

BURSTY = qb.MAP.fit(0.004, cv=4, decay=0.9)


@pytest.fixture
def clock(monkeypatch):
    """A clock that moves only when a test moves it."""
    now = [0.0]
    monkeypatch.setattr(time, "monotonic", lambda: now[0])
    return now


class Scripted(Refiner):
    """Each step takes twice as long as the last, and leaves the share ``kept`` of the gap."""

    def __init__(self, name, clock, log, seconds, kept, slowness=1, steps=99):
        self.name, self.is_exact, self._clock, self._log = name, not kept, clock, log
        self._seconds, self._kept, self._slowness, self._steps = seconds, kept, slowness, steps

    def offer(self, ledger, measure, gap, deadline):
        def run(deadline):
            self._log.append(self.name if measure == THROUGHPUT else measure.place)
            if self._seconds * self._slowness > deadline.remaining:
                self._clock[0] = deadline.end
                ledger.note(TIME_LIMIT_NOTE)
                return
            self._clock[0] += self._seconds * self._slowness
            self._seconds, self._steps = 2 * self._seconds, self._steps - 1
            known = ledger[measure]
            upper = known.lower * (1 + known.gap * self._kept)
            ledger.record(measure, Bracket(known.lower, upper))

        return Offer(self._seconds, run) if self._steps else None


def scheduled(clock, seconds, *scripts, measures=(THROUGHPUT,)):
    """Return who ran, and the ledger, for a gap from 100% to 1%."""
    log, ledger = [], Ledger(validate(qb.cycle([1, 1]), 5))
    refiners = {Scripted(name, clock, log, *rest): 1 for name, *rest in scripts}
    Scheduler(refiners).narrow_all(ledger, measures, 0.01, Deadline.after(seconds))
    return log, ledger


def test_a_method_that_gains_nothing_gets_little_time(clock):
    log, ledger = scheduled(clock, 1000, ("idle", 1, 1), ("good", 1, 0.5))
    assert ledger.is_tight(THROUGHPUT, 0.01)
    assert log.count("idle") <= 3
    assert not ledger.notes


class Challenger(Scripted):
    """Its own gap starts at four times the others', and each step leaves ``kept`` of that."""

    own_gap = None

    def offer(self, ledger, measure, gap, deadline):
        def run(deadline):
            self._log.append(self.name)
            self._clock[0] += self._seconds
            self._seconds, known = 2 * self._seconds, ledger[measure]
            self.own_gap = self.own_gap * self._kept if self.own_gap else 4 * known.gap
            ledger.record(measure, Bracket(known.lower, known.lower * (1 + self.own_gap)))

        return Offer(self._seconds, run)


@pytest.mark.parametrize(("kept", "is_reached", "most_steps"), [(0.4, True, 9), (1, False, 3)])
def test_a_method_that_lags_gets_time_if_it_is_catching_up(clock, kept, is_reached, most_steps):
    log, ledger = [], Ledger(validate(qb.cycle([1, 1]), 5))
    first, later = (
        Scripted("first", clock, log, 0.2, 0.8),
        Challenger("late", clock, log, 0.1, kept),
    )
    Scheduler({first: 1, later: 0.3}).narrow(ledger, THROUGHPUT, 0.01, Deadline.after(45))
    assert ledger.is_tight(THROUGHPUT, 0.01) == is_reached
    last_of_first = len(log) - log[::-1].index("first")
    assert log[:last_of_first].count("late") <= most_steps


def test_an_exact_answer_that_fits_is_not_put_off_until_it_no_longer_does(clock):
    log, ledger = scheduled(clock, 30, ("exact", 18, 0), ("slow", 0.5, 0.7))
    assert (log[0], log[-1]) == ("slow", "exact")
    assert ledger[THROUGHPUT].gap == 0


def test_a_wrong_forecast_does_not_take_all_the_time(clock):
    _, ledger = scheduled(clock, 30, ("liar", 0.1, 0.5, 1e4), ("honest", 1, 0.1))
    assert ledger.is_tight(THROUGHPUT, 0.01)
    assert not ledger.notes


def test_the_widest_measure_goes_first(clock):
    log, _ = scheduled(clock, 1.5, ("a", 1, 0.5), measures=[THROUGHPUT, Measure("queue_length", 1)])
    assert log == [1]


def test_a_narrower_measure_does_not_go_first_because_its_step_is_cheaper(clock):
    ledger, log = Ledger(validate(qb.cycle([1, 1, 1]), 7)), []
    wide, narrow = (Measure("queue_length", node) for node in (0, 1))
    ledger.record(wide, Bracket(2, 3.5))
    ledger.record(narrow, Bracket(2, 2.8))

    class Uneven(Refiner):
        def offer(self, ledger, measure, gap, deadline):
            seconds = 20 if measure == wide else 11

            def run(deadline):
                log.append(measure)
                clock[0] += seconds

            return Offer(seconds, run)

    Scheduler({Uneven(): 1}).narrow_all(ledger, [narrow, wide], 0.01, Deadline.after(30))
    assert log == [wide]


def test_the_note_tells_a_limit_that_was_hit_from_one_that_is_too_short(clock):
    log, ledger = scheduled(clock, 30, ("huge", 400, 0.5))
    assert (log, clock, ledger.timed_out) == ([], [0], True)
    assert ledger.notes == [
        "The time limit is too short for the next step, huge, which would take about 400 s."
    ]
    assert scheduled(clock, 30, ("late", 10, 0.5, 4))[1].notes == [TIME_LIMIT_NOTE]
    assert scheduled(clock, 30, ("short", 1, 0.5, 1, 2))[1].notes == [EXHAUSTED_NOTE]


def web_farm(servers):
    G = nx.DiGraph([("db", "users")])
    G.add_node("users", service=5, servers=math.inf)
    G.add_node("db", service=BURSTY)
    for k in range(servers):
        G.add_node(k, service=0.004 * (0.6 * servers + 0.3 * k))
        G.add_edges_from([("users", k, {"p": 1 / servers}), (k, "db")])
    return G


def test_no_program_is_begun_for_so_many_unlike_servers_that_it_cannot_finish(clock, monkeypatch):
    monkeypatch.delattr("qnbounds.formulations.builder.ProgramBuilder.build")
    result = qb.bounds(web_farm(200), 1000, time_limit=0.01)
    assert result.timed_out
    assert "too short for the next step" in result.notes[-1]
    assert "was hit" not in str(result)


def test_a_plain_bounds_does_not_advise_a_plain_bounds(tmp_path, capsys):
    qb.write(qb.cycle([BURSTY] * 600), tmp_path / "long.json")
    assert main(["bounds", str(tmp_path / "long.json"), "-n", "600", "--time-limit", "1e-3"]) == 0
    printed = capsys.readouterr().out
    assert "LR was left out: the model has 600 stations" in printed
    assert "plain" not in printed
    assert "bounds()" not in printed


def test_compare_starts_no_method_after_its_time_limit(clock, monkeypatch):
    def slow(network, deadline):
        clock[0] += 1
        return qb.Bounds(Ledger(network))

    monkeypatch.setattr(catalogue, "quick_methods", lambda _: dict.fromkeys("abcdef", slow))
    comparison = qb.compare(qb.cycle([BURSTY] * 3000), 100, time_limit=3)
    assert [row.method for row in comparison] == ["a", "b", "c"]
    assert comparison.seconds == 3
    assert "time limit" in comparison.skipped["LR"]
