"""JMVA files and their what-if sweeps."""

import math
from pathlib import Path
from xml.etree import ElementTree

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import qnbounds as qb
from qnbounds._files.checks import check_model
from qnbounds._files.what_if import what_if_models
from tests.files.jmva import MIXED, closed, model, station
from tests.files.samples import SAMPLES, needs_samples

CYCLE = [station("listation", "a", {"c": (1, 1)}), station("listation", "b", {"c": (2, 1)})]
PLAIN = model([closed("c", 3)], CYCLE)
pytestmark = pytest.mark.usefixtures("in_a_scratch_folder")


def read(text, encoding="utf-8"):
    Path("model.jmva").write_bytes(text.encode(encoding))
    return qb.read("model.jmva")


def saved_and_read(G, suffix=".jmva"):
    qb.write(G, f"again{suffix}")
    return qb.read(f"again{suffix}")


def meaning(G):
    """Return every number that a product-form solution depends on, at each what-if step."""
    numbers = {}
    for step, graph in enumerate([G, *(graph for *_, graph in what_if_models(G))]):
        network = check_model(graph)
        for node, visits in zip(network.nodes, network.visits, strict=True):
            chain, place = network.chains[node.chain], network.stations[node.station]
            values = node.mean, visits, chain.population, chain.arrival_rate
            for k, value in enumerate([*values, *place.speed(range(1, 12))]):
                numbers[step, node.name, place.name, k] = value
    return numbers


@needs_samples
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("suffix", [".jmva", ".toml", ".json"])
def test_every_sample_opens_and_comes_back(suffix):
    paths = sorted(SAMPLES.glob("*.jmva"))
    assert len(paths) >= 14
    for path in paths:
        G = qb.read(path)
        assert meaning(saved_and_read(G, suffix)) == pytest.approx(meaning(G), rel=1e-12), path


@needs_samples
def test_visits_are_not_folded_into_demands():
    solution = qb.exact(qb.read(SAMPLES / "Example1.jmva"))
    assert solution.throughput == pytest.approx(0.14396143054654587, rel=1e-12)
    assert solution.node_throughput["CPU"] == pytest.approx(101 * solution.throughput)


def test_a_mixed_model_comes_back():
    G = read(MIXED)
    assert G.graph["population"] == {"a@users": 2, "b@System": 2}
    assert meaning(saved_and_read(G)) == pytest.approx(meaning(G), rel=1e-12)


@pytest.mark.parametrize(
    ("kind", "times", "servers"),
    [
        ("ldstation", "2", 2),
        ("listation", "2", 2),
        ("ldstation", "2;1;1", 1),
        ("ldstation", "2;1", 2),
    ],
)
def test_the_server_count_is_kept(kind, times, servers):
    first = station(kind, "pool", {"c": (times, 1)}, f'servers="{servers}"')
    G = read(model([closed("c", 3)], [first, CYCLE[0]]))
    assert qb.exact(G).throughput == pytest.approx(5 / 7)
    assert qb.exact(saved_and_read(G)).throughput == pytest.approx(5 / 7)


@pytest.mark.parametrize(("reference", "throughput"), [("users", 0.4), ("cpu", 1.6), ("?", 0.4)])
def test_throughput_is_counted_at_the_reference(reference, throughput):
    stations = [
        station("listation", "cpu", {"c": (0.5, 4)}),
        station("delaystation", "users", {"c": (2, 1)}),
    ]
    G = read(model([closed("c", 2)], stations, f'<Class name="c" refStation="{reference}"/>'))
    for solution in (qb.exact(G), qb.exact(saved_and_read(G))):
        assert solution.throughput == pytest.approx(throughput)
        assert dict(solution.queue_length) == pytest.approx({"users": 0.8, "cpu": 1.2})


@given(
    visits=st.lists(st.sampled_from([0, 0.01, 0.5, 1, 3, 101]), min_size=1, max_size=5).filter(any),
    job_class=st.sampled_from([closed("c", 1), '<openclass name="c" rate="0.001"/>']),
)
def test_the_invented_routing_gives_the_visits(visits, job_class):
    stations = [station("listation", f"s{k}", {"c": (1, v)}) for k, v in enumerate(visits)]
    solution = qb.exact(read(model([job_class], stations)))
    rate = 0.001 if "open" in job_class else 1 / sum(visits)
    assert solution.throughput == pytest.approx(rate)
    for k in np.flatnonzero(visits):
        assert solution.utilization[f"s{k}"] == pytest.approx(rate * visits[k])


