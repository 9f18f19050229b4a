"""Proof files as plain data that a test can edit."""

import json
import tempfile
from pathlib import Path

import qnbounds as qb


def document_of(result):
    with tempfile.TemporaryDirectory() as folder:
        qb.save_proof(result, path := Path(folder, "proof.json"))
        return json.loads(path.read_text())


def verdict_on(document):
    """Verify plain data, or the bytes of a file."""
    content = document if isinstance(document, bytes) else json.dumps(document).encode()
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "proof.json")).write_bytes(content)
        return qb.verify(path)


def value_of(result, measure):
    """Return what a result or an exact solution gives for a measure as a proof names it."""
    kind, name, *more = measure
    if kind == "tail":
        return result.tail(name, *more)
    return getattr(result, f"chain_{kind}" if kind in ("throughput", "response_time") else kind)[
        name
    ]


def assert_holds_exact(verdict):
    """Check every proven bracket against the exact solution of the model in the file."""
    exact = qb.exact(verdict.model)
    for measure, bracket in verdict.brackets.items():
        value = value_of(exact, measure)
        slack = 1e-12 * value + (1e-12 if measure[0] in ("tail", "queue_length") else 0)
        assert bracket.lower - slack <= value <= bracket.upper + slack, measure
