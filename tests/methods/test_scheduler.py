"""Who gets the next slice of time, among refiners whose steps are scripted."""

import math

import qnbounds as qb
from qnbounds._methods.scheduler import Scheduler
from qnbounds._methods.steps import Offer, Refiner
from qnbounds._model.measures import THROUGHPUT
from qnbounds._model.validate import validate
from qnbounds._results.bracket import Source, proven
from qnbounds._results.ledger import Ledger
from qnbounds._support.deadline import Deadline


class Scripted(Refiner):
    """Each step is a forecast of its seconds and gain, and the gap that it then proves."""

    def __init__(self, name, log, *steps):
        self.name, self.log, self.steps = name, log, list(steps)

    def offer(self, ledger, measure, gap, deadline):
        def run(_):
            self.log.append(self.name)
            lower = 0.8 / (1 + self.steps.pop(0)[2])
            ledger.record(THROUGHPUT, proven(lower, 0.8, Source(self.name), 0))

        return Offer(self.steps[0][0], run, self.steps[0][1]) if self.steps else None


def run(refiners, gap):
    ledger = Ledger(validate(qb.cycle([1] * 5), 16))  # the throughput is 0.8
    Scheduler(refiners).narrow(ledger, THROUGHPUT, gap, Deadline(math.inf))
    return ledger[THROUGHPUT].gap


def test_a_method_that_lags_far_does_not_get_the_last_step_for_being_cheaper():
    log = []
    lagging = Scripted("lagging", log, (0.1, 0.8, 0.6), (10, 0.5, 0.4))
    leading = Scripted("leading", log, (1, 0.7, 0.16), (15, 0.5, 0.1))
    assert run({lagging: 1, leading: 1}, gap=0.15) < 0.15
    assert log == ["lagging", "leading", "leading"]


def test_a_challenger_goes_on_while_its_own_bracket_catches_up():
    log = []
    first = Scripted("first", log, (0.1, 0.9, 0.3), (50, 0.3, 0.29))
    challenger = Scripted("challenger", log, (1, 0.5, 1.2), (2, 0.5, 0.5), (4, 0.5, 0.1))
    assert run({first: 1, challenger: 0.3}, gap=0.15) < 0.15
    assert log == ["first", *["challenger"] * 3]
