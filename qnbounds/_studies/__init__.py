"""Solver studies: many linear programs, each solved once by each solver."""

from qnbounds._studies.families import random_network, random_reentrant_line
from qnbounds._studies.manifest import export_instances
from qnbounds._studies.result import Study
from qnbounds._studies.running import read_study, study

__all__ = [
    "Study",
    "export_instances",
    "random_network",
    "random_reentrant_line",
    "read_study",
    "study",
]
