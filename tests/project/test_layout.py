"""The import rules of the architecture, and what the package ships."""

import ast
import importlib
import re
import subprocess
import sys
import tomllib

import pytest

from tests.common import ROOT

PYPROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))
LAYERS = ("formulations", "solvers")
SHARED = {"_arrays", "_atomic", "_deadline", "_errors"}


def imported_names(source: str, package: str) -> set[str]:
    """Return the dotted name of everything that a module imports, inside functions too."""
    names = set()
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            names |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            parents = [package.rsplit(".", node.level - 1)[0]] if node.level else []
            module = ".".join(filter(None, [*parents, node.module]))
            names |= {f"{module}.{alias.name}" for alias in node.names}
    return names


def forbidden(names: set[str], layer: str) -> set[str]:
    def allowed(top: str, part: str = "", *_: str) -> bool:
        return part in {layer, *SHARED} if top == "qnbounds" else top not in {"networkx", *LAYERS}

    return {name for name in names if not allowed(*name.split("."))}


@pytest.mark.parametrize("layer", LAYERS)
def test_a_layer_knows_nothing_of_the_others(layer):
    broken = {}
    for path in (ROOT / layer).rglob("*.py"):
        package = ".".join(["qnbounds", *path.parent.relative_to(ROOT).parts])
        if names := forbidden(imported_names(path.read_text("utf-8"), package), layer):
            broken[path.name] = names
    assert broken == {}


@pytest.mark.parametrize(
    "source",
    [
        "import networkx as nx",
        "import qnbounds",
        "from qnbounds import _network",
        "def f():\n from qnbounds.formulations.program import Program",
        "from .._network import Network",
    ],
)
def test_the_rule_catches_each_way_to_break_it(source):
    assert forbidden(imported_names(source, "qnbounds.solvers"), "solvers")


def loaded_by(code: str) -> set[str]:
    script = f"import sys\n{code}\nprint('\\n', *sys.modules)"
    printed = subprocess.check_output([sys.executable, "-c", script], text=True)
    return {name.partition(".")[0] for name in printed.splitlines()[-1].split()}


def test_help_loads_nothing_heavy():
    loaded = loaded_by("from qnbounds._cli import main; main(['--help'])")
    assert "qnbounds" in loaded
    assert not loaded & {"numpy", "scipy", "networkx", "highspy", "pyomo", "matplotlib", "dask"}


def test_the_main_job_loads_no_pyomo_matplotlib_or_dask():
    loaded = loaded_by(
        "import qnbounds as qb\n"
        "G = qb.read('examples/three-tier.toml')\n"
        "print(qb.bounds(G, 5), qb.lr_bounds(G, 5, level='basic'), qb.sweep(G, [1, 2]))"
    )
    assert "scipy" in loaded
    assert not loaded & {"pyomo", "matplotlib", "dask", "distributed"}


@pytest.mark.parametrize(
    ("folders", "extras"),
    [(["qnbounds", *LAYERS], ["plot", "dask"]), (["tests"], ["plot", "dask", "dev"])],
)
def test_every_import_is_a_declared_dependency(folders, extras):
    project = PYPROJECT["project"]
    optional = [line for extra in extras for line in project["optional-dependencies"][extra]]
    words = re.findall(r"[\w-]+", " ".join(project["dependencies"] + optional))
    declared = {word.replace("-", "_") for word in words}
    imported = {
        name.partition(".")[0]
        for folder in folders
        for path in (ROOT / folder).rglob("*.py")
        for name in imported_names(path.read_text("utf-8"), "qnbounds")
    }
    assert "numpy" in imported
    assert imported - declared - sys.stdlib_module_names <= {"qnbounds", "tests", "benchmarks"}


@pytest.mark.parametrize("name", sorted(path.stem for path in ROOT.glob("benchmarks/*.py")))
def test_a_benchmark_finds_the_private_names_that_it_imports(name):
    assert importlib.import_module(f"benchmarks.{name}").__doc__


def test_pyproject_lists_every_package():
    found = {
        ".".join(path.parent.relative_to(ROOT).parts).removeprefix("qnbounds.")
        for folder in ("qnbounds", *LAYERS)
        for path in (ROOT / folder).rglob("*.py")
    }
    listed = PYPROJECT["tool"]["setuptools"]["packages"]
    assert {name.removeprefix("qnbounds.") for name in listed} == found


@pytest.mark.parametrize("layer", LAYERS)
def test_the_links_lead_to_the_layers(layer):
    assert (ROOT / "qnbounds" / layer).resolve() == (ROOT / layer).resolve()
