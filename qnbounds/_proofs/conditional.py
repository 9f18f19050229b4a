"""Bounds that hold if the user's own linear constraints do."""

import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from qnbounds._methods.lp import narrow_by_program
from qnbounds._methods.registry import FORMULATIONS
from qnbounds._model.measures import Measure, parse_measures, public_form
from qnbounds._proofs.conditions import conditioned, conflicting
from qnbounds._results.bounds import DEFAULT_TIME_LIMIT, Bounds
from qnbounds._results.bracket import DisjointBrackets, Source
from qnbounds._results.ledger import Ledger
from qnbounds._support.deadline import Deadline
from qnbounds._support.errors import Error, ModelError, check_number, shown
from qnbounds._support.tables import Table
from qnbounds.formulations import Program
from qnbounds.solvers import DEFAULT_SOLVER, check_solver


class Contradiction(Error):
    """The user's constraints are proven not to hold in the model. ``constraints`` names them."""

    def __init__(self, constraints: Sequence[str]) -> None:
        super().__init__(tuple(constraints))
        self.constraints = tuple(constraints)

    def __str__(self) -> str:
        return (
            f"the model is proven to contradict {_listed(self.constraints)}; "
            "check the measurements, or the model's service times and routing"
        )


class ConditionalBounds(Bounds):
    """Brackets that hold if the user's constraints do."""

    kind = "conditional bound"

    def _table(self) -> Table:
        return replace(super()._table(), title=f"Conditional bounds: {self._setting()}")


@dataclass(frozen=True, eq=False)
class _ConditionalMethod:
    program: Program
    names: tuple[str, ...]
    solver: str

    @property
    def direct_kinds(self) -> tuple[str, ...]:
        return () if self.program.boxes is None else ("jobs", "loss")

    def narrow(self, ledger: Ledger, measure: Measure, gap: float, deadline: Deadline) -> None:
        program = self.program
        try:
            program.objective(measure)
        except Error:
            wanted = shown(public_form(ledger.network, measure))
            ledger.note(f"To tighten {wanted}, name it in measures= when building the program.")
            return
        method = FORMULATIONS[program.recipe["formulation"]].title
        source = Source(f"conditional {method}", program.recipe["level"])
        try:
            narrow_by_program(
                ledger, measure, program, source, solver=self.solver, deadline=deadline
            )
            for recorded in ledger.recorded_measures():
                ledger[recorded]  # intersects it with what the other measures imply
        except DisjointBrackets:
            if not self.names:
                raise
            # Both brackets are certified, given the conditions; so the conditions are false.
            raise Contradiction(self.names) from None


def conditional_bounds(
    model: Any,
    *,
    measures: Iterable[object] | None = None,
    solver: str = DEFAULT_SOLVER,
    time_limit: float = DEFAULT_TIME_LIMIT,
) -> Bounds:
    """Return brackets that hold if the linear constraints added to a Pyomo model do.

    ``model`` comes from ``Program.to_pyomo``. Its objective is not read; ``measures`` defaults to
    the throughput and the measure that it was made for. Raises ``Contradiction`` if a certificate
    proves the constraints false, and ``ModelError`` for added variables or nonlinear rows.

    >>> import pyomo.environ as pyo, qnbounds as qb
    >>> G = qb.cycle({"web": 1, "app": 1, "db": qb.MAP.fit(mean=1, cv=4, decay=0.9)})
    >>> model = qb.moment_program(G, 10, level="quadratic").to_pyomo()
    >>> model.measured = pyo.Constraint(expr=(0.63, model.measure("utilization", "db"), 0.64))
    >>> throughput = qb.conditional_bounds(model).throughput
    >>> round(throughput.lower, 4), round(throughput.upper, 4)
    (0.63, 0.64)
    """
    from qnbounds._proofs.reading_pyomo import read_changes

    started = time.monotonic()
    time_limit = check_number("time_limit", time_limit, infinite=True)
    solver = check_solver(solver)
    changes = read_changes(model)
    network = changes.program.network
    if network is None:
        raise ModelError(
            "this model is divided by its throughput, so it cannot take conditions; "
            'add them to to_pyomo("throughput"), and ask for the time in measures='
        )
    asked = parse_measures(network, measures)
    asked += parse_measures(network, [changes.measure]) if measures is None else []
    program = conditioned(changes, network.rounding)
    names = tuple(dict.fromkeys(condition.name for condition in changes.conditions))
    ledger, deadline = Ledger(network), Deadline.after(time_limit)
    if names:
        if culprits := conflicting(program, changes.conditions, solver, deadline.share(1 / 3)):
            raise Contradiction(culprits)
        ledger.note(f"These brackets assume {_listed(names)}.")
    if dropped := int((~changes.kept).sum()):
        ledger.note(f"Rows of the program that were edited or left out: {dropped:,}.")
    method = _ConditionalMethod(program, names, solver)
    result = ConditionalBounds(ledger, [method], time_limit=deadline.remaining, measures=asked)
    # A measure that is read later gets the whole limit afresh.
    result._time_limit, result.seconds = time_limit, time.monotonic() - started
    return result


def _listed(names: Sequence[str]) -> str:
    more = f" and {len(names) - 5:,} more" if len(names) > 5 else ""
    return ", ".join(map(shown, names[:5])) + more
