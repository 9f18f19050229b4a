"""Holds every measure of every public bounding function against the job chain."""

import inspect
import math
import random
import time
import warnings
from collections import Counter
from dataclasses import dataclass, field
from unittest import mock

import qnbounds as qb
from qnbounds._methods import compare
from qnbounds._model.measures import parse_measure
from tests.validity.models import random_case, solved

FUNCTIONS = (
    *(n for n in qb.__all__ if n.endswith("bounds") and n != "conditional_bounds"),
    *("exact", "mva", "convolution", "throughput_curves", "compare"),
)
COSTLY = ("moment_bounds", "compare")
# The name of each field as a measure, where one can be asked for.
FIELDS = {
    "chain_throughput": "throughput",
    "chain_response_time": "response_time",
    "chain_loss": "loss",
    "node_throughput": None,
    "residence_time": "residence_time",
    "queue_length": "queue_length",
    "utilization": "utilization",
}
_SECONDS = 2  # a bracket must hold whenever its time runs out
_CHOICES = {
    "lr_bounds": {"level": ["basic", "pairwise", "pairwise", "joint"], "grid": ["full", "coarse"]},
    "morrison_kumar_bounds": {"level": ["quadratic", "pairs", "faces1", "faces"]},
    "moment_bounds": {"level": ["quadratic", "quadratic", "cubic", "cubic", "banded", "joint"]},
    "geometric_bounds": {"square_root": [True, False]},
    "pbh_bounds": {"level": [0, 1, 2, 4]},
    "si_bounds": {"level": [1, 2, 5]},
    "queue_length_bounds": {"level": [1, 5]},
    "interval_mva_bounds": {"level": [1, 2, 3]},
    "shanthikumar_yao_bounds": {"level": [1, 5, None]},
    "multiserver_bounds": {"level": [1, 5, None], "parts": [None, 2, 5]},
    "throughput_curves": {"level": ["quadratic"]},
    "compare": {"gap": [1.0], "time_limit": [_SECONDS]},
}
_ROUNDING = 1e-8
# The error of a measure, as a multiple of the probability at the cut, grows with the bursts.
_PER_CUT = 100


@dataclass
class Report:
    """By function: the models that it took and refused, the values checked, and the CPU time."""

    models: Counter = field(default_factory=Counter)
    refused: Counter = field(default_factory=Counter)
    checked: Counter = field(default_factory=Counter)
    seconds: Counter = field(default_factory=Counter)
    misses: list = field(default_factory=list)  # (function, seed, text)

    def add(self, other):
        for name in ("models", "refused", "checked", "seconds"):
            getattr(self, name).update(getattr(other, name))
        self.misses += other.misses


def examine(seed, kind="all", functions=FUNCTIONS, solves=2, every=1):
    """Judge the functions on the model of a seed. ``COSTLY`` ones get one seed in ``every``."""
    started = time.process_time()
    functions = [f for f in functions if f not in COSTLY or (seed - COSTLY.index(f)) % every == 0]
    case = random_case(seed, kind)
    report = Report(seconds=Counter({"job chain": time.process_time() - started}))
    report.add(judge(case, functions, seed, solves))
    return report


def judge(case, functions=FUNCTIONS, seed=0, solves=2):
    """Check each function. One that solves a program per measure is asked for ``solves`` of them.

    Its other measures are checked as they follow from those. The seed picks the options.
    """
    report = Report()
    for name in functions:
        started, rng = time.process_time(), random.Random(f"{name} {seed}")
        options = {key: rng.choice(values) for key, values in _CHOICES.get(name, {}).items()}
        if "measures" in inspect.signature(getattr(qb, name)).parameters:
            measures = [(FIELDS.get(f, f), *at) for f, *at in _places(case) if FIELDS.get(f, f)]
            options |= {"measures": rng.sample(measures, min(solves, len(measures)))}
            options |= {"progress": False, "time_limit": _SECONDS}
            options |= {} if "level" in options else {"gap": 0.2}
        try:
            with warnings.catch_warnings(action="error", category=RuntimeWarning):
                found = list(_values(name, case, options))
        except qb.NotApplicable:
            report.refused[name] += 1
        except Exception as error:
            report.misses.append((name, seed, f"{options} raised {error!r}"))
        else:
            report.models[name] += 1
            report.checked[name] += len(found)
            wrong = (text for each in found for text in _faults(case, *each))
            report.misses += [(name, seed, f"{options} {text}") for text in wrong]
        report.seconds[name] += time.process_time() - started
    return report


def _places(case):
    """Return (field, name) for each mean, and ("tail", station, x) up to one job too many."""
    truth = case.truths[0]
    places = [(name, key) for name in FIELDS for key in getattr(truth, name)]
    for station in truth.rules.stations:
        most = min(max(truth.distribution(station.name)), 8)
        places += [("tail", station.name, x) for x in range(most + 2)]
    return places


