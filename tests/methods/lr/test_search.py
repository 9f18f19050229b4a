"""The search's choices, given the gaps and gains that its steps are said to have had."""

import math

import pytest

from benchmarks.lr_models import web_farm
from qnbounds._methods.lr.designs import Designs
from qnbounds._methods.lr.problem import Problem
from qnbounds._methods.lr.search import Search
from qnbounds._model.measures import Measure
from qnbounds._model.validate import validate
from qnbounds._support.deadline import Deadline

FOREVER = Deadline(math.inf)
DESIGNS = Designs(Problem(validate(web_farm(7, 0.05), 50)), None, None)


def walk(node, gaps, gain=0.5):
    search, steps = Search(DESIGNS, Measure("queue_length", node)), []
    for gap in gaps:
        steps.append(search.next_step(FOREVER))
        search.note(steps[-1], gap, seconds=len(steps))
        search.learn(steps[-1], gain, promising=())
    return search, steps


@pytest.mark.parametrize(("factor", "place"), [(1.2, 1), (3, 2), (100, 3)])
def test_a_measure_follows_another_only_as_far_as_it_needs(factor, place):
    (leader, steps), (follower, _) = walk(1, [0.8, 0.4, 0.1, 0.05]), walk(2, [0.3])
    assert follower.is_behind(leader)
    assert follower.seconds_to_follow(leader, factor) == place + 1
    follower.follow(leader, factor)
    step = follower.next_step(FOREVER)
    assert step.position == steps[place].position
    follower.note(step, 0.2, seconds=1)
    follower.learn(step, 0.3, promising=())
    assert follower.is_behind(leader) == (place < 3)


@pytest.mark.parametrize(("gain", "is_kept"), [(0.01, False), (0.3, True)])
def test_a_first_step_of_tracking_is_undone_if_it_stalls(gain, is_kept):
    search, steps = walk(1, [0.8])
    while steps[-1].direction != "tracking":
        steps.append(search.next_step(FOREVER))
        search.note(steps[-1], 0.5, seconds=1)
        search.learn(steps[-1], gain if steps[-1].direction == "tracking" else 0.01, promising=())
    assert any(search.last_program().recipe["J"]) == is_kept
