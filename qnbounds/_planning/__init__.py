"""Capacity planning: sweeps, verdicts on targets, sizing and pictures."""

from qnbounds._planning.functions import check_target, sweep
from qnbounds._planning.plots.picture import draw
from qnbounds._planning.results import Sweep, TargetCheck
from qnbounds._planning.sizing import Sizing, size

__all__ = ["Sizing", "Sweep", "TargetCheck", "check_target", "draw", "size", "sweep"]