def test_bursty_service_on_invented_routing_is_noted():
    G = saved_and_read(read(PLAIN), ".toml")
    assert not any("routing" in note for note in qb.bounds(G).notes)
    G.nodes["a"]["service"] = qb.MAP.fit(1, 3, decay=0.5)
    assert any("routing" in note for note in qb.bounds(G).notes)


@pytest.mark.parametrize(
    ("attributes", "throughputs"),
    [
        ('type="Customer Numbers" className="c" values="1.0;3.0"', [1 / 3, 7 / 15]),
        ('type="Number of Customers" values="1;0.6666666666666666"', [7 / 15, 3 / 7]),
        ('type="Service Demands" className="c" stationName="b" values="1;2"', [3 / 4, 7 / 15]),
        ('type="Service Demands" stationName="b" values="0.5;1;"', [3 / 4, 7 / 15]),
    ],
)
def test_what_if(attributes, throughputs):
    G = read(model([closed("c", 3)], CYCLE, after=f"<whatIf {attributes}/>"))
    for graph in (G, saved_and_read(G)):
        found = [qb.exact(step).throughput for *_, step in what_if_models(graph)]
        assert found == pytest.approx(throughputs)


def test_a_what_if_demand_is_per_cycle_whatever_the_reference():
    stations = [station("listation", "a", {"c": (0.25, 4)}), CYCLE[1]]
    sweep = '<whatIf type="Service Demands" className="c" stationName="a" values="2"/>'
    G = read(model([closed("c", 1)], stations, '<Class name="c" refStation="a"/>', sweep))
    assert what_if_models(G)[0][2].nodes["a"]["service"] == pytest.approx(0.5)


@pytest.mark.parametrize(("named", "load"), [('className="c"', 0.4), ("", 0.04)])
def test_what_if_of_arrivals(named, load):
    sweep = f'<whatIf type="Arrival Rates" {named} values="0.4"/>'
    G = read(model(['<openclass name="c" rate="0.1"/>'], CYCLE, after=sweep))
    assert qb.exact(what_if_models(G)[0][2]).utilization["a"] == pytest.approx(load)


def test_what_if_of_the_population_mix():
    assert [step.graph["population"] for *_, step in what_if_models(read(MIXED))] == [
        {"a@users": 1, "b@System": 3},
        {"a@users": 2, "b@System": 2},
    ]


def test_class_switching_is_written_with_its_throughput():
    G = qb.reentrant_line("ABA", [1, 2, 0.5], policy="ps", population=3)
    assert qb.exact(saved_and_read(G)).throughput == pytest.approx(qb.exact(G).throughput)


def test_names_stay_text():
    G = qb.cycle({'<b>&amp;"': 1, "a\n b": 2, "=cmd()": 3})
    G.graph["population"] = 1
    assert list(saved_and_read(G)) == list(G)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("declared", "encoding"),
    [("UTF-8", "utf-16"), ("ASCII", "utf-8-sig"), ("KOI8-R", "koi8-r"), ("UTF-16", "utf-8")],
)
def test_encodings(declared, encoding):
    text = PLAIN.replace("UTF-8", declared).replace('"b"', '"диск"').replace("\n", "\r\n")
    assert list(read(text, encoding)) == ["a", "диск"]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('number="2"', 'number="5"', "number='5' but lists 2"),
        ("<visits>", '<visits><visit customerclass="x">9</visit>', r"undeclared classes \['x'\]"),
    ],
)
def test_a_mismatch_is_reported_and_names_decide(old, new, message):
    with pytest.warns(UserWarning, match=message):
        assert qb.exact(read(PLAIN.replace(old, new))).throughput == pytest.approx(7 / 15)


def test_servers_that_contradict_the_table_are_refused():
    pool = station("ldstation", "pool", {"c": ("2;1.5", 1)}, 'servers="2"')
    with pytest.raises(qb.ModelError, match="2 servers and other load-dependent times"):
        read(model([closed("c", 2)], [pool]))


