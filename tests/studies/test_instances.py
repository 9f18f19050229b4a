"""The seeded families, and their export."""

import hashlib
import json
import random

import highspy
import pytest
from hypothesis import given
from hypothesis import strategies as st

import qnbounds as qb
from qnbounds._files.document import from_document


def test_a_seed_gives_the_same_network_in_every_release():
    G = qb.random_network(2024, stations=3, bursty=2, think=4)
    moments = [(m.mean, m.cv, m.autocorrelation(2) / m.autocorrelation(1)) for m in _maps(G)]
    assert sum(moments, ()) == pytest.approx(
        (0.2952, 4.049, 0.273, 0.7714, 2.935, 0.645), rel=1e-10
    )
    assert G.nodes["q3"]["service"] == 0.1842
    assert [p for _, _, p in G.edges(data="p")] == [
        weight / sum(row) for row in ((5, 4, 7), (9, 3, 7), (5, 7, 9), (2, 7, 5)) for weight in row
    ]
    line = qb.random_reentrant_line(2024, stations=3, buffers=5)
    assert [tuple(data.values()) for _, data in line.nodes(data=True)] == [
        (0.9189, "s3", 1),
        (0.204, "s1", 4),
        (0.5059, "s3", 3),
        (0.3306, "s2", 5),
        (0.5387, "s2", 2),
    ]


def _maps(G):
    return [service for _, service in G.nodes(data="service") if isinstance(service, qb.MAP)]


@given(st.integers(0, 10**15), st.integers(2, 6), st.integers(0, 2))
def test_every_seed_gives_a_valid_model_of_the_asked_shape(seed, stations, extra):
    state = random.getstate()
    G = qb.random_network(seed, stations=stations, bursty=extra)
    line = qb.random_reentrant_line(seed, stations=stations, buffers=stations + extra)
    assert random.getstate() == state
    assert (len(G), len(_maps(G)), len(line)) == (stations, extra, stations + extra)
    for model in (G, line):
        bounds = qb.asymptotic_bounds(model, 3)
        assert len(bounds.utilization) == stations
        assert bounds.throughput.lower > 0


@pytest.mark.parametrize(
    ("family", "arguments"),
    [
        (qb.random_network, {"seed": -1}),
        (qb.random_network, {"seed": None}),
        (qb.random_network, {"seed": 1, "stations": 10**9}),
        (qb.random_reentrant_line, {"seed": 1, "stations": 5, "buffers": 4}),
        (qb.random_reentrant_line, {"seed": 1, "discipline": "lifo"}),
    ],
)
def test_bad_shapes_are_refused(family, arguments):
    with pytest.raises(qb.ModelError, match=list(arguments)[-1]):
        family(**arguments)


@pytest.mark.parametrize("suffix", ["lp", "mps"])
def test_exported_files_solve_to_the_closed_form(tmp_path, suffix):
    # The names would collide, or leave the folder, if they were used as they are.
    models = {"../a b": qb.cycle([1, 2]), "a_b": qb.cycle([10, 20])}
    manifest = qb.export_instances(
        tmp_path, models, [3, 10**9], "joint", grids="full", format=suffix
    )
    assert json.loads((tmp_path / "manifest.json").read_text()) == manifest
    assert len(list(tmp_path.iterdir())) == 2 * 2 + 1
    assert [entry["population"] for entry in manifest["skipped"]] == [10**9] * 2
    for entry in manifest["instances"]:
        path = tmp_path / entry["file"]
        assert hashlib.sha256(path.read_bytes()).hexdigest() == entry["sha256"]
        highs = highspy.Highs()
        highs.silent()
        highs.readModel(str(path))
        highs.run()
        unit = from_document(manifest["models"][entry["model"]]).nodes[0]["service"]
        value = highs.getObjectiveValue() * (-1 if entry["negated"] else 1)
        assert value == pytest.approx(7 / 15 / unit, rel=1e-6)
        assert (highs.getNumRow(), highs.getNumCol()) == (entry["rows"], entry["columns"])


def test_a_failed_export_leaves_nothing(tmp_path, monkeypatch):
    with pytest.raises(qb.NotApplicable, match="no program could be built"):
        qb.export_instances(tmp_path / "set", qb.random_reentrant_line(1), 3, "basic")

    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("qnbounds._studies.manifest.write_text", interrupt)
    with pytest.raises(KeyboardInterrupt):
        qb.export_instances(tmp_path / "set", qb.cycle([1, 2]), 3, "basic")
    assert list(tmp_path.iterdir()) == []
