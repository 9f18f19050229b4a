"""One result, read from several threads at once."""

import pickle
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

import qnbounds as qb
from tests.methods.markov.models import bursty, delay, loop


@pytest.fixture
def frequent_switches():
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-6)
    yield
    sys.setswitchinterval(interval)


@pytest.mark.usefixtures("frequent_switches")
@pytest.mark.parametrize("first", [1, bursty(1)])
def test_threads_may_share_a_result(first):
    G = loop(first, 0.9, 0.8, delay(3))
    truth = qb.exact(G, 6)

    def holds(result, node):
        tails = all(truth.tail(node, x) in result.tail(node, x) for x in range(2, 6))
        return tails and truth.queue_length[node] in result.queue_length[node] and result.to_dict()

    with ThreadPoolExecutor(4) as pool:
        for result in qb.bounds(G, 6), pickle.loads(pickle.dumps(qb.bounds(G, 6))):
            assert all(pool.map(holds, [result] * 4, G))
