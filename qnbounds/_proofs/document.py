"""The content of a proof file, and its form in JSON."""

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import networkx as nx

from qnbounds._files.checks import check_list, check_table
from qnbounds._files.document import from_document, to_document
from qnbounds._model.validate import Graph
from qnbounds._support.errors import ModelError, check_choice, check_count, check_number, shown
from qnbounds.formulations import SENSES
from qnbounds.formulations.program import Multipliers

FORMAT = "qnbounds proof"
VERSION = 1
MAX_PROOF_BYTES = 128 * 2**20
MAX_ENTRIES = 20_000

# A measure in the caller's form. That of a chain always names the chain's reference node.
Quantity = tuple[Any, ...]


@dataclass(frozen=True)
class Claim:
    """A bracket that a file states. Nothing is known of it yet, not even that lower <= upper."""

    measure: Quantity
    lower: float
    upper: float


@dataclass(frozen=True)
class Certificate:
    """The multipliers for one side of one measure."""

    measure: Quantity
    sense: str
    multipliers: Multipliers


@dataclass(frozen=True)
class Argument:
    """The recipe of one program, and the certificates that use its rows."""

    recipe: Mapping[str, Any]
    certificates: tuple[Certificate, ...]


@dataclass(frozen=True)
class Proof:
    """A model with its population, claims about it, and the arguments for them."""

    model: Graph
    claims: tuple[Claim, ...]
    arguments: tuple[Argument, ...]


def proof_text(proof: Proof) -> str:
    """Return the text of a proof file. The model's nodes must be strings."""
    claims = [
        {"measure": c.measure, "lower": c.lower, "upper": c.upper if c.upper < math.inf else None}
        for c in proof.claims
    ]
    programs = [
        {"recipe": argument.recipe, "certificates": list(map(_plain, argument.certificates))}
        for argument in proof.arguments
    ]
    document = {
        "format": FORMAT,
        "version": VERSION,
        "claims": claims,
        "model": to_document(proof.model),
        # Rows are indexed by the position of a node, and tools for JSON may reorder keys.
        "node_order": list(proof.model),
        "programs": programs,
    }
    return _laid_out(document, "") + "\n"


def _plain(certificate: Certificate) -> dict[str, object]:
    multipliers = {
        family: [[*index, value] for index, value in rows.items()]
        for family, rows in certificate.multipliers.items()
    }
    return {"measure": certificate.measure, "sense": certificate.sense, "multipliers": multipliers}


def _laid_out(value: object, indent: str) -> str:
    """Return JSON with one key to a line, and each list of numbers on one line."""
    inner = indent + "  "
    if isinstance(value, Mapping) and value:
        lines = [f"{inner}{json.dumps(k)}: {_laid_out(v, inner)}" for k, v in value.items()]
        return "{\n" + ",\n".join(lines) + f"\n{indent}}}"
    if isinstance(value, list) and value and isinstance(value[0], Mapping):
        return "[\n" + ",\n".join(inner + _laid_out(v, inner) for v in value) + f"\n{indent}]"
    return json.dumps(value, allow_nan=False)


def read_proof(data: object) -> Proof:
    """Return the proof in a file's data, or raise ``ModelError`` if it has another shape."""
    if not isinstance(data, dict) or data.get("format") != FORMAT:
        raise ModelError(
            f"this is not a proof file, whose 'format' is {FORMAT!r}; "
            "`qnbounds bounds --proof FILE` writes one"
        )
    version = check_count("version", data.get("version"), least=1)
    if version > VERSION:
        raise ModelError(
            f"the proof has version {version}, and this release reads version {VERSION}; "
            "upgrade qnbounds"
        )
    keys = "format", "version", "claims", "model", "node_order", "programs"
    _, _, claims, model, order, programs = _fields("the proof", data, *keys)
    if not claims:
        raise ModelError("the proof has no claims, so there is nothing to check")
    return Proof(
        _in_order(from_document(model), order),
        tuple(map(_claim, _entries("claims", claims))),
        tuple(map(_argument, _entries("programs", programs))),
    )


def _fields(what: str, value: object, *keys: str) -> list[Any]:
    table = check_table(what, value, keys)
    for key in keys:
        if key not in table:
            raise ModelError(f"{what} has no {key!r}; the file is damaged")
    return [table[key] for key in keys]


def _entries(what: str, value: object) -> list[Any]:
    entries = check_list(what, value)
    if len(entries) > MAX_ENTRIES:
        raise ModelError(f"the proof has {len(entries):,} {what}; the limit is {MAX_ENTRIES:,}")
    return entries


def _in_order(G: Graph, order: object) -> Graph:
    names = check_list("node_order", order)
    if not all(isinstance(name, str) for name in names) or sorted(names) != sorted(G, key=str):
        raise ModelError(f"node_order is {shown(order)}; it must list each node of the model once")
    ordered: Graph = nx.DiGraph()
    ordered.add_nodes_from(names)
    return nx.compose(ordered, G)


def _quantity(value: object) -> Quantity:
    parts = check_list("a measure", value)
    if len(parts) < 2 or not all(isinstance(part, str) for part in parts[:2]):
        raise ModelError(f'a measure is {shown(value)}; give one such as ["throughput", "users"]')
    return tuple(parts)


def _claim(value: object) -> Claim:
    measure, lower, upper = _fields("a claim", value, "measure", "lower", "upper")
    return Claim(
        _quantity(measure),
        check_number("'lower' of a claim", lower, least=-math.inf),
        math.inf if upper is None else check_number("'upper' of a claim", upper, least=-math.inf),
    )


def _argument(value: object) -> Argument:
    recipe, certificates = _fields("a program", value, "recipe", "certificates")
    listed = _entries("certificates", certificates)
    version = check_count("a recipe's version", check_table("a recipe", recipe).get("version"))
    return Argument(recipe | {"version": version}, tuple(map(_certificate, listed)))


def _certificate(value: object) -> Certificate:
    measure, sense, families = _fields("a certificate", value, "measure", "sense", "multipliers")
    multipliers = {
        family: _rows(f"the multipliers of {shown(family)}", rows)
        for family, rows in check_table("multipliers", families).items()
    }
    return Certificate(_quantity(measure), check_choice("sense", sense, SENSES), multipliers)


def _rows(what: str, entries: object) -> dict[tuple[int, ...], float]:
    rows = {}
    for entry in check_list(what, entries):
        if not (isinstance(entry, list) and entry and all(map(_is_whole, entry[:-1]))):
            raise ModelError(f"{what} include {shown(entry)}; give whole indices, then a number")
        if (index := tuple(map(int, entry[:-1]))) in rows:
            raise ModelError(f"{what} name the row {shown(entry[:-1])} twice; keep one")
        rows[index] = check_number(f"one of {what}", entry[-1], least=-math.inf)
    return rows


def _is_whole(value: object) -> bool:
    return type(value) is int or (type(value) is float and value.is_integer())
