import json
from dataclasses import dataclass

import pytest

import qnbounds as qb
from qnbounds._cli import main
from tests.planning.models import bursty, open_queue, two_chains


@dataclass
class Outcome:
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out, parse_constant=pytest.fail)


@pytest.fixture
def run(in_a_scratch_folder, capfd):
    """Runs a command line in a folder that holds some small models."""
    models = {
        "cycle": qb.cycle({"cpu": 1, "disk": 2}),
        "bursty": bursty(),
        "chains": two_chains(),
        "open": open_queue([0.5, 0.75, 2]),
        "line": qb.reentrant_line("ABBA", [0.1, 0.6, 0.1, 0.6], policy=["b4", "b1", "b2", "b3"]),
    }
    for name, G in models.items():
        qb.write(G, f"{name}.toml")

    def run(line, *more):
        return Outcome(main([*line.split(), *more]), *capfd.readouterr())

    return run
