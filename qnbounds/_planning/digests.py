"""Digests that tell a results file which model it is for.

They are part of the file's format: an attribute that a model lacks must leave no trace in them.
"""

import hashlib
from collections.abc import Iterable

from qnbounds._model.network import Network
from qnbounds._service.map import MAP
from qnbounds._support.journal import fingerprint

_ROWS_AT_ONCE = 256


def model_digest(networks: Iterable[Network]) -> str:
    """Return a digest of all that the results depend on, apart from the populations."""
    return fingerprint([[*_attributes(network), _routing(network)] for network in networks])


def attributes_digest(network: Network) -> str:
    """Return a digest of all that a parameter can change, apart from the populations."""
    return fingerprint(_attributes(network))


def _attributes(network: Network) -> list[object]:
    nodes = [
        [node.mean, node.station, node.chain, node.priority, node.arrival_rate]
        + (_matrices(node.process) if node.process else [])
        + ([{"arrivals": _matrices(node.arrivals)}] if node.arrivals else [])
        for node in network.nodes
    ]
    stations = [
        [s.servers, s.speeds, s.discipline]
        + ([s.modulation.factors, s.modulation.switching] if s.modulation else [])
        + ([s.capacity, s.when_full] if s.capacity else [])
        for s in network.stations
    ]
    references = [chain.reference for chain in network.chains]
    return [nodes, stations, references, [[r.stations, r.capacity] for r in network.regions]]


def _matrices(process: MAP) -> list[object]:
    return [process.D0.tolist(), process.D1.tolist()]


def _routing(network: Network) -> str:
    digest = hashlib.sha256()
    for first in range(0, len(network.nodes), _ROWS_AT_ONCE):
        digest.update(network.routes[first : first + _ROWS_AT_ONCE].toarray().tobytes())
    return digest.hexdigest()
