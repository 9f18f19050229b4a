"""The exact law, turned into columns by their definitions, satisfies every row."""

import itertools
import math

import numpy as np
import pytest

import qnbounds as qb
from qnbounds._methods.morrison_kumar.programs import Programs
from qnbounds._model.validate import validate
from qnbounds.formulations.morrison_kumar import LEVELS, curve_program
from qnbounds.formulations.morrison_kumar.columns import cone_columns, population_columns
from qnbounds.formulations.morrison_kumar.layout import TIME, full_layout
from tests.methods.morrison_kumar.cases import BURSTY, CASES, case_graph
from tests.methods.morrison_kumar.chain import exact_law
from tests.methods.morrison_kumar.networks import random_network


def atoms(law, programs):
    """Yield (weight, clock, jobs, phases, served) by buffer, for each state and action."""
    network, chain, model = programs.network, law.chain, programs.buffers.model
    first = {network.nodes[n].name: b[0] for n, b in programs.buffers.of_node.items()}
    clocks = [(TIME, law.time)]
    for name, buffer in first.items():
        if buffer in model.instant:
            most = model.bottleneck_rate * network.visits[network.node_index[name]]
            clocks.append((buffer + 1, law.flow[name] / most))
    for clock, weights in clocks:
        for k in np.flatnonzero(weights):
            queues, node_phases = state = law.states[k]
            held = [[first[node] + stage for node, stage in queue] for queue in queues]
            jobs = np.bincount(list(itertools.chain(*held)), minlength=model.buffers)
            phases = np.zeros(model.buffers, dtype=int)
            phases[list(first.values())] = [node_phases[chain.nodes.index(n)] for n in first]
            choices = [
                [(queue[position], share) for position, share in chain.shares(state, place)]
                for place, queue in enumerate(held)
                if queue
            ]
            for action in itertools.product(*choices):
                served = np.isin(np.arange(model.buffers), [buffer for buffer, _ in action])
                share = math.prod(share for _, share in action)
                yield weights[k] * share, clock, jobs, phases, served


def points(law, programs, level):
    """Return the exact values of the columns for this population, and of the cone columns."""
    layout, model = programs.layout(level), programs.buffers.model
    cells, blocks = layout.cells, layout.plan.blocks
    shows = np.zeros((len(blocks), model.buffers), dtype=bool)
    for index, block in enumerate(blocks):
        for station, detail in block.items():
            shows[index, list(model.stations[station])] = detail.action
    fixed, cone = population_columns(layout, programs.network.population), cone_columns(layout)
    z, rays = np.zeros(len(fixed)), np.zeros(len(cone))
    for weight, clock, jobs, phases, served in atoms(law, programs):
        y = jobs - cells.base
        inside = (layout.clock == clock) & (
            np.where(cells.free, y >= 0, y == 0)
            & ((cells.phase == phases) | (cells.phase < 0))
            & (cells.served == (served & shows[layout.block]))
        ).all(axis=1)
        on_clock = np.ones(len(blocks)) if clock == TIME else shows[:, clock - 1]
        assert (np.bincount(layout.block[inside], minlength=len(blocks)) == on_clock).all()
        n, y_l, y_m = fixed.spare, y[fixed.cell, fixed.first], y[fixed.cell, fixed.second]
        odds = np.where(n > 0, y_l / np.maximum(n, 1), 1)
        if layout.plan.degree == 2:
            partners = np.where(fixed.first == fixed.second, y_l - 1, 2 * y_m)
            odds *= np.where(n > 1, partners / np.maximum(n - 1, 1), 1)
        z += weight * inside[fixed.cell] * odds
        rays += weight * inside[cone.cell] * np.where(cone.mass, 1, y[cone.cell, cone.first])
    return z, rays


