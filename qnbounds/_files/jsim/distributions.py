"""The service and arrival times of a JSIM file. JMT passes their values by position."""

import math
from collections.abc import Callable
from typing import Any
from xml.etree.ElementTree import Element

from qnbounds._files.jsim.elements import REPLAYED, Refusals, java_class, place, text_of
from qnbounds._files.xml_tree import java_number
from qnbounds._service.map import MAP
from qnbounds._service.moment_fit import MIN_CV
from qnbounds._service.process import MAX_PHASES
from qnbounds._support.errors import ModelError

Times = float | MAP

_CONSENT = "which only a fit to their moments can stand for (approximate=True, or --approximate)"
_STRATEGIES = {
    "DisabledServiceTimeStrategy": "a disabled service that jobs reach",
    "LoadDependentStrategy": "load-dependent service, which JMT draws once for each job",
    "": "no service time for jobs that come there",
}


def _erlang(mean: float, stages: float) -> Times | None:
    if not (stages.is_integer() and stages <= MAX_PHASES):
        return None
    return mean if stages == 1 else MAP.erlang(mean, int(stages))


def _positive_normal(mean: float, deviation: float) -> tuple[float, float]:
    """JMT draws again until the time is positive."""
    cut = -mean / deviation
    hazard = math.sqrt(2 / math.pi) * math.exp(-(cut**2) / 2) / math.erfc(cut / math.sqrt(2))
    return mean + deviation * hazard, deviation**2 * (1 + cut * hazard - hazard**2)


def _pareto(shape: float, least: float) -> tuple[float, float]:
    if shape <= 2:
        return math.inf, math.inf
    return shape * least / (shape - 1), least**2 * shape / ((shape - 1) ** 2 * (shape - 2))


def _weibull(scale: float, shape: float) -> tuple[float, float]:
    mean = scale * math.gamma(1 + 1 / shape)
    return mean, scale**2 * math.gamma(1 + 2 / shape) - mean**2


def _lognormal(mu: float, sigma: float) -> tuple[float, float]:
    mean = math.exp(mu + sigma**2 / 2)
    return mean, mean**2 * math.expm1(sigma**2)


# Each gives None for values that have no exact form.
_EXACT: dict[str, Callable[..., Times | None]] = {
    "Exponential": lambda rate: 1 / rate,
    "Erlang": lambda rate, stages: _erlang(stages / rate, stages),
    "GammaDistr": lambda shape, scale: _erlang(shape * scale, shape),
    "HyperExp": lambda p, first, second: MAP.hyperexponential([1 / first, 1 / second], [p, 1 - p]),
    "CoxianDistr": lambda first, second, end: MAP.coxian([1 / first, 1 / second], [1 - end]),
    "MMPP2Distr": lambda first, second, up, down: MAP.mmpp([first, second], [[0, up], [down, 0]]),
    "MAPDistr": MAP,
    "PhaseTypeDistr": lambda alpha, T: MAP.phase_type(alpha[0], T),
    "DeterministicDistr": lambda time: None if time else 0.0,
}
# The name of each law, and its mean and variance.
_MOMENTS: dict[str, tuple[str, Callable[..., tuple[float, float]]]] = {
    "DeterministicDistr": ("constant (deterministic)", lambda time: (time, 0)),
    "Uniform": ("uniform", lambda low, high: ((low + high) / 2, (high - low) ** 2 / 12)),
    "Normal": ("normal", _positive_normal),
    "Lognormal": ("lognormal", _lognormal),
    "Pareto": ("Pareto", _pareto),
    "Weibull": ("Weibull", _weibull),
    "GammaDistr": ("gamma", lambda shape, scale: (shape * scale, shape * scale**2)),
    "Erlang": ("many-phased Erlang", lambda rate, stages: (stages / rate, stages / rate**2)),
}
_SIGNED = ("MAPDistr", "PhaseTypeDistr", "Lognormal", "Normal")


class TimesReader:
    """Reads times; with ``approximate``, it matches moments where it must, and keeps ``notes``."""

    def __init__(self, refusals: Refusals, approximate: bool) -> None:
        self._refusals, self._approximate = refusals, approximate
        self.notes: list[str] = []

    def read(self, entry: Element | None, node: str, job_class: str | None) -> Times:
        """Return the times of a strategy. What is refused stands in as 1."""
        strategy = java_class(entry)
        if strategy == "ZeroServiceTimeStrategy":
            return 0.0
        if entry is None or strategy != "ServiceTimeStrategy" or len(entry) < 2:
            feature = _STRATEGIES.get("" if strategy == "ServiceTimeStrategy" else strategy)
            return self._refuse(feature or f"the service strategy {strategy!r}", node, job_class)
        law = java_class(entry[0])
        if law == "Replayer":
            return self._refuse(REPLAYED, node, job_class)
        if law not in _EXACT | _MOMENTS:
            return self._refuse(f"the distribution {law!r}", node, job_class)
        try:
            values = [_value(value, -math.inf if law in _SIGNED else 0) for value in entry[1]]
            exact = _EXACT[law](*values) if law in _EXACT else None
            return self._matched(law, values, node, job_class) if exact is None else exact
        except (ArithmeticError, LookupError, TypeError, ValueError, AttributeError) as error:
            why = error if isinstance(error, ModelError) else "its values are impossible"
            raise ModelError(f"the {law} at {place(node, job_class)}: {why}") from None

    def _matched(self, law: str, values: list[Any], node: str, job_class: str | None) -> Times:
        name, moments = _MOMENTS[law]
        mean, variance = moments(*values)
        if math.isinf(variance):
            return self._refuse(f"{name} times of infinite variance", node, job_class)
        if not self._approximate:
            return self._refuse(f"{name} times, {_CONSENT}", node, job_class)
        cv = math.sqrt(max(variance, 0)) / mean
        spread = "and CV" if cv >= MIN_CV else f"but a CV of {MIN_CV:g}, not {cv:.2g}"
        self.notes.append(
            f"The {name} times at {place(node, job_class)} are approximated by a MAP with the "
            f"same mean {spread}; results hold for that model, not for the file's."
        )
        return MAP.fit(mean, max(cv, MIN_CV))

    def _refuse(self, feature: str, node: str, job_class: str | None) -> float:
        self._refusals.add(feature, node, job_class)
        return 1.0


def _value(element: Element, least: float) -> Any:
    """Return a number, or the rows of a matrix."""
    if entries := element.findall("subParameter"):
        return [_value(entry, least) for entry in entries]
    return java_number(element.get("name", "a value")[:80], text_of(element), least=least)