def _values(name, case, options):
    """Yield (label, place, bracket or number) for all that a function proves."""
    with mock.patch.object(compare, "why_not_simulated", return_value="it proves nothing"):
        result = getattr(qb, name)(case.G, case.population, **options)
    if name == "throughput_curves":
        yield "", ("chain_throughput", result.reference), result.at(sum(case.population.values()))
    elif name == "compare":
        yield from _read("all rows", result.bounds, case, solving=False)
        for row in result.rows:
            if row.kind != "estimate":
                yield from _read(row.method, row.result, case, solving=False)
    else:
        # Where one Markov chain serves every measure, solving for all of them costs little.
        is_cheap = name == "bounds" and len(case.truths) == 1 and not case.truths[0].cut
        yield from _read("", result, case, solving=is_cheap or "measures" not in options)


def _read(label, result, case, solving):
    fields = {name: getattr(result, name) for name in FIELDS}
    fields = {name: values if solving else values.known() for name, values in fields.items()}
    read = result._read if solving else result._peek
    for place in _places(case):
        if place[0] == "tail":
            yield label, place, read(parse_measure(result._network, place))
        else:
            yield label, place, fields[place[0]][place[1]]


def _faults(case, label, place, found):
    lower, upper = (found.lower, found.upper) if isinstance(found, qb.Bracket) else (found, found)
    for truth in case.truths:
        name, *at = place
        value = truth.tail(*at) if name == "tail" else getattr(truth, name)[at[0]]
        slack = 0 if math.isinf(value) else _slack(truth, name, at[0], value)
        if not lower - slack <= value <= upper + slack:
            yield f"{label} gives {place} = {found!r}, but it is {value!r} (cut {truth.cut:.1g})"
            return


def _slack(truth, name, key, value):
    """Return how far the job chain's own value may be off."""
    if name in ("chain_throughput", "node_throughput"):
        return value * (_ROUNDING + _PER_CUT * truth.cut)
    jobs = 1e-12 + _PER_CUT * truth.cut * (1 if name == "tail" else max(truth.most_open, 1))
    if name.endswith("time"):
        rate = truth.chain_throughput[truth.reference_of[key]]
        return value * (_ROUNDING + _PER_CUT * truth.cut) + (jobs / rate if rate else 0)
    return value * _ROUNDING + jobs


def shrunk(case, function, seed):
    """Return a simpler case on which the function still misses, and the miss."""
    while True:
        simpler = (solved(*model) for model in _simpler(case.G, case.population))
        failing = (c for c in simpler if c and judge(c, [function], seed, solves=99).misses)
        if (smaller := next(failing, None)) is None:
            return case, judge(case, [function], seed, solves=99).misses[:1]
        case = smaller


def _simpler(G, population):
    """Yield the models with one job, node, region, process or attribute of a station less."""
    for node, jobs in (population or {}).items():
        if jobs > 1:
            yield G, population | {node: jobs - 1}
    for node, settings in G.nodes(data=True):
        H = _without(G, node)
        yield H, {n: jobs for n, jobs in (population or {}).items() if n != node} or None
        for key in ("service", "arrivals"):
            if isinstance(settings.get(key), qb.MAP):
                H = G.copy()
                H.nodes[node][key] = settings[key].mean
                yield H, population
        groups = ["modulation", "speeds", "servers", "discipline priority", "capacity when_full"]
        for keys in (group.split() for group in groups if group.split()[0] in settings):
            H = G.copy()
            for _, other in H.nodes(data=True):
                for key in keys if other["station"] == settings["station"] else ():
                    other.pop(key, None)
            yield H, population
    if G.graph.get("regions"):
        H = G.copy()
        H.graph["regions"] = G.graph["regions"][1:]
        yield H, population


def _without(G, node):
    """Return the graph in which jobs pass a node by."""
    H, leaving = G.copy(), 1 - G[node].get(node, {"p": 0})["p"]
    H.remove_node(node)
    for before in set(G.pred[node]) - {node}:
        for after in set(G[node]) - {node}:
            p = G[before][node]["p"] * G[node][after]["p"] / leaving
            H.add_edge(before, after, p=p + H[before].get(after, {"p": 0})["p"])
    return H


def as_code(case):
    """Return Python that builds the model as ``G`` and ``population``."""

    def written(key, value):
        if isinstance(value, qb.MAP):
            return f"{key}=qb.MAP({value.D0.tolist()}, {value.D1.tolist()})"
        return f"{key}={'math.inf' if value == math.inf else repr(value)}"

    lines = [f"G = nx.DiGraph(**{case.G.graph})"]
    for node, settings in case.G.nodes(data=True):
        lines.append(f"G.add_node({node!r}, {', '.join(written(*s) for s in settings.items())})")
    lines.append(f"G.add_weighted_edges_from({list(case.G.edges(data='p'))}, weight='p')")
    return "\n".join([*lines, f"population = {case.population}"])
