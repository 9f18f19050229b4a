"""Small networks whose exact solutions the Markov chain gives at once."""

import math
import shutil

import networkx as nx
import pytest

import qnbounds as qb
from qnbounds._support.deadline import Deadline
from qnbounds.solvers import Tuning, minimize_all


def three_tier(unit=1.0, names=("users", "web", "db")):
    """Think time, two web servers and a bursty database; every time is multiplied by ``unit``."""
    users, web, db = names
    G = nx.DiGraph()
    G.add_node(users, service=1.5 * unit, servers=math.inf)
    G.add_node(web, service=0.25 * unit, servers=2)
    G.add_node(db, service=qb.MAP.fit(mean=0.3 * unit, cv=3, decay=0.7))
    G.add_edges_from([(users, web), (db, web), (web, users, {"p": 0.5}), (web, db, {"p": 0.5})])
    return G


def line():
    """A re-entrant line, which only the Morrison-Kumar programs cover."""
    return qb.reentrant_line("ABBA", [0.1, 0.6, 0.1, 0.6], policy=["b4", "b1", "b2", "b3"])


def needs(executable, value):
    """Return a test parameter that is skipped where a solver is not installed."""
    missing = pytest.mark.skipif(not shutil.which(executable), reason=f"needs {executable}")
    return pytest.param(value, marks=missing)


# A program and the bounds from that same program, by the arguments that both take.
FORMULATIONS = {
    "lr": (qb.lr_program, qb.lr_bounds),
    "mk": (qb.morrison_kumar_program, qb.morrison_kumar_bounds),
}
CASES = {
    "basic": ("lr", three_tier, 6, {"level": "basic", "grid": "full"}),
    "triple": ("lr", three_tier, 4, {"level": "triple", "grid": "full"}),
    "coarse": ("lr", three_tier, 30, {"level": "pairwise", "grid": "coarse"}),
    "quadratic": ("mk", line, 6, {"level": "quadratic"}),
    "faces": ("mk", line, 6, {"level": "faces"}),
}


def program_of(case, **options):
    formulation, graph, jobs, fixed = CASES[case]
    return FORMULATIONS[formulation][0](graph(), jobs, **fixed, **options)


def bounds_of(case, **options):
    formulation, graph, jobs, fixed = CASES[case]
    return FORMULATIONS[formulation][1](graph(), jobs, **fixed, **options)


def exact_of(case):
    _, graph, jobs, _ = CASES[case]
    return qb.exact(graph(), jobs)


def optimum(program, measure, sense):
    """Return the certified optimum of a program alone, without the asymptotic bounds."""
    objective = program.objective(measure)
    costs = [objective.costs(sense)]
    (outcome,) = minimize_all(program, costs, "auto", Deadline.after(60), Tuning())
    return outcome.certified * objective.scale * (1 if sense == "min" else -1)
