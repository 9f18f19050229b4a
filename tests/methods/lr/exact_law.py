"""The stationary law by a plain dense chain, and what it makes of a program's columns."""

import itertools
from math import comb

import numpy as np


def stationary_states(model):
    """Return the jobs and phases of every state, one row each, and their probabilities."""
    stations, jobs = model.stations, model.population
    placements = [n for n in itertools.product(range(jobs + 1), repeat=stations) if sum(n) == jobs]
    states = list(itertools.product(placements, itertools.product(*map(range, model.phases))))
    number = {state: k for k, state in enumerate(states)}
    rates = np.zeros((len(states), len(states)))
    for (n, phases), m in itertools.product(states, range(stations)):
        if not n[m]:
            continue
        speed = n[m] if model.is_delay[m] else model.speeds[m][min(n[m], len(model.speeds[m]) - 1)]
        for new in range(model.phases[m]):
            after = (*phases[:m], new, *phases[m + 1 :])
            rates[number[n, phases], number[n, after]] += speed * model.D0[m][phases[m], new]
            for target, share in enumerate(model.routing[m]):
                moved = tuple(count - (s == m) + (s == target) for s, count in enumerate(n))
                rate = speed * model.D1[m][phases[m], new] * share
                rates[number[n, phases], number[moved, after]] += rate
    np.fill_diagonal(rates, 0)
    system = (rates - np.diag(rates.sum(axis=1))).T / rates.max()
    system[0] = 1
    law = np.linalg.solve(system, np.eye(len(states))[0])
    return np.array([n for n, _ in states]), np.array([k for _, k in states]), law


def column_values(program, model, plan, grid, states):
    """Evaluate each variable from its definition, with no help from the code that builds rows."""
    n, phases, law = states
    jobs, last = model.population, model.last_cell
    x = np.zeros(program.columns)
    for table in program.tables:
        for column, labels in enumerate(table.index.tolist(), table.start):
            key = dict(zip(table.index_names, labels, strict=True))
            i, m = key["i"], key.get("m", key["i"])
            tracked = sorted({i, m, *plan.tracked[i]})
            weight = law * _slot_weight(grid, key, n[:, i])
            weight *= np.ravel_multi_index(phases[:, tracked].T, model.phases[tracked]) == key["p"]
            if "c" in key:
                weight *= np.minimum(n[:, m], last[m]) == key["c"]
            if table.name in "WV":
                weight *= np.maximum(n[:, m] - last[m], 0) / jobs
            if table.name in "ZV":
                weight *= n[:, key["j"]] / jobs
            x[column] = weight.sum()
    return x


def _slot_weight(grid, key, level):
    knots, low = grid.knots[key["i"]], key["n"]
    if low in knots:
        return level == low
    high = knots[np.searchsorted(knots, low)] - 1
    t, r, degree = (level - low) / (high - low), key["r"], grid.degree
    return ((low <= level) & (level <= high)) * comb(degree, r) * t**r * (1 - t) ** (degree - r)
