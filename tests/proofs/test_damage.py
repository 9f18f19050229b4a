"""Edited and damaged proof files: a true verdict or a clear error, and nothing else."""

import copy
import json
import math
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import qnbounds as qb
from qnbounds._model.validate import validate
from qnbounds._proofs.checking import rebuild
from tests.common import peak_bytes
from tests.formulations.models import line, optimum, three_tier
from tests.methods.lr.models import random_network
from tests.proofs.documents import assert_holds_exact, document_of, verdict_on

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
KINDS = ["lr", "morrison-kumar"]
each_kind = pytest.mark.parametrize("kind", KINDS)


@cache
def _saved(kind):
    measures = ["throughput", ("tail", "db" if kind == "lr" else "B", 2)]
    if kind == "lr":
        return document_of(qb.lr_bounds(three_tier(), 3, level="basic", measures=measures))
    return document_of(qb.morrison_kumar_bounds(line(), 4, level="quadratic", measures=measures))


def saved(kind="lr"):
    return copy.deepcopy(_saved(kind))


def edited(path, value, kind="lr"):
    document = parent = saved(kind)
    for key in path[:-1]:
        parent = parent[key]
    parent[path[-1]] = value
    return document


def failing(document):
    return [c["measure"] for c in verdict_on(document).to_dict()["claims"] if not c["proven"]]


@each_kind
def test_a_claim_holds_up_to_the_last_bit_of_what_is_proven(kind):
    document = saved(kind)
    brackets = verdict_on(document).brackets
    for claim in document["claims"]:
        bracket = brackets[tuple(claim["measure"])]
        claim.update(lower=bracket.lower, upper=bracket.upper)
    assert verdict_on(document)
    for side, inward in ("lower", math.inf), ("upper", -math.inf):
        tighter = copy.deepcopy(document)
        for claim in tighter["claims"][::2]:
            claim[side] = math.nextafter(claim[side], inward)
        assert failing(tighter) == [claim["measure"] for claim in document["claims"][::2]]


@each_kind
def test_harmless_edits_pass(kind):
    document = saved(kind)
    document["claims"][0].update(lower=0, upper=None)
    document["model"]["description"] = "for the review"
    for program in document["programs"]:
        for certificate in program["certificates"]:
            for rows in certificate["multipliers"].values():
                rows.reverse()
    assert verdict_on(document)


@each_kind
def test_a_tool_may_write_every_number_with_a_point(kind):
    assert verdict_on(json.loads(json.dumps(saved(kind)), parse_int=float))


@each_kind
@pytest.mark.parametrize("factor", [0, -1, 1.01, 1e140, 1e300])
def test_wrong_multipliers_fail_and_still_give_true_brackets(kind, factor):
    document = saved(kind)
    for certificate in document["programs"][0]["certificates"]:
        for rows in certificate["multipliers"].values():
            for row in rows:
                row[-1] *= factor
    verdict = verdict_on(document)
    assert not verdict
    assert "but proves only" in str(verdict)
    assert_holds_exact(verdict)


@pytest.mark.parametrize(
    ("path", "value"),
    [
        (("model", "nodes", "web", "service"), 0.26),
        (("model", "nodes", "web", "servers"), 1),
        (("model", "population"), {"users": 4}),
        (("node_order",), ["db", "web", "users"]),
    ],
)
def test_a_proof_does_not_carry_over_to_another_model(path, value):
    verdict = verdict_on(edited(path, value))
    assert not verdict
    assert_holds_exact(verdict)


@settings(max_examples=8)
@given(st.integers(0, 10**6))
def test_no_recipe_lets_multipliers_prove_something_false(seed):
    rng = np.random.default_rng(seed)
    G = random_network(seed, stations=(3, 3), decades=1, most_jobs=12)
    level = str(rng.choice(["basic", "pairwise", "joint", "triple"]))

    def some(limit):
        """Unordered, with repeats, and different for each station."""
        return rng.integers(limit, size=rng.integers(4)).tolist()

    recipe = qb.lr_program(G, 1, level=level).recipe | {
        "J": [some(3) for _ in G],
        "knots": [some(G.graph["population"] + 1) for _ in G],
        "focus": some(3) if level == "triple" else [],
        "lean": bool(rng.integers(2)),
        "degree": int(rng.integers(2, 4)),
    }
    program, exact = rebuild(validate(G), recipe), qb.exact(G).throughput
    assert optimum(program, "throughput", "min") <= exact * (1 + 1e-12)
    assert optimum(program, "throughput", "max") >= exact * (1 - 1e-12)


RECIPE = "programs", 0, "recipe"
TOTAL = "programs", 0, "certificates", 0, "multipliers", "total"


