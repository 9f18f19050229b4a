import copy
import math
import pickle

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import qnbounds as qb
from qnbounds._methods.markov.method import exact_solution
from qnbounds._model.validate import MAX_NODES, validate
from tests.methods.markov.models import delay, loop, mixed_model, three_tier

pytestmark = pytest.mark.filterwarnings("error")


def pair(**db):
    G = nx.DiGraph([("web", "db"), ("db", "web")])
    G.add_node("web", service=1)
    G.add_node("db", **({"service": 2} | db))
    return G


def hub(probabilities):
    G = nx.DiGraph()
    G.add_node("hub", service=1)
    for leaf, p in enumerate(probabilities):
        G.add_node(leaf, service=1)
        G.add_edges_from([("hub", leaf, {"p": p}), (leaf, "hub")])
    return G


def open_pair(back):
    G = pair()
    G.nodes["web"]["arrival_rate"] = 0.1
    nx.set_edge_attributes(G, {("web", "db"): 1, ("db", "web"): back}, "p")
    return G


@given(seed=st.integers(0, 10**6))
def test_the_graph_is_never_modified_and_visits_balance(seed):
    G, population = mixed_model(seed)
    before = copy.deepcopy(G)
    network = validate(nx.freeze(G), population)
    assert nx.utils.graphs_equal(G, before)
    assert network.visits @ network.routing == pytest.approx(network.visits)
    assert [network.visits[network.node_index[name]] for name in population] == [1] * len(
        population
    )


def test_the_network_does_not_follow_the_graph():
    speeds = [1, 2]
    G = pair(speeds=speeds)
    network = validate(G, 3)
    speeds[1] = G.nodes["db"]["service"] = 9
    assert (network.nodes[1].mean, network.stations[1].speeds) == (2, (1, 2))
    with pytest.raises(ValueError, match="read-only"):
        network.routing[0, 0] = 1
    assert pickle.loads(pickle.dumps(network)).nodes == network.nodes


def test_any_hashable_names_a_node():
    names = [("rack", 1), frozenset({2}), 1, "1"]
    G = nx.relabel_nodes(loop(1, 1, 1, 1), dict(enumerate(names)))
    assert list(exact_solution(validate(G, 4)).queue_length) == names


def test_the_reference_is_given_or_stored_or_the_only_delay_or_the_first_node():
    def reference(G, *arguments):
        return validate(G, *arguments).chains[0].reference

    G = loop(1, delay(1), 1, 1)
    assert reference(G, 2) == 1
    assert reference(loop(1, delay(1), delay(1)), 2) == 0
    G.graph["reference"] = 2
    assert (reference(G, 2), reference(G, 2, 0), reference(G, {3: 2})) == (2, 0, 3)


def test_the_population_defaults_to_the_graphs():
    G = pair()
    G.graph["population"] = 7
    assert [validate(G, jobs).population for jobs in (None, 0, np.int64(3), 1e6)] == [
        7,
        0,
        3,
        10**6,
    ]


def test_visits_and_demands():
    network = validate(three_tier(1.0), 5)
    assert network.visits == pytest.approx([1, 2, 1])
    assert network.demands[:, 0] == pytest.approx([1, 0.024, 0.02])
    assert validate(open_pair(0.75)).visits == pytest.approx([4, 4])


@pytest.mark.parametrize("p", [1 / 9, 0.1111, np.float32(1 / 9)])
def test_rounded_probabilities_are_accepted(p):
    assert exact_solution(validate(hub([p] * 9), 2)).throughput == pytest.approx(18 / 23, 1e-12)


def test_a_lone_node_needs_no_edge():
    G = nx.DiGraph()
    G.add_node("q", service=2)
    assert exact_solution(validate(G, 3)).throughput == 0.5


def test_other_attributes_are_ignored():
    G = pair(pos=(0, 1), label="x", color="red", state="up", location="rack", servers=None)
    G.nodes["db"][7] = G.edges["db", "web"]["weight"] = G.graph["name"] = "anything"
    assert validate(G, 3).nodes == validate(pair(), 3).nodes


