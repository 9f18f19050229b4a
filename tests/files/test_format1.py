"""Files of format 1 must open with the same meaning in every release. Never edit them."""

import math
from pathlib import Path

import pytest

import qnbounds as qb

FOLDER = Path(__file__).parent / "format1"


def moments(process):
    return process.mean, process.cv, process.skewness, process.autocorrelation(1)


def test_services():
    with pytest.warns(UserWarning, match="'cache.csv': the trace is short"):
        G = qb.read(FOLDER / "services.toml")
    service = dict(G.nodes(data="service"))
    assert G.graph == {"description": "Every form of service", "population": 3, "reference": "web"}
    assert G.nodes["users"] == {"service": 1, "servers": math.inf}
    assert dict(G["web"]) == {"users": {"p": 0.5}, "db": {"p": 0.25}, "cache": {"p": 0.25}}
    assert G.edges["users", "web"] == {"p": 1}
    assert moments(service["web"]) == pytest.approx((0.2, 0.5, 1, 0))
    # With balanced means the third moment is 3 (1 + CV^2) CV^2, and lag 1 has (1 - 1/CV^2) / 2.
    assert moments(service["db"]) == pytest.approx((0.1, 4, (3 * 17 * 16 - 49) / 64, 0.9 * 15 / 32))
    assert moments(service["disk"]) == pytest.approx((0.1, 2, 10, 0))
    assert service["link"].D1.tolist() == [[3.6, 0.4], [0.1, 0.9]]
    assert (service["cache"].mean, service["cache"].phases) == (pytest.approx(0.5), 2)


def test_priorities():
    G = qb.read(FOLDER / "priorities.toml")
    line = qb.reentrant_line("ABBA", [0.1, 0.6, 0.1, 0.6], policy=["b4", "b2", "b1", "b3"])
    assert [tuple(G.nodes[node].values()) for node in G] == [
        (0.1, "A", 2),
        (0.6, "B", 1),
        (0.1, "B", 2),
        (0.6, "A", 1),
    ]
    assert qb.exact(G).throughput == pytest.approx(qb.exact(line, 2).throughput)


def test_classes():
    G = qb.read(FOLDER / "classes.json")
    assert G.graph == {
        "population": {"users": 2, 7: 1},
        "invented_routing": True,
        "regions": [{"stations": [("rack", 1)], "capacity": 2}],
        "what_if": {"vary": "demand", "values": [0.5, 1], "node": "users", "station": "cpu"},
    }
    assert dict(G.nodes(data=True)) == {
        "users": {"service": 2, "servers": math.inf},
        "web": {"service": 0.25, "station": "cpu", "servers": 2, "discipline": "ps"},
        7: {"service": 0.5, "station": "cpu", "servers": 2},
        "disk": {"service": 0.125, "station": ("rack", 1), "speeds": [1, 1.5]},
        "mail": {"service": 0.1, "arrival_rate": 3},
    }
    assert list(G.edges(data="p")) == [
        ("users", "web", 1),
        ("web", "users", 1),
        (7, "disk", 1),
        ("disk", 7, 1),
        ("mail", "mail", 0.25),
    ]
