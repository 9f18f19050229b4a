"""One result of every class, made by public calls alone.

`python -m tests.pickles.samples FOLDER` stores them, each beside what it showed, for a release.
"""

import json
import math
import pickle
import sys
import tempfile
from pathlib import Path

import networkx as nx

import qnbounds as qb


def bursty():
    G = qb.cycle({"users": 2.0, "web": 0.3, "db": qb.MAP.fit(0.4, 2, decay=0.5)})
    G.nodes["users"]["servers"] = math.inf
    return G


def plain():
    return qb.cycle({"web": 1.0, "db": 2.0, 7: 0.5})


def line():
    return qb.reentrant_line("abba", [0.1, 0.6, 0.2, 0.5], policy="lbfs")


def pooled():
    G = bursty()
    G.nodes["db"]["service"] = 1.0
    G.graph["regions"] = [{"stations": ["web", "db"], "capacity": 1}]
    return G


def opened():
    G = nx.DiGraph()
    G.add_node("api", service=1.0, arrival_rate=0.5)
    return G


def verification():
    with tempfile.TemporaryDirectory() as folder:
        qb.save_proof(qb.lr_bounds(bursty(), 3, level="basic"), Path(folder, "proof.json"))
        return qb.verify(Path(folder, "proof.json"))


def conditional():
    return qb.conditional_bounds(qb.lr_program(bursty(), 3, level="basic").to_pyomo())


MAKERS = {
    "graph": bursty,
    "bracket": lambda: qb.bounds(plain(), 3).throughput,
    "bounds-chain": lambda: qb.bounds(bursty(), 4),
    "bounds-product-form": lambda: qb.bounds(plain(), 3, measures=[("tail", "db", 2)]),
    "bounds-open": lambda: qb.bounds(opened()),
    "bounds-region": lambda: qb.bounds(pooled(), 10, measures=["throughput", ("tail", "web", 5)]),
    "bounds-classical": lambda: qb.balanced_job_bounds(plain(), 5),
    "bounds-lr": lambda: qb.lr_bounds(bursty(), 4, level="basic", solver="highs"),
    "bounds-lr-refined": lambda: qb.lr_bounds(bursty(), 4, gap=0.05),
    "bounds-morrison-kumar": lambda: qb.morrison_kumar_bounds(line(), 4, level="quadratic"),
    "bounds-conditional": conditional,
    "solution-mva": lambda: qb.mva(plain(), 3),
    "solution-chain": lambda: qb.exact(bursty(), 3),
    "estimate": lambda: qb.schweitzer(plain(), 3),
    "estimate-mva": lambda: qb.mva(bursty(), 3, approximate=True),
    "estimate-region": lambda: qb.region_estimate(pooled(), 4),
    "comparison": lambda: qb.compare(bursty(), 2),
    "sweep": lambda: qb.sweep(bursty(), [1, 2]),
    "target-check": lambda: qb.check_target(bursty(), [1, 2], response_time=0.8),
    "curves": lambda: qb.throughput_curves(line()),
    "ranking": lambda: qb.rank_policies(line(), 3),
    "bottlenecks": lambda: qb.bottlenecks(plain(), 3),
    "study": lambda: qb.study([bursty()], [2], levels=["basic"], solvers=["highs-simplex"]),
    "trace-fit": lambda: qb.fit_trace(qb.MAP.fit(1, 2).sample(300, seed=1)),
    "verification": verification,
    "program-lr": lambda: qb.lr_program(bursty(), 2, level="basic"),
    "program-morrison-kumar": lambda: qb.morrison_kumar_program(line(), 2, level="quadratic"),
    "error": lambda: qb.TooLarge("too large"),
}


def shown(result):
    """Return what a result says, as plain data."""
    if isinstance(result, nx.DiGraph):
        return repr(result.nodes(data=True))
    return json.loads(json.dumps(result.to_dict())) if hasattr(result, "to_dict") else repr(result)


if __name__ == "__main__":
    results = {name: make() for name, make in MAKERS.items()}
    for name, result in results.items():
        Path(sys.argv[1], f"{name}.pickle").write_bytes(pickle.dumps(result))
    said = ",\n".join(f'"{name}": {json.dumps(shown(result))}' for name, result in results.items())
    Path(sys.argv[1], "shown.json").write_text(f"{{\n{said}\n}}\n")
