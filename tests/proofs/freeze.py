"""Writes the proofs in ``frozen/``, which every later release must still verify.

    python -m tests.proofs.freeze

adds the files of a new formulation version, and leaves the others alone. ``--replace`` rewrites
those of the current versions, which is right only before these versions are released.
"""

import argparse
from pathlib import Path

import qnbounds as qb
from qnbounds._methods.lr.programs import FORMULATION_VERSION as LR_VERSION
from qnbounds._methods.morrison_kumar.programs import VERSION as MK_VERSION
from tests.formulations.models import line, three_tier

FOLDER = Path(__file__).parent / "frozen"


def varied():
    """Two processes with phases, a speed table, a self-loop and a node that takes no time."""
    services = {"a": qb.MAP.fit(1, 2, decay=0.5), "b": qb.MAP.fit(1, 0.8), "c": 1.5, "d": 0}
    routing = [[0.25, 0.75, 0, 0], [0, 0, 0.5, 0.5], [0, 0, 0, 1], [1, 0, 0, 0]]
    G = qb.from_routing(routing, services)
    G.nodes["c"]["speeds"] = [1, 1.5]
    return G


def bursty_line():
    G = line()
    G.nodes["b2"]["service"] = qb.MAP.fit(0.6, 2)
    return G


def results():
    """Yield a name and a result for each level and grid."""
    for name, G, jobs, options in [
        ("basic", three_tier(), 4, {"level": "basic", "measures": [("tail", "db", 2)]}),
        ("pairwise-coarse", three_tier(), 20, {"level": "pairwise", "grid": "coarse"}),
        ("joint", varied(), 3, {"level": "joint"}),
        ("triple", three_tier(), 3, {"level": "triple"}),
        ("refined", three_tier(), 12, {"gap": 0.05}),
    ]:
        yield f"lr-{LR_VERSION}-{name}", qb.lr_bounds(G, jobs, **options)
    for level in ("quadratic", "pairs", "regions", "faces1", "faces"):
        G = bursty_line() if level in ("quadratic", "regions") else line()
        measures = ["throughput", ("tail", "B", 3)]
        result = qb.morrison_kumar_bounds(G, 5, level=level, measures=measures)
        yield f"morrison-kumar-{MK_VERSION}-{level}", result


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replace", action="store_true")
    replace = parser.parse_args().replace
    for name, result in results():
        path = FOLDER / f"{name}.json"
        if replace or not path.exists():
            qb.save_proof(result, path)
            print(f"wrote {path.name}: {path.stat().st_size:,} bytes")


if __name__ == "__main__":
    main()
