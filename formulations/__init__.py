"""Linear programs whose feasible sets hold the stationary law of a network."""

from qnbounds.formulations.program import SENSES, Objective, Program

__all__ = ["SENSES", "Objective", "Program"]
