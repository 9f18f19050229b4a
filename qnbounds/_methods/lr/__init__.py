"""Linear Reduction bounds: choosing, refining and solving the programs for a network."""

from qnbounds._methods.lr.formulation import lr_bounds, lr_program

__all__ = ["lr_bounds", "lr_program"]
