import json
import pickle

import networkx as nx
import numpy as np
import pytest

import qnbounds as qb
from tests.methods.morrison_kumar.cases import LU_KUMAR, lu_kumar
from tests.methods.morrison_kumar.chain import exact_law


def priorities(G):
    return [priority for _, priority in G.nodes(data="priority")]


@pytest.mark.parametrize(
    ("policy", "expected"),
    [
        ("fbfs", [1, 1, 2, 2, None]),
        ("lbfs", [2, 2, 1, 1, None]),
        (LU_KUMAR, [2, 1, 2, 1, None]),
        ({"A": "lbfs", "B": ["b2", "b3"], "C": "fbfs"}, [2, 1, 2, 1, None]),
        ({"B": "lbfs"}, [None, 2, 1, None, None]),
        ("any", [None] * 5),
    ],
)
def test_a_line_gets_its_priorities(policy, expected):
    line = qb.reentrant_line("ABBAC", np.ones(5), policy=policy)
    assert priorities(line) == expected
    assert list(line.edges) == [(f"b{k}", f"b{k % 5 + 1}") for k in range(1, 6)]


def test_names_and_population():
    line = qb.reentrant_line([7, 8, 7], [1, 2, 3], names=range(3), policy=[2, 0], population=4)
    assert dict(line.nodes(data="station")) == {0: 7, 1: 8, 2: 7}
    assert (priorities(line), line.graph) == ([2, None, 1], {"population": 4})


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"means": [1, 2]}, "3 steps and means has 2"),
        ({"means": [1, -2, 1]}, "service of node 'b2'"),
        ({"means": 1}, "means is 1"),
        ({"means": np.array(1.0)}, "means is"),
        ({"route": []}, "route is empty"),
        ({"route": [[1], 2, 3]}, "station of node 'b1'"),
        ({"names": "xyx"}, "a name of its own"),
        ({"names": [(1, []), 2, 3]}, "a name of its own"),
        ({"policy": "lbf"}, "did you mean 'lbfs'"),
        ({"policy": 3}, "the policy is 3"),
        ({"policy": ["b3"]}, "leaves out node 'b1'"),
        ({"policy": ["b3", "b1", "b3"]}, "repeats a node"),
        ({"policy": ["b3", "b9"]}, "no node 'b9'"),
        ({"policy": {"Z": "lbfs"}}, "no station 'Z'"),
        ({"population": -1}, "population"),
    ],
)
def test_a_bad_line_names_the_cause(arguments, cause):
    with pytest.raises(qb.ModelError, match=cause):
        qb.reentrant_line(**{"route": "ABA", "means": [1, 2, 3]} | arguments)


def test_the_ranking_agrees_with_the_exact_throughputs():
    orders = {"lu-kumar": LU_KUMAR, "fbfs": "fbfs", "lbfs": "lbfs", "fcfs": "fcfs"}
    ranking = qb.rank_policies(lu_kumar(), 5, orders | {"unknown": "any"}, gap=1e-6)
    exact = {
        name: exact_law(qb.reentrant_line("ABBA", [0.1, 0.6, 0.1, 0.6], policy=p), 5).throughput(
            "b1"
        )
        for name, p in orders.items()
    }
    for name, value in exact.items():
        assert (
            ranking.throughput[name].lower - 1e-12
            <= value
            <= ranking.throughput[name].upper + 1e-12
        )
        assert all(exact[worse] < value for worse in ranking.better_than(name))
        assert ("lu-kumar" in ranking.better_than(name)) == (name != "lu-kumar")
    assert ranking.better_than("unknown") == []
    assert "unknown" in ranking.contenders
    assert ranking.best is None


def test_all_orders_and_the_proven_best():
    G = lu_kumar()
    before = priorities(G)
    ranking = pickle.loads(pickle.dumps(qb.rank_policies(G, 6, "all")))
    assert priorities(G) == before
    assert ranking.best == "A: b1 > b4 | B: b3 > b2"
    assert list(ranking.results)[-1] == "A: b4 > b1 | B: b2 > b3"
    plain = json.loads(json.dumps(ranking.to_dict(), allow_nan=False))
    assert len(plain["policies"][0]["better_than"]) == 3
    assert f"Proven best: {ranking.best}." in repr(ranking)
    assert repr(ranking).splitlines()[3].endswith("#2, #3, #4")


def test_first_and_last_follow_the_route_and_not_the_listing():
    line = qb.reentrant_line("ABABA", [0.3, 0.6, 0.1, 0.2, 0.5])
    shuffled = nx.DiGraph()
    shuffled.add_nodes_from((node, line.nodes[node]) for node in ("b1", "b5", "b4", "b3", "b2"))
    shuffled.add_edges_from(line.edges)
    listed, other = (qb.rank_policies(G, 3, "lbfs").throughput["lbfs"] for G in (line, shuffled))
    assert other.lower == pytest.approx(listed.lower, rel=1e-6)


def test_the_default_policies_and_a_time_limit():
    ranking = qb.rank_policies(lu_kumar(), 10**5, time_limit=0)
    assert ranking.contenders == ["given", "fbfs", "lbfs"]
    assert "time limit" in ranking.notes[0]


def test_bad_rankings():
    with pytest.raises(qb.NotApplicable, match="no policy to choose"):
        qb.rank_policies(qb.reentrant_line("AB", [1, 2]), 3)
    with pytest.raises(qb.TooLarge, match="priority orders"):
        qb.rank_policies(qb.reentrant_line("AB" * 5, [1] * 10), 3, "all")
    for policies, cause in (([], "empty"), (7, "give a list"), (["b4", "b1"], "unknown policy")):
        with pytest.raises(qb.ModelError, match=cause):
            qb.rank_policies(lu_kumar(), 3, policies)
    with pytest.raises(qb.ModelError, match="did you mean 'lbfs'"):
        qb.rank_policies(lu_kumar(), 1).better_than("lbs")
