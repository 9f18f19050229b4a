"""A damaged file gives a model or a clear error, and nothing else."""

import json
import tomllib
from pathlib import Path

import pytest
import tomli_w
from hypothesis import given, settings
from hypothesis import strategies as st

import qnbounds as qb
from tests.files.damage import damaged, result_or_clear_error
from tests.files.jmva import MIXED
from tests.files.jsim import REENTRANT

FROZEN = Path(__file__).parent / "format1"
FILES = {
    "services.toml": (FROZEN / "services.toml").read_bytes(),
    "priorities.toml": (FROZEN / "priorities.toml").read_bytes(),
    "classes.json": (FROZEN / "classes.json").read_bytes(),
    "mixed.jmva": MIXED.encode(),
    "reentrant.jsimg": REENTRANT.encode(),
}
DOCUMENTS = [tomllib.loads(FILES["services.toml"].decode()), json.loads(FILES["classes.json"])]
ODD_VALUES = st.recursive(
    st.sampled_from([0, 1, -1, 0.5, 7, 10**400, 1e308, 5e-324, True, "", "inf", "users", "\0"])
    | st.floats(),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(st.sampled_from(["users", "mean", "D0", "trace"]), inner, max_size=2)
    ),
    max_leaves=4,
)
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "error::RuntimeWarning")


@pytest.fixture(autouse=True)
def beside_the_trace(in_a_scratch_folder):
    Path("cache.csv").write_bytes((FROZEN / "cache.csv").read_bytes())


def check(name, content):
    """Whatever opens must also be saved, and open again."""
    Path(name).write_bytes(content)
    if G := result_or_clear_error(qb.read, name):
        qb.write(G, "again.json")
        assert list(qb.read("again.json").nodes(data=True)) == list(G.nodes(data=True))


def places(value):
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else range(len(value)):
            yield value, key
            yield from places(value[key])


@pytest.mark.parametrize("name", FILES)
@settings(max_examples=120)
@given(data=st.data())
def test_damaged_bytes(name, data):
    check(name, data.draw(damaged(FILES[name])))


@pytest.mark.parametrize(("suffix", "dumps"), [(".json", json.dumps), (".toml", tomli_w.dumps)])
@settings(max_examples=120)
@given(document=st.sampled_from(DOCUMENTS), value=ODD_VALUES, data=st.data())
def test_any_value_in_any_place(suffix, dumps, document, value, data):
    document = json.loads(json.dumps(document))
    found = list(places(document))
    parent, key = found[data.draw(st.integers(0, len(found) - 1))]
    parent[key] = value
    check(f"model{suffix}", dumps(document).encode())
