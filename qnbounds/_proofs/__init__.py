"""Certificates beyond one call: proofs in files, and bounds under the user's own constraints."""

from qnbounds._proofs.conditional import Contradiction, conditional_bounds
from qnbounds._proofs.saving import save_proof
from qnbounds._proofs.verification import verify

__all__ = ["Contradiction", "conditional_bounds", "save_proof", "verify"]
