"""Checking a proof file."""

from collections.abc import Sequence
from typing import Any

from qnbounds._files.syntax import parse_json
from qnbounds._files.text import blaming, read_text
from qnbounds._model.validate import Graph, validate
from qnbounds._proofs.checking import bracket_of, proven_by
from qnbounds._proofs.document import MAX_PROOF_BYTES, Claim, read_proof
from qnbounds._results.bracket import Bracket, outward_text
from qnbounds._support.atomic import PathLike
from qnbounds._support.errors import ModelError, NotApplicable
from qnbounds._support.tables import Table, Tabular


class Verification(Tabular):
    """The verdict on a proof file; true if every claim is proven.

    ``model`` is the graph that the claims are about, and ``brackets`` holds what the file does
    prove of each claimed measure.
    """

    def __init__(self, model: Graph, jobs: int, checked: Sequence[tuple[Claim, Bracket]]) -> None:
        self.model = model
        self.brackets = {claim.measure: bracket for claim, bracket in checked}
        self._jobs = jobs
        self._checked = tuple(checked)

    @property
    def proven(self) -> bool:
        """Whether every claim is proven."""
        return all(_follows(*pair) for pair in self._checked)

    def __bool__(self) -> bool:
        return self.proven

    def to_dict(self) -> dict[str, Any]:
        """Return plain values for JSON, where None stands for infinity."""
        claims = [
            {
                "measure": list(claim.measure),
                "lower": claim.lower,
                "upper": None if claim.upper == float("inf") else claim.upper,
                "proven": _follows(claim, bracket),
                "bracket": bracket.to_dict(),
            }
            for claim, bracket in self._checked
        ]
        return {"proven": self.proven, "claims": claims}

    def _table(self) -> Table:
        rows, failures = [], []
        for claim, bracket in self._checked:
            label = " ".join(map(str, (claim.measure[0].replace("_", " "), *claim.measure[1:])))
            lower = outward_text(Bracket(claim.lower, claim.lower))[0]
            upper = outward_text(Bracket(claim.upper, claim.upper))[1]
            holds = _follows(claim, bracket)
            rows.append((label, lower, upper, "proven" if holds else "NOT PROVEN"))
            if not holds:
                failures.append(
                    f"{label}: the file states [{claim.lower}, {claim.upper}], "
                    f"but proves only [{bracket.lower}, {bracket.upper}]."
                )
        title = f"Claims about the model in the file: {len(self.model)} nodes"
        title += f", N = {self._jobs}" * ("population" in self.model.graph)
        verdict = failures or ["Every claim is proven."]
        return Table(title, ("measure", "lower", "upper", "verdict"), rows, verdict, (1, 2))


def _follows(claim: Claim, bracket: Bracket) -> bool:
    return claim.lower <= bracket.lower and bracket.upper <= claim.upper


def verify(path: PathLike) -> Verification:
    """Check a file from ``save_proof`` by rebuilding its programs. No solver is used.

    The verdict is false exactly when the stored multipliers do not prove a stated bracket. A file
    that cannot be checked raises ``ModelError``. See ``save_proof`` for an example.
    """
    text = read_text(path, MAX_PROOF_BYTES)
    with blaming(path):
        proof = read_proof(parse_json(text) if text.lstrip().startswith("{") else None)
        try:
            ledger = proven_by(validate(proof.model), proof.arguments)
        except NotApplicable as refusal:
            raise ModelError(f"cannot check it: {refusal}") from None
        checked = [(claim, bracket_of(ledger, claim.measure)) for claim in proof.claims]
    return Verification(proof.model, ledger.network.population, checked)
