"""The most that a finite capacity region lets through."""

import numpy as np

from qnbounds._methods.productform.applicability import (
    ESTIMATED,
)
from qnbounds._methods.productform.bounds.classical import asymptotic
from qnbounds._methods.productform.closed import NO_DEADLINE
from qnbounds._model.features import Feature, why_not_covered
from qnbounds._model.measures import THROUGHPUT, Measure
from qnbounds._model.network import Network
from qnbounds._results.asymptotic import greatest_factor, speed_range
from qnbounds._results.bounds import Bounds
from qnbounds._results.bracket import Source, proven
from qnbounds._results.ledger import Ledger
from qnbounds._support.deadline import Deadline

_COVERED = ESTIMATED | Feature.DROPPING | Feature.BLOCKING


class RegionMethod:
    """Little's law in a region: X_r <= B / (the least time that closed chain r spends there)."""

    def narrow(self, ledger: Ledger, measure: Measure, gap: float, deadline: Deadline) -> None:
        network = ledger.network
        if why_not_covered(network, _COVERED):
            return
        # An open chain that a region cannot carry has no one throughput for all its nodes.
        is_closed = [not chain.is_open for chain in network.chains]
        for region in network.regions:
            stations = list(region.stations)
            per_job = np.array([speed_range(network, station)[2] for station in stations])
            per_job *= [greatest_factor(network.stations[station]) for station in stations]
            stays = (network.demands[stations] / per_job[:, None]).sum(axis=0)
            for chain in np.flatnonzero(stays * is_closed).tolist():
                most = proven(0, region.capacity / stays[chain], Source("region"), network.rounding)
                ledger.record(Measure("throughput", chain), most)


def region_bounds(network: Network, deadline: Deadline = NO_DEADLINE) -> Bounds:
    """Return the asymptotic bounds, cut by the capacity of each region."""
    result = asymptotic(network)
    RegionMethod().narrow(result._ledger, THROUGHPUT, 0, deadline)
    return result
