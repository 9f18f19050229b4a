"""Time one call of whichever qnbounds is on the path, for ``benchmarks.speed``.

It reads the request as JSON from its argument, and uses only what the first release had.
"""

import json
import math
import statistics
import sys

import qnbounds as qb
from benchmarks.common import peak_megabytes, timed_with_cpu


def measured(path, jobs, call="bounds", runs=1, every_queue=False, **options):
    G, method = qb.read(path), getattr(qb, call)
    queues = [node for node in G if G.nodes[node].get("servers") != math.inf] * every_queue
    if every_queue:
        options["measures"] = ["throughput", *(("queue_length", node) for node in queues)]
    method(qb.cycle([1, qb.MAP.erlang(1, 2), 2]), 10**6, progress=False)  # loads the solvers
    results, walls, cpus = zip(
        *(timed_with_cpu(method, G, jobs, progress=False, **options) for _ in range(runs)),
        strict=True,
    )
    result = results[0]
    brackets = [*result.chain_throughput.values(), *(result.queue_length[node] for node in queues)]
    return {
        "gap": max(bracket.gap for bracket in brackets),
        "wall": statistics.median(walls),
        "cpu": statistics.median(cpus),
        "megabytes": peak_megabytes(),
    }


if __name__ == "__main__":
    print(json.dumps(measured(**json.loads(sys.argv[1]))))
