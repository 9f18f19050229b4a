"""A message names the real cause, and its advice leads to the model that was meant."""

import re
from pathlib import Path

import pytest

import qnbounds as qb

pytestmark = pytest.mark.usefixtures("in_a_scratch_folder")
NODE = '[nodes.a]\nto = "a"\n'
WHOLE = NODE + "service = 1\n"


def read(text, name="m.toml"):
    Path(name).write_text(text, encoding="utf-8")
    return qb.read(name)


@pytest.mark.parametrize(
    ("key", "mean", "cv"),
    [
        ("mean = 2, scv = 4", 2, 2),
        ("mean = 2, std = 6", 2, 3),
        ("mean = 2, variance = 16", 2, 2),
        ("mean = 2, phases = 4", 2, 0.5),
        ("cv = 2, rate = 80", 1 / 80, 2),
    ],
)
def test_following_the_advice_gives_the_process_that_was_meant(key, mean, cv):
    with pytest.raises(qb.ModelError) as error:
        read(f"{NODE}service = {{ {key} }}")
    advised = re.search(r"write (.*)", str(error.value))[1]
    process = read(f"{NODE}service = {{ {key.split(',')[0]}, {advised} }}").nodes["a"]["service"]
    assert (process.mean, process.cv) == pytest.approx((mean, cv))


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ("population = 1,000\n" + WHOLE, "write 1000$"),
        ("population = { a = 12,500 }\n" + WHOLE, "write 12500$"),
        ("population = 1.000\n" + WHOLE, "ambiguous; write 1000, or 1 if"),
        ("population = { a = 2.500 }\n" + WHOLE, "ambiguous; write 2500$"),
        (WHOLE + "servers = 2.000", "nodes.a.servers is 2.000, which is ambiguous"),
        (NODE + "service = 1,500", "write 1500, or 1.500 if the comma marks decimals"),
        (NODE + "service = 0,5", "decimals with a point"),
        (NODE + "rate = 80", "1 / rate: write service = 0.0125"),
        (NODE + 'service = "1.5"', "without quotes"),
        (WHOLE + 'servers = "4"', "without quotes"),
        (NODE + 'service = "20ms"', "convert it to the one unit"),
        (NODE + "service = 20ms", "convert it to the one unit"),
        (NODE + 'service = "db.csv"', "trace = 'db.csv'"),
        (NODE + "service = { mean = 1, cv = 0 }", "For a constant time use cv = 0.1"),
        (NODE + "service = { mean = 1, cv = 2, autocorrelation = 0.3 }", "more than the autocorr"),
        (NODE + "service = { mean = 1, servers = 2 }", "belongs to a node"),
        (WHOLE + "population = 5", "above the first table"),
        (WHOLE + 'reference = "a"', "above the first table"),
        ("[nodes]\na = { service = 1 }\npopulation = 5", "above the first table"),
        ("[nodes.a]\nservice = 1\n[nodes.a.to]\na = 1\npopulation = 5", "above the first table"),
        (WHOLE + '[[regions]]\nstations = ["a"]\ncapacity = 1\npopulation = 5', "above the first"),
        (WHOLE + "cv = 2", "part of the service"),
        (WHOLE + "queue_size = 2", "give capacity"),
        (WHOLE + "arrival_time = 2", "mean time between"),
        (WHOLE + 'next = "a"', "give the routing as to"),
        ("users = 5\n" + WHOLE, "did you mean 'population'"),
    ],
)
def test_the_cause_is_named(text, advice):
    with pytest.raises(qb.ModelError, match=advice):
        read(text)


def test_json_counts_are_checked_too():
    with pytest.raises(qb.ModelError, match="ambiguous"):
        read('{"population": 1.000, "nodes": {"a": {"service": 1}}}', "m.json")
    assert read("population = 3.0\n" + NODE + "service = 1.000").graph["population"] == 3


@pytest.mark.parametrize("text", ["a." * 40, "x\n" + "'a'." * 40, '"a".' * 40])
def test_dots_in_a_text_are_no_nesting(text):
    G = qb.cycle({text: 1, "b": 2})
    G.graph["description"] = text
    qb.write(G, "m.toml")
    back = qb.read("m.toml")
    assert (back.graph["description"], list(back)) == (text, list(G))
    assert read(f"# {'a.' * 40}\n{WHOLE}")
