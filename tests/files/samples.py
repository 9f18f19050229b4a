"""Where other people's JMVA and JSIM files are. Their licences keep them out of the project."""

import os
from pathlib import Path

import pytest

SAMPLES = Path(os.environ.get("QNBOUNDS_JMVA", Path(__file__).parents[3] / "shared" / "jmva"))
needs_samples = pytest.mark.skipif(
    not SAMPLES.is_dir(), reason=f"no JMVA samples in {SAMPLES}; QNBOUNDS_JMVA names their folder"
)
JSIM_SAMPLES = SAMPLES.with_name("jsim")
needs_jsim_samples = pytest.mark.skipif(
    not JSIM_SAMPLES.is_dir(), reason=f"no JSIM samples in {JSIM_SAMPLES}"
)
