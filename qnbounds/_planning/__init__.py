"""Capacity planning: sweeps over populations, plots, and verdicts on targets."""

from qnbounds._planning.functions import check_target, sweep
from qnbounds._planning.results import Sweep, TargetCheck

__all__ = ["Sweep", "TargetCheck", "check_target", "sweep"]
