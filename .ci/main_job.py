"""Check an installed copy, with no extras, from a folder that holds only the examples."""

import json
import subprocess
import sys
from importlib.resources import files
from pathlib import Path

import qnbounds as qb

COMMAND = Path(sys.executable).with_name("qnbounds")


def throughput(*arguments: str) -> dict[str, float]:
    printed = subprocess.check_output([COMMAND, "bounds", *arguments, "--json"])
    return json.loads(printed)["throughput"]


# A user's own modules of these names must not shadow ours.
for name in ("solvers", "formulations"):
    Path(f"{name}.py").write_text("raise ImportError('the wrong module was imported')\n")
    assert Path(getattr(qb, name).__file__).is_relative_to(sys.prefix)
assert files("qnbounds").joinpath("py.typed").is_file()

farm = throughput("examples/web-farm.toml", "-n", "100", "--gap", "0.005", "--time-limit", "120")
assert 0 < farm["lower"] <= farm["upper"] < 1.005 * farm["lower"], farm

tiers = throughput("examples/three-tier.toml", "-n", "20")
exact = qb.exact(qb.read("examples/three-tier.toml"), 20).throughput
assert tiers["lower"] <= exact <= tiers["upper"] <= 1.01 * tiers["lower"], (tiers, exact)

gateway = qb.bounds(qb.read("examples/api-gateway.toml"), gap=1, time_limit=120).response_time
assert 0 < gateway.lower <= gateway.upper <= 2 * gateway.lower, gateway
