"""The columns of a moment program at the law of the chain that follows every job."""

from itertools import combinations

import numpy as np


def variables_of(layout, rules, state):
    """Return the variables of a state, and the counts whose job is first in a line."""
    values, lines = np.zeros(layout.variables), []

    def stage(job):
        return layout.stages[job.node][max(job.phase, 0)]

    for k, station in enumerate(layout.model.stations):
        queue = state.queues[k]
        served = {place for place, _ in rules.served(state, k)}
        waits = [station.is_gated and place not in served for place in range(len(queue))]
        counts = [
            layout.waiting[job.node] if is_waiting else stage(job)
            for job, is_waiting in zip(queue, waits, strict=True)
        ]
        np.add.at(values, counts, 1)
        if station.kind == "fcfs":
            lines.append(counts)
        elif station.kind == "gated fcfs":
            lines.append([count for count, w in zip(counts, waits, strict=True) if w])
    for _, destination in state.blocked:
        values[layout.stages[destination][0]] += 1
    for line in state.lines:
        lines.append([layout.outside[node] for node in line])
        np.add.at(values, lines[-1], 1)
    for order, pair in layout.orders.items():
        values[order] = sum(two == pair for line in lines for two in combinations(line, 2))
    return values, {line[0] for line in lines if line}


def weights_of(moves, split, truth, values, firsts):
    """Return the weight of each state in each part of a split."""
    rules, layout, place = truth.rules, moves.layout, split.place
    parts = moves.parts(split)
    field = {"frozen": "phases", "source": "sources", "modulation": "spells"}.get(split.kind)
    if field:
        return np.eye(len(parts))[[getattr(state, field)[place] for state in truth.states]]
    weights = np.ones((len(values), len(parts)))
    for weight, part in zip(weights.T, parts, strict=True):
        for counts, least, most in part.limits:
            total = values[:, list(counts)].sum(axis=1)
            weight *= (least <= total) & (total <= most)
        if part.first is not None:
            weight *= [part.first in first for first in firsts]
        if split.kind != "service":
            continue
        weight *= [rules.held(state, place) == part.held for state in truth.states]
        if part.drawn is not None:
            jobs = values[:, list(layout.counts_at([place]))].sum(axis=1)
            weight *= values[:, part.drawn] / np.maximum(jobs, 1)
        is_room = part.limits[0].most == 0
        if layout.model.stations[place].kind == "any" and not is_room:
            (node,) = (layout.node_of[stage] for stage in part.work)
            weight *= [
                sum(v for p, v in rules.served(s, place) if s.queues[place][p].node == node)
                for s in truth.states
            ]
    np.testing.assert_allclose(weights.sum(axis=1), 1, err_msg=str(split))
    return weights


def exact_point(program, truth):
    """Return the moments of a steady state, and the least divergences that their matrices allow."""
    blocks = program.means.blocks
    found = [variables_of(blocks.layout, truth.rules, state) for state in truth.states]
    values, firsts = np.array([v for v, _ in found]), [first for _, first in found]
    affine = np.column_stack([values, np.ones(len(values))])
    splits = {split for block in blocks.all for split in block.splits}
    weights = {s: weights_of(blocks.moves, s, truth, values, firsts) for s in splits}
    point = np.zeros(program.linear.columns)
    for block in blocks.all:
        for cell, parts in zip(block.cells, block.parts, strict=True):
            chosen = [weights[s][:, part] for s, part in zip(block.splits, parts, strict=True)]
            weight = np.prod([truth.law, *chosen], axis=0)
            frame, inside = blocks.frame[cell], weight > 0
            z = affine[inside] @ frame.coordinates.T
            assert np.array_equal(z @ frame.images.T, affine[inside])
            columns = np.flatnonzero(blocks.cell_of == blocks.owner[cell])
            factors = blocks.monomials.factors[blocks.monomial_of[columns]]
            point[columns] += weight[inside] @ z[:, factors].prod(axis=2)
    for batch in (batch for batch in program.matrices if batch.name == "entropy"):
        triangle = batch.size * (batch.size + 1) // 2
        corners = batch.entries[triangle - 1 :: triangle]
        stack = matrices_at(batch, point)
        inverse = np.linalg.pinv(stack[:, :-1, :-1], rcond=1e-13, hermitian=True)
        taus = np.einsum("ti,tij,tj->t", stack[:, -1, :-1], inverse, stack[:, -1, :-1])
        point[corners.indices] = np.maximum(taus, 0) / corners.data
    return point


def matrices_at(batch, point):
    rows, columns = np.tril_indices(batch.size)
    entries = (batch.entries @ point).reshape(-1, len(rows))
    stack = np.zeros((len(entries), batch.size, batch.size))
    stack[:, rows, columns] = stack[:, columns, rows] = entries
    return stack
