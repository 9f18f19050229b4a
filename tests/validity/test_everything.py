"""A slice of the sweep that ``python -m benchmarks.validity`` runs, and checks on the sweep."""

import pytest

import qnbounds as qb
from qnbounds._model.features import Feature, features
from qnbounds._model.validate import validate
from qnbounds._results.laws import Laws
from tests.validity.judging import FUNCTIONS, as_code, examine, judge, shrunk
from tests.validity.models import random_case

SLICE = [
    (k, seed) for k, count in (("all", 18), ("closed", 6), ("open", 6)) for seed in range(count)
]


@pytest.mark.parametrize(("kind", "seed"), SLICE)
def test_no_function_misses_any_measure(kind, seed):
    report = examine(seed, kind, every=3)
    assert not report.misses, as_code(random_case(seed, kind))
    assert all(report.checked[name] for name in ("bounds", "asymptotic_bounds"))


def test_the_slice_has_every_feature():
    cases = (random_case(seed, kind) for kind, seed in SLICE)
    assert {f for case in cases for f in features(validate(*case[:2]))} == set(Feature)


def test_every_function_that_returns_bounds_is_judged():
    public = {name: getattr(qb, name) for name in qb.__all__}
    returns = {name: getattr(f, "__annotations__", {}).get("return") for name, f in public.items()}
    bounding = {name for name, kind in returns.items() if kind in (qb.Bounds, "Bounds")}
    # Conditional bounds hold only if the user's own rows do.
    assert bounding - set(FUNCTIONS) == {"conditional_bounds"}


def test_a_false_law_is_found_and_shrunk(monkeypatch):
    monkeypatch.setattr(Laws, "_can_idle", lambda *_: False)
    cases = (random_case(seed, "open", without=["open"]) for seed in range(50))
    case = next(case for case in cases if judge(case, ["asymptotic_bounds"]).misses)
    small, misses = shrunk(case, "asymptotic_bounds", 0)
    assert misses
    assert len(small.G) <= 2
