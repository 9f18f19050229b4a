"""What stored multipliers prove. Nothing here calls a solver."""

from collections.abc import Iterable
from dataclasses import fields, replace

from qnbounds._methods.lp import record_side
from qnbounds._methods.programs import rebuild
from qnbounds._model.measures import CHAIN_KINDS, Measure, parse_measure, public_form
from qnbounds._model.network import Network
from qnbounds._model.stability import require_stable
from qnbounds._proofs.document import Argument, Quantity
from qnbounds._results.bracket import Bracket, Source
from qnbounds._results.ledger import Ledger
from qnbounds._support.errors import ModelError, check_choice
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
    require_stable(network)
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
            multipliers = program.in_row_order(certificate.multipliers)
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
    measure = parse_measure(ledger.network, quantity)
    if measure.kind in CHAIN_KINDS:
        # A chain's throughput is counted at its reference, so under another name it would mislead.
        reference = quantity_of(ledger.network, measure)[1:]
        check_choice(f"reference node of a {quantity[0]}", quantity[1], reference)
    return ledger[measure]