@pytest.mark.parametrize(
    ("path", "value", "message"),
    [
        (("format",), 1, "not a proof file"),
        (("version",), 2, "upgrade qnbounds"),
        (("claims",), [], "no claims"),
        (("claim",), [], "did you mean 'claims'"),
        (("claims", 0, "lower"), math.nan, "nan"),
        (("claims", 0, "measure"), ["throughput", "db"], "reference node"),
        (("node_order",), ["db", "db", "web"], "each node"),
        (("model", "nodes", "db", "service"), {"trace": "db.csv"}, "give D0 and D1"),
        ((*RECIPE, "version"), 99, "version"),
        ((*RECIPE, "formulation"), "qr", "unknown formulation"),
        ((*RECIPE, "level"), "pairwize", "did you mean 'pairwise'"),
        (TOTAL, [[0, 1.0], [0, 2.0]], "twice"),
        (TOTAL, [[0.5, 1.0]], "whole indices"),
        (TOTAL, [[0, math.inf]], "finite"),
    ],
)
def test_a_file_that_cannot_be_checked_says_why(path, value, message):
    with pytest.raises(qb.ModelError, match=f"proof.json.*{message}"):
        verdict_on(edited(path, value))


def test_an_overloaded_open_network_is_not_proven_to_carry_its_arrivals():
    document = saved() | {
        "claims": [{"measure": ["throughput", "a"], "lower": 1.9, "upper": 2.1}],
        "model": {"nodes": {"a": {"service": 1, "arrival_rate": 2}}},
        "node_order": ["a"],
        "programs": [],
    }
    with pytest.raises(qb.ModelError, match="overloaded"):
        verdict_on(document)


@pytest.mark.parametrize("jobs", [30_000, 10**12])
def test_a_damaged_population_allocates_nothing(jobs):
    document = edited(("model", "population"), {"users": jobs})

    def refuse():
        with pytest.raises(qb.ModelError, match="too few multipliers"):
            verdict_on(document)

    assert peak_bytes(refuse) < 10**7


@pytest.mark.parametrize("content", [b"", b"[]", b"[" * 10**5, b"\x00\xff" * 99, b"1" * 10**5])
def test_other_files_are_refused(content):
    with pytest.raises(qb.ModelError, match=r"proof\.json"):
        verdict_on(content)


def check_damaged(document):
    try:
        verdict = verdict_on(document)
    except qb.ModelError as error:
        message = str(error)
    else:
        json.dumps(verdict.to_dict(), allow_nan=False)
        message = str(verdict).splitlines()[-1]
        if _is_ordinary(verdict.model):
            assert_holds_exact(verdict)
    assert 0 < len(message) < 1000


def _is_ordinary(G):
    """Whether the exact solution is quick and accurate."""
    means = [node["service"] for node in G.nodes.values() if not hasattr(node["service"], "mean")]
    jobs = G.graph["population"]
    jobs = sum(jobs.values()) if isinstance(jobs, dict) else jobs
    has_law = all(
        node.get("discipline") == "priority" for node in G.nodes.values() if "station" in node
    )
    return has_law and 0 < jobs < 10 and all(1e-3 < mean < 1e3 for mean in means)


def places(value, path=()):
    """Yield the path of every value, but of only the first row of each list of multipliers."""
    if isinstance(value, dict | list):
        keys = value if isinstance(value, dict) else range(len(value))
        for key in list(keys)[: 1 if path[-2:-1] == ("multipliers",) else None]:
            yield (*path, key)
            yield from places(value[key], (*path, key))


JUNK = [None, True, -1, 0, 1, 2, 3, 0.5, 1e-320, 1e308, 10**9, 10**400, math.nan, "", "inf", "db"]
JUNK += ["triple", "faces", "any", [], [0], [[]], [[0], [1], [2]], ["tail", "db"], {}, {"a": 1}]


@settings(max_examples=100)
@given(st.sampled_from(KINDS), st.sampled_from(["model", "programs", "recipe", None]), st.data())
def test_any_value_replaced(kind, part, data):
    paths = [path for path in places(_saved(kind)) if part is None or part in path]
    path = data.draw(st.sampled_from(paths))
    check_damaged(edited(path, data.draw(st.sampled_from(JUNK)), kind))


@settings(max_examples=30)
@given(st.sampled_from(KINDS), st.data())
def test_any_value_removed(kind, data):
    document = parent = saved(kind)
    *path, last = data.draw(st.sampled_from(list(places(document))))
    for key in path:
        parent = parent[key]
    del parent[last]
    check_damaged(document)


@settings(max_examples=60)
@given(st.sampled_from(KINDS), st.data())
def test_any_bytes_changed(kind, data):
    content = json.dumps(_saved(kind)).encode()
    start = data.draw(st.integers(0, len(content)))
    lost = data.draw(st.sampled_from([0, 1, 2, 40, len(content)]))
    gained = data.draw(
        st.binary(max_size=3) | st.text('0123456789e-.,"[]', max_size=4).map(str.encode)
    )
    check_damaged(content[:start] + gained + content[start + lost :])