@pytest.mark.parametrize(
    ("attributes", "message"),
    [
        ({"service": None}, "no service"),
        ({"service": -1}, "is -1; give a number of at least 0"),
        ({"service": math.nan}, "is nan"),
        ({"service": math.inf}, "is inf"),
        ({"service": True}, "is True"),
        ({"service": "2"}, "is the text '2'; give a number, without quotes"),
        ({"service": {"mean": 1, "cv": 2}}, "MAP.fit"),
        ({"service": 1e-200}, "choose units"),
        ({"service": 10**5000}, "too large"),
        ({"servers": 0}, "is 0.*inf for a delay"),
        ({"servers": 1.5}, "is 1.5"),
        ({"servers": -math.inf}, "is -inf"),
        ({"servers": 2, "speeds": [1, 2]}, "both servers and speeds"),
        ({"speeds": []}, "list of positive numbers"),
        ({"speeds": "12"}, "list of positive numbers"),
        ({"speeds": [1, 0]}, "is 0"),
        ({"station": ["a"]}, "give a name"),
        ({"station": "web", "servers": 2}, "differ in servers"),
        ({"station": "web", "speeds": [1, 2]}, "differ in speeds"),
        ({"discipline": "fsfc"}, "did you mean 'fcfs'"),
        ({"discipline": "ps", "priority": 1}, "drop one"),
        ({"priority": "high"}, "is 'high'"),
        ({"arrival_rate": -1}, "is -1"),
        ({"sevice": 1}, "did you mean 'service'"),
        ({"Servers": 2}, "did you mean 'servers'"),
        ({"num_servers": 2}, "did you mean 'servers'"),
        ({"speed": 2}, "speeds is the total speed"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_attribute_names_the_node_and_the_remedy(attributes, message):
    with pytest.raises(qb.ModelError, match=message) as refusal:
        validate(pair(**attributes), 3)
    assert "'db'" in str(refusal.value)
    assert isinstance(refusal.value, ValueError)


def shared(first, second):
    G = pair(station="web", **second)
    G.nodes["web"].update(first)
    return G


def with_edge(G, *edge, **attributes):
    G.add_edge(*edge, **attributes)
    return G


def with_graph(**attributes):
    return nx.DiGraph(three_tier(1.0), **attributes)


def region(*stations, capacity=2):
    return {"stations": list(stations), "capacity": capacity}


@pytest.mark.parametrize(
    ("G", "message"),
    [
        (hub([0.5, 0.4]), "node 'hub' sums to 0.9"),
        (hub([0.7, 0.4]), "node 'hub' sums to 1.1"),
        (hub([1e308, 1e308]), "node 'hub' sums to"),
        (hub([1.5, -0.5]), "edge 'hub' -> 1 is -0.5"),
        (hub([0.5, None]), "edge 'hub' -> 1 has no p"),
        (hub([1, 0]), "from node 1 to node 'hub' and can never return"),
        (hub([1, 1e-80]), "node 1 gets 1e-80 visits"),
        (with_edge(pair(), "db", "web", prob=1), "edge 'db' -> 'web'.*did you mean 'p'"),
        (with_edge(pair(), "db", "dbb", p=1), "node 'dbb' has no service"),
        (nx.subgraph_view(pair(), filter_edge=lambda a, _: a == "web"), "'db' has no out-edge"),
        (nx.disjoint_union(loop(1, 2), loop(1, 2)), r"\[0, 1\] and \[2, 3\]"),
        (loop(0, 0), "every service in the chain of node 0 is 0"),
        (shared({"priority": 1}, {"priority": 1}), "'web' and 'db' are tied"),
        (shared({"priority": 1}, {}), "'db' has no priority"),
        (shared({"discipline": "ps"}, {"discipline": "any"}), "differ in discipline"),
        (open_pair(0.5), "every chain is open"),
        (with_graph(refrence="db"), "did you mean 'reference'"),
        (with_graph(reference="bd"), "no reference node 'bd'"),
        (with_graph(regions=region("db")), "give a list"),
        (with_graph(regions=[region("dbb")]), "did you mean 'db'"),
        (with_graph(regions=[region("users")]), "'users' is a delay"),
        (with_graph(regions=[region("db"), region("db", "web")]), "'db' is .* in a region"),
        (with_graph(regions=[region("db", capacity=0)]), "capacity .*'db'.* is 0"),
        (nx.MultiDiGraph(pair()), "MultiDiGraph"),
        (nx.Graph(pair()), "is a Graph"),
        ("model.toml", r"read\(\)"),
        (nx.DiGraph(), "no nodes"),
        (nx.empty_graph(MAX_NODES + 1, nx.DiGraph), "the limit is 5,000"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_graph_names_the_culprit(G, message):
    with pytest.raises(qb.ModelError, match=message):
        validate(G, 3)


@pytest.mark.parametrize(
    ("population", "reference", "message"),
    [
        (None, None, "no population"),
        (-1, None, "is -1"),
        (2.5, None, "is 2.5"),
        (True, None, "is True"),
        ("3", None, "is the text '3'"),
        (10**13, None, "from 0 to 1,000,000,000,000"),
        ({}, None, "chain of node 'web' has no population"),
        ({"web": 1, "db": 1}, None, "'web' and 'db' are in one chain"),
        ({"wbe": 1}, None, "did you mean 'web'"),
        ({"web": 1}, "db", "conflicts"),
        (3, ["db"], "no reference node"),
    ],
)
def test_a_bad_population(population, reference, message):
    with pytest.raises(qb.ModelError, match=message):
        validate(pair(), population, reference)


def test_an_open_chain_must_let_jobs_leave_and_state_its_probabilities():
    with pytest.raises(qb.ModelError, match="let some probability leave"):
        validate(open_pair(1))
    with pytest.raises(qb.ModelError, match="'db' -> 'web' has no p"):
        validate(open_pair(None))
    with pytest.raises(qb.ModelError, match="'db' is in an open chain"):
        validate(open_pair(0.5), {"db": 1})


def test_open_and_closed_chains_mix():
    network = validate(nx.union(open_pair(0.5), loop({"service": 1, "station": "db"}, 2)), 4)
    assert [(chain.is_open, chain.population) for chain in network.chains] == [
        (True, 0),
        (False, 4),
    ]
    assert network.demands[network.station_index["db"]] == pytest.approx([4, 1])


def test_a_message_cannot_drive_a_terminal():
    G = nx.relabel_nodes(pair(service=-1), {"db": "\x1b[2J" + "x" * 10**4})
    with pytest.raises(qb.ModelError) as refusal:
        validate(G, 3)
    assert str(refusal.value).isprintable()
    assert len(str(refusal.value)) < 200


def test_a_result_says_when_it_depends_on_an_invented_routing():
    G = qb.from_demands([qb.MAP.fit(1, cv=2), 1, 1])
    for solve in (qb.exact, qb.bounds):
        assert "routing was invented" in solve(G, 2).notes[0]
        assert not solve(qb.from_demands([1, 1, 1]), 2).notes
        assert not solve(qb.cycle([qb.MAP.fit(1, cv=2), 1, 1]), 2).notes
