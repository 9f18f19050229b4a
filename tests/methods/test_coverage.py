"""A program refuses what it would otherwise ignore, and so does a proof that rests on it."""

import json

import networkx as nx
import pytest

import qnbounds as qb
from tests.common import ROOT

NEW_ATTRIBUTES = [
    {"modulation": {"factors": [1, 0.1], "switching": [[0, 1], [1, 0]]}},
    {"capacity": 1, "when_full": "block"},
]


@pytest.mark.parametrize("attributes", NEW_ATTRIBUTES)
@pytest.mark.parametrize(
    "call", [qb.lr_bounds, qb.lr_program, qb.morrison_kumar_bounds, qb.morrison_kumar_program]
)
def test_an_attribute_that_a_program_lacks_is_refused_by_name(call, attributes):
    G = qb.cycle({"a": 1, "b": 2, "c": 1})
    G.nodes["b"].update(attributes)
    with pytest.raises(qb.NotApplicable, match=f"'b' has a {next(iter(attributes))}"):
        call(G, 3)


def racing_cycle(instant):
    G = nx.cycle_graph("azbcd", nx.DiGraph)
    nx.set_node_attributes(G, dict.fromkeys("azc", instant) | {"b": 1, "d": 1}, "service")
    for priority, node in enumerate("bac", 1):
        G.nodes[node].update(station="S", priority=priority)
    return G


def test_a_race_of_instant_moves_is_not_decided_by_a_program():
    with pytest.raises(qb.NotApplicable, match="'z' takes no time"):
        qb.morrison_kumar_bounds(racing_cycle(0), 3)
    assert 0.677935 in qb.morrison_kumar_bounds(racing_cycle(1e-6), 3, level="pairs").throughput
    throughput = qb.bounds(racing_cycle(0), 3, time_limit=2).throughput
    assert all(value in throughput for value in (0.652174, 0.677935, 0.727272))


def test_a_proof_that_decided_the_race_is_not_accepted():
    with pytest.raises(qb.ModelError, match="'z' takes no time"):
        qb.verify(ROOT / "tests/proofs/false/instant-race.json")


def test_a_proof_of_a_tail_that_left_out_the_jobs_outside_a_region_is_not_accepted():
    verdict = qb.verify(ROOT / "tests/proofs/false/region-tail.json")
    assert not verdict
    assert 0.99684 in verdict.brackets["tail", "web", 5]


@pytest.mark.parametrize("attributes", NEW_ATTRIBUTES)
def test_a_proof_does_not_carry_over_to_a_model_with_a_new_attribute(attributes, tmp_path):
    path = tmp_path / "proof.json"
    qb.save_proof(qb.lr_bounds(qb.cycle({"a": 1, "b": 2, "c": 1}), 3, level="basic"), path)
    proof = json.loads(path.read_text())
    proof["model"]["nodes"]["b"].update(attributes)
    path.write_text(json.dumps(proof))
    with pytest.raises(qb.ModelError, match=next(iter(attributes))):
        qb.verify(path)
