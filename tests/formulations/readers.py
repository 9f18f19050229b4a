"""Other programs that read an exported file, each returning the optimum that it finds."""

import re
import subprocess

from qnbounds.solvers.highs import silent_highs
from tests.formulations.models import needs


def by_highs(path):
    highs = silent_highs()
    assert highs.readModel(str(path)).name != "kError"
    highs.run()
    assert highs.getModelStatus().name == "kOptimal"
    return highs.getInfo().objective_function_value


def by_glpsol(path):
    solution = path.with_suffix(".sol")
    kind = {".lp": "--lp", ".mps": "--freemps"}[path.suffix]
    printed = _run("glpsol", kind, path, "--write", solution)
    assert "warning" not in printed.lower(), printed
    found = re.search(r"^s bas \d+ \d+ f f (\S+)$", solution.read_text(), re.MULTILINE)
    assert found, printed
    return float(found[1])


def by_clp(path):
    printed = _run("clp", path, "-solve")
    # CLP exits with 0 after a read error, and may solve what it understood.
    assert not re.search(r"error|invalid|bad image", printed, re.IGNORECASE), printed
    found = re.search(r"^Optimal objective (\S+)", printed, re.MULTILINE)
    assert found, printed
    return float(found[1])


def _run(*words):
    return subprocess.run(words, capture_output=True, text=True, check=True, timeout=60).stdout


READERS = [by_highs, needs("glpsol", by_glpsol), needs("clp", by_clp)]
