"""Every example in a docstring, the README or the docs runs, and prints what it shows."""

import doctest
import importlib
import pkgutil
import re
import shutil
from pathlib import Path

import pytest

import qnbounds
from tests.common import ROOT
from tests.project.pages import run_doctest, run_page

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
MODULES = [
    module.name
    for module in pkgutil.walk_packages(qnbounds.__path__, "qnbounds.")
    if ">>>" in Path(module.module_finder.find_spec(module.name).origin).read_text("utf-8")
]
# Python hides these from users, and the command would print them into the output.
pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")


@pytest.fixture(autouse=True)
def in_a_folder_with_the_examples(in_a_scratch_folder):
    shutil.copytree(ROOT / "examples", "examples")


@pytest.mark.parametrize("name", MODULES)
def test_docstrings(name):
    tests = doctest.DocTestFinder().find(importlib.import_module(name))
    assert any(test.examples for test in tests)
    for test in tests:
        run_doctest(test, test.globs)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page(page):
    run_page(page.read_text("utf-8"), page.name)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text("utf-8"), flags=re.DOTALL)
    targets = re.findall(r"\]\((?!\w+:)([^)#\s]+)", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_manual_names_every_public_function():
    words = {word for page in PAGES for word in re.findall(r"\w+", page.read_text("utf-8"))}
    assert {name for name in qnbounds.__all__ if name.islower()} - words == set()


@pytest.mark.parametrize(
    "page",
    [
        "```pycon\n>>> 1 + 1\n3\n```",
        "```python\nprint(1 + 1)\n```\n\n```text\n3\n```",
        "```console\n$ qnbounds --version\nqnbounds 0.0.0\n```",
        "```console\nqnbounds no-such-command\n```",
        "```console\n$ qnbounds no-such-command | cat\n```",
    ],
)
def test_a_wrong_example_fails(page):
    with pytest.raises(AssertionError):
        run_page(page, "page.md")


def test_blocks_share_names_and_files():
    run_page(
        '```text title="a.txt"\nseven\n```\n```python\nword = open("a.txt").read()\n```\n'
        "```pycon\n>>> word\n'se...'\n```",
        "page.md",
    )
    assert Path("a.txt").read_text() == "seven\n"
