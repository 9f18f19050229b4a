"""Attributes that we do not know, but that plainly mean to change the model.

A graph may carry anything else, such as ``pos`` or ``color``. These would be ignored at the price
of a bracket for another model, so each is an error that shows what to write.
"""

import difflib
import re
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

from qnbounds._support.errors import ModelError, shown

_FIT = "write service=MAP.fit(mean, cv), or in a file service = {mean = ..., cv = ...}"
_ON_GRAPH = "it belongs to the whole graph, as G.graph[{0!r}]; in a file, above the first table"
_ON_NODE = "it belongs to a node"

# For each attribute that an owner knows: what to write, and the words that it is the advice for.
_ADVICE = {
    "service": {
        "did you mean 'service'?": (
            "service_time mean_service_time mean mean_time processing_time process_time "
            "proc_time duration service_mean mean_service avg_service_time"
        ),
        "give service, the mean time of one visit, which is 1 / rate": (
            "rate service_rate mu processing_rate rate_of_service"
        ),
        "give service, the mean time of one visit; from_demands() takes demands": (
            "demand demands service_demand"
        ),
        "visits follow from the p of the edges; from_demands() takes visits": (
            "visits visit_ratio visit_count"
        ),
        f"variability is part of the service: {_FIT}": (
            "cv cov coefficient_of_variation service_cv cv_service cs"
        ),
        f"{_FIT}, where cv is the square root of this value": (
            "scv cv2 cv_squared squared_cv c2 cs2 service_scv"
        ),
        f"{_FIT}, where cv is the standard deviation over the mean": (
            "std sd stdev stddev std_dev sigma standard_deviation service_std jitter"
        ),
        f"{_FIT}, where cv is the square root of the variance, over the mean": (
            "variance service_variance"
        ),
        f"the service sets the law of the times: {_FIT}; MAP also has erlang and phase_type": (
            "distribution service_distribution service_dist erlang phases deterministic trace d0 d1"
        ),
        "it is an argument of the service: service=MAP.fit(mean, cv, skewness, decay)": (
            "decay skewness skew autocorrelation correlation burstiness bursty"
        ),
        "a think time or pure delay is a node of its own, with that service and servers=inf": (
            "think_time think thinking_time delay is_delay delay_time infinite_server"
        ),
        "did you mean 'servers'?": (
            "num_servers n_servers nservers number_of_servers server_count cores cpus workers "
            "threads replicas instances machines channels multiplicity concurrency parallelism"
        ),
        "give capacity, the most jobs at the station with those in service, and when_full": (
            "queue_size queue_capacity queue_limit max_queue max_queue_length max_queue_size "
            "buffer buffer_size buffer_capacity waiting_room backlog max_jobs "
            "system_capacity pool_size max_connections"
        ),
        'give capacity, and when_full="drop" or "block"': (
            "drop drop_rule blocking overflow on_full if_full"
        ),
        "did you mean 'arrival_rate'? It counts jobs per unit of time": (
            "arrival lambda lam lambda_ arrival_rates rps qps request_rate"
        ),
        "give arrivals: the mean time between two jobs, or a MAP such as MAP.fit(mean, cv)": (
            "interarrival interarrival_time inter_arrival_time interarrivals arrival_process "
            "arrival_distribution arrival_cv arrival_scv ca ca2 arrival_time "
            "arrival_interval mean_interarrival"
        ),
        "did you mean 'discipline'?": (
            "scheduling scheduler policy scheduling_policy queue_discipline service_discipline "
            "sched"
        ),
        'a priority preempts, unless discipline="nonpreemptive"': (
            "preemptive preempt preemption nonpreemptive non_preemptive"
        ),
        "did you mean 'priority'?": "prio",
        "divide the service by it; speeds is the total speed with 1, 2, ... jobs": "speed",
        "give speeds, the total speed with 1, 2, ... jobs": "load_dependent load_dependence",
        "give modulation, with a factor of 0 for the time that the station is down": (
            "mtbf mttf mttr failure_rate repair_rate repair_time availability breakdowns"
        ),
        "no model here has such a feature, so the bracket would be for another system": (
            "batch batch_size setup setup_time timeout patience reneging abandonment balking "
            "retries retry vacation"
        ),
        _ON_GRAPH.format("population"): "population num_jobs n_jobs",
        _ON_GRAPH.format("regions"): "regions",
        "routing goes on the edges, as their p": "routing p prob probability",
    },
    "p": {
        "did you mean 'p'?": "prob probability routing_probability fraction",
        "an edge takes no time; put a node with that service and servers=inf on it": (
            "delay latency service service_time travel_time transit_time"
        ),
    },
    "population": {
        "did you mean 'population'?": "num_jobs n_jobs jobs users customers num_users wip",
        "a think time is a node of its own, with that service and servers=inf": "think_time",
        _ON_NODE: "arrival_rate arrivals discipline servers capacity when_full modulation",
    },
}
_ADVICE_FOR = {
    (owner, word.replace("_", "")): advice
    for owner, table in _ADVICE.items()
    for advice, words in table.items()
    for word in words.split()
}
# Ordinary words that happen to resemble an attribute.
_HARMLESS = frozenset(
    {"state", "status", "device", "series", "seed", "seeds", "rotation", "opacity", "module"}
)


def reject_misspellings(owner: str, attributes: Mapping[Any, Any], known: tuple[str, ...]) -> None:
    """Raise if an unknown attribute nearly matches a known one, or means to change the model."""
    for key, value in attributes.items():
        is_unknown = isinstance(key, str) and key not in known and value is not None
        if is_unknown and (advice := advice_for(key, known)):
            raise ModelError(f"{owner} has the attribute {shown(key)}; {advice}")


@lru_cache(maxsize=256)
def advice_for(key: str, known: tuple[str, ...]) -> str | None:
    """Return what to write for an unknown attribute, or None if it seems harmless."""
    word = key.lower().strip()[:100]
    if word in _HARMLESS:
        return None
    if advice := _ADVICE_FOR.get((known[0], re.sub(r"[\s_-]", "", word))):
        return advice
    close = difflib.get_close_matches(word, known, n=1, cutoff=0.8)
    return f"did you mean {close[0]!r}?" if close else None
