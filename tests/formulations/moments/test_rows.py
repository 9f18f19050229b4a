"""The exact law of a small network satisfies every row, matrix and box of every design.

Run this file as a module, with a first and a last seed, for a longer sweep.
"""

import random
import sys
from contextlib import suppress
from itertools import combinations

import networkx as nx
import numpy as np
import pytest

import qnbounds as qb
from qnbounds._methods.moments.arrays import why_not
from qnbounds._methods.moments.problem import Problem
from qnbounds._model.measures import Measure
from qnbounds._model.validate import validate
from qnbounds._support.errors import NotApplicable
from qnbounds.formulations.moments import Design, Knots, View
from qnbounds.formulations.moments.states.upstream import Upstream
from tests.formulations.moments.exact_point import exact_point, matrices_at
from tests.validity.job_chain import solve
from tests.validity.models import random_case

# Each family of models leaves some traits out, so that the others come up often.
FAMILIES = {
    "closed": ("closed", ()),
    "open": ("open", ("speeds",)),
    "finite": ("open", ("speeds", "open")),
    "near product form": ("all", ("speeds", "any", "block", "region", "nonpreemptive", "sharing")),
}


def random_design(rng, problem):
    """Return any design at all: the estimates are off on purpose."""
    model = problem.model
    stations = range(len(model.stations))
    subsets = (s for size in stations for s in combinations(stations, size + 1))
    upstream = [s for s in subsets if Upstream(problem.moves, s).has_entropy_row()]

    def some(items, most):
        return tuple(sorted(rng.sample(list(items), rng.randint(0, min(most, len(items))))))

    def knots():
        values = some(range(1, 7), 3)
        if rng.random() < 0.7:
            return Knots(tuple(sorted(rng.choice(model.stations).nodes)), values)
        return Knots(some(range(len(model.nodes)), 3), values, outside=True)

    def view():
        bands = tuple(knots() for _ in range(rng.randint(0, 2)))
        return View(
            bands, some(stations, 2), some(stations, 1), some(upstream, 2), some(stations, 2)
        )

    means, flows = ([v * rng.uniform(0.8, 1.25) for v in values] for values in problem.first_guess)
    views = tuple(view() for _ in range(rng.randint(1, 3)))
    degree = rng.choice([2, 3, 3, 4] if problem.layout.variables < 7 else [2, 3])
    return Design(degree, views, tuple(means), tuple(flows), rng.choice([1, 5]))


def covered_case(family, seed):
    kind, without = FAMILIES[family]
    for attempt in range(100):
        G, population, truths = random_case(f"{seed}.{attempt}", kind, without=without)
        network = validate(G, population)
        if why_not(network) is None and network.node_demands.any():
            with suppress(NotApplicable):
                return Problem(network), truths
    raise AssertionError("no model is covered")


def check_point(program, truth):
    linear, point = program.linear, exact_point(program, truth)
    # A chain that is cut off is a little out of balance; all other rows hold state by state.
    imbalance = 10 * truth.cut * (truth.most_open + 2) ** program.design.degree
    excess = linear.violation(point) - 1e-9 * (linear.magnitude @ point + 1e-3)
    for family in linear.families:
        allowed = imbalance * (family.name in ("drift", "growth", "entropy"))
        assert excess[family.span].max() <= allowed, family.name
    for batch in program.matrices:
        stack = matrices_at(batch, point)
        sizes = np.abs(stack).max(axis=(1, 2), initial=0)
        assert (np.linalg.eigvalsh(stack)[:, 0] >= -1e-7 * sizes - 1e-13).all(), batch.name
    boxes = linear.boxes
    limited = np.isfinite(boxes.ratio)
    assert (point[limited] <= boxes.ratio[limited] * point[boxes.mass_of[limited]] + 1e-12).all()
    is_mass = boxes.mass_of == np.arange(len(point))
    totals = np.bincount(linear.group_of[is_mass], point[is_mass])
    assert totals.max() <= 1 + 1e-9
    np.testing.assert_allclose(totals[linear.group_is_full], 1)
    return point


def true_values(network, truth):
    for index, node in enumerate(network.nodes):
        yield Measure("queue_length", index), truth.queue_length[node.name]
        yield Measure("flow", index), truth.node_throughput[node.name]
    for index, chain in enumerate(network.chains):
        name = truth.reference_of[network.nodes[chain.reference].name]
        throughput = truth.chain_throughput[name]
        yield Measure("throughput", index), throughput
        yield Measure("loss", index), truth.chain_loss.get(name, 0)
        if throughput:
            yield Measure("jobs", index), throughput * truth.chain_response_time[name]
    for index, station in enumerate(network.stations):
        if not station.is_delay:
            yield Measure("utilization", index), truth.utilization[station.name]
        for jobs in range(5):
            yield Measure("tail", index, jobs), truth.tail(station.name, jobs)


def check_case(problem, truths, seed):
    design = random_design(random.Random(seed), problem)
    assert Design.from_recipe(design.recipe(), problem.model).recipe() == design.recipe()
    program = problem.build(design)
    for truth in truths[:2]:
        point = check_point(program, truth)
        for measure, value in true_values(problem.network, truth):
            try:
                objective = program.linear.objective(measure)
            except NotApplicable:
                assert measure.kind in ("tail", "queue_length", "flow")
                continue
            close = pytest.approx(value, rel=1e-8 + 1e3 * truth.cut, abs=1e-9 * objective.scale)
            assert objective.scale * objective.costs("min") @ point == close, measure


@pytest.mark.parametrize("seed", range(7))
@pytest.mark.parametrize("family", FAMILIES)
def test_the_exact_law_is_a_point_of_the_program(family, seed):
    check_case(*covered_case(family, seed), seed)


def blocking_web(seed):
    """Return stations that block each other over splits and merges, some with two servers."""
    rng = random.Random(seed)
    G = nx.DiGraph()
    G.add_node(0, service=0.3)
    for k in range(1, 5):
        servers = rng.choice([1, 1, 2])
        time = qb.MAP.fit(1, cv=1.5) if servers == 1 and k == 2 else rng.uniform(0.5, 2)
        G.add_node(k, service=time, servers=servers, when_full="block")
        G.nodes[k]["capacity"] = servers + (rng.random() < 0.3)
    for k in range(5):
        targets = {(k + 1) % 5, rng.randint(k + 1, 5) % 5}
        G.add_edges_from(((k, target) for target in targets), p=1 / len(targets))
    return Problem(validate(G, 6)), [solve(G, 6)]


@pytest.mark.parametrize("seed", range(2))
def test_blocked_jobs_are_counted_rightly_over_splits_and_merges(seed):
    check_case(*blocking_web(seed), seed)


if __name__ == "__main__":
    for seed in range(int(sys.argv[1]), int(sys.argv[2])):
        check_case(*blocking_web(seed), seed)
        for family in FAMILIES:
            check_case(*covered_case(family, seed), seed)
