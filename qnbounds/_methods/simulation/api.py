"""Simulate until the answer is precise enough."""

import numbers
import os
import secrets
import sys
import time
from collections.abc import Hashable, Iterable
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from qnbounds._methods.simulation.analysis import Analysis
from qnbounds._methods.simulation.columns import MOST_HELD, columns_of
from qnbounds._methods.simulation.laws import Traces
from qnbounds._methods.simulation.notes import model_notes, run_notes
from qnbounds._methods.simulation.replay import Replay, with_traces
from qnbounds._methods.simulation.result import Simulation, check_percentile
from qnbounds._methods.simulation.spells import spells_of
from qnbounds._methods.simulation.start import starting_states
from qnbounds._methods.simulation.state import Advance
from qnbounds._methods.simulation.stream import Stream, rounds
from qnbounds._model.features import Feature, why_not_covered
from qnbounds._model.network import Network
from qnbounds._model.stability import require_stable
from qnbounds._model.validate import Graph, Population, validate
from qnbounds._results.progress import status_line
from qnbounds._support.arrays import time_until_exit
from qnbounds._support.deadline import Deadline
from qnbounds._support.errors import ModelError, NotApplicable, TooLarge, check_number, shown
from qnbounds._support.tables import percent

COVERED = (
    Feature.SEVERAL_CHAINS
    | Feature.OPEN_CHAIN
    | Feature.BURSTY_ARRIVALS
    | Feature.PHASE_TYPE
    | Feature.CORRELATED_SERVICE
    | Feature.ZERO_TIME
    | Feature.DELAY
    | Feature.MULTISERVER
    | Feature.SPEEDS
    | Feature.SHARED_STATION
    | Feature.PROCESSOR_SHARING
    | Feature.PREEMPTIVE
    | Feature.NONPREEMPTIVE
    | Feature.MODULATION
    | Feature.DROPPING
    | Feature.BLOCKING
    | Feature.REGION
)
# Fixed, so that a seed gives the same result on any number of cores.
RUNS = 2
_MOST_QUEUED = 10**6  # open jobs, beyond those that the model must hold
MAX_JOBS = MOST_HELD - _MOST_QUEUED
_MOST_HIDDEN_STEPS = 10**7
_NO_NUMBA = "simulation needs numba; run `pip install 'qnbounds[simulate]'`"


def simulate(
    G: Graph,
    population: Population = None,
    precision: float = 0.01,
    confidence: float = 0.99,
    time_limit: float = 30.0,
    seed: int | None = None,
    percentiles: Iterable[float] = (50, 95, 99),
    *,
    replay: Replay = None,
    reference: Hashable = None,
    progress: bool = False,
) -> Simulation:
    """Simulate the network, and return estimates with confidence intervals. Nothing is proven.

    The run ends when the intervals of every throughput and response time reach no further than
    ``precision`` times the estimate, or else after ``time_limit`` seconds, with a note. A ``seed``
    repeats a run that the time limit does not cut. ``percentiles`` are those that get printed.

    ``replay=True`` uses the measured times themselves wherever a process was fitted to a trace.
    ``replay={"db": times, "web.arrivals": gaps}`` uses these in place of the nodes' own.

    Raises ``NotApplicable`` for the discipline "any" or without numba, ``TooLarge`` beyond five
    million jobs, and ``ModelError`` if a station is overloaded.

    >>> import networkx as nx
    >>> G = nx.DiGraph()
    >>> G.add_node("desk", service=1, arrival_rate=0.5)
    >>> result = simulate(G, seed=1)
    >>> 2 in result.interval("response_time"), round(result.percentile(95))
    (True, 6)
    """
    started = time.monotonic()
    network, traces = validate(G, population, reference), None
    if replay is not None and replay is not False:
        G, traces = with_traces(G, replay)
        network = validate(G, population, reference)
    return simulate_network(
        network,
        precision=precision,
        confidence=confidence,
        time_limit=time_limit,
        seed=seed,
        percentiles=percentiles,
        traces=traces,
        progress=progress,
        started=started,
    )


def why_not_simulated(network: Network) -> str | None:
    """Return why the network cannot be simulated here, or None."""
    return _why_undefined(network) or _why_too_large(network) or _why_not_installed()


