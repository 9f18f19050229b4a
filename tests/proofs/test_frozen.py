"""Proofs that were saved once must verify in every release."""

import json

import pytest

import qnbounds as qb
from tests.proofs.documents import assert_holds_exact, verdict_on
from tests.proofs.freeze import FOLDER, LR_VERSION, MK_VERSION


@pytest.mark.parametrize("path", sorted(FOLDER.glob("*.json")), ids=lambda path: path.stem)
def test_a_stored_proof_still_verifies(path):
    verdict = qb.verify(path)
    assert verdict, f"rows changed, so they need a new formulation version\n{verdict}"
    assert_holds_exact(verdict)
    assert not verdict_on(json.loads(path.read_text()) | {"programs": []})


@pytest.mark.parametrize("prefix", [f"lr-{LR_VERSION}", f"morrison-kumar-{MK_VERSION}"])
def test_each_current_formulation_has_stored_proofs(prefix):
    assert list(FOLDER.glob(f"{prefix}-*.json")), "run python -m tests.proofs.freeze"
