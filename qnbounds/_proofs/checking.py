"""What stored multipliers prove. Nothing here calls a solver."""

from collections.abc import Iterable
from dataclasses import fields, replace

import numpy as np

from qnbounds._methods.lp import record_side
from qnbounds._methods.programs import rebuild
from qnbounds._model.measures import Measure, parse_measure, public_form
from qnbounds._model.network import Network
from qnbounds._proofs.document import Argument, Multipliers, Quantity
from qnbounds._results.bracket import Bracket, Source
from qnbounds._results.ledger import Ledger
from qnbounds._support.arrays import Floats
from qnbounds._support.errors import ModelError, NotApplicable, check_choice
from qnbounds.formulations import Program
from qnbounds.solvers import certify

_SPARE_LEVELS = 1000
_CAUTION = 4
_LEAST_MARGIN = 1e-11


class _CautiousNetwork(Network):
    @classmethod
    def like(cls, network: Network) -> "_CautiousNetwork":
        return cls(**{field.name: getattr(network, field.name) for field in fields(network)})

    @property
    def rounding(self) -> float:
        return _CAUTION * super().rounding + _LEAST_MARGIN


def keyed(program: Program, multipliers: Floats) -> Multipliers:
    """Return the non-zero multipliers of the unscaled rows, by family and index."""
    unscaled = multipliers * program.row_scale
    by_family = {}
    for family in program.families:
        values = unscaled[family.span]
        if (used := values != 0).any():
            keys = map(tuple, family.index[used].tolist())
            by_family[family.name] = dict(zip(keys, values[used].tolist(), strict=True))
    return by_family


def in_row_order(program: Program, multipliers: Multipliers) -> Floats:
    """Return the multipliers of the scaled rows; the inverse of ``keyed``.

    Keys that name no row are passed over, which is safe since any multipliers give a bound. A row
    whose terms cancel exactly on one machine may hold rounding noise on another.
    """
    unscaled = np.zeros(program.rows)
    for family in program.families:
        if stored := multipliers.get(family.name):
            unscaled[family.span] = [stored.get(tuple(key), 0) for key in family.index.tolist()]
    with np.errstate(over="ignore"):
        return unscaled / program.row_scale


def is_out_of_proportion(network: Network, argument: Argument) -> bool:
    """Whether a full grid has far more levels than multipliers.

    One damaged digit of the population would otherwise make a small file fill the memory.
    """
    stored = sum(len(rows) for c in argument.certificates for rows in c.multipliers.values())
    is_full_grid = argument.recipe.get("knots", ()) is None
    return is_full_grid and network.population > stored + _SPARE_LEVELS


def proven_by(network: Network, arguments: Iterable[Argument], *, cautious: bool = False) -> Ledger:
    """Return the asymptotic bounds, narrowed by the certificates.

    ``cautious`` allows for more rounding than is needed, so that the brackets still follow on a
    machine or in a release whose last bits differ.
    """
    if not network.is_closed:  # its asymptotic bounds would assume stability
        raise NotApplicable("a proof covers closed networks only, and this has an open chain")
    ledger = Ledger(_CautiousNetwork.like(network) if cautious else network)
    for argument in arguments:
        if is_out_of_proportion(network, argument):
            raise ModelError(
                f"a program has too few multipliers for the full grid of {network.population:,} "
                "jobs; the file is damaged"
            )
        program = rebuild(network, argument.recipe)
        if cautious:
            program = replace(program, magnitude=program.magnitude * _CAUTION)
        source = Source(program.recipe["formulation"], program.recipe["level"])
        for certificate in argument.certificates:
            measure, sense = parse_measure(network, certificate.measure), certificate.sense
            multipliers = in_row_order(program, certificate.multipliers)
            certified = certify(program, program.objective(measure).costs(sense), multipliers)
            record_side(ledger, measure, sense, program, source, multipliers, certified)
    return ledger


def quantity_of(network: Network, measure: Measure) -> Quantity:
    """Return a measure as a proof names it."""
    form = public_form(network, measure)
    if isinstance(form, tuple):
        return form
    return form, network.nodes[network.chains[measure.place].reference].name


def bracket_of(ledger: Ledger, quantity: Quantity) -> Bracket:
    """Return what a ledger knows of a quantity."""
    kind, *place = quantity
    if kind not in ("throughput", "response_time"):
        return ledger[parse_measure(ledger.network, quantity)]
    network = ledger.network
    throughput = parse_measure(network, ("throughput", *place))
    # A chain's throughput is counted at its reference, so under another name it would mislead.
    check_choice(f"reference node of a {kind}", place[0], quantity_of(network, throughput)[1:])
    return ledger[throughput] if kind == "throughput" else ledger.response_time(throughput.place)
