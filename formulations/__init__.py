"""Linear programs whose feasible sets hold the stationary law of a network."""

from qnbounds.formulations.program import SENSES, Boxes, Objective, Program

__all__ = ["SENSES", "Boxes", "Objective", "Program"]
