"""TOML and JSON model files."""

import codecs
import json
import math
import os
import shutil
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import qnbounds as qb

FROZEN = Path(__file__).parent / "format1"
CYCLE = """population = 3
[nodes."café"]
service = 1
to = "disk"
[nodes.disk]
service = 2
to = { "café" = 1 }
"""
both_formats = pytest.mark.parametrize("suffix", [".toml", ".json"])
pytestmark = pytest.mark.usefixtures("in_a_scratch_folder")


def read(content, suffix=".toml"):
    Path(f"model{suffix}").write_bytes(content.encode() if isinstance(content, str) else content)
    return qb.read(f"model{suffix}")


def saved_and_read(G, suffix):
    qb.write(G, f"model{suffix}")
    return qb.read(f"model{suffix}")


@both_formats
@pytest.mark.filterwarnings("ignore:.*the trace is short")
@pytest.mark.parametrize("name", ["services.toml", "priorities.toml", "classes.json"])
def test_a_model_comes_back_exactly(name, suffix):
    G = qb.read(FROZEN / name)
    again = saved_and_read(G, suffix)
    assert list(again.nodes(data=True)) == list(G.nodes(data=True))
    assert list(again.edges(data=True)) == list(G.edges(data=True))
    assert again.graph.items() >= G.graph.items()


plain_names = st.text(max_size=4) | st.integers(-3, 3) | st.sampled_from(["1", 0.5, "=cmd()"])


@both_formats
@given(names=st.lists(plain_names | st.tuples(plain_names, plain_names), min_size=1, unique=True))
def test_names_come_back(names, suffix):
    G = qb.cycle(dict.fromkeys(names, 1))
    G.graph["population"] = {names[-1]: 2}
    assert nx.utils.graphs_equal(saved_and_read(G, suffix), G)


@both_formats
def test_other_names_become_text_and_stay_apart(suffix):
    G = qb.cycle({frozenset(): 1, "frozenset()": 2})
    assert dict(saved_and_read(G, suffix).nodes(data="service")) == {
        "frozenset() #2": 1,
        "frozenset()": 2,
    }


@both_formats
def test_numpy_values_are_saved_and_drawing_attributes_are_not(suffix):
    G = qb.cycle([np.float32(0.5), np.int64(2)], servers={0: np.inf})
    G.nodes[1].update(speeds=np.array([1, 2.5]), pos=object())
    G.graph["population"] = np.int8(3)
    again = saved_and_read(G, suffix)
    assert again.nodes[0] == {"service": 0.5, "servers": math.inf}
    assert again.nodes[1] == {"service": 2, "speeds": [1, 2.5]}
    assert again.graph["population"] == 3


def test_the_reference_survives_sorted_keys():
    qb.write(qb.from_routing([[0, 1], [0.25, 0.75]], {"z": 2, "a": 0.5}), "model.json")
    resorted = json.dumps(json.loads(Path("model.json").read_text()), sort_keys=True)
    assert qb.exact(read(resorted, ".json"), 1).throughput == pytest.approx(1 / 4)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_any_editor_gives_the_same_model(encoding, line_end):
    G = read(CYCLE.replace("\n", line_end).encode(encoding), ".TOML")
    assert list(G) == ["café", "disk"]
    assert qb.exact(G).throughput == pytest.approx(7 / 15)


def test_another_code_page_is_reported():
    with pytest.warns(UserWarning, match="line 2 .* Windows-1252"):
        read(CYCLE.replace("café", "диск").encode("cp1251"))


def test_rounded_probabilities_are_accepted():
    targets = {f"q{k}": 0.1111 for k in range(9)}
    nodes = {name: {"service": 1, "to": "hub"} for name in targets}
    G = read(json.dumps({"nodes": {"hub": {"service": 1, "to": targets}, **nodes}}), ".json")
    assert qb.exact(G, 2).throughput == pytest.approx(18 / 23)


