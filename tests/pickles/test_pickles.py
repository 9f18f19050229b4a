"""Pickles of every result class: those of each release load whole, and new ones can stay so."""

import copy
import io
import json
import pickle
import pickletools
import subprocess
import sys
from functools import cache
from pathlib import Path

import pytest

import qnbounds as qb
from tests.common import holds
from tests.pickles.samples import MAKERS, bursty, plain, shown

RELEASED = Path(__file__).with_name("released")
SAID = json.loads((RELEASED / "shown.json").read_text("utf-8"))


def released(name):
    return pickle.loads((RELEASED / f"{name}.pickle").read_bytes())


@cache
def made(name):
    return MAKERS[name]()


def assert_keeps(old, new, where=()):
    """Every old value is there. A bracket that was only implied may have become narrower."""
    if isinstance(old, dict) and "lower_method" in old:
        assert new["lower"] >= old["lower"] * (1 - 1e-9) - 1e-9, where
        assert old["upper"] is None or new["upper"] <= old["upper"] * (1 + 1e-9) + 1e-9, where
    elif isinstance(old, dict | list):
        assert len(new) >= len(old), where
        for key in old if isinstance(old, dict) else range(len(old)):
            assert_keeps(old[key], new[key], (*where, key))
    else:
        assert new == (pytest.approx(old, rel=1e-9) if isinstance(old, float) else old), where


@pytest.mark.parametrize("name", SAID)
def test_a_released_pickle_says_what_it_said(name):
    result = released(name)
    said = SAID[name] | {"tail": []} if name == "bounds-region" else SAID[name]
    assert_keeps(said, shown(result))
    assert str(pickle.loads(pickle.dumps(result))) == str(result)


def test_the_wrong_tail_of_a_released_pickle_is_corrected():
    assert released("bounds-region").tail("web", 5).upper > 0.99


@pytest.mark.parametrize("name", ["bounds-chain", "bounds-lr", "bounds-lr-refined"])
def test_a_released_result_goes_on_solving(name):
    result = released(name)
    before = result.queue_length.known()["db"]
    assert holds(result.queue_length["db"], qb.exact(bursty(), 4).queue_length["db"])
    assert result.queue_length["db"].gap < before.gap * 0.9
    assert (result.queue_length["db"].upper_source.method == "LR") == ("lr" in name)


def test_released_solutions_keep_their_distributions():
    for name, G in (("solution-mva", plain()), ("solution-chain", bursty())):
        assert released(name).tail("db", 2) == pytest.approx(qb.exact(G, 3).tail("db", 2))


@pytest.mark.parametrize("name", ["program-lr", "program-morrison-kumar"])
def test_a_released_program_is_still_exported(name, tmp_path):
    for label, program in (("old", released(name)), ("new", made(name))):
        program.write(tmp_path / f"{label}.lp")
    assert (tmp_path / "old.lp").read_text() == (tmp_path / "new.lp").read_text()


def test_a_released_result_still_saves_its_proof(tmp_path):
    result = released("bounds-lr")
    qb.save_proof(result, tmp_path / "proof.json")
    assert "throughput" in str(qb.verify(tmp_path / "proof.json"))


def test_released_pickles_load_in_a_fresh_process():
    script = "import pickle, sys\nfor name in sys.argv[1:]: pickle.load(open(name, 'rb'))"
    subprocess.run([sys.executable, "-c", script, *RELEASED.glob("*.pickle")], check=True)


@pytest.mark.parametrize("name", MAKERS)
def test_a_new_pickle_names_only_public_paths(name):
    pickler = pickle.Pickler(file := io.BytesIO(), protocol=2)
    pickler.dispatch_table = {}  # once imported, Dask pickles every exception in its own way
    pickler.dump(made(name))
    content = file.getvalue()
    names = {text for code, text, _ in pickletools.genops(content) if code.name == "GLOBAL"}
    assert {name for name in names if "qnbounds" in name} == {"qnbounds from_pickle"}
    assert b"qnbounds." not in content, "add the class to _pickles._PLACES"
    assert shown(pickle.loads(content)) == shown(made(name))


def test_names_that_cannot_be_pickled_can_still_be_copied():
    class Tier:
        pass

    result = qb.mva(qb.cycle({Tier: 1, "db": 2}), 3)
    assert copy.deepcopy(result).queue_length[Tier] == result.queue_length[Tier]


def test_a_later_format_is_named():
    with pytest.raises(qb.ModelError, match="later qnbounds"):
        qb.from_pickle(2, b"")