def test_ignored_priorities_are_reported():
    with pytest.warns(UserWarning, match="differ in priority"):
        read(MIXED.replace('population="2"', 'population="2" priority="1"'))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("<model>", '<!DOCTYPE model [<!ENTITY a "b">]><model>', "entities"),
        ("<model>", "<model>" + "<a>" * 40, "32 levels"),
        ("model>", "sim>", "not a JMVA model"),
        ("</model>", "", "not valid XML.*line 5"),
        ("<model>", "<model><pragma/>", "'pragma'.*not supported"),
        (">0.5</servicetime>", ">0,5</servicetime>", "class 'a' at station 'the cpu'.*a point"),
        (">0.5</servicetime>", ">$s</servicetime>", "variables are not supported"),
        (">0.5</servicetime>", ">NaN</servicetime>", "'the cpu' is nan"),
        (">0.5</servicetime>", ">-1</servicetime>", "'the cpu' is -1"),
        ('"the cpu"', '"disk"', "2 are named 'disk'"),
        ('"the cpu"', '"cpu" severs="2"', "did you mean 'servers'"),
        ('"disk" ', '"disk" servers="1.5"', "whole number"),
        ('<visit customerclass="b">2</visit>', "", "0 entries for class 'b'"),
        ("4;2", "4;3", "in different ways"),
        ("4;2", "4;0", "time of 0"),
        ("Population Mix", "Number of Servers", "'Number of Servers'"),
        ('className="a"', 'className="z"', "unknown class 'z'"),
        ("</model>", "<whatIf/></model>", "2 <whatIf>"),
    ],
)
def test_a_fault_is_named(old, new, message):
    with pytest.raises(qb.ModelError, match=message):
        read(MIXED.replace(old, new))


@pytest.mark.parametrize(
    ("G", "message"),
    [
        (qb.cycle([qb.MAP.erlang(1, 2), 1]), "MAP service of node 0"),
        (qb.reentrant_line("AA", [1, 1], policy="lbfs"), "'priority' of station 'A'"),
        (qb.reentrant_line("AA", [1, 2]), "unequal means"),
    ],
)
def test_what_jmva_cannot_hold_is_refused(G, message):
    with pytest.raises(qb.NotApplicable, match=message):
        qb.write(G, "model.jmva")


def test_a_table_for_a_huge_population_is_refused():
    G = qb.cycle([1, 1], servers={0: math.inf})
    G.nodes[1]["speeds"] = [1, 2]
    G.graph["population"] = 10**9
    with pytest.raises(qb.TooLarge, match="limit"):
        qb.write(G, "model.jmva")


@pytest.mark.parametrize(
    ("name", "node", "throughput", "jobs"),
    [
        ("office", "cpu", 2 / 5, 1.2),
        ("two_servers", "single", 5 / 7, 9 / 7),
        # The open class takes half of the CPU, so the closed job needs 1 there and 3 elsewhere.
        ("mixed", "batch@cpu", 1 / 4, 1 / 4),
    ],
)
def test_our_own_files_have_their_known_answers(name, node, throughput, jobs):
    G = qb.read(Path(__file__).parent / "jmt" / f"{name}.jmva")
    for result in (qb.exact(G), qb.exact(saved_and_read(G))):
        assert next(iter(result.chain_throughput.values())) == pytest.approx(throughput)
        assert result.queue_length[node] == pytest.approx(jobs)


@pytest.mark.parametrize("population", [1, 2, 4, 6])
def test_jmt_gets_one_time_for_each_job_and_no_empty_description(population):
    G = qb.cycle({"a": 1, "b": 2})
    G.nodes["a"]["speeds"] = [1, 2, 3, 4]
    G.graph.update(population=population, description=" ")
    assert qb.exact(saved_and_read(G)).throughput == pytest.approx(qb.exact(G).throughput)
    root = ElementTree.parse("again.jmva")
    assert len(root.findtext(".//ldstation/servicetimes/servicetimes").split(";")) == population
    assert root.find("description") is None


def test_speeds_that_jmt_would_lose_are_refused():
    opened = nx.DiGraph()
    opened.add_node("a", service=1, speeds=[1, 2, 3], arrival_rate=0.5)
    swept = qb.cycle({"a": 1, "b": 2})
    swept.nodes["a"]["speeds"] = [1, 2, 3]
    swept.graph.update(population=2, what_if={"vary": "population", "values": [1, 2]})
    for G in (opened, swept):
        with pytest.raises(qb.NotApplicable, match="speeds of station 'a'"):
            qb.write(G, "model.jmva")


@pytest.mark.parametrize("tag", ["prsstation", "holstation"])
def test_a_priority_station_is_named(tag):
    with pytest.raises(qb.ModelError, match=f"'a' is a <{tag}>, which serves by priority") as error:
        read(model([closed("c", 3)], [station(tag, "a", {"c": (1, 1)})]))
    assert "listation" not in str(error.value)
