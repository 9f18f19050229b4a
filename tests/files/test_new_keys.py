import networkx as nx
import numpy as np
import pytest

import qnbounds as qb

SPELLS = {"factors": [1, 0.25], "switching": [[0, 0.1], [0.5, 0]]}
NEW = [
    ({"modulation": SPELLS}, "modulation"),
    ({"arrival_rate": None, "arrivals": qb.MAP.fit(4, 2, decay=0.5)}, "not Poisson"),
    ({"capacity": 3, "when_full": "drop"}, "capacity"),
]


def queue(**attributes):
    G = nx.DiGraph()
    given = {"service": 1, "arrival_rate": 0.25} | attributes
    G.add_node("q", **{key: value for key, value in given.items() if value is not None})
    return G


def ranked():
    G = queue(station="s", discipline="nonpreemptive", priority=1)
    G.add_node("r", **G.nodes["q"] | {"priority": 2})
    return G


@pytest.mark.parametrize("suffix", ["toml", "json"])
@pytest.mark.parametrize("G", [*(queue(**new) for new, _ in NEW), ranked()])
def test_new_attributes_and_notes_come_back(tmp_path, suffix, G):
    G.graph["notes"] = ["A note."]
    qb.write(G, tmp_path / f"m.{suffix}")
    back = qb.read(tmp_path / f"m.{suffix}")
    assert dict(back.nodes) == dict(G.nodes)
    assert back.graph == G.graph


def test_a_modulation_may_hold_arrays(tmp_path):
    qb.write(queue(modulation={k: np.array(v) for k, v in SPELLS.items()}), tmp_path / "m.toml")
    assert qb.read(tmp_path / "m.toml").nodes["q"]["modulation"] == SPELLS


def test_arrivals_are_written_like_a_service(tmp_path):
    (tmp_path / "m.toml").write_text("[nodes.q]\nservice = 1\narrivals = { mean = 4, cv = 2 }")
    assert qb.read(tmp_path / "m.toml").nodes["q"]["arrivals"] == qb.MAP.fit(4, 2)


@pytest.mark.parametrize(
    ("G", "name"), [*((queue(**new), name) for new, name in NEW), (ranked(), "nonpreemptive")]
)
def test_jmva_refuses_them_by_name(tmp_path, G, name):
    with pytest.raises(qb.NotApplicable, match=name):
        qb.write(G, tmp_path / "m.jmva")
