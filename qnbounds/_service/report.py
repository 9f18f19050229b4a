"""Fitting a service process to a trace, and the report on the fit."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qnbounds._service.map import fitted_map
from qnbounds._service.search import MOST_PHASES, Candidate, best_candidate
from qnbounds._service.statistics import FEW_TIMES, Source, Statistics, measure
from qnbounds._support.errors import check_count, shown
from qnbounds._support.tables import Table, Tabular, percent

_UNSURE_MEAN = 0.05
_MANY_PHASES = 8
_SLOW = "So many phases make bounds slow; a limit on them trades fit for speed."
_CAVEAT = "Bounds are proven for the fitted model, not for the measured system."


class TraceFit(Tabular):
    """A ``process`` fitted to ``samples`` times, with ``warnings`` on the fit and the trace.

    It prints the fitted values beside the measured ones.
    """

    _source = Source()  # for pickles that have none

    def __init__(self, times: ArrayLike, max_phases: int | None, source: Source) -> None:
        if max_phases is not None:
            max_phases = check_count("max_phases", max_phases, least=1, most=MOST_PHASES)
        trace = measure(times)
        candidate = best_candidate(trace, max_phases)
        self._source = source
        self.process = process = fitted_map(candidate.process, trace.mean, times)
        self.samples = trace.samples
        self.warnings = (
            *source.warnings,
            *_trace_warnings(trace),
            *_fit_warnings(trace, candidate),
        )
        self._moments = {
            name: (getattr(trace, name), getattr(process, name))
            for name in ("mean", "cv", "skewness")
        }
        self._correlations = {
            lag: (measured, 0.0 if process.is_renewal else process.autocorrelation(lag))
            for lag, measured in trace.autocorrelation.items()
        }

    def to_dict(self) -> dict[str, Any]:
        """Return the report as plain values for JSON. ``service`` can go into a model file."""

        def side(place: int) -> dict[str, object]:
            correlations = {str(lag): pair[place] for lag, pair in self._correlations.items()}
            moments = {name: pair[place] for name, pair in self._moments.items()}
            return {**moments, "autocorrelation": correlations}

        return {
            "samples": self.samples,
            "column": self._source.column,
            "unit": "s" if self._source.in_seconds else None,
            "skipped_rows": self._source.skipped_rows,
            "phases": self.process.phases,
            "measured": side(0),
            "fitted": side(1),
            "service": {"D0": self.process.D0.tolist(), "D1": self.process.D1.tolist()},
            "warnings": list(self.warnings),
            "notes": self._notes(),
        }

    def _notes(self) -> list[str]:
        slow = [_SLOW] if self.process.phases > _MANY_PHASES else []
        return [*self._source.notes, *slow, _CAVEAT]

    def _table(self) -> Table:
        rows = [(name, *(f"{v:.5g}" for v in pair)) for name, pair in self._moments.items()]
        rows += [
            (f"autocorrelation at lag {lag}", *(f"{value:z.3f}" for value in pair))
            for lag, pair in self._correlations.items()
        ]
        phases = f"{self.process.phases} phase{'s' if self.process.phases > 1 else ''}"
        origin = "" if self._source.column is None else f" of column {shown(self._source.column)}"
        origin += ", in seconds" if self._source.in_seconds else ""
        return Table(
            f"A MAP with {phases}, fitted to {self.samples:,} times{origin}",
            ("statistic", "measured", "fitted"),
            rows,
            [*(f"Warning: {warning}." for warning in self.warnings), *self._notes()],
            numeric=(1, 2),
        )


def fit_trace(times: ArrayLike, *, max_phases: int | None = None) -> TraceFit:
    """Fit a ``MAP`` to successive service times: mean, CV, skewness and autocorrelation.

    The fit is deterministic, and has the fewest phases that follow the trace within its sampling
    error. ``max_phases`` defaults to 16, or up to 102 where a small CV needs more. A short trace
    or a poor fit shows in the report's ``warnings``.

    >>> from qnbounds import MAP
    >>> fit = fit_trace(MAP.fit(mean=0.02, cv=2, decay=0.5).sample(100_000, seed=1))
    >>> fit.process.phases, round(fit.process.mean, 3), round(fit.process.cv, 1), fit.warnings
    (2, 0.02, 2.0, ())
    """
    return TraceFit(times, max_phases, Source())


def _trace_warnings(trace: Statistics) -> Iterator[str]:
    dependence = trace.dependence
    clear = np.abs(dependence.errors(0)) > 1
    inflation = max(1, 1 + 2 * float((dependence.measured * dependence.widths)[clear].sum()))
    error = trace.cv * math.sqrt(inflation / trace.samples)
    if trace.samples < FEW_TIMES or error > _UNSURE_MEAN:
        yield (
            f"the trace is short: with {trace.samples:,} times its mean has a standard error of "
            f"about {percent(float(f'{error:.2g}'))}, and the rest is less certain still"
        )
    if clear[-1] and dependence.measured[-1] > 0:
        yield (
            f"the times are still correlated {dependence.starts[-1]:,} apart: the trace may have "
            "a trend, be sorted, or be too short for its bursts"
        )


def _fit_warnings(trace: Statistics, candidate: Candidate) -> Iterator[str]:
    process, dependence = candidate.process, trace.dependence
    if abs(candidate.cv_error) > 1:
        yield f"poor fit: the CV is {process.cv:.3g}, against {trace.cv:.3g} measured"
    if trace.cv and abs(candidate.third_error) > 1:
        fitted, measured = process.skewness, trace.skewness
        yield f"poor fit: the skewness is {fitted:z.3g}, against {measured:z.3g} measured"
    worst = int(np.abs(candidate.dependence_errors).argmax())
    if abs(error := candidate.dependence_errors[worst]) > 1:
        measured = dependence.measured[worst]
        fitted = measured + error * dependence.tolerance[worst]
        yield (
            f"poor fit: near lag {dependence.starts[worst]:,} the autocorrelation is "
            f"{fitted:z.3f}, against {measured:z.3f} measured"
        )
