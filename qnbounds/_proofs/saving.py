"""From a result to a proof file."""

import json
import math
import sys
import warnings
from collections.abc import Iterator, Mapping
from typing import Any

from qnbounds._files.names import unique_labels
from qnbounds._methods.programs import rebuild
from qnbounds._methods.simpler.graphs import graph_of
from qnbounds._model.measures import Measure
from qnbounds._model.network import Network
from qnbounds._model.validate import validate
from qnbounds._proofs.checking import (
    is_out_of_proportion,
    proven_by,
    quantity_of,
)
from qnbounds._proofs.conditional import ConditionalBounds
from qnbounds._proofs.document import (
    MAX_PROOF_BYTES,
    Argument,
    Certificate,
    Claim,
    Proof,
    proof_text,
)
from qnbounds._results.bounds import Bounds
from qnbounds._results.ledger import Evidence, Ledger
from qnbounds._support.atomic import PathLike, check_path, write_text
from qnbounds._support.errors import ModelError, NotApplicable, TooLarge

_NOTICEABLE_LOSS = 1e-5
_REMEDY = "get the bounds from one formulation, as lr_bounds and moment_bounds do"


def save_proof(result: Bounds, path: PathLike) -> None:
    """Save brackets with their model and multipliers, as a JSON file that ``verify`` checks.

    The file claims what the result's linear programs and the asymptotic bounds prove, a hair wider.
    It warns if that is less than the result shows, and raises ``NotApplicable`` if the result owes
    everything to other methods. Nothing is solved.

    >>> import tempfile, qnbounds as qb
    >>> result = qb.lr_bounds(qb.cycle({"cpu": 1, "disk": 2}), 3, level="basic")
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     qb.save_proof(result, f"{folder}/proof.json")
    ...     verdict = qb.verify(f"{folder}/proof.json")
    >>> verdict.proven, 7 / 15 in verdict.brackets["throughput", "cpu"]
    (True, True)
    """
    _check_provable(result)
    check_path(path)
    known = result._ledger
    labels = unique_labels([*known.network.node_index, *known.network.station_index])
    G = graph_of(known.network, labels.__getitem__)
    network = validate(G)
    arguments = tuple(a for a in _arguments(known, network) if not is_out_of_proportion(network, a))
    proven = proven_by(network, arguments, cautious=True)
    if source := _unproven_source(known, proven):
        if not arguments:
            raise NotApplicable(
                f"the result holds no multipliers for its bounds by {source}; {_REMEDY}"
            )
        warnings.warn(
            f"the proof is wider than the result, which has a side from {source}", stacklevel=2
        )
    brackets = {quantity_of(network, m): proven[m] for m in _claimed(network, result)}
    claims = tuple(Claim(q, min(b.lower, sys.float_info.max), b.upper) for q, b in brackets.items())
    text = proof_text(Proof(G, claims, arguments))
    if len(text) > MAX_PROOF_BYTES:
        raise TooLarge(
            f"the proof would have {len(text):,} bytes, and the limit is {MAX_PROOF_BYTES:,}; "
            "use fewer measures, a lower level or the coarse grid"
        )
    write_text(path, text)


def _check_provable(result: object) -> None:
    if not isinstance(result, Bounds):
        raise ModelError(
            f"a {type(result).__name__} has no proof; {_REMEDY}, and call save_proof(result, path)"
        )
    if isinstance(result, ConditionalBounds):
        raise NotApplicable(f"a proof file cannot hold your own constraints; {_REMEDY}")


def _arguments(known: Ledger, named: Network) -> Iterator[Argument]:
    """Yield the evidence of a ledger program by program, with the names that ``named`` has."""
    by_recipe: dict[str, list[tuple[Measure, str, Evidence]]] = {}
    for (measure, sense), evidence in known.evidence.items():
        by_recipe.setdefault(json.dumps(evidence.recipe), []).append((measure, sense, evidence))
    for text, sides in by_recipe.items():
        recipe: Mapping[str, Any] = json.loads(text)
        program = rebuild(known.network, recipe)
        certificates = (
            Certificate(quantity_of(named, measure), sense, program.keyed(evidence.multipliers))
            for measure, sense, evidence in sides
        )
        yield Argument(recipe, tuple(certificates))


def _unproven_source(known: Ledger, proven: Ledger) -> str | None:
    """Return the method behind a side that is noticeably tighter than what is proven."""
    for measure in known.recorded_measures():
        tight, backed = known[measure], proven[measure]
        # Only a throughput has a unit; the other measures are compared with 1 when they are small.
        size = tight.upper if tight.upper < math.inf else tight.lower
        slack = _NOTICEABLE_LOSS * max(size, measure.kind != "throughput")
        if backed.lower < tight.lower - slack:
            return str(tight.lower_source)
        if backed.upper > tight.upper + slack:
            return str(tight.upper_source)
    return None


def _claimed(network: Network, result: Bounds) -> Iterator[Measure]:
    """Yield the usual measures, and any others that were asked for or solved."""
    chains = range(len(network.chains))
    yield from (
        Measure(kind, chain) for kind in ("throughput", "response_time") for chain in chains
    )
    yield from (Measure("loss", chain) for chain in chains if network.can_lose(chain))
    yield from (Measure("utilization", k) for k, s in enumerate(network.stations) if not s.is_delay)
    yield from (Measure("queue_length", node) for node in range(len(network.nodes)))
    others = {*result._asked, *result._solved, *result._ledger.recorded_measures()}
    yield from sorted(measure for measure in others if measure.kind != "jobs")
