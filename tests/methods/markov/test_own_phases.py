"""Stations at which several jobs of a node can be part-served at once."""

import pytest

import qnbounds as qb
from tests.methods.markov.models import loop
from tests.validity.job_chain import solve

VARIABLE = qb.MAP.fit(1, cv=5)
STEADY = qb.MAP.erlang(1.2, 2)


@pytest.mark.parametrize(
    "station",
    [
        {"discipline": "ps"},
        {"discipline": "ps", "servers": 2},
        {"discipline": "ps", "speeds": [1, 3, 0.5]},
        {"servers": 3},
        {"servers": 3, "discipline": "any"},
    ],
)
def test_the_chain_gives_each_job_its_own_phase(station):
    G = loop({"service": VARIABLE, **station}, STEADY)
    truth = solve(G, {0: 3}).chain_throughput[0]
    assert qb.exact(G, 3).throughput == pytest.approx(truth, rel=1e-10)
    bracket = qb.bounds(G, 3).throughput
    assert truth in bracket
    assert bracket.gap < 1e-8


def test_lr_takes_phases_at_several_servers_only_while_nobody_waits():
    G = loop({"service": VARIABLE, "servers": 3}, STEADY)
    assert solve(G, {0: 3}).chain_throughput[0] in qb.lr_bounds(G, 3, level="joint").throughput
    with pytest.raises(qb.NotApplicable, match="several servers"):
        qb.lr_bounds(G, 4)
    with pytest.raises(qb.NotApplicable, match="processor sharing"):
        qb.lr_bounds(loop({"service": VARIABLE, "discipline": "ps"}, STEADY), 3)


def test_any_policy_at_a_lone_node_covers_processor_sharing():
    def model(discipline):
        return loop({"service": VARIABLE, "discipline": discipline}, 1)

    in_turn = solve(model("fcfs"), {0: 3}).chain_throughput[0]
    shared = 3 / 4  # processor sharing depends on the mean alone
    assert in_turn < 0.9 * shared
    for result in qb.bounds(model("any"), 3), qb.compare(model("any"), 3).bounds:
        assert in_turn in result.throughput
        assert shared in result.throughput
    for method in qb.exact, qb.lr_bounds:
        with pytest.raises(qb.NotApplicable, match="no fixed policy"):
            method(model("any"), 3)