def simulate_network(
    network: Network,
    *,
    precision: float = 0.01,
    confidence: float = 0.99,
    time_limit: float = 30.0,
    seed: int | None = None,
    percentiles: Iterable[float] = (50, 95, 99),
    traces: Traces | None = None,
    progress: bool = False,
    started: float | None = None,
) -> Simulation:
    """Do the work of ``simulate``. The time limit counts from ``started``, but for compiling."""
    started, traces = started or time.monotonic(), traces or {}
    precision, confidence = _fraction("precision", precision), _fraction("confidence", confidence)
    time_limit = check_number("time_limit", time_limit, infinite=True)
    listed = percentiles if isinstance(percentiles, Iterable) else [percentiles]
    shown_percentiles = list(dict.fromkeys(map(check_percentile, listed)))
    seed = _seed(seed)
    if reason := why_not_simulated(network):
        raise (TooLarge if reason == _why_too_large(network) else NotApplicable)(reason)
    require_stable(network)
    columns = columns_of(network)
    spells = spells_of(network, columns, traces, negligible=min(precision, 0.01) / 100)
    states = starting_states(network, columns, traces, seed, RUNS)
    most_jobs = min(int(2 * _held_jobs(network)) + _MOST_QUEUED, MOST_HELD)
    notes = list(model_notes(network, traces))
    with status_line(enabled=progress) as line:
        show = line or (lambda _: None)
        show("loading the simulator; the first time, it is compiled")
        loading = time.monotonic()
        reporting = (loading - started) / 2  # like the set-up, it grows with the network
        advance = _event_loop()
        advance(states[0], np.zeros(columns.size), 0)
        loading = time.monotonic() - loading
        deadline = Deadline(started + loading + time_limit - reporting)
        streams = [Stream(advance, state, columns, most_jobs) for state in states]
        del states
        with rounds(streams, deadline) as run_round:
            while True:
                is_cut = not run_round()
                runs = [stream.batches for stream in streams]
                analysis = Analysis(
                    network, columns, runs, spells, confidence, use_controls=not traces
                )
                is_sound = analysis.has_enough_spells and analysis.is_steady
                converged = is_sound and analysis.precision <= precision
                if converged or is_cut:
                    break
                show(f"simulating: precision {percent(analysis.precision)}")
    crowded = any(stream.is_crowded for stream in streams)
    notes += run_notes(network, analysis, precision, converged=converged, crowded=crowded)
    if loading > 1 and time.monotonic() - started > time_limit:
        notes.append(f"Compiling or loading the simulator took {loading:.1f} s, outside the limit.")
    return Simulation(
        network,
        {kind: np.array(ratios[:3]) for kind, ratios in analysis.means.items()},
        analysis.tails(),
        analysis.response_times(),
        confidence=confidence,
        precision=float(analysis.precision),
        converged=bool(converged),
        percentiles=shown_percentiles,
        seed=seed,
        events=sum(stream.events for stream in streams),
        notes=notes,
        seconds=time.monotonic() - started,
    )


def loading_seconds() -> float:
    """Return about how long this process would take to get the event loop ready."""
    loaded = sys.modules.get(f"{__package__}.events")
    if loaded and loaded.advance.signatures:
        return 0.0
    source = Path(__file__).with_name("events.py")
    folder = Path(os.environ.get("NUMBA_CACHE_DIR") or source.parent)
    indices = folder.glob("*/events._event_loop*.nbi")
    is_cached = any(index.stat().st_mtime >= source.stat().st_mtime for index in indices)
    return 1.0 if is_cached else 5.0


def _event_loop() -> Advance:
    try:
        from qnbounds._methods.simulation.events import advance
    except ImportError as error:
        raise NotApplicable(f"{_NO_NUMBA} ({error})") from None
    return advance


def _why_not_installed() -> str | None:
    try:
        return None if find_spec("numba") else _NO_NUMBA
    except ImportError:
        return _NO_NUMBA


def _why_undefined(network: Network) -> str | None:
    reason = why_not_covered(network, COVERED)
    return reason and f"a simulation needs one definite policy, but {reason}; choose another"


def _why_too_large(network: Network) -> str | None:
    if (jobs := _held_jobs(network)) > MAX_JOBS:
        return f"a simulation would hold {jobs:,.0f} jobs; the limit is {MAX_JOBS:,}"
    for node in network.nodes:
        for process in filter(None, (node.process, node.arrivals)):
            times = time_until_exit(process.D0, process.D1.sum(axis=1))
            if (steps := (times @ -process.D0.diagonal()).max()) > _MOST_HIDDEN_STEPS:
                return (
                    f"one time at node {shown(node.name)} takes {steps:.3g} changes of phase; the "
                    f"limit of a simulation is {_MOST_HIDDEN_STEPS:,}"
                )
    return None


def _held_jobs(network: Network) -> float:
    """Return the closed jobs, and the open ones that are at delays on average."""
    kept = [c.arrival_rate * (not network.can_lose(k)) for k, c in enumerate(network.chains)]
    return network.population + float(network.think_times @ kept)


def _fraction(what: str, value: object) -> float:
    number = check_number(what, value, positive=True)
    if number >= 1:
        example = {"precision": "0.01 for 1%", "confidence": "0.99 for 99%"}[what]
        raise ModelError(f"{what} is {shown(value)}; give a fraction below 1, such as {example}")
    return number


def _seed(seed: object) -> int:
    if seed is None:
        return secrets.randbits(32)
    if isinstance(seed, bool) or not isinstance(seed, numbers.Integral) or int(seed) < 0:
        raise ModelError(f"seed is {shown(seed)}; give a whole number from 0 up")
    return int(seed)
