"""Moment programs: the moments of the job counts on cells of the states."""

from qnbounds.formulations.moments.build import MomentProgram, build, lay_out
from qnbounds.formulations.moments.design import Design, Knots, View
from qnbounds.formulations.moments.rows.expectations import Matrices

__all__ = ["Design", "Knots", "Matrices", "MomentProgram", "View", "build", "lay_out"]
