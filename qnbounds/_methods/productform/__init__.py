"""Product-form networks: exact solvers, classical bounds and estimates."""

from qnbounds._methods.productform.bounds.functions import (
    asymptotic_bounds,
    balanced_job_bounds,
    composite_bounds,
    geometric_bounds,
    interval_mva_bounds,
    multiserver_bounds,
    pbh_bounds,
    proportional_bounds,
    queue_length_bounds,
    shanthikumar_yao_bounds,
    si_bounds,
)
from qnbounds._methods.productform.estimates.functions import (
    bahadori,
    chow,
    closed_to_mixed,
    decoupling,
    linearizer,
    region_estimate,
    schweitzer,
)
from qnbounds._methods.productform.exact.aggregation import flow_equivalent
from qnbounds._methods.productform.exact.functions import convolution, mva
from qnbounds._methods.productform.limits import bottlenecks

__all__ = [
    "asymptotic_bounds",
    "bahadori",
    "balanced_job_bounds",
    "bottlenecks",
    "chow",
    "closed_to_mixed",
    "composite_bounds",
    "convolution",
    "decoupling",
    "flow_equivalent",
    "geometric_bounds",
    "interval_mva_bounds",
    "linearizer",
    "multiserver_bounds",
    "mva",
    "pbh_bounds",
    "proportional_bounds",
    "queue_length_bounds",
    "region_estimate",
    "schweitzer",
    "shanthikumar_yao_bounds",
    "si_bounds",
]
