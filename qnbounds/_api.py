"""The public names, which the package hands out on first use."""

from qnbounds._files import read, write
from qnbounds._files.traces.reader import read_trace
from qnbounds._methods.compare import Comparison, compare
from qnbounds._methods.lr import lr_bounds, lr_program
from qnbounds._methods.moments.formulation import moment_bounds, moment_program
from qnbounds._methods.morrison_kumar import (
    morrison_kumar_bounds,
    morrison_kumar_program,
    rank_policies,
    reentrant_line,
    throughput_curves,
)
from qnbounds._methods.productform import (
    asymptotic_bounds,
    bahadori,
    balanced_job_bounds,
    bottlenecks,
    chow,
    closed_to_mixed,
    composite_bounds,
    convolution,
    decoupling,
    flow_equivalent,
    geometric_bounds,
    interval_mva_bounds,
    linearizer,
    multiserver_bounds,
    mva,
    pbh_bounds,
    proportional_bounds,
    queue_length_bounds,
    region_estimate,
    schweitzer,
    shanthikumar_yao_bounds,
    si_bounds,
)
from qnbounds._methods.select import bounds, exact
from qnbounds._methods.simulation import Simulation, simulate
from qnbounds._model.builders import cycle, from_demands, from_routing
from qnbounds._model.parameters import changed
from qnbounds._planning.functions import check_target, sweep
from qnbounds._planning.plots.picture import draw
from qnbounds._planning.results import Sweep, TargetCheck
from qnbounds._planning.sizing import Sizing, size
from qnbounds._proofs import Contradiction, conditional_bounds, save_proof, verify
from qnbounds._results.bounds import Bounds
from qnbounds._results.bracket import Bracket
from qnbounds._results.points import Estimate, Solution
from qnbounds._service.map import MAP
from qnbounds._service.report import TraceFit, fit_trace
from qnbounds._studies import (
    Study,
    export_instances,
    random_network,
    random_reentrant_line,
    read_study,
    study,
)
from qnbounds._support.errors import ConvergenceError, Error, ModelError, NotApplicable, TooLarge
from qnbounds._support.stored import from_pickle
from qnbounds.formulations import Program

__all__ = [
    "MAP",
    "Bounds",
    "Bracket",
    "Comparison",
    "Contradiction",
    "ConvergenceError",
    "Error",
    "Estimate",
    "ModelError",
    "NotApplicable",
    "Program",
    "Simulation",
    "Sizing",
    "Solution",
    "Study",
    "Sweep",
    "TargetCheck",
    "TooLarge",
    "TraceFit",
    "asymptotic_bounds",
    "bahadori",
    "balanced_job_bounds",
    "bottlenecks",
    "bounds",
    "changed",
    "check_target",
    "chow",
    "closed_to_mixed",
    "compare",
    "composite_bounds",
    "conditional_bounds",
    "convolution",
    "cycle",
    "decoupling",
    "draw",
    "exact",
    "export_instances",
    "fit_trace",
    "flow_equivalent",
    "from_demands",
    "from_pickle",
    "from_routing",
    "geometric_bounds",
    "interval_mva_bounds",
    "linearizer",
    "lr_bounds",
    "lr_program",
    "moment_bounds",
    "moment_program",
    "morrison_kumar_bounds",
    "morrison_kumar_program",
    "multiserver_bounds",
    "mva",
    "pbh_bounds",
    "proportional_bounds",
    "queue_length_bounds",
    "random_network",
    "random_reentrant_line",
    "rank_policies",
    "read",
    "read_study",
    "read_trace",
    "reentrant_line",
    "region_estimate",
    "save_proof",
    "schweitzer",
    "shanthikumar_yao_bounds",
    "si_bounds",
    "simulate",
    "size",
    "study",
    "sweep",
    "throughput_curves",
    "verify",
    "write",
]