MODELS = {
    **{c["id"]: case_graph(c) for c in CASES if c["id"] in ("lu-kumar-n2", "rework4-n12")},
    **{f"plain-{seed}": random_network(seed) for seed in range(6)},
    **{f"phases-{s}": random_network(s, most_buffers=3, phased=1 + s % 2) for s in range(10, 18)},
    **{f"zeros-{s}": random_network(s, most_buffers=5, zeros=1 + s % 2) for s in range(20, 28)},
    **{f"both-{s}": random_network(s, most_buffers=4, zeros=1, phased=1) for s in range(30, 33)},
    "phases-any": qb.reentrant_line("ABA", [qb.MAP.erlang(0.3, 2), 0.6, BURSTY], policy="any"),
    "phases-ps": qb.reentrant_line("ABA", [qb.MAP.fit(0.3, cv=2), BURSTY, 0.4], policy={"A": "ps"}),
}


@pytest.mark.parametrize("name", MODELS)
def test_the_exact_law_satisfies_every_row(name):
    G = MODELS[name]
    population = (4, 3, 2, 4, 1)[list(MODELS).index(name) % 5]
    law, programs = exact_law(G, population), Programs(validate(G, population))
    reference = G.graph.get("reference", next(iter(G)))
    for level in LEVELS:
        program = programs.program(level)
        z, rays = points(law, programs, level)
        assert program.violation(z).max() < 1e-12
        totals = np.bincount(program.group_of, z)
        assert totals[program.group_is_full] == pytest.approx(1)
        assert totals.max() < 1 + 1e-12
        values = {("queue_length", node): law.queue_length(node) for node in G}
        values |= {("utilization", s): law.tail(s, 1) for s in law.chain.stations}
        for measure, value in (values | {"throughput": law.throughput(reference)}).items():
            objective = program.objective(measure)
            assert objective.scale * objective.weights @ z == pytest.approx(value, rel=1e-10)
        cone = curve_program(programs.layout(level), level).program
        assert cone.violation(rays)[:-2].max(initial=0) < 1e-11


def test_the_models_cover_every_kind_of_buffer():
    found = [(Programs(validate(G, 1)).buffers, G) for G in MODELS.values()]
    kinds = {
        "instant": [b.model.instant for b, _ in found],
        "skipped": [len(b.of_node) < len(G) for b, G in found],
        "phased": [max(b.model.phases) > 1 for b, _ in found],
        "staged": [b.model.buffers > len(b.of_node) for b, _ in found],
    }
    assert [kind for kind, has in kinds.items() if sum(map(bool, has)) < 2] == []


def test_the_law_of_another_network_breaks_a_row():
    means = [0.1, 0.6, 0.1, 0.6]
    programs = Programs(validate(qb.reentrant_line("ABBA", means, policy="any"), 4))
    slower = qb.reentrant_line("ABBA", [0.2, *means[1:]], policy="lbfs")
    z, _ = points(exact_law(slower, 4), programs, "pairs")
    assert programs.program("pairs").violation(z).max() > 1e-3


def test_pruning_finds_the_virtual_station_of_lu_and_kumar():
    programs = Programs(validate(MODELS["lu-kumar-n2"]))
    for layout, both in (
        (full_layout(programs.buffers.model, "regions"), True),
        (programs.layout("regions"), False),
    ):
        assert layout.cells.served[:, [1, 3]].all(axis=1).any() == both


@pytest.mark.parametrize(
    ("buffers", "stations", "columns"),
    [
        (4, 2, [22, 104, 48, 70, 109]),
        (6, 3, [51, 432, 432, 735, 1407]),
        (8, 4, [92, 1144, 3456, 6860, 15582]),
    ],
)
def test_the_count_is_the_number_of_columns(buffers, stations, columns):
    route = [k % stations for k in range(buffers)]
    programs = Programs(validate(qb.reentrant_line(route, [1] * buffers, policy="lbfs"), 50))
    assert [programs.size(level).columns for level in LEVELS] == columns


@pytest.mark.parametrize("name", [name for name in MODELS if "phases" in name])
def test_the_count_covers_phases(name):
    programs = Programs(validate(MODELS[name], 50))
    for level in LEVELS:
        built = population_columns(full_layout(programs.buffers.model, level), 50)
        assert programs.size(level).columns == len(built)
