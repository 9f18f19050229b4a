"""Linear Reduction bounds: choosing, refining and solving the programs for a network."""

from qnbounds._lr.api import lr_bounds, lr_program

__all__ = ["lr_bounds", "lr_program"]
