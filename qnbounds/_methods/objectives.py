"""The measures that follow from those of a formulation, as objectives of its programs.

A time is a number of jobs over a throughput. Where the throughput is an arrival rate, that is
linear. Elsewhere the program is divided by its throughput, as Charnes and Cooper do ("Programming
with linear fractional functionals"), so that its optimum is still the bound on the time.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import sparse

from qnbounds._model.measures import Measure, parse_measure
from qnbounds._model.network import Network
from qnbounds._support.errors import ModelError, NotApplicable
from qnbounds.formulations import Objective, Program
from qnbounds.formulations.program import Block

_JOBS_OF_TIME = {"response_time": "jobs", "residence_time": "queue_length"}


def with_every_measure(program: Program) -> Program:
    """Return the program with the times and the flows among its objectives."""
    measures = _Measures(program, program.network)
    return replace(program, objective=measures.objective, for_side=measures.side)


def linear_part(network: Network, measure: Measure) -> Measure:
    """Return a measure itself if it is linear, and else the part of it that a solve bounds."""
    if measure.kind not in _JOBS_OF_TIME or _known_throughput(network, measure):
        return measure
    if measure.kind == "response_time" and not network.chains[measure.place].is_open:
        return _throughput(network, measure)
    return Measure(_JOBS_OF_TIME[measure.kind], measure.place)


def _throughput(network: Network, measure: Measure) -> Measure:
    is_of_chain = measure.kind == "response_time"
    return Measure(
        "throughput", measure.place if is_of_chain else network.nodes[measure.place].chain
    )


def _known_throughput(network: Network, measure: Measure) -> float:
    chain = _throughput(network, measure).place
    return 0.0 if network.can_lose(chain) else network.chains[chain].arrival_rate


@dataclass(frozen=True, eq=False)
class _Measures:
    program: Program
    network: Network

    def objective(self, wanted: object) -> Objective:
        base, factor = self._linear(parse_measure(self.network, wanted))
        try:
            objective = self.program.objective(base)
        except NotApplicable:
            if base.kind != "jobs":
                raise
            objective = self._queue_total(base.place)
        return replace(objective, scale=objective.scale * factor)

    def side(self, wanted: object, sense: str) -> Program:
        measure = parse_measure(self.network, wanted)
        part = linear_part(self.network, measure)
        if part.kind == "throughput" and part != measure:
            sense = "min" if sense == "max" else "max"
        program = with_every_measure(self.program.side(self._linear(part)[0], sense))
        program = replace(program, for_side=None)
        if part == measure:
            return program
        jobs = program.objective(Measure(_JOBS_OF_TIME[measure.kind], measure.place))
        return _divided(
            program, measure, jobs, program.objective(_throughput(self.network, measure))
        )

    def _linear(self, measure: Measure) -> tuple[Measure, float]:
        """Return the formulation's own measure of which this one is a multiple, and the factor."""
        network, (kind, place, _) = self.network, measure
        if kind == "flow" and network.is_closed:
            return _throughput(network, measure), float(network.visits[place])
        if kind not in _JOBS_OF_TIME:
            return measure, 1.0
        if arrival_rate := _known_throughput(network, measure):
            return Measure(_JOBS_OF_TIME[kind], place), 1 / arrival_rate
        raise ModelError(
            f"the {kind.replace('_', ' ')} R is jobs over the throughput X, so not linear; for N "
            'users who think for Z, write R <= r as (r + Z) * model.measure("throughput") >= N'
        )

    def _queue_total(self, chain: int) -> Objective:
        nodes = self.network.queueing_nodes(chain)
        queues = [self.program.objective(Measure("queue_length", node)) for node in nodes]
        weights = sum((q.scale * q.weights for q in queues), np.zeros(self.program.columns))
        return Objective(weights, 1.0, max((queue.rounding for queue in queues), default=0.0))


def _divided(program: Program, time: Measure, jobs: Objective, throughput: Objective) -> Program:
    """Return the program in y = t x, where t makes the throughput's weights sum to 1.

    It has no groups, so it is for other solvers and proves nothing here.
    """
    relief, unit = (
        sparse.csr_array(-program.rhs[:, None]),
        sparse.csr_array([[*throughput.weights, 0]]),
    )
    matrix = sparse.csr_array(sparse.vstack([sparse.hstack([program.matrix, relief]), unit]))
    one = np.c_[:1]
    table = Block(
        "divisor", "t; every other variable is multiplied by it", ("k",), one, program.columns
    )
    family = Block("per_throughput", "t is inverse to the throughput", ("k",), one, program.rows)
    objective = Objective(np.r_[jobs.weights, 0.0], jobs.scale / throughput.scale)
    return Program(
        matrix=matrix,
        magnitude=abs(matrix),
        rhs=np.r_[np.zeros(program.rows), 1.0],
        is_inequality=np.r_[program.is_inequality, False],
        row_scale=np.r_[program.row_scale, 1.0],
        group_of=np.zeros(0, dtype=np.int64),
        group_is_full=np.zeros(0, dtype=bool),
        tables=(*program.tables, table),
        families=(*program.families, family),
        objective=partial(_only, program.network, time, objective),
        recipe=program.recipe,
        legend=program.legend,
    )


def _only(network: Network, time: Measure, objective: Objective, wanted: object) -> Objective:
    if parse_measure(network, wanted) != time:
        raise ModelError(
            "this model is divided by its throughput, so it has no other measure; "
            'use to_pyomo("throughput") for a model to add to'
        )
    return objective