def test_a_trace_lies_beside_its_model_even_with_backslashes():
    os.makedirs("models/data")
    shutil.copy(FROZEN / "cache.csv", "models/data")
    Path("models/m.toml").write_text("nodes.a.service = { trace = 'data\\cache.csv', column = 2 }")
    with pytest.warns(UserWarning, match="short"):
        assert qb.read("models/m.toml").nodes["a"]["service"].mean == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("population", "populaton", "did you mean 'population'"),
        ("service = 2", "sevice = 2", "node 'disk' .* did you mean 'service'"),
        ("service = 2", "", "node 'disk' has no service"),
        ("service = 2", "service = 0,5", "line 6.*decimals with a point"),
        ("service = 2", "service = .5", "line 6.*a 0 before"),
        ("service = 2", "service =\u00a02", "line 6.*non-breaking"),
        ("service = 2", "service = nan", "node 'disk' is nan"),
        ("service = 2", "service = true", "node 'disk' is True"),
        ("service = 2", "service = 2024-03-01", "node 'disk'"),
        ("service = 2", "service = " + "9" * 5000, "thousands of digits"),
        ("service = 2", "service = { mean = 1, decai = 0.5 }", "did you mean 'decay'"),
        ("service = 2", "service = { mean = 1, D0 = [[-1]] }", "node 'disk' has the keys"),
        ("service = 2", "service = { mean = 1, decay = 0.5 }", "node 'disk'.*cv above 1"),
        ("service = 2", "service = { D0 = [[-1]], D1 = [[2]] }", "node 'disk'.*sums to 1"),
        ("service = 2", "service = { D0 = [[-1]], D1 = [[nan]] }", "node 'disk'.*holds nan"),
        ("service = 2", 'service = { trace = "no.csv" }', "node 'disk'.*cannot read 'no.csv'"),
        ("service = 2", 'service = { trace = "." }', "not a regular file"),
        ('to = "disk"', "to = \u201cdisk\u201d", "line 4.*straight quotes"),
        ('to = "disk"', 'to = "disc"', "did you mean 'disk'"),
        ('to = "disk"', 'to = ["disk"]', "give a table"),
        ('to = "disk"', "to = { disk = 0.9 }", "node 'café' sums to 0.9"),
        ('to = "disk"', 'to = "disk"\nname = "disk"', "two nodes"),
        ("[nodes.disk]", '[nodes."café"]', "line 5"),
        ("population = 3", "population = 2.5", "whole number"),
        ("population = 3", "format = 2\nnew = 1", "format 2.*upgrade"),
        ("population = 3", "population = 3\nnodes.x = { service = 1, to = 'x' }", "2 unconnected"),
        ("population = 3", "what_if = { vary = 'demand', values = [1] }", "takes a station"),
        ("population = 3", "a" + ".a" * 10**4 + " = 1", "nested too deeply"),
        ("population = 3", "a = " + "[" * 10**4, "nested too deeply"),
        (CYCLE, " \n", "empty"),
    ],
    ids=lambda text: text[:30],
)
def test_a_fault_in_toml_is_named(old, new, message):
    with pytest.raises(qb.ModelError, match=f"^'model.toml': .*{message}"):
        read(CYCLE.replace(old, new))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('{"nodes": {"a": {"service": 1},\n}}', "remove the comma|trailing comma"),
        ('// mine\n{"nodes": {}}', "line 1.*no comments"),
        ('{"nodes": {"a": {"servers": inf}}}', '"inf" in quotes'),
        ('{"nodes": {"a": {"service": 1}, "a": {"service": 2}}}', "'a' appears twice"),
        ("[1]", "give a table"),
        ("[" * 10**5, "nested too deeply"),
        ('{"description": "é é",\n'.encode() + b'"\xff": 1}', "line 2 is not utf-8"),
        (codecs.BOM_UTF16_LE + b"{", "not utf-16"),
        (b"PK\x03\x04", "spreadsheet"),
    ],
    ids=lambda text: text[:30],
)
def test_a_fault_in_json_is_named(content, message):
    with pytest.raises(qb.ModelError, match=message):
        read(content, ".json")


def test_a_small_file_cannot_ask_for_huge_matrices(monkeypatch):
    monkeypatch.setattr("qnbounds._files.services.MAX_MATRIX_ENTRIES", 25_000)
    with pytest.raises(qb.ModelError, match="with node 'n2' the services' matrices pass"):
        read("".join(f"nodes.n{k}.service = {{ mean = 1, cv = 0.1 }}\n" for k in range(9)))


@pytest.mark.parametrize("suffix", [".toml", ".json", ".jmva"])
def test_an_oversized_file_is_refused_unread(suffix):
    with open(f"model{suffix}", "wb") as file:
        file.truncate(2**25 + 1)
    with pytest.raises(qb.ModelError, match="the limit is 33,554,432"):
        qb.read(f"model{suffix}")


@pytest.mark.parametrize(
    ("path", "message"),
    [("no.toml", "cannot read"), ("m.tml", "did you mean '.toml'"), (3, "name of a file")],
)
def test_a_wrong_path(path, message):
    with pytest.raises(qb.ModelError, match=message):
        qb.read(path)


@pytest.mark.parametrize("suffix", [".toml", ".json", ".jmva"])
@pytest.mark.parametrize("services", [{"a": -1}, {"\ud800": 1}])
def test_a_failed_write_keeps_the_old_file(services, suffix):
    path = Path(f"model{suffix}")
    path.write_text("old")
    G = qb.cycle(services)
    G.graph["population"] = 1
    with pytest.raises(qb.ModelError):
        qb.write(G, path)
    assert (path.read_text(), os.listdir()) == ("old", [path.name])
