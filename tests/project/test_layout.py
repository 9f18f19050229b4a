"""What a call loads, and what the package ships."""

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
    [
        (["qnbounds", *LAYERS], ["plot", "simulate", "dask"]),
        (["tests"], ["plot", "simulate", "dask", "dev"]),
    ],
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


@pytest.mark.parametrize("layer", LAYERS)
def test_the_links_lead_to_the_layers(layer):
    assert (ROOT / "qnbounds" / layer).resolve() == (ROOT / layer).resolve()
