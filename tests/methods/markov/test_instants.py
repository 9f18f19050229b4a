"""Nodes that take no time: routed through where no job can stay at them, and refused elsewhere."""

import pytest

import qnbounds as qb
from qnbounds._model.single_class import why_not_single_class
from qnbounds._model.stages import why_instants_wait
from qnbounds._model.validate import validate
from tests.methods.markov.models import delay, loop

STOPS = {"factors": [1, 0], "switching": [[0, 1], [1, 0]]}
BLOCKS = {"service": 1, "capacity": 1, "when_full": "block"}


def at_cpu(service, **attributes):
    return {"service": service, "station": "cpu", **attributes}


def pooled(G, *stations):
    G.graph["regions"] = [{"stations": list(stations), "capacity": 1}]
    return G


def racing(instant):
    """Jobs at node 0 and node 3 are let go together, and race through node 1."""
    ranked = [at_cpu(time, priority=p) for time, p in ((instant, 2), (1, 1), (instant, 3))]
    return loop(ranked[0], instant, ranked[1], ranked[2], 1)


@pytest.mark.parametrize(
    "G",
    [
        racing(0),
        loop(at_cpu(0), at_cpu(1), 1),
        loop(at_cpu(0, priority=1, discipline="nonpreemptive"), at_cpu(1, priority=2), 1),
        loop(at_cpu(0, discipline="any"), at_cpu(1), 1),
        loop({"service": 0, "modulation": STOPS}, 1),
        loop(0, BLOCKS, 1),
        loop(BLOCKS | {"service": 0}, 1),
        pooled(loop(0, 1, 1), 0, 1),
        pooled(loop(0, 1, 1), 1, 2),
    ],
)
def test_an_instant_node_that_can_hold_a_job_is_refused(G):
    assert "node 0 takes no time" in why_instants_wait(validate(G, 3))


@pytest.mark.parametrize(
    "G",
    [
        loop(at_cpu(0, priority=1), at_cpu(1, priority=2), 1),
        loop(at_cpu(0, discipline="ps"), at_cpu(1), 1),
        loop(at_cpu(0, servers=3), at_cpu(1, servers=3), 1),
        loop(0, 1, BLOCKS),
        pooled(loop(0, 1, 1, delay(1)), 1, 2),
        pooled(loop(1, 0, 1), 0, 1),
    ],
)
def test_an_instant_node_that_holds_no_job_is_accepted(G):
    assert why_instants_wait(validate(G, 3)) is None


def test_a_small_time_fixes_the_order_of_a_race():
    with pytest.raises(qb.NotApplicable, match="give it a small time"):
        qb.exact(racing(0), 3)
    assert qb.exact(racing(1e-6), 3).throughput == pytest.approx(0.677935, abs=1e-6)


@pytest.mark.parametrize("node", [BLOCKS, {"service": 1, "modulation": STOPS}])
def test_stages_do_not_ignore_what_they_cannot_hold(node):
    assert "station 0 has a" in why_not_single_class(validate(loop(node, 1), 3))


def test_the_bracket_of_a_race_holds_every_order():
    bracket = qb.bounds(racing(0), 3).throughput
    assert bracket.lower <= 15 / 23 < 8 / 11 <= bracket.upper
