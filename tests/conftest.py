import os

import pytest
from hypothesis import HealthCheck, settings

from qnbounds._methods import compare as _compare
from tests.common import ROOT

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=25,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_runtest_setup(item):
    if item.get_closest_marker("unix") and os.name != "posix":
        pytest.skip("needs Unix signals or process groups")


@pytest.fixture(autouse=True)
def same_on_every_machine(monkeypatch):
    """Tests and their child processes start in the checkout, with no terminal forced on them."""
    monkeypatch.chdir(ROOT)
    monkeypatch.setenv("PYTHONPATH", str(ROOT), prepend=os.pathsep)
    for name in ("FORCE_COLOR", "TTY_COMPATIBLE", "TTY_INTERACTIVE"):
        monkeypatch.delenv(name, raising=False)
    # Under this short limit, the programs in a comparison would end early on a slow machine.
    monkeypatch.setattr(_compare, "_CROSS_CHECK_SECONDS", 60.0)


@pytest.fixture
def in_a_scratch_folder(same_on_every_machine, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
