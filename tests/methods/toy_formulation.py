"""A whole formulation in one file: a cycle of single servers is busy somewhere at all times.

With demands D_k, the shares of time u_k = X D_k sum to at least 1, and each is at most 1.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from qnbounds._methods.lp import basic_measure, narrow_by_program
from qnbounds._methods.registry import Formulation
from qnbounds._methods.steps import Offer, Refiner
from qnbounds._model.features import Feature, why_not_covered
from qnbounds._results.bracket import Source
from qnbounds._support.errors import NotApplicable
from qnbounds.formulations import Objective
from qnbounds.formulations.builder import ProgramBuilder, Terms

TOY = Formulation("toy", "Toy", __name__, levels=("busy", "basic"))


def why_not(network):
    return why_not_covered(network, Feature.PHASE_TYPE)


def program(network, level, grid, measures):
    loads = network.demands[:, 0] / network.demands.max()
    builder = ProgramBuilder()
    state = {"busy": np.array([1, 0])}
    busy, idle = builder.add_table("u", "the bottleneck's state", state, grouped_by=[])
    builder.add_rows("total", "it is busy or idle", ["k"], [Terms([0], [busy, idle], 1)], rhs=1)
    somewhere = [Terms([0], busy, -loads.sum())]
    builder.add_rows("work", "some server is busy", ["k"], somewhere, at_most=True, rhs=-1)
    recipe = {"formulation": "toy", "version": 1, "level": level or "busy"}
    return replace(builder.build(partial(_objective, network), recipe), network=network)


def _objective(network, wanted):
    if basic_measure(network, wanted).kind != "throughput":
        raise NotApplicable("the toy bounds only the throughput")
    return Objective(np.array([1.0, 0.0]), 1 / network.demands.max())


def program_from_recipe(network, recipe):
    return program(network, recipe["level"], None, ())


class Toy(Refiner):
    name = "Toy"

    def __init__(self, network, request):
        self._request = request

    def offer(self, ledger, measure, gap, deadline):
        if measure.kind != "throughput" or "The toy ran." in ledger.notes:
            return None
        return Offer(0.0, partial(self._solve, ledger, measure))

    def _solve(self, ledger, measure, deadline):
        built = program(ledger.network, self._request.level, None, ())
        options = {"solver": self._request.solver, "deadline": deadline}
        narrow_by_program(ledger, measure, built, Source("toy"), **options)
        ledger.note("The toy ran.")


refiner = Toy
